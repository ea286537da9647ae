//! Each thread's own few links, and the way from a key to one of them.

#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{Ordering::Acquire, fence};
use std::thread::LocalKey;

use super::Recorder;
use super::holders::{self, Lender};
use super::link::{Aim, Link};
use crate::cells::{Hash, Pinned};
use crate::key::Pairs;
use crate::metric::{Cause, Kind};
use crate::registry::Registry;
use crate::sync::Busy;

/// A thread keeps at most twice as many keys. Any other is found in the shared table, without a lock
/// or an allocation, so a thread with more keys is not much slower.
const SETS: usize = 64;

/// Keeping a key allocates, so one takes a free place once in this many misses, and the place of
/// another far more seldom. The busiest keys are the likeliest to be chosen.
const MISSES_TO_KEEP: u32 = 16;
const MISSES_TO_REPLACE: u32 = 1024;

/// How many handles a thread's callers may hold at once, before a further one allocates each time.
const MAX_SPARES: usize = 256;

/// One version's key.
pub(super) trait FacadeKey: Clone + Eq + 'static {
    fn cache() -> &'static LocalKey<RefCell<Cache<Self>>>;
    /// The hash that the key already carries.
    fn digest(&self) -> u64;
    fn text(&self) -> (&str, impl Pairs<'_>);
}

/// The facade's kinds. Unlike `Kind`, it compares in one instruction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FacadeKind {
    Counter,
    Gauge,
    Histogram,
}

/// All that tells one look-up from another, but for the key's text.
#[derive(Clone, Copy, PartialEq)]
struct Purpose {
    digest: u64,
    registry: u64,
    kind: FacadeKind,
}

/// A link whose count no other thread writes, unless a user sends a handle there.
struct Own(Arc<Link>);

/// A busy key. The facade compares two keys faster than it hands out the labels of one.
struct Kept<K> {
    purpose: Purpose,
    link: Own,
    key: Box<K>,
}

pub(super) struct Cache<K> {
    /// A key has two places. Empty until the thread keeps one.
    kept: Vec<[Option<Kept<K>>; 2]>,
    misses: Cell<u32>,
    /// A ring of links for all other keys. One is aimed anew whenever no user holds it.
    spares: Vec<Own>,
    spare: usize,
}

impl From<FacadeKind> for Kind {
    fn from(kind: FacadeKind) -> Self {
        match kind {
            FacadeKind::Counter => Self::Counter,
            FacadeKind::Gauge => Self::Gauge,
            FacadeKind::Histogram => Self::Histogram,
        }
    }
}

impl Purpose {
    #[inline(always)]
    fn hash(self) -> Hash {
        Hash::new(self.kind as u64, self.digest)
    }
}

impl Own {
    fn new(link: &Arc<Link>) -> Self {
        link.set_cached(true);
        Self(Arc::clone(link))
    }

    #[inline(always)]
    fn is_held(&self) -> bool {
        Arc::strong_count(&self.0) > 2 // the list of holders has one too
    }
}

impl Drop for Own {
    fn drop(&mut self) {
        self.0.set_cached(false);
    }
}

impl<K> Kept<K> {
    #[inline(always)]
    fn is_current(&self) -> bool {
        self.link
            .0
            .target()
            .is_some_and(|target| !target.is_closed())
    }
}

impl<K: FacadeKey> Cache<K> {
    pub(super) const fn new() -> Self {
        Self {
            kept: Vec::new(),
            misses: Cell::new(0),
            spares: Vec::new(),
            spare: 0,
        }
    }

    #[inline]
    fn get(&self, purpose: Purpose, key: &K) -> Option<Arc<Link>> {
        let mut both = self
            .kept
            .get(purpose.digest as usize % SETS)?
            .iter()
            .flatten();
        let kept = both.find(|kept| kept.purpose == purpose)?;
        (*kept.key == *key && kept.is_current()).then(|| Arc::clone(&kept.link.0))
    }

    /// In which of its two places a key that has just missed is to be kept, if it is.
    fn way_for(&self, purpose: Purpose) -> Option<usize> {
        let (misses, both) = (
            self.misses.get(),
            self.kept.get(purpose.digest as usize % SETS),
        );
        let is_free = |&way: &usize| {
            !both
                .and_then(|both| both[way].as_ref())
                .is_some_and(Kept::is_current)
        };
        let free = (misses.is_multiple_of(MISSES_TO_KEEP)).then(|| (0..2).find(is_free))?;
        let way = (misses / MISSES_TO_REPLACE % 2) as usize;
        free.or(misses.is_multiple_of(MISSES_TO_REPLACE).then_some(way))
    }

    fn keep(&mut self, way: usize, purpose: Purpose, key: &K, link: &Arc<Link>) {
        self.kept.resize_with(SETS, Default::default);
        let (link, key) = (Own::new(link), Box::new(key.clone()));
        self.kept[purpose.digest as usize % SETS][way] = Some(Kept { purpose, link, key });
    }

    /// A spare link, aimed at `series`. It allocates nothing.
    #[inline(always)]
    fn aim_spare(
        &mut self,
        pinned: &Pinned,
        series: &Lender,
        kind: FacadeKind,
        registry: &Registry,
    ) -> Option<Arc<Link>> {
        if self.spares.get(self.spare)?.is_held() {
            self.spare = (self.spare + 1) % self.spares.len();
        }
        let Own(link) = Some(&self.spares[self.spare]).filter(|spare| !spare.is_held())?;
        fence(Acquire); // pairs with the drop of the last user's handle, on whichever thread
        // SAFETY: the link's two owners are this cache, which is borrowed, and the list of holders.
        // That list never clones a link, and never looks at its aim.
        unsafe { link.try_aim_at(pinned, series, kind, registry) }.then(|| Arc::clone(link))
    }

    /// Puts a new link in the ring, where [`aim_spare`](Self::aim_spare) found none to use.
    fn add_spare(&mut self, link: &Arc<Link>) {
        match self.spares.len() {
            MAX_SPARES => self.spares[self.spare] = Own::new(link),
            _ => self.spares.insert(self.spare, Own::new(link)),
        }
    }
}

impl Recorder {
    /// A link for `key`. `None` only if an allocator asks for a new one from within this crate,
    /// which is counted as a dropped update.
    #[inline]
    pub(super) fn link<K: FacadeKey>(&self, kind: FacadeKind, key: &K) -> Option<Arc<Link>> {
        let purpose = Purpose {
            digest: key.digest(),
            registry: self.id,
            kind,
        };
        // The cache is out of reach while it is being changed, and after its destructor.
        let kept = |cache: &RefCell<Cache<K>>| {
            let cache = cache.try_borrow().ok()?;
            cache.get(purpose, key).or_else(|| {
                cache.misses.update(|misses| misses.wrapping_add(1));
                None
            })
        };
        (K::cache().try_with(kept).ok().flatten())
            .or_else(|| self.find(purpose, key))
            .or_else(|| self.look_up(purpose, key))
    }

    /// The usual case for a key that is not kept, and is not to be. It allocates nothing.
    #[inline(never)]
    fn find<K: FacadeKey>(&self, purpose: Purpose, key: &K) -> Option<Arc<Link>> {
        let pinned = Pinned::try_new()?;
        let series = self.keys.find(&pinned, purpose.hash(), key.text())?;
        let aim = |cache: &RefCell<Cache<K>>| {
            let mut cache = cache.try_borrow_mut().ok()?;
            if cache.way_for(purpose).is_some() && !Busy::is_set() {
                return None;
            }
            cache.aim_spare(&pinned, series, purpose.kind, &self.registry)
        };
        K::cache().try_with(aim).ok()?
    }

    /// Creates the series if need be. A refusal is not counted here, but with each lost update.
    #[inline(never)]
    fn look_up<K: FacadeKey>(&self, purpose: Purpose, key: &K) -> Option<Arc<Link>> {
        let _busy = Cause::enter_or_count()?;
        let known = || Pinned::with(|pinned| self.link_if_known(pinned, purpose, key));
        let link = known().unwrap_or_else(|| {
            let (name, labels) = key.text();
            let aim = Aim::ask(&self.registry, purpose.kind, name, labels);
            let link = aim.target().and_then(|target| {
                (self.keys).add(&self.registry, purpose.hash(), key.text(), target.clone());
                known()
            });
            link.unwrap_or_else(|| holders::new_link(aim))
        });
        holders::tidy();
        Some(link)
    }

    /// The caller is busy.
    fn link_if_known<K: FacadeKey>(
        &self,
        pinned: &Pinned,
        purpose: Purpose,
        key: &K,
    ) -> Option<Arc<Link>> {
        let (kind, registry) = (purpose.kind, &self.registry);
        let series = self.keys.find(pinned, purpose.hash(), key.text())?;
        let new_link = || Link::borrowing(pinned, series, kind, registry);
        let own_link = |cache: &RefCell<Cache<K>>| {
            let mut cache = cache.try_borrow_mut().ok()?;
            if let Some(way) = cache.way_for(purpose) {
                return Some(new_link()).inspect(|link| cache.keep(way, purpose, key, link));
            }
            (cache.aim_spare(pinned, series, kind, registry))
                .or_else(|| Some(new_link()).inspect(|link| cache.add_spare(link)))
        };
        Some((K::cache().try_with(own_link).ok().flatten()).unwrap_or_else(new_link))
    }
}
