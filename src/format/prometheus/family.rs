//! The family that a path falls in, going by that path alone.

use std::borrow::Cow;

use super::labels::Taken;
use super::settings::{BoundTemplate, Settings};
use super::syntax::Shape;
use crate::export::units::{self, Conversion};
use crate::export::words::{FILLER, make_valid, push_words, split_last};
use crate::metric::{Kind, SeriesRef};
use crate::registry::View;

/// The last words that the formats give a meaning to.
pub(super) const RESERVED_SUFFIXES: [&str; 5] = ["total", "count", "sum", "bucket", "created"];

/// The series that are exported under one name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Family {
    /// The name that it wants, without a counter's `_total`. Only a counter's ends in a reserved
    /// suffix, and never in `_total`; so two families share a line only if they share this name.
    pub(super) name: String,
    /// The path, with `{label}` in place of each segment that a template makes a label.
    pub(super) source: String,
    pub(super) shape: Shape,
}

/// How one path is exported, unless its family clashes with another.
pub(super) struct Naming<'a> {
    pub(super) family: Family,
    pub(super) template: Option<&'a BoundTemplate>,
    pub(super) conversion: Option<Conversion>,
    pub(super) help: Option<&'a str>,
}

impl<'a> Naming<'a> {
    pub(super) fn of(series: &SeriesRef, view: &'a View, settings: &'a Settings) -> Self {
        let (path, kind) = (series.path(), series.kind());
        let shape = match kind {
            Kind::Counter | Kind::Meter => Shape::Counter,
            Kind::Gauge => Shape::Gauge,
            Kind::Histogram | Kind::Timer => match settings.histogram_rule(path) {
                Some(rule) if rule.summary => Shape::Summary,
                _ => Shape::Histogram,
            },
            Kind::Custom(_) => Shape::Fields,
        };
        let description = view.description(path);
        let template = settings.template(path);

        let mut name = settings.words(path, template);
        while let (Shape::Counter, (rest, "total")) = (shape, split_last(&name)) {
            name.truncate(rest.len());
        }
        let conversion = units::convert(&mut name, kind, description.and_then(|d| d.unit));
        let (rest, last) = split_last(&name);
        if shape != Shape::Counter && !rest.is_empty() && RESERVED_SUFFIXES.contains(&last) {
            push_words(&mut name, FILLER);
        }
        make_valid(&mut name);

        let source = template.map_or_else(|| path.to_owned(), |t| t.pattern.generalise(path));
        let help = description
            .and_then(|d| d.help.as_deref())
            .map(|help| help.trim_matches(|c: char| c.is_whitespace() || c.is_control()));
        Self {
            family: Family {
                name,
                source,
                shape,
            },
            template,
            conversion,
            help: help.filter(|help| !help.is_empty()),
        }
    }

    /// The names that a series' own labels cannot have, and the label for a custom kind's field.
    pub(super) fn taken(&self, settings: &'a Settings) -> (Cow<'a, Taken>, Option<String>) {
        let mut taken = Cow::Borrowed(self.template.map_or(&settings.taken, |t| &t.taken));
        let field = match self.family.shape {
            Shape::Fields => taken.to_mut().claim(&["field"]).pop(),
            _ => None,
        };
        (taken, field)
    }
}

impl Family {
    /// The name less its reserved suffix, if it has one. In OpenMetrics a family of that name
    /// may own this name too.
    pub(super) fn stem(&self) -> Option<(&str, &str)> {
        let (stem, last) = split_last(&self.name);
        (!stem.is_empty() && RESERVED_SUFFIXES.contains(&last)).then_some((stem, last))
    }
}

/// Every word that [`Naming::of`] may add to, or take from, the end of a name.
pub(super) fn tail_words() -> impl Iterator<Item = &'static str> {
    RESERVED_SUFFIXES
        .into_iter()
        .chain([FILLER])
        .chain(units::words())
}
