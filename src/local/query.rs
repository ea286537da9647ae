//! What an update asks for, and the two forms of key that a thread's table knows it by.

use std::hash::{BuildHasher, Hasher};
use std::ptr;

use foldhash::fast::FixedState;

use super::{MetricsMap, current};

/// Separates the parts of a [`LongKey`]. UTF-8 never contains it.
const SEPARATOR: u8 = 0xff;

pub(super) type LabelPairs<'a> = [(&'a str, &'a str)];

/// Stands for a literal path with literal label names, so that only the values need looking at. It
/// is the address of a static at the call site, or 0 if there is none.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Shape(usize);

#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    /// `None` for the current map.
    pub map: Option<&'a MetricsMap>,
    pub shape: Shape,
    pub path: &'a str,
    pub labels: &'a LabelPairs<'a>,
}

/// The text of a query that fits a [`ShortKey`].
#[derive(Clone, Copy)]
pub(super) enum Short<'a> {
    One(&'a str),
    Two(&'a str, &'a str),
}

/// A key that lies whole in its entry. Its text is read once, to be both hashed and compared.
#[derive(Clone, Copy)]
pub(super) struct ShortKey {
    /// The map's id, above ten bits of the texts' lengths. Ids count up, and never get that far.
    map_and_lengths: u64,
    shape: Shape,
    /// Pieces of the text that may overlap. With the lengths they tell all of it.
    words: [u64; 4],
}

/// Any other key.
pub(super) struct LongKey {
    pub hash: u64,
    map: u64,
    shape: Shape,
    /// The texts that the shape does not stand for, in the order given, each before a `SEPARATOR`.
    texts: Box<[u8]>,
}

impl Shape {
    pub(super) const NONE: Self = Self(0);

    #[inline(always)]
    pub(super) fn of(site: &'static u8) -> Self {
        Self(ptr::from_ref(site).addr())
    }
}

impl<'a> Query<'a> {
    #[inline(always)]
    pub(super) fn map_id(&self) -> u64 {
        self.map.map_or_else(current::id, MetricsMap::id)
    }

    #[inline(always)]
    pub(super) fn short(&self) -> Option<Short<'a>> {
        match (self.shape != Shape::NONE, self.labels) {
            (false, []) if self.path.len() <= 32 => Some(Short::One(self.path)),
            (true, &[(_, value)]) if value.len() <= 32 => Some(Short::One(value)),
            (true, &[(_, a), (_, b)]) if a.len() <= 16 && b.len() <= 16 => Some(Short::Two(a, b)),
            _ => None,
        }
    }

    /// Gives each text that the shape does not stand for, until `each` says false.
    #[inline(always)]
    fn all_texts(&self, mut each: impl FnMut(&[u8]) -> bool) -> bool {
        let unshaped = self.shape == Shape::NONE;
        if unshaped && !each(self.path.as_bytes()) {
            return false;
        }
        for (name, value) in self.labels {
            if (unshaped && !each(name.as_bytes())) || !each(value.as_bytes()) {
                return false;
            }
        }
        true
    }

    #[inline(always)]
    pub(super) fn long_hash(&self, seed: u64, map: u64) -> u64 {
        let state = FixedState::with_seed(seed ^ map ^ self.shape.0 as u64);
        let mut hasher = state.build_hasher();
        self.all_texts(
            #[inline(always)]
            |text| (hasher.write(text), true).1,
        );
        hasher.finish()
    }
}

impl ShortKey {
    #[inline(always)]
    pub(super) fn new(map: u64, shape: Shape, text: Short<'_>) -> Self {
        let (lengths, [a, b], [c, d]) = match text {
            Short::One(text) => match (
                text.as_bytes().first_chunk::<16>(),
                text.as_bytes().last_chunk::<16>(),
            ) {
                (Some(first), Some(last)) => (text.len(), words(first), words(last)),
                _ => (text.len(), words(text.as_bytes()), [0; 2]),
            },
            Short::Two(one, two) => (
                one.len() << 5 | two.len(),
                words(one.as_bytes()),
                words(two.as_bytes()),
            ),
        };
        Self {
            map_and_lengths: map << 10 | lengths as u64,
            shape,
            words: [a, b, c, d],
        }
    }

    #[inline(always)]
    pub(super) fn hash(&self, seed: u64) -> u64 {
        // Rotated, so that a length cannot cancel out against the bytes of a short text.
        let rest = self.map_and_lengths.rotate_left(32) ^ self.shape.0 as u64;
        let mut hasher = FixedState::with_seed(seed ^ rest).build_hasher();
        self.words.iter().for_each(|&word| hasher.write_u64(word));
        hasher.finish()
    }
}

impl PartialEq for ShortKey {
    /// Word by word, so that the key that is looked for can stay in registers.
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let ([a, b, c, d], [e, f, g, h]) = (self.words, other.words);
        (a ^ e) | (b ^ f) | (c ^ g) | (d ^ h) | (self.map_and_lengths ^ other.map_and_lengths) == 0
            && self.shape == other.shape
    }
}

/// The two ends of at most 16 bytes, which between them cover all.
#[inline(always)]
fn words(text: &[u8]) -> [u64; 2] {
    if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
        [u64::from_ne_bytes(*first), u64::from_ne_bytes(*last)]
    } else if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
        [
            u32::from_ne_bytes(*first).into(),
            u32::from_ne_bytes(*last).into(),
        ]
    } else if let (Some(&first), Some(last)) = (text.first(), text.last_chunk()) {
        [first.into(), u16::from_ne_bytes(*last).into()]
    } else {
        [text.first().map_or(0, |&only| only.into()), 0]
    }
}

impl LongKey {
    pub(super) fn new(query: Query<'_>, seed: u64) -> Self {
        let (map, mut texts) = (query.map_id(), Vec::new());
        query.all_texts(|text| (texts.extend(text.iter().chain([&SEPARATOR])), true).1);
        Self {
            hash: query.long_hash(seed, map),
            map,
            shape: query.shape,
            texts: texts.into(),
        }
    }

    #[inline(always)]
    pub(super) fn matches(&self, map: u64, query: Query<'_>) -> bool {
        let mut rest = &*self.texts;
        let same = query.all_texts(
            #[inline(always)]
            |text| match rest.split_at_checked(text.len()) {
                Some((start, [SEPARATOR, after @ ..])) => {
                    rest = after;
                    // Comparing in place takes half as long as a call of `memcmp`.
                    if text.len() <= 16 {
                        words(start) == words(text)
                    } else {
                        start == text
                    }
                }
                _ => false,
            },
        );
        same && rest.is_empty() && self.map == map && self.shape == query.shape
    }
}
