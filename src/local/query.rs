//! Updates by path: from what an update says to its series, by way of the registry's directory.
//!
//! An alias's scope is the number of the map, above that of the [`Shape`].

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::{MetricsMap, current};
use crate::cells::Pinned;
use crate::key::{Each, Text, TextList, join};
use crate::metric::{Cause, Packed, Raw, Target, Update};
use crate::registry::Directory;
use crate::sync::Busy;

pub(super) type LabelPairs<'a> = [(&'a str, &'a str)];

pub(super) const SHAPE_BITS: u32 = 20;
/// The alias's texts are the path, and then each label's name and value.
const SHAPELESS: u32 = 0;
/// No alias has it, so that a site's first update misses.
const UNNUMBERED: u32 = 15;

/// A call site's literal path and label names. Its aliases hold only the values, sorted by name.
#[derive(Debug)]
pub struct Shape {
    number: ShapeNumber,
    path: &'static str,
    names: &'static [&'static str],
}

/// Unique in the process. Being mutable, it also keeps a linker from merging two statics.
#[derive(Debug)]
pub(super) struct ShapeNumber(AtomicU32);

impl Shape {
    /// `names` are in the order of the site.
    pub const fn new(path: &'static str, names: &'static [&'static str]) -> Self {
        Self {
            number: ShapeNumber::new(),
            path,
            names,
        }
    }

    /// The positions of the `names`, in the order of their bytes.
    pub const fn order<const N: usize>(names: [&str; N]) -> [usize; N] {
        const fn is_less(a: &[u8], b: &[u8]) -> bool {
            match (a, b) {
                ([x, a @ ..], [y, b @ ..]) if *x == *y => is_less(a, b),
                ([x, ..], [y, ..]) => *x < *y,
                _ => a.len() < b.len(),
            }
        }
        let (mut order, mut next) = ([0; N], 0);
        while next < N {
            let mut at = next;
            while at > 0 && is_less(names[next].as_bytes(), names[order[at - 1]].as_bytes()) {
                order[at] = order[at - 1];
                at -= 1;
            }
            order[at] = next;
            next += 1;
        }
        order
    }
}

impl ShapeNumber {
    pub(super) const fn new() -> Self {
        Self(AtomicU32::new(UNNUMBERED))
    }

    /// The number, or until it has been [assigned](Self::assigned), one that finds nothing.
    #[inline(always)]
    pub(super) fn get(&self) -> u32 {
        self.0.load(Relaxed)
    }

    /// `None` in a program of over a million such sites.
    pub(super) fn assigned(&self) -> Option<u32> {
        static NEXT: AtomicU32 = AtomicU32::new(UNNUMBERED + 1);
        if self.get() == UNNUMBERED {
            let next = |number: u32| (number < 1 << SHAPE_BITS).then_some(number + 1);
            let number = NEXT.fetch_update(Relaxed, Relaxed, next).ok()?;
            let _ = (self.0).compare_exchange(UNNUMBERED, number, Relaxed, Relaxed);
        }
        Some(self.get())
    }
}

/// Applies an update under `map`, or else under the current map.
#[inline(always)]
pub(super) fn by_path(
    map: Option<&MetricsMap>,
    path: &str,
    labels: &LabelPairs<'_>,
    update: Update,
) {
    #[cold]
    #[inline(never)]
    fn slowly(map: Option<&MetricsMap>, path: &str, labels: &LabelPairs<'_>, update: Packed) {
        by_path_slowly(map, path, labels, update.unpack());
    }
    if !try_by_path(map, path, labels, update) {
        slowly(map, path, labels, update.pack());
    }
}

/// The usual case: false, with nothing done, if [`by_path_slowly`] is needed.
#[inline(always)]
pub(super) fn try_by_path(
    map: Option<&MetricsMap>,
    path: &str,
    labels: &LabelPairs<'_>,
    update: Update,
) -> bool {
    match labels {
        [] => try_update(map, SHAPELESS, path, (), update),
        _ => try_update(map, SHAPELESS, path, labels, update),
    }
}

/// Applies any update, and returns the series that it went to or was refused by.
pub(super) fn by_path_slowly(
    map: Option<&MetricsMap>,
    path: &str,
    labels: &LabelPairs<'_>,
    update: Update,
) -> Option<Target> {
    let texts = (path, labels.iter().copied());
    update_slowly(map, Some(SHAPELESS), &texts, update, || {
        (path, labels.to_vec())
    })
}

/// Applies an update at a site of this `shape`. `values` are sorted by their labels' names.
#[inline(always)]
pub(super) fn by_values<const N: usize>(shape: &Shape, values: [&str; N], update: Update) {
    #[cold]
    #[inline(never)]
    fn slowly(shape: &Shape, values: &[&str], update: Packed) {
        let spell_out = || {
            let mut labels = Vec::from_iter(shape.names.iter().map(|&name| (name, "")));
            labels.sort_unstable();
            (labels.iter_mut().zip(values)).for_each(|(label, value)| label.1 = value);
            (shape.path, labels)
        };
        let texts = Each(values.iter().copied());
        update_slowly(
            None,
            shape.number.assigned(),
            &texts,
            update.unpack(),
            spell_out,
        );
    }
    let number = shape.number.get();
    let done = match values[..] {
        [one] => try_update(None, number, one, (), update),
        [one, two] => try_update(None, number, one, two, update),
        _ => try_update(None, number, (), &values, update),
    };
    if !done {
        slowly(shape, &{ values }, update.pack());
    }
}

/// The texts of a look-up, in two parts so that short lists are passed in registers.
trait Spelling {
    fn texts(self) -> impl TextList;
}

impl Spelling for (&str, ()) {
    #[inline(always)]
    fn texts(self) -> impl TextList {
        [Text::new(self.0)]
    }
}

impl<'a> Spelling for (&'a str, &'a str) {
    #[inline(always)]
    fn texts(self) -> impl TextList {
        [Text::new(self.0), Text::new(self.1)]
    }
}

impl<const N: usize> Spelling for ((), &[&str; N]) {
    #[inline(always)]
    fn texts(self) -> impl TextList {
        let mut texts = [Text::new(""); N];
        for (text, value) in texts.iter_mut().zip(self.1) {
            *text = Text::new(value);
        }
        texts
    }
}

impl Spelling for (&str, &LabelPairs<'_>) {
    #[inline(always)]
    fn texts(self) -> impl TextList {
        (self.0, self.1.iter().copied())
    }
}

/// One call, of a function that is made for this kind of update and this form of texts.
#[inline(always)]
#[allow(unsafe_code)]
fn try_update<A, B>(map: Option<&MetricsMap>, shape: u32, a: A, b: B, update: Update) -> bool
where
    (A, B): Spelling,
{
    use {Raw::*, Update::*};
    // SAFETY: nothing below enables or disables a map.
    let Some(map) = (map.map(MetricsMap::inner)).or_else(|| unsafe { current::peek() }) else {
        return false;
    };
    let (directory, scope) = (map.registry.directory(), map.scope | u64::from(shape));
    match update {
        Add(Whole(n)) => look_up(directory, scope, a, b, move || Add(Whole(n))),
        Add(_) => false,
        Record(Whole(n)) => look_up(directory, scope, a, b, move || Record(Whole(n))),
        Record(Real(x)) => look_up(directory, scope, a, b, move || Record(Real(x))),
        Record(Span(span)) => look_up(directory, scope, a, b, move || Record(Span(span))),
        Set(value) => {
            let value = value.as_f64();
            look_up(directory, scope, a, b, move || Set(Real(value)))
        }
    }
}

#[inline(never)]
fn look_up<A, B>(
    directory: &Directory,
    scope: u64,
    a: A,
    b: B,
    update: impl FnOnce() -> Update,
) -> bool
where
    (A, B): Spelling,
{
    let texts = (a, b).texts();
    let hash = directory.hash(scope, &texts);
    let Some(pinned) = Pinned::try_new() else {
        return false;
    };
    match directory.by_alias_quickly(&pinned, hash, &texts) {
        Some(target) => target.try_apply(update()),
        None => false,
    }
}

/// `spell_out` gives the path and the labels that the `texts` stand for.
fn update_slowly<'a>(
    map: Option<&MetricsMap>,
    shape: Option<u32>,
    texts: &impl TextList,
    update: Update,
    spell_out: impl Fn() -> (&'a str, Vec<(&'a str, &'a str)>),
) -> Option<Target> {
    if Busy::is_set() {
        update_from_within(map, shape, texts, update);
        return None;
    }
    current::with_map(map, |map| {
        let directory: &Directory = map.registry.directory();
        let hash = (map.scope_of(shape)).map(|scope| directory.hash(scope, texts));
        let mut known = Pinned::with(|pinned| directory.by_alias(pinned, hash?, texts).cloned());
        // A refusal is not remembered, so a flood of bad paths takes no memory.
        let resolve = || {
            let busy = Busy::enter();
            let (path, mut labels) = spell_out();
            labels.sort_unstable();
            let joined = (!map.prefix.is_empty()).then(|| join(&map.prefix, path));
            let (kind, path) = (update.implied_kind(), joined.as_deref().unwrap_or(path));
            let target = map.registry.implicit_while(&busy, kind, path, &labels)?;
            if let Some(hash) = hash {
                directory.add_alias(hash, texts, target.clone());
            }
            Some(target)
        };
        loop {
            let target = known.take().or_else(resolve)?;
            match target.apply(update) {
                // The path may have been added again; if not, this update does it.
                Err(Cause::Removed) => crate::sync::spin_loop(),
                outcome => {
                    target.settle(outcome);
                    return Some(target);
                }
            }
        }
    })
}

/// For a global allocator that records while the library is busy. This neither locks nor allocates,
/// and takes no reference that could turn out to be a series' last.
#[allow(unsafe_code)]
fn update_from_within(
    map: Option<&MetricsMap>,
    shape: Option<u32>,
    texts: &impl TextList,
    update: Update,
) {
    let attempt = || {
        // SAFETY: the thread is busy, so `apply` runs no user code that could enable or disable a map.
        let map = map
            .map(MetricsMap::inner)
            .or_else(|| unsafe { current::peek() })?;
        let (directory, pinned) = (map.registry.directory(), Pinned::try_new()?);
        let hash = directory.hash(map.scope | u64::from(shape?), texts);
        let target = directory.by_alias(&pinned, hash, texts)?;
        target.apply(update).ok()
    };
    if attempt().is_none() {
        Cause::count_if_busy();
    }
}
