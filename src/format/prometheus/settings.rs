//! The export options, resolved against a registry and made ready for use.

use std::sync::Arc;

use super::bounds::Bounds;
use super::labels::Taken;
use super::syntax::push_label;
use super::template::Template;
use super::words::{push_words, untagged};
use crate::format::ExportOptions;
use crate::key::covers;
use crate::registry::Registry;

#[derive(Debug, PartialEq)]
pub(super) struct Settings {
    /// The words that every name starts with.
    pub(super) prefix: String,
    /// The global labels as they print, without braces.
    pub(super) global_labels: Vec<u8>,
    /// The reserved and the global label names.
    pub(super) taken: Taken,
    pub(super) process_metrics: bool,
    pub(super) templates: Vec<BoundTemplate>,
    /// Longest prefix first.
    histograms: Vec<HistogramRule>,
}

/// A template with the names that its labels are exported under.
#[derive(Debug, PartialEq)]
pub(super) struct BoundTemplate {
    pub(super) pattern: Template,
    pub(super) labels: Vec<String>,
    /// The reserved, the global and these label names.
    pub(super) taken: Taken,
}

#[derive(Debug, PartialEq)]
pub(super) struct HistogramRule {
    prefix: String,
    pub(super) bounds: Option<Arc<Bounds>>,
    pub(super) summary: bool,
}

impl Settings {
    pub(super) fn new(registry: &Registry, options: &ExportOptions) -> Self {
        let mut prefix = String::new();
        push_words(
            &mut prefix,
            &registry.expand(options.prefix.as_deref().unwrap_or_default()),
        );

        let mut taken = Taken::reserved();
        let mut global_labels = Vec::new();
        let raw: Vec<&str> = options.labels.keys().map(String::as_str).collect();
        let names = taken.claim(&raw);
        super::clash::log_labels(registry, "every series", &raw, &names);
        for (name, value) in names.iter().zip(options.labels.values()) {
            push_label(&mut global_labels, name, value);
        }

        let templates = &options.prometheus.templates;
        let mut histograms: Vec<_> = (options.prometheus.histograms.iter())
            .map(|rule| HistogramRule {
                prefix: registry.expand(&rule.prefix).into_owned(),
                bounds: rule.buckets.clone().map(Bounds::new),
                summary: rule.summary,
            })
            .collect();
        histograms.sort_by_key(|rule| std::cmp::Reverse(rule.prefix.len()));
        Self {
            prefix,
            global_labels,
            process_metrics: options.prometheus.process_metrics,
            templates: templates
                .iter()
                .filter_map(|text| BoundTemplate::new(registry, text, &taken))
                .collect(),
            taken,
            histograms,
        }
    }

    pub(super) fn template(&self, path: &str) -> Option<&BoundTemplate> {
        self.templates
            .iter()
            .find(|template| template.pattern.matches(path))
    }

    pub(super) fn histogram_rule(&self, path: &str) -> Option<&HistogramRule> {
        self.histograms
            .iter()
            .find(|rule| covers(&rule.prefix, path))
    }

    /// The words of the prefix and of `path`, less the segments that `template` makes labels.
    pub(super) fn words(&self, path: &str, template: Option<&BoundTemplate>) -> String {
        let mut name = String::with_capacity(self.prefix.len() + path.len() + 16);
        name.push_str(&self.prefix);
        match template {
            Some(template) => (template.pattern.bind(untagged(path)))
                .filter(|(_, label)| label.is_none())
                .for_each(|(segment, _)| push_words(&mut name, segment)),
            None => push_words(&mut name, untagged(path)),
        }
        name
    }
}

impl BoundTemplate {
    /// `text` has been validated, so it fails only if one of its `%variables%` is not defined.
    fn new(registry: &Registry, text: &str, taken: &Taken) -> Option<Self> {
        let unused = |fault: &String| {
            registry.warn_once("prometheus template", text, || {
                format!("the template {text:?} is not used: {fault}")
            });
        };
        let pattern = Template::parse(&registry.expand(text))
            .inspect_err(unused)
            .ok()?;
        let mut taken = taken.clone();
        let raw: Vec<&str> = pattern.labels().collect();
        let labels = taken.claim(&raw);
        super::clash::log_labels(registry, text, &raw, &labels);
        Some(Self {
            pattern,
            labels,
            taken,
        })
    }
}
