//! Each thread's own few links, and the way from a key to one of them.

use std::cell::RefCell;
use std::sync::Arc;

use super::link::{Aim, Link};
use super::{Recorder, holders, names};
use crate::cells::{Hash, Pinned};
use crate::key::Pairs;
use crate::local::FIRST_SPARE_SCOPE;
use crate::metric::{Cause, Kind, Target};

/// A key whose link has been aimed elsewhere takes it back for two locked instructions, so a thread
/// with more keys than this is hardly slower.
const LINKS: usize = 128;

/// One version's key.
pub(super) trait FacadeKey {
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

/// A link that this thread may aim anew, whenever no user holds it.
struct Own(Arc<Link>);

/// A key has two places, so that a handle that is held does not stand in the way of another key.
type Cache = [[Option<Own>; 2]; LINKS / 2];

thread_local! {
    static CACHE: RefCell<Cache> = const { RefCell::new([const { [None, None] }; LINKS / 2]) };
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

impl Own {
    fn new(aim: Aim) -> Self {
        let link = holders::new_link(aim);
        link.set_cached(true);
        Self(link)
    }

    /// Returns the old aim, or if a user holds the link, the new one.
    #[allow(unsafe_code)]
    fn try_aim(&mut self, aim: Aim) -> Result<Aim, Aim> {
        if Arc::strong_count(&self.0) > 2 {
            return Err(aim);
        }
        // Pairs with the release in the drop of the last user's handle, on whichever thread.
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
        // SAFETY: the two owners are `self`, which is borrowed, and the list of holders. That list
        // never clones a link, and never looks at its aim.
        Ok(unsafe { self.0.replace_aim(aim) })
    }
}

impl Drop for Own {
    fn drop(&mut self) {
        self.0.set_cached(false);
    }
}

#[inline]
fn place_of(key: &impl FacadeKey) -> usize {
    key.digest() as usize % (LINKS / 2)
}

#[inline]
fn cached(key: &impl FacadeKey, kind: FacadeKind, target: &Target) -> Option<Arc<Link>> {
    // The cache is out of reach while it is being changed, and after its destructor.
    let find = |cache: &RefCell<Cache>| {
        let cache = cache.try_borrow().ok()?;
        let mut both = cache[place_of(key)].iter().flatten();
        Some(Arc::clone(
            &both.find(|own| own.0.leads_to(target, kind))?.0,
        ))
    };
    CACHE.try_with(find).ok()?
}

impl Recorder {
    /// A link for `key`. `None` only if an allocator asks for a new one from within this crate,
    /// which is counted as a dropped update.
    #[inline]
    pub(super) fn link(&self, kind: FacadeKind, key: &impl FacadeKey) -> Option<Arc<Link>> {
        let hash = Hash::new(FIRST_SPARE_SCOPE + kind as u64, key.digest());
        let hit = Pinned::try_new().and_then(|pinned| {
            let target = self.find(&pinned, hash, key)?;
            cached(key, kind, target)
        });
        hit.or_else(|| self.aim_link(hash, kind, key))
    }

    #[inline(always)]
    fn find<'a>(
        &'a self,
        pinned: &'a Pinned,
        hash: Hash,
        key: &impl FacadeKey,
    ) -> Option<&'a Target> {
        let target = self
            .registry
            .directory()
            .by_alias(pinned, hash, &key.text());
        target.filter(|target| !target.is_closed())
    }

    /// Creates the series if need be. A refusal is not counted here, but with each lost update.
    #[inline(never)]
    fn aim_link(&self, hash: Hash, kind: FacadeKind, key: &impl FacadeKey) -> Option<Arc<Link>> {
        let busy = Cause::enter_or_count()?;
        let aim = match Pinned::with(|pinned| self.find(pinned, hash, key).cloned()) {
            Some(target) => Aim::at(target, kind, &self.registry),
            None => {
                let (name, labels) = key.text();
                let aim = Aim::ask(
                    &self.registry,
                    kind,
                    self.path_of(name),
                    &names::labels(labels),
                );
                let Some(target) = aim.target() else {
                    return Some(holders::new_link(aim));
                };
                (self.registry.directory()).add_alias(hash, &key.text(), target.clone());
                aim
            }
        };
        let mut aim = Some(aim);
        let swapped = CACHE.try_with(|cache| {
            let both = &mut cache.try_borrow_mut().ok()?[place_of(key)];
            // The older of the two goes, unless a user holds it and not the other.
            both.swap(0, 1);
            for place in both.iter_mut() {
                let Some(own) = place else {
                    return Some((Arc::clone(&place.insert(Own::new(aim.take()?)).0), None));
                };
                match own.try_aim(aim.take()?) {
                    Ok(old) => return Some((Arc::clone(&own.0), Some(old))),
                    Err(unused) => aim = Some(unused),
                }
            }
            Some((Arc::clone(&both[0].insert(Own::new(aim.take()?)).0), None))
        });
        let (link, old_aim) = match swapped {
            Ok(Some(swapped)) => swapped,
            _ => (holders::new_link(aim?), None),
        };
        drop(busy);
        drop(old_aim); // an allocator may record meanwhile
        Some(link)
    }
}
