//! A keyed hash of a list of texts, made for short ones.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::text::{Text, TextList};

/// Drawn at random, since paths and labels may come from outside.
#[derive(Clone, Copy)]
pub(crate) struct Seed([u64; 2]);

impl Default for Seed {
    fn default() -> Self {
        let random = RandomState::default();
        Self([0, 1].map(|n| random.hash_one(n)))
    }
}

impl Seed {
    /// One multiplication for each 16 bytes, inlined whole, where a general hasher makes a call.
    #[inline(always)]
    pub(crate) fn hash(self, texts: &impl TextList) -> u64 {
        let mut hasher = self.hasher();
        texts.all(
            #[inline(always)]
            |text| (hasher.text(text), true).1,
        );
        hasher.finish()
    }

    #[inline(always)]
    pub(super) fn hasher(self) -> Hasher {
        Hasher {
            keys: self.0,
            sum: 0,
            lengths: 0,
        }
    }
}

pub(super) struct Hasher {
    keys: [u64; 2],
    sum: u64,
    lengths: u64,
}

impl Hasher {
    /// Each piece has keys of its own, so the multiplications need not wait for each other.
    #[inline(always)]
    pub(super) fn mix(&mut self, [a, b]: [u64; 2]) {
        let Self { keys, sum, .. } = self;
        let product = u128::from(a ^ keys[0]) * u128::from(b ^ keys[1]);
        *sum = sum.wrapping_add(product as u64 ^ (product >> 64) as u64);
        *keys = [keys[1], keys[0].wrapping_add(keys[1])];
    }

    #[inline(always)]
    pub(super) fn text(&mut self, text: Text<'_>) {
        self.mix(text.ends);
        text.middle(|[a, b]| (self.mix([a.1, b.1]), true).1);
        // Apart from the bytes, so that a length cannot cancel out against them.
        self.lengths = self.lengths.rotate_left(7) ^ text.text.len() as u64;
    }

    #[inline(always)]
    pub(super) fn finish(self) -> u64 {
        self.sum.wrapping_add(self.lengths)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::super::Each;
    use super::*;

    #[test]
    fn every_byte_and_every_boundary_changes_the_hash() {
        let (seed, mut seen) = (Seed::default(), HashSet::new());
        for length in 0..70 {
            let text = "a".repeat(length);
            for at in 0..length {
                let other = [&text[..at], "b", &text[at + 1..]].concat();
                assert!(seen.insert(seed.hash(&Each([&*other]))));
                assert!(seen.insert(seed.hash(&Each([&text[..at], &text[at..]]))));
            }
        }
    }
}
