//! The export options, resolved against a registry and made ready for use.

use std::sync::Arc;

use super::labels::Taken;
use super::syntax::push_label;
use crate::export::bounds::{Bounds, label};
use crate::export::template::Template;
use crate::export::words::push_words;
use crate::export::{Rule, Scheme, stem};
use crate::format::{ExportOptions, HistogramExport};
use crate::key::covers;
use crate::metric::Quantiles;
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
    /// Each with its label.
    pub(super) quantiles: Arc<Vec<(f64, String)>>,
    pub(super) templates: Vec<BoundTemplate>,
    /// Longest prefix first.
    histograms: Vec<Rule>,
}

/// A template with the names that its labels are exported under.
#[derive(Debug, PartialEq)]
pub(super) struct BoundTemplate {
    pub(super) pattern: Template,
    pub(super) labels: Vec<String>,
    /// The reserved, the global and these label names.
    pub(super) taken: Taken,
}

/// What the registry needs to know of the `options`.
pub(super) fn scheme(options: &ExportOptions) -> Scheme {
    let rule = |rule: &HistogramExport| Rule {
        prefix: rule.prefix.clone(),
        bounds: rule.buckets.clone().map(Bounds::new),
        summary: rule.summary,
    };
    Scheme {
        prefix: options.prefix.clone().unwrap_or_default(),
        templates: options.prometheus.templates.clone(),
        rules: options.prometheus.histograms.iter().map(rule).collect(),
    }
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
        registry.review_labels(&options.labels);
        let own = registry.options();
        let labels = own.expand_labels(&options.labels);
        let raw: Vec<&str> = labels.keys().map(String::as_str).collect();
        let names = taken.claim(&raw);
        super::clash::log_labels(registry, "every series", &raw, &names);
        for (name, value) in names.iter().zip(labels.values()) {
            push_label(&mut global_labels, name, value);
        }

        let templates = &options.prometheus.templates;
        let mut histograms = scheme(options).rules;
        for rule in &mut histograms {
            rule.prefix = registry.expand(&rule.prefix).into_owned();
        }
        histograms.sort_by_key(|rule| std::cmp::Reverse(rule.prefix.len()));
        Self {
            prefix,
            global_labels,
            quantiles: Arc::new(
                (Quantiles::new(&own.quantiles)
                    .iter()
                    .map(|q| (q.rank, label(q.rank))))
                .collect(),
            ),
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

    pub(super) fn histogram_rule(&self, path: &str) -> Option<&Rule> {
        self.histograms
            .iter()
            .find(|rule| covers(&rule.prefix, path))
    }

    /// The words of the prefix and of `path`, less the segments that `template` makes labels.
    pub(super) fn words(&self, path: &str, template: Option<&BoundTemplate>) -> String {
        stem(&self.prefix, path, template.map(|bound| &bound.pattern))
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
