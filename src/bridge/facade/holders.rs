//! Tells expiry which series a user holds one of the facade's handles to.

use std::collections::HashSet;
use std::sync::{Arc, Once, Weak};

use super::link::Link;
use crate::registry::{Holder, Registry};
use crate::sync::Lock;

/// Every link into one registry. A link counts as held if it has an owner other than a cache.
pub(super) struct Holders {
    links: Lock<Vec<Weak<Link>>>,
    announced: Once,
}

impl Default for Holders {
    fn default() -> Self {
        Self {
            links: Lock::default(),
            announced: Once::new(),
        }
    }
}

impl Holders {
    pub(super) fn of(registry: &Registry) -> Arc<Self> {
        let holders = registry.extension::<Self>();
        holders
            .announced
            .call_once(|| registry.add_holder(Arc::downgrade(&holders) as Weak<Self>));
        holders
    }

    pub(super) fn track(&self, link: &Arc<Link>) {
        let mut links = self.links.lock();
        // Dead links go before the list would grow; leaving it half empty pays for the pass.
        if links.len() == links.capacity() {
            links.retain(|link| link.strong_count() > 0);
            let live = links.len();
            links.shrink_to(4 * live);
            links.reserve(live);
        }
        links.push(Arc::downgrade(link));
    }
}

impl Holder for Holders {
    fn held(&self, ids: &mut HashSet<u64>) {
        self.links.lock().retain(|weak| {
            let owners = weak.strong_count();
            let Some(link) = weak.upgrade() else {
                return false;
            };
            if owners > usize::from(link.is_cached()) {
                ids.extend(link.series_id());
            }
            true
        });
    }
}
