//! One page of one level of the tree, or of a search, as JSON for the live page.
//!
//! ```text
//! {"prefix": "a", "time": seconds, "rows": [row, ..], "next": cursor or null}
//! row: {"path": "a.b", "opens": bool, "series": as on the JSON page, "at": cursor}
//! ```
//! A row is one of the prefix's own series, a child, or a match. A child `opens` if it has
//! children or labelled series, and carries its series without labels if it has one.

use std::time::Instant;

use serde_json::json;

use super::cursor::Cursor;
use super::render::Output;
use super::route::Query;
use crate::error::Result;
use crate::format::json::write_series;
use crate::key::{MAX_PATH_BYTES, covers};
use crate::metric::{Kind, SeriesRef, names_fields};
use crate::registry::{Registry, View};

const PAGE_ROWS: usize = 100;
/// How many series one search request looks at before it hands back a cursor.
const SEARCH_SERIES: usize = 200_000;
const MAX_TERMS: usize = 8;

pub(super) struct Level {
    prefix: String,
    /// Lower-case words that a match's path and labels must all contain.
    terms: Vec<String>,
    from: Option<Cursor>,
}

struct Row {
    path: String,
    opens: bool,
    series: Option<SeriesRef>,
}

impl Row {
    fn of(series: &SeriesRef) -> Self {
        Self {
            path: series.path().to_owned(),
            opens: false,
            series: Some(series.clone()),
        }
    }
}

impl Level {
    pub(super) fn parse(query: Query<'_>) -> Result<Self, String> {
        let filter = lower_case(&query.get("filter")?.unwrap_or_default());
        let terms: Vec<_> = filter.split_whitespace().map(str::to_owned).collect();
        if terms.len() > MAX_TERMS {
            return Err(format!("a filter has at most {MAX_TERMS} words"));
        }
        Ok(Self {
            prefix: query.get("prefix")?.unwrap_or_default(),
            terms,
            from: query.get("from")?.map(|text| text.parse()).transpose()?,
        })
    }

    pub(super) fn is_search(&self) -> bool {
        !self.terms.is_empty()
    }

    pub(super) fn write(
        self,
        registry: &Registry,
        started: Instant,
        out: &mut Output,
    ) -> Result<()> {
        let view = registry.view();
        let asked = registry.expand(&self.prefix);
        let Some(prefix) = resolve(&view, &asked) else {
            let page = json!({"missing": asked, "nearest": view.nearest(&asked)});
            return out.send(page.to_string().as_bytes());
        };
        let from = self
            .from
            .unwrap_or_else(|| Cursor::before(prefix.to_owned()));
        let (rows, next) = match self.terms.is_empty() {
            true => children(&view, prefix, from),
            false => search(&view, prefix, &from, &self.terms),
        };
        let next = json!(next.map(|cursor| cursor.to_string()));
        let time = json!(started.elapsed().as_secs_f64());
        let head = format!(
            r#"{{"prefix":{},"time":{time},"next":{next},"rows":["#,
            json!(prefix)
        );
        out.send(head.as_bytes())?;
        for (index, row) in rows.iter().enumerate() {
            let comma = if index == 0 { "" } else { "," };
            let mut text = format!(
                r#"{comma}{{"path":{},"opens":{}"#,
                json!(row.path),
                row.opens
            );
            if let Some(series) = &row.series {
                text += &format!(
                    r#","at":{},"series":"#,
                    json!(Cursor::of(&view, series).to_string())
                );
            }
            let mut bytes = text.into_bytes();
            if let Some(series) = &row.series {
                write_series(&view, series, &mut bytes);
            }
            bytes.push(b'}');
            out.send(&bytes)?;
        }
        out.send(b"]}")
    }
}

/// The node of the tree that `prefix` names: itself, or the metric whose field it is.
pub(super) fn resolve<'a>(view: &View, prefix: &'a str) -> Option<&'a str> {
    // No path and field are this long, and finding the nearest costs a seek for each segment.
    if prefix.len() > 2 * MAX_PATH_BYTES {
        return None;
    }
    // The text pages write `path~field` for a field whose usual name is another metric's.
    if let Some((path, _)) = prefix.split_once('~') {
        let path = path.strip_suffix('.').unwrap_or(path);
        return view.at(path).next().map(|_| path);
    }
    let nearest = &prefix[..view.nearest(prefix).len()];
    if nearest.len() == prefix.len() {
        return Some(prefix);
    }
    let field = prefix[nearest.len()..].strip_prefix('.')?;
    let has_field = match view.at(nearest).next()?.kind() {
        // Only the user's code could say, and that must not run on the I/O thread.
        Kind::Custom(_) => !field.contains('.'),
        kind => names_fields(field, kind, &view.quantiles(prefix)),
    };
    has_field.then_some(nearest)
}

/// The prefix's own series and then its children, with one seek for each child.
///
/// Paths sort by bytes, and `-` < `.` < `/`. So `a.b-c` lies between the metric `a.b` and its
/// children, and `a.b/` is the first thing after them.
fn children(view: &View, prefix: &str, mut from: Cursor) -> (Vec<Row>, Option<Cursor>) {
    let mut rows = Vec::new();
    for series in from.seek(view).take_while(|series| series.path() == prefix) {
        if rows.len() == PAGE_ROWS {
            return (rows, Some(Cursor::of(view, series)));
        }
        rows.push(Row::of(series));
    }
    let stem = if prefix.is_empty() {
        String::new()
    } else {
        format!("{prefix}.")
    };
    from = Cursor::before(from.path.max(stem.clone()));
    loop {
        let next = view.seek(&from.path);
        let Some(first) = next.filter(|series| series.path().starts_with(&stem)) else {
            return (rows, None);
        };
        let below = first.path()[stem.len()..].find('.');
        let path = below.map_or(first.path(), |dot| &first.path()[..stem.len() + dot]);
        let listed_as_a_metric = below.is_some() && view.at(path).next().is_some();
        if !listed_as_a_metric {
            if rows.len() == PAGE_ROWS {
                return (rows, Some(from));
            }
            let bare = below.is_none() && first.labels().is_empty();
            rows.push(Row {
                path: path.to_owned(),
                opens: !bare || view.under(path).nth(1).is_some(),
                series: bare.then(|| first.clone()),
            });
        }
        let past = if below.is_some() { '/' } else { '\0' };
        from = Cursor::before(format!("{path}{past}"));
    }
}

/// The series at any depth under `prefix` that hold every term.
fn search(
    view: &View,
    prefix: &str,
    from: &Cursor,
    terms: &[String],
) -> (Vec<Row>, Option<Cursor>) {
    let (mut rows, mut text) = (Vec::new(), String::new());
    let end = format!("{prefix}/");
    let within = |series: &&SeriesRef| prefix.is_empty() || series.path() < end.as_str();
    for (seen, series) in from.seek(view).take_while(within).enumerate() {
        text.clear();
        text.push_str(series.path());
        for (name, value) in series.labels() {
            text.extend([" ", name, "=", value]);
        }
        match text.is_ascii() {
            true => text.make_ascii_lowercase(),
            false => text = lower_case(&text),
        }
        let matches = covers(prefix, series.path()) && terms.iter().all(|term| text.contains(term));
        if seen == SEARCH_SERIES || (matches && rows.len() == PAGE_ROWS) {
            return (rows, Some(Cursor::of(view, series)));
        }
        if matches {
            rows.push(Row::of(series));
        }
    }
    (rows, None)
}

/// Letter by letter, so that a part of a word is lowered as it is within the word.
fn lower_case(text: &str) -> String {
    text.chars().flat_map(char::to_lowercase).collect()
}
