//! What a call site with a literal path remembers on each thread.

use std::cell::Cell;

use super::current;
use super::macros::Operation;
use super::query::{LabelPairs, Query, Shape};
use super::table;
use crate::cells::Memo;
use crate::metric::{Packed, Series};
use crate::sync::LocalKey;

/// A site that alternates between maps changes its memo once in this many misses, because doing so
/// writes a reference count that other threads share. In between, the thread's table serves it.
const PATIENCE: u8 = if cfg!(oneup_loom) { 1 } else { 64 };

pub(super) type SiteKey = &'static LocalKey<Site>;

/// The series that this site last went to, tagged with the id of the map that it was under.
///
/// There is no global epoch to check. A removed series refuses the update itself, so removing one
/// metric slows no other.
#[allow(missing_debug_implementations)]
pub struct Site {
    memo: Memo<Series>,
    misses: Cell<u8>,
    /// Whether the thread's table will empty the memo.
    adopted: Cell<bool>,
}

impl Site {
    /// An empty site.
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            memo: Memo::new(),
            misses: Cell::new(0),
            adopted: Cell::new(false),
        }
    }

    pub(super) fn clear(&self) {
        self.memo.take();
    }

    /// Whether the memo should stay as it is, despite a miss.
    fn is_patient(&self) -> bool {
        let misses = self.misses.get();
        self.misses.set(misses.saturating_sub(1));
        misses > 0
    }
}

/// Loom ends all of a thread's locals at once, so there the table cannot reach its sites.
#[cfg(oneup_loom)]
impl Drop for Site {
    fn drop(&mut self) {
        self.clear();
    }
}

/// The usual case at a call site: false, with nothing done, if [`missed`] is needed.
#[inline(always)]
#[allow(unsafe_code)]
pub fn at_site(site: SiteKey, Operation(update): Operation) -> bool {
    let map = current::id();
    // The update stays out of closures here and below: the compiler declines to inline big ones.
    // SAFETY: map ids count up from 0, so none is `u64::MAX`.
    let series = site
        .try_with(|site| unsafe { site.memo.peek(map) })
        .unwrap_or(None);
    let Some(series) = series else { return false };
    // SAFETY: only `refill` and `clear` change the memo, and `try_apply` calls nothing that could
    // reach them.
    unsafe { series.as_ref() }.try_apply(update)
}

/// Applies any update at a call site, whose path and labels are always the same.
#[inline(always)]
pub fn missed(
    site: SiteKey,
    path: &'static str,
    Operation(update): Operation,
    labels: &LabelPairs<'_>,
) {
    refill(
        site,
        update.pack(),
        &Query {
            map: None,
            shape: Shape::NONE,
            path,
            labels,
        },
    );
}

#[cold]
#[inline(never)]
fn refill(key: SiteKey, update: Packed, &query: &Query<'_>) {
    let (update, map) = (update.unpack(), current::id());
    if key.try_with(Site::is_patient).unwrap_or(false) && table::try_update(query, update) {
        return;
    }
    let Some(series) = table::update_slowly(query, update) else {
        return;
    };
    let _replaced = key.try_with(|site| {
        site.adopted.set(site.adopted.get() || table::adopt(key));
        site.misses.set(PATIENCE - 1);
        (site.adopted.get() && table::is_alive()).then(|| site.memo.put(map, series))
    });
}
