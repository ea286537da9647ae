//! The counter.

use super::CountRef;
use super::handle::handle;

handle! {
    /// A count that only goes up. Each thread adds to a cell of its own.
    ///
    /// ```
    /// let counter = oneup_metrics::Registry::new().counter("jobs.done")?;
    /// counter.inc();
    /// counter.add(3);
    /// assert_eq!(counter.value(), 4);
    /// # Ok::<(), oneup_metrics::Error>(())
    /// ```
    Counter
}

impl Counter {
    /// Adds one. Wait-free after this thread's first update.
    #[inline]
    pub fn inc(&self) {
        self.add(1);
    }

    /// Adds `amount`, wrapping at 2^64. Wait-free after this thread's first update.
    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.add(amount);
    }

    /// The total over all threads since the last reset. Lock-free.
    pub fn value(&self) -> u64 {
        self.0.count().map_or(0, CountRef::value)
    }
}
