//! Timing one expression.

use std::fmt;
use std::time::Duration;

use super::origin::Span;

/// Evaluates an expression, records its time in the timer at a path under the enabled map, and
/// gives back its value.
///
/// The expression is not put in a closure, so `?`, `return` and `.await` work inside it, and it is
/// recorded however it is left: by a panic, or by dropping its future, too. Blocks nest. A block
/// that awaits keeps its future `Send`, and is recorded under the map that was enabled when it
/// began, on whichever thread it ends.
///
/// The path is a literal, which is fastest, or any `&str` or `String`. Wait-free once this thread
/// has met the timer, as [`record!`](crate::record) is; lock-free if the block ends under another
/// map; and if a [`TimingSink`](crate::timing::TimingSink) is set, whatever the sink is.
///
/// For spans that are not one expression there is the [`Stopwatch`](crate::Stopwatch);
/// [`tc`] gives a duration and records nothing.
///
/// ```
/// use oneup_metrics::{Registry, timed};
///
/// let registry = Registry::new();
/// let _enabled = registry.subset("job")?.enable();
///
/// let number: u32 = timed!("parse", "42".parse()?);
/// assert_eq!(number, 42);
/// assert_eq!(registry.value("job.parse.count").unwrap(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[macro_export]
macro_rules! timed {
    ($path:literal, $body:expr $(,)?) => {{
        let _block = $crate::timing::__Block::begin($path, |_, took| $crate::record!($path, took));
        $body
    }};
    ($path:expr, $body:expr $(,)?) => {{
        let path: &str = &$path;
        let _block = $crate::timing::__Block::begin(path, |path, took| $crate::record!(path, took));
        $body
    }};
}

/// What [`timed!`] keeps while its expression runs. Not part of the API.
pub struct Block<'a, R: Fn(&str, Duration)> {
    path: &'a str,
    /// Records under the enabled map. It comes from the macro, so that it has its own call site.
    record: R,
    span: Option<Span>,
}

impl<'a, R: Fn(&str, Duration)> Block<'a, R> {
    /// Starts the clock.
    #[inline]
    pub fn begin(path: &'a str, record: R) -> Self {
        let span = Span::begin();
        Self { path, record, span }
    }
}

impl<R: Fn(&str, Duration)> Drop for Block<'_, R> {
    #[inline]
    fn drop(&mut self) {
        if let Some(span) = &self.span {
            span.end(self.path, |took| (self.record)(self.path, took));
        }
    }
}

impl<R: Fn(&str, Duration)> fmt::Debug for Block<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Block").field(&self.path).finish()
    }
}

/// Runs `work`, and gives the time that it took with its value. Nothing is recorded.
///
/// It reads the clock of the enabled map's registry. Wait-free after this thread's first timing.
///
/// ```
/// let (took, sum) = oneup_metrics::tc(|| (1..=100).sum::<u32>());
/// println!("{sum} in {took:?}");
/// ```
#[inline]
pub fn tc<T>(work: impl FnOnce() -> T) -> (Duration, T) {
    let span = Span::begin();
    let value = work();
    (span.map_or(Duration::ZERO, |span| span.elapsed()), value)
}
