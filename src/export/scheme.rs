//! The export options that decide a histogram's bounds.

use std::borrow::Cow;
use std::sync::Arc;

use super::bounds::Bounds;
use super::template::Template;
use super::units::{self, Scale};
use super::words::{push_words, untagged};
use crate::key::{Unit, covers};
use crate::metric::{Cuts, Kind};

/// Its texts are as configured, with any placeholders.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Scheme {
    pub prefix: String,
    pub templates: Vec<String>,
    pub rules: Vec<Rule>,
}

/// How the histograms under a prefix are exported.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Rule {
    pub prefix: String,
    pub bounds: Option<Arc<Bounds>>,
    pub summary: bool,
}

impl Scheme {
    /// The bounds that the encoder will ask the histogram or timer at `path` for.
    pub(crate) fn cuts(
        &self,
        path: &str,
        kind: Kind,
        declared: Option<Unit>,
        expand: impl Fn(&str) -> Cow<'_, str>,
    ) -> &'static Cuts {
        let rules = self.rules.iter().map(|rule| (expand(&rule.prefix), rule));
        let covering = rules.filter(|(prefix, _)| covers(prefix, path));
        let longest = covering.min_by_key(|(prefix, _)| std::cmp::Reverse(prefix.len()));
        let rule = longest.map(|(_, rule)| rule);
        if rule.is_some_and(|rule| rule.summary) {
            return Cuts::none();
        }
        let mut templates = (self.templates.iter()).flat_map(|text| Template::parse(&expand(text)));
        let template = templates.find(|template| template.matches(path));
        let mut prefix = String::new();
        push_words(&mut prefix, &expand(&self.prefix));
        let conversion =
            units::convert(&mut stem(&prefix, path, template.as_ref()), kind, declared);
        let scale = conversion.map_or(Scale::ONE, |conversion| conversion.scale);
        Bounds::chosen(rule, conversion.map(|conversion| conversion.unit)).cuts(kind, scale)
    }
}

/// The words of `prefix`, and then those of `path`, less the segments that `template` makes labels.
pub(crate) fn stem(prefix: &str, path: &str, template: Option<&Template>) -> String {
    let mut name = String::with_capacity(prefix.len() + path.len() + 16);
    name.push_str(prefix);
    match template {
        Some(template) => (template.bind(untagged(path)))
            .filter(|(_, label)| label.is_none())
            .for_each(|(segment, _)| push_words(&mut name, segment)),
        None => push_words(&mut name, untagged(path)),
    }
    name
}
