//! A keyed hash of a list of texts, made for short ones.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use super::texts::{TextList, ends};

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
        let Self([mut hash, key]) = self;
        let mix = |hash: u64, [a, b]: [u64; 2]| {
            let product = u128::from(a ^ hash) * u128::from(b ^ key);
            product as u64 ^ (product >> 64) as u64
        };
        texts.all(
            #[inline(always)]
            |text| {
                let text = text.as_bytes();
                let last = match text.last_chunk::<16>() {
                    None => text,
                    Some(last) => {
                        let mut rest = text;
                        while let Some((chunk, after @ [_, ..])) = rest.split_first_chunk::<16>() {
                            (hash, rest) = (mix(hash, ends(chunk)), after);
                        }
                        last
                    }
                };
                // After the multiplication, so that a length cannot cancel out against the bytes.
                hash = mix(hash, ends(last)).wrapping_add(text.len() as u64);
                true
            },
        );
        hash
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn every_byte_and_every_boundary_changes_the_hash() {
        let (seed, mut seen) = (Seed::default(), HashSet::new());
        for length in 0..70 {
            let text = "a".repeat(length);
            for at in 0..length {
                let other = [&text[..at], "b", &text[at + 1..]].concat();
                assert!(seen.insert(seed.hash(&[&*other])));
                assert!(seen.insert(seed.hash(&[&text[..at], &text[at..]])));
            }
        }
    }
}
