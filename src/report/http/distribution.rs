//! The buckets and percentiles of one histogram or timer, as JSON for the live page.
//!
//! ```text
//! {"total": samples, "recent": samples}
//! samples: {"buckets": [[value, count], ..], "percentiles": [[percent, value], ..]}
//! ```
//! A timer's values are in seconds.

use serde_json::{Value, json};

use super::cursor::Cursor;
use super::render::Output;
use crate::error::{Error, Result};
use crate::metric::{HistogramSnapshot, Kind, Reading};
use crate::registry::Registry;

const PERCENTILES: [(f64, f64); 6] = [
    (50.0, 0.5),
    (75.0, 0.75),
    (90.0, 0.9),
    (95.0, 0.95),
    (99.0, 0.99),
    (99.9, 0.999),
];

pub(super) fn write(registry: &Registry, at: &Cursor, out: &mut Output) -> Result<()> {
    let view = registry.view();
    let series = at.seek(&view).next().filter(|series| {
        at.may_be(series) && matches!(series.kind(), Kind::Histogram | Kind::Timer)
    });
    let Some(Reading::Distribution(read)) = series.map(|series| series.read()) else {
        let (prefix, nearest) = (at.path.clone(), view.nearest(&at.path).to_owned());
        return Err(Error::NotFound { prefix, nearest });
    };
    let page = json!({"total": samples(&read.total), "recent": samples(&read.recent)});
    out.send(page.to_string().as_bytes())
}

fn samples(snapshot: &HistogramSnapshot) -> Value {
    let buckets: Vec<_> = snapshot
        .buckets()
        .map(|bucket| (bucket.value, bucket.count))
        .collect();
    let percentile = |&(percent, q): &(f64, f64)| Some((percent, snapshot.quantile(q)?));
    let percentiles: Vec<_> = PERCENTILES.iter().filter_map(percentile).collect();
    json!({"buckets": buckets, "percentiles": percentiles})
}
