//! A stretch of a page: its fixed bytes, and the steps that fill in the values.

use std::sync::{Arc, Weak};

use super::syntax::{Shape, start_line};
use crate::error::Result;
use crate::export::bounds::Bounds;
use crate::export::units::Scale;
use crate::format::chunks::Chunks;
use crate::format::number::{write_f64, write_u64, write_value};
use crate::metric::{
    CountRef, Cuts, HistogramSnapshot, Kind, NANOS_PER_SECOND, Reading, Series, SeriesRef, Value,
};

/// How many counts are read before any is written, so that their cache misses overlap.
const BATCH: usize = 128;

/// A section keeps no series alive. It is written only beside a view that holds them all.
#[derive(Default)]
pub(super) struct Section {
    pub(super) text: Vec<u8>,
    steps: Vec<Step>,
    /// How much of `text` the steps so far use.
    used: usize,
}

enum Step {
    /// Copy `bytes` of the text, then write a count. The usual case, and kept small.
    Count {
        bytes: u32,
        /// Where its series is in the block, for a count that has a fraction too.
        index: u16,
        reader: CountRef,
    },
    Other(Box<Other>),
}

/// Copies `before` bytes of the text, then writes lines from the `name` and `labels` after them.
struct Other {
    before: usize,
    name: usize,
    labels: usize,
    series: Weak<Series>,
    export: Export,
}

/// What to make of a series' reading.
#[derive(Clone)]
pub(super) struct Export {
    pub(super) shape: Shape,
    pub(super) scale: Scale,
    /// A histogram's bounds, as it stores them and as they print.
    pub(super) bounds: Option<(&'static Cuts, Arc<Bounds>)>,
    /// A summary's quantiles, each with its label.
    pub(super) quantiles: Option<Arc<Vec<(f64, String)>>>,
    /// The label for a custom kind's field.
    pub(super) field: Option<String>,
}

impl Section {
    /// Adds a series after whatever has been appended to the text. It is at `index` in its block.
    pub(super) fn push(
        &mut self,
        series: &SeriesRef,
        index: u16,
        name: &str,
        labels: &[u8],
        export: &Export,
    ) {
        let before = self.text.len() - self.used;
        let reader = series.count().filter(|_| export.scale == Scale::ONE);
        let step = match reader {
            Some(reader) if before + name.len() + labels.len() < i32::MAX as usize => {
                start_line(
                    &mut self.text,
                    name.as_bytes(),
                    export.shape.suffix(),
                    labels,
                    None,
                );
                Step::Count {
                    bytes: (self.text.len() - self.used) as u32,
                    index,
                    reader,
                }
            }
            _ => {
                self.text.extend_from_slice(name.as_bytes());
                self.text.extend_from_slice(labels);
                Step::Other(Box::new(Other {
                    before,
                    name: name.len(),
                    labels: labels.len(),
                    series: Arc::downgrade(series),
                    export: export.clone(),
                }))
            }
        };
        self.steps.push(step);
        self.used = self.text.len();
    }

    pub(super) fn shrink(&mut self) {
        self.text.shrink_to_fit();
        self.steps.shrink_to_fit();
    }

    /// `series` are those of the block.
    pub(super) fn write(&self, series: &[Weak<Series>], out: &mut Chunks<'_>) -> Result<()> {
        let mut text = &self.text[..];
        let (mut counts, mut within) = ([0; BATCH], Vec::new());
        for steps in self.steps.chunks(BATCH) {
            for (step, count) in steps.iter().zip(&mut counts) {
                if let Step::Count { reader, .. } = step {
                    *count = reader.value();
                }
            }
            for (step, count) in steps.iter().zip(&counts) {
                match step {
                    Step::Count {
                        bytes,
                        index,
                        reader,
                    } => {
                        out.buffer
                            .extend_from_slice(take(&mut text, *bytes as usize));
                        match reader.is_marked() {
                            true => write_amount(&mut out.buffer, &series[usize::from(*index)]),
                            false => write_u64(&mut out.buffer, *count),
                        }
                        out.buffer.push(b'\n');
                    }
                    Step::Other(other) => text = other.write(text, &mut within, &mut out.buffer),
                }
                out.spill()?;
            }
        }
        Ok(())
    }
}

#[inline(never)]
fn write_amount(out: &mut Vec<u8>, series: &Weak<Series>) {
    let amount = series.upgrade().map(|series| series.amount());
    write_value(out, amount.unwrap_or_default().value());
}

#[inline]
fn take<'a>(text: &mut &'a [u8], bytes: usize) -> &'a [u8] {
    let (taken, rest) = text.split_at(bytes);
    *text = rest;
    taken
}

impl Other {
    /// Gives back the rest of `text`.
    #[inline(never)]
    fn write<'a>(&self, mut text: &'a [u8], within: &mut Vec<u64>, out: &mut Vec<u8>) -> &'a [u8] {
        out.extend_from_slice(take(&mut text, self.before));
        let (name, labels) = (take(&mut text, self.name), take(&mut text, self.labels));
        self.write_lines(name, labels, within, out);
        text
    }

    fn write_lines(&self, name: &[u8], labels: &[u8], within: &mut Vec<u64>, out: &mut Vec<u8>) {
        let Some(series) = self.series.upgrade() else {
            return;
        };
        let Export {
            shape,
            scale,
            bounds,
            quantiles,
            field,
        } = &self.export;
        let mut lines = Lines {
            out,
            name,
            labels,
            scale: *scale,
        };
        if let Some(((cuts, bounds), samples)) = bounds.as_ref().zip(series.samples()) {
            let (count, mut sum) = samples.within(cuts, within);
            if series.kind() == Kind::Timer {
                sum /= NANOS_PER_SECOND as f64;
            }
            lines.buckets(bounds, within, count);
            return lines.totals(count, sum);
        }
        match series.read() {
            Reading::Counter(n) | Reading::Meter(n, _) => {
                lines.measure(shape.suffix(), None, n.as_f64())
            }
            Reading::Gauge(x) => lines.measure("", None, x),
            Reading::Distribution(samples) => {
                lines.quantiles(quantiles.as_deref().map_or(&[], |all| all), &samples.recent);
                lines.totals(samples.total.count(), samples.total.sum());
            }
            Reading::Custom(fields) => {
                for (name, value) in fields {
                    lines.line("", field.as_deref().map(|label| (label, &*name)), value);
                }
            }
            Reading::Absent => {}
        }
    }
}

/// Writes the lines of one series.
struct Lines<'a> {
    out: &'a mut Vec<u8>,
    name: &'a [u8],
    labels: &'a [u8],
    scale: Scale,
}

impl Lines<'_> {
    fn line(&mut self, suffix: &str, last: Option<(&str, &str)>, value: Value) {
        start_line(self.out, self.name, suffix, self.labels, last);
        write_value(self.out, value);
        self.out.push(b'\n');
    }

    /// Writes a figure that is in the series' recorded unit.
    fn measure(&mut self, suffix: &str, last: Option<(&str, &str)>, recorded: f64) {
        start_line(self.out, self.name, suffix, self.labels, last);
        write_f64(self.out, self.scale.export(recorded));
        self.out.push(b'\n');
    }

    fn totals(&mut self, count: u64, sum: f64) {
        self.measure("_sum", None, sum);
        self.line("_count", None, Value::Integer(count));
    }

    /// The lines differ only in their ends, so the start of the first is copied for the others.
    fn buckets(&mut self, bounds: &Bounds, within: &[u64], count: u64) {
        const END: &[u8] = b"\"} ";
        let start = self.out.len();
        start_line(
            self.out,
            self.name,
            "_bucket",
            self.labels,
            Some(("le", "")),
        );
        self.out.truncate(self.out.len() - END.len());
        let start = start..self.out.len();
        let end_line = |out: &mut Vec<u8>, count| {
            out.extend_from_slice(END);
            write_u64(out, count);
            out.push(b'\n');
        };
        for (le, &count) in bounds.labels.iter().zip(within) {
            let end = self.out.len() + le.len;
            self.out.extend_from_slice(&le.bytes);
            self.out.truncate(end);
            end_line(self.out, count);
            self.out.extend_from_within(start.clone());
        }
        self.out.extend_from_slice(b"+Inf");
        end_line(self.out, count);
    }

    fn quantiles(&mut self, quantiles: &[(f64, String)], recent: &HistogramSnapshot) {
        for (quantile, label) in quantiles {
            if let Some(value) = recent.quantile(*quantile) {
                self.measure("", Some(("quantile", label)), value);
            }
        }
    }
}
