//! Turns the facade's names and labels, which may be any text, into ours.

use crate::format::fnv;
use crate::key::{
    MAX_PATH_BYTES, MAX_SEGMENT_BYTES, MAX_SEGMENTS, Pairs, is_segment_char, validate_path,
};

/// `--` and twelve hex digits.
const TAG_BYTES: usize = 14;

/// A valid path that depends on nothing but `name`.
pub(super) fn path(name: &str) -> String {
    if validate_path(name).is_ok() {
        return name.to_owned();
    }
    format!("{}--{:012x}", stem(name), checksum(name))
}

/// Sorted. The facade allows a label twice; the later value counts, as in its own exporters.
pub(super) fn labels<'a>(given: impl Pairs<'a>) -> Vec<(&'a str, &'a str)> {
    let mut labels = Vec::from_iter(given);
    labels.reverse();
    labels.sort_by_key(|label| label.0);
    labels.dedup_by_key(|label| label.0);
    labels
}

/// As much of `name` as fits in a path that still has room for the tag.
fn stem(name: &str) -> String {
    let mut stem = String::new();
    let (mut segments, mut segment_start) = (1, 0);
    for (at, c) in name.char_indices() {
        if stem.len() + c.len_utf8() > MAX_PATH_BYTES - TAG_BYTES {
            break;
        }
        let segment_bytes = stem.len() - segment_start;
        if c == '.' && segment_bytes > 0 && at + 1 < name.len() && segments < MAX_SEGMENTS {
            stem.push('.');
            (segments, segment_start) = (segments + 1, stem.len());
        } else if segment_bytes + c.len_utf8() <= MAX_SEGMENT_BYTES - TAG_BYTES {
            stem.push(if is_segment_char(c) { c } else { '_' });
        }
    }
    if stem.is_empty() {
        stem.push('_');
    }
    stem
}

/// A hash of 48 bits. It is part of users' metric names, so it must never change.
fn checksum(name: &str) -> u64 {
    let hash = fnv::extend(fnv::EMPTY, name.as_bytes());
    (hash ^ (hash >> 48)) & 0xffff_ffff_ffff
}
