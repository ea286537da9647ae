//! The lines of one series that is not a plain count.

use std::sync::Arc;

use super::shape::{Part, Shape};
use super::syntax::start_line;
use crate::export::Names;
use crate::export::bounds::Bounds;
use crate::export::units::Scale;
use crate::format::number::{write_f64, write_u64, write_value};
use crate::metric::{Cuts, HistogramSnapshot, Kind, NANOS_PER_SECOND, Reading, Series, Value};

/// What to make of a series' reading.
#[derive(Clone)]
pub(super) struct Export {
    pub(super) shape: Shape,
    /// The one part to write, if the family has no type and so each part is a family.
    pub(super) only: Option<Part>,
    pub(super) style: Style,
    pub(super) scale: Scale,
    /// A histogram's bounds, as it stores them and as they print.
    pub(super) bounds: Option<(&'static Cuts, Arc<Bounds>)>,
    /// A summary's quantiles, each with its label.
    pub(super) quantiles: Option<Arc<Vec<(f64, String)>>>,
    /// The label for a custom kind's field.
    pub(super) field: Option<String>,
}

/// What holds for a whole page.
#[derive(Clone, Copy)]
pub(super) struct Style {
    pub(super) names: Names,
    /// Whether suffixes and quantiles are those of metrics-exporter-prometheus.
    pub(super) mimics: bool,
    pub(super) is_open: bool,
}

pub(super) struct Lines<'a> {
    pub(super) out: &'a mut Vec<u8>,
    pub(super) name: &'a [u8],
    pub(super) labels: &'a [u8],
    pub(super) export: &'a Export,
}

impl Lines<'_> {
    /// `within` is a buffer.
    pub(super) fn write(mut self, series: &Series, within: &mut Vec<u64>) {
        let export = self.export;
        if let Some(((cuts, bounds), samples)) = export.bounds.as_ref().zip(series.samples()) {
            let (count, mut sum) = samples.within(cuts, within);
            if series.kind() == Kind::Timer {
                sum /= NANOS_PER_SECOND as f64;
            }
            if self.takes(Part::Main) {
                self.buckets(bounds, within, count);
            }
            return self.totals(count, sum);
        }
        match series.read() {
            Reading::Counter(n) | Reading::Meter(n, _) => {
                self.measure(Part::Main, None, n.as_f64())
            }
            Reading::Gauge(x) => self.measure(Part::Main, None, x),
            Reading::Distribution(samples) => {
                if let Some(quantiles) =
                    export.quantiles.as_ref().filter(|_| self.takes(Part::Main))
                {
                    self.quantiles(quantiles, &samples.recent);
                }
                self.totals(samples.total.count(), samples.total.sum());
            }
            Reading::Custom(fields) => {
                for (name, value) in fields {
                    let field = export.field.as_deref().map(|label| (label, &*name));
                    self.line(Part::Main, field, value);
                }
            }
            Reading::Absent => {}
        }
    }

    fn takes(&self, part: Part) -> bool {
        self.export.only.is_none_or(|only| only == part)
    }

    /// A typed OpenMetrics family holds nothing negative. It meets such a figure only if its first
    /// negative sample came during this scrape; the next has the family without its type.
    fn allows(&self, figure: f64) -> bool {
        figure >= 0.0 || !self.export.style.is_open || self.export.only.is_some()
    }

    fn start(&mut self, part: Part, last: Option<(&str, &str)>) {
        let suffix = (self.export.shape).suffix(part, self.name, self.export.style.mimics);
        start_line(self.out, self.name, suffix, self.labels, last);
    }

    fn line(&mut self, part: Part, last: Option<(&str, &str)>, value: Value) {
        self.start(part, last);
        write_value(self.out, value);
        self.out.push(b'\n');
    }

    /// Writes a figure that is in the series' recorded unit.
    fn measure(&mut self, part: Part, last: Option<(&str, &str)>, recorded: f64) {
        self.start(part, last);
        write_f64(self.out, self.export.scale.export(recorded));
        self.out.push(b'\n');
    }

    fn totals(&mut self, count: u64, sum: f64) {
        if self.takes(Part::Sum) && self.allows(sum) {
            self.measure(Part::Sum, None, sum);
        }
        if self.takes(Part::Count) && self.allows(sum) {
            self.line(Part::Count, None, Value::Integer(count));
        }
    }

    /// The lines differ only in their ends, so the start of the first is copied for the others.
    fn buckets(&mut self, bounds: &Bounds, within: &[u64], count: u64) {
        const END: &[u8] = b"\"} ";
        let start = self.out.len();
        self.start(Part::Main, Some(("le", "")));
        self.out.truncate(self.out.len() - END.len());
        let start = start..self.out.len();
        let end_line = |out: &mut Vec<u8>, count| {
            out.extend_from_slice(END);
            write_u64(out, count);
            out.push(b'\n');
        };
        for (le, &count) in bounds.labels(self.export.style.names).iter().zip(within) {
            le.write(self.out);
            end_line(self.out, count);
            self.out.extend_from_within(start.clone());
        }
        self.out.extend_from_slice(b"+Inf");
        end_line(self.out, count);
    }

    /// The exporter rounds a rank down, and gives 0 for an empty window.
    fn quantiles(&mut self, quantiles: &[(f64, String)], recent: &HistogramSnapshot) {
        let (mimics, mut at_rank) = (self.export.style.mimics, recent.ranked());
        let last = recent.count().saturating_sub(1) as f64;
        for (q, label) in quantiles {
            let value = match mimics {
                true => at_rank((q * last) as u64 + 1).or(Some(0.0)),
                false => at_rank(recent.rank_of(*q)),
            };
            if let Some(value) = value.filter(|&value| self.allows(value)) {
                self.measure(Part::Main, Some(("quantile", label)), value);
            }
        }
    }
}
