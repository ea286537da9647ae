//! A custom kind for tests.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use oneup_metrics::{CustomMetric, Fields};

/// Keeps the largest value.
#[derive(Default)]
pub struct Peak(AtomicU64);

impl CustomMetric for Peak {
    fn update(&self, value: f64) {
        self.0.fetch_max(value as u64, Relaxed);
    }

    fn read(&self, fields: &mut Fields) {
        fields.set("highest", self.0.load(Relaxed));
    }

    fn reset(&self) {
        self.0.store(0, Relaxed);
    }
}
