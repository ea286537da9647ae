//! Which series and fields an output takes.

use std::collections::HashSet;
use std::sync::Mutex;

use super::lock;
use crate::key::covers;
use crate::registry::Registry;

/// The default takes everything.
#[derive(Clone, Debug, Default)]
pub(super) struct Filter {
    include: Vec<String>,
    exclude: Vec<String>,
    fields: Vec<String>,
}

impl Filter {
    #[cfg(any(feature = "graphite", feature = "statsd"))]
    pub(super) fn new(
        section: &str,
        settings: &crate::registry::RegistryOptions,
        [include, exclude, fields]: [&[String]; 3],
    ) -> crate::error::Result<Self> {
        let expand = |list: &str, prefixes: &[String]| -> crate::error::Result<Vec<String>> {
            let one = |(index, prefix): (usize, &String)| {
                let prefix = settings.expand(prefix).into_owned();
                crate::format::options::check_path(&format!("{section}.{list}[{index}]"), &prefix)?;
                Ok(prefix)
            };
            prefixes.iter().enumerate().map(one).collect()
        };
        Ok(Self {
            include: expand("include", include)?,
            exclude: expand("exclude", exclude)?,
            fields: fields.to_vec(),
        })
    }

    pub(super) fn takes_path(&self, path: &str) -> bool {
        let any = |prefixes: &[String]| prefixes.iter().any(|prefix| covers(prefix, path));
        (self.include.is_empty() || any(&self.include)) && !any(&self.exclude)
    }

    /// The only value of a counter, meter or gauge has the empty name, and is always taken.
    pub(super) fn takes_field(&self, field: &str) -> bool {
        let bare = field.strip_suffix("_ms").unwrap_or(field);
        let selects = |name: &String| [field, bare].iter().any(|f| f.eq_ignore_ascii_case(name));
        self.fields.is_empty() || field.is_empty() || self.fields.iter().any(selects)
    }
}

/// The subtrees of a registry that reach StatsD event by event.
#[derive(Debug, Default)]
pub(super) struct SentDirectly(pub(super) Mutex<HashSet<String>>);

impl Registry {
    /// Keeps a subtree out of the periodic StatsD push, which would count it a second time.
    pub(crate) fn exclude_from_statsd(&self, path: &str) {
        let path = self.expand(path).into_owned();
        lock(&self.extension::<SentDirectly>().0).insert(path);
    }
}
