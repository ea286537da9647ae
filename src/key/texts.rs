//! A list of texts in one shared allocation, behind one word.

#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::Arc;

/// The bytes that give a length.
const LENGTH: usize = size_of::<u32>();

/// An `Arc<[u8]>` that holds its own length, and then each text after its length.
pub(crate) struct Texts(NonNull<u8>);

// SAFETY: it stands for an `Arc<[u8]>`.
unsafe impl Send for Texts {}
// SAFETY: as above.
unsafe impl Sync for Texts {}

/// Borrowed texts in order, however the caller happens to hold them.
pub(crate) trait TextList {
    /// Gives each text until `each` says false, and says whether it never did. Every call gives the
    /// same texts.
    fn all(&self, each: impl FnMut(&str) -> bool) -> bool;
}

impl<const N: usize> TextList for [&str; N] {
    #[inline(always)]
    fn all(&self, mut each: impl FnMut(&str) -> bool) -> bool {
        for text in self {
            if !each(text) {
                return false;
            }
        }
        true
    }
}

/// A path, and then each label's name and value.
impl<'a, I: Iterator<Item = (&'a str, &'a str)> + Clone> TextList for (&str, I) {
    #[inline(always)]
    fn all(&self, mut each: impl FnMut(&str) -> bool) -> bool {
        if !each(self.0) {
            return false;
        }
        for (name, value) in self.1.clone() {
            if !(each(name) && each(value)) {
                return false;
            }
        }
        true
    }
}

/// Whatever an iterator gives.
pub(crate) struct Each<I>(pub I);

impl<'a, I: Iterator<Item = &'a str> + Clone> TextList for Each<I> {
    #[inline]
    fn all(&self, each: impl FnMut(&str) -> bool) -> bool {
        self.0.clone().all(each)
    }
}

impl Texts {
    /// `None` for more than 4 GiB.
    pub(crate) fn new(texts: &impl TextList) -> Option<Self> {
        let mut total = LENGTH;
        texts.all(|text| {
            total = total.saturating_add(LENGTH + text.len());
            true
        });
        let header = u32::try_from(total).ok()?.to_ne_bytes();
        let mut bytes: Arc<[u8]> = std::iter::repeat_n(0, total).collect();
        let mut room = Arc::get_mut(&mut bytes)?;
        let mut put = |part: &[u8]| {
            let start = room.split_off_mut(..part.len());
            start.map(|start| start.copy_from_slice(part)).is_some()
        };
        let whole = put(&header)
            && texts.all(|text| put(&(text.len() as u32).to_ne_bytes()) && put(text.as_bytes()));
        NonNull::new(whole.then(|| Arc::into_raw(bytes))?.cast_mut().cast()).map(Self)
    }

    #[inline(always)]
    fn raw(&self) -> *const [u8] {
        // SAFETY: the allocation lives as long as `self`, and starts with its length.
        let total = unsafe { self.0.cast::<u32>().read_unaligned() };
        ptr::slice_from_raw_parts(self.0.as_ptr(), total as usize)
    }

    fn arc(&self) -> ManuallyDrop<Arc<[u8]>> {
        // SAFETY: this is the pointer that `Arc::into_raw` gave, and `self` owns one count.
        ManuallyDrop::new(unsafe { Arc::from_raw(self.raw()) })
    }

    #[inline(always)]
    pub(crate) fn iter(&self) -> Iter<'_> {
        // SAFETY: the bytes never change, live as long as `self`, and include the header.
        Iter(unsafe { (&*self.raw()).get_unchecked(LENGTH..) })
    }

    /// Whether these are the given `texts`.
    #[inline(always)]
    pub(crate) fn are(&self, texts: &impl TextList) -> bool {
        let mut own = self.iter();
        let each = texts.all(
            #[inline(always)]
            |text| {
                own.next().is_some_and(
                    #[inline(always)]
                    |own| same(own.as_bytes(), text.as_bytes()),
                )
            },
        );
        each && own.0.is_empty()
    }

    #[inline]
    pub(crate) fn is_same_copy(&self, other: &Self) -> bool {
        self.0 == other.0
    }

    pub(crate) fn has_other_owners(&self) -> bool {
        Arc::strong_count(&self.arc()) > 1
    }
}

impl TextList for Texts {
    #[inline]
    fn all(&self, each: impl FnMut(&str) -> bool) -> bool {
        self.iter().all(each)
    }
}

impl Clone for Texts {
    fn clone(&self) -> Self {
        std::mem::forget(Arc::clone(&self.arc()));
        Self(self.0)
    }
}

impl Drop for Texts {
    fn drop(&mut self) {
        drop(ManuallyDrop::into_inner(self.arc()));
    }
}

impl PartialEq for Texts {
    fn eq(&self, other: &Self) -> bool {
        self.is_same_copy(other) || self.iter().0 == other.iter().0
    }
}

/// The texts that are left, each after its length.
#[derive(Clone)]
pub(crate) struct Iter<'a>(&'a [u8]);

impl<'a> Iterator for Iter<'a> {
    type Item = &'a str;

    #[inline(always)]
    fn next(&mut self) -> Option<&'a str> {
        let (length, rest) = self.0.split_first_chunk()?;
        // SAFETY: `Texts::new` wrote a whole `str` of that length after it.
        unsafe {
            let (text, rest) = rest.split_at_unchecked(u32::from_ne_bytes(*length) as usize);
            self.0 = rest;
            Some(str::from_utf8_unchecked(text))
        }
    }
}

/// Comparing short texts in place takes half as long as a call of `memcmp`.
#[inline(always)]
fn same(a: &[u8], b: &[u8]) -> bool {
    let differ = |a, b| {
        let ([a, b], [c, d]) = (ends(a), ends(b));
        (a ^ c) | (b ^ d)
    };
    match b.len() {
        length if length != a.len() => false,
        0..=16 => differ(a, b) == 0,
        length @ 17..=32 => {
            differ(&a[..16], &b[..16]) | differ(&a[length - 16..], &b[length - 16..]) == 0
        }
        _ => a == b,
    }
}

/// The two ends of at most 16 bytes. With their number, they tell all of them.
#[inline(always)]
pub(super) fn ends(text: &[u8]) -> [u64; 2] {
    if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
        [u64::from_ne_bytes(*first), u64::from_ne_bytes(*last)]
    } else if let (Some(first), Some(last)) = (text.first_chunk(), text.last_chunk()) {
        [*first, *last].map(|half| u32::from_ne_bytes(half).into())
    } else if let (Some(&first), Some(last)) = (text.first(), text.last_chunk()) {
        [first.into(), u16::from_ne_bytes(*last).into()]
    } else {
        [text.first().map_or(0, |&only| only.into()), 0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_equal_only_themselves_at_every_length() {
        for length in 0..70 {
            let text = "a".repeat(length);
            let texts = Texts::new(&["é", &text]).unwrap().clone();
            assert!(texts.iter().eq(["é", &text]) && texts.are(&["é", &text]));
            assert!(!texts.are(&["é"]) && !texts.are(&["é", &text, ""]));
            assert!(!texts.are(&["é", &format!("{text}a")]) && !texts.has_other_owners());
            for at in 0..length {
                let mut other = text.clone();
                other.replace_range(at..=at, "b");
                assert!(!texts.are(&["é", &other]), "{other}");
            }
        }
    }
}
