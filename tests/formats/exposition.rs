//! A strict reader of both Prometheus dialects, which also finds what their own checkers miss:
//! a repeated series.

use std::collections::{BTreeMap, BTreeSet};

use oneup_metrics::Format;

pub struct Sample {
    pub name: String,
    pub labels: BTreeMap<String, String>,
    pub value: f64,
}

/// Checks a page and counts its series; a histogram or summary counts once.
pub fn count_series(page: &str, format: Format) -> usize {
    let open = format == Format::OpenMetrics;
    let body = if open {
        page.strip_suffix("# EOF\n").expect("no EOF")
    } else {
        page
    };
    assert!(body.is_empty() || body.ends_with('\n'));
    let (mut names, mut series, mut count) = (BTreeSet::new(), BTreeSet::new(), 0);
    let (mut family, mut kind) = ("", "");
    let mut below = 0.0;
    for line in body.split_terminator('\n') {
        if let Some(help) = line.strip_prefix("# HELP ") {
            let (name, help) = help.split_once(' ').unwrap();
            assert!(
                is_name(name) && !help.trim().is_empty() && !help.contains('\r'),
                "{line:?}"
            );
            (family, kind) = (name, "");
        } else if let Some(rest) = line.strip_prefix("# TYPE ") {
            assert_eq!(
                (rest.split_once(' ').unwrap().0, kind),
                (family, ""),
                "{line:?}"
            );
            kind = rest.split_once(' ').unwrap().1;
            let created = (open && !matches!(kind, "gauge" | "unknown")).then_some("_created");
            let owned: BTreeSet<&str> = suffixes(kind, open)
                .iter()
                .copied()
                .chain([""])
                .chain(created)
                .collect();
            for suffix in owned {
                assert!(
                    names.insert(format!("{family}{suffix}")),
                    "{family}{suffix} has two owners in\n{page}"
                );
            }
        } else if let Some(rest) = line.strip_prefix("# UNIT ") {
            let (name, unit) = rest.split_once(' ').unwrap();
            assert!(
                open && name == family && name.ends_with(&format!("_{unit}")),
                "{line:?}"
            );
        } else {
            let Sample {
                name,
                mut labels,
                value,
            } = parse(line);
            let suffix = name.strip_prefix(family).expect(line);
            assert!(
                suffixes(kind, open).contains(&suffix),
                "{line:?} in a {kind}"
            );
            let is_bucket = kind == "histogram" && suffix == "_bucket";
            assert_eq!(labels.contains_key("le"), is_bucket, "{line:?}");
            assert_eq!(
                labels.contains_key("quantile"),
                kind == "summary" && suffix.is_empty()
            );
            if is_bucket {
                assert!(
                    value >= std::mem::replace(&mut below, value),
                    "{line:?} falls"
                );
            } else if kind == "histogram" && suffix == "_count" {
                assert_eq!(value, std::mem::take(&mut below), "{line:?} is not +Inf");
            }
            count += usize::from(!matches!(kind, "histogram" | "summary") || suffix == "_count");
            labels.retain(|_, value| !value.is_empty());
            assert!(
                series.insert((name, labels)),
                "{line:?} is repeated in\n{page}"
            );
        }
    }
    count
}

fn suffixes(kind: &str, open: bool) -> &'static [&'static str] {
    match kind {
        "counter" if open => &["_total"],
        "unknown" if open => &[""],
        "counter" | "gauge" => &[""],
        "histogram" => &["_bucket", "_sum", "_count"],
        "summary" => &["", "_sum", "_count"],
        other => panic!("unexpected type {other:?}"),
    }
}

fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && !name.starts_with("__")
        && name
            .bytes()
            .all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_'))
}

pub fn parse(line: &str) -> Sample {
    let (head, value) = line.rsplit_once(' ').expect(line);
    let (name, mut rest) = head.split_once('{').unwrap_or((head, ""));
    assert!(is_name(name), "{line:?}");
    let mut labels = BTreeMap::new();
    while !rest.is_empty() {
        let (label, quoted) = rest.split_once("=\"").expect(line);
        let (mut chars, mut text) = (quoted.chars(), String::new());
        loop {
            text.push(match chars.next().expect(line) {
                '"' => break,
                '\\' => match chars.next() {
                    Some('n') => '\n',
                    Some(c @ ('\\' | '"')) => c,
                    _ => panic!("bad escape in {line:?}"),
                },
                c => c,
            });
        }
        assert!(
            is_name(label) && labels.insert(label.to_owned(), text).is_none(),
            "{line:?}"
        );
        let separator = chars.next();
        rest = chars.as_str();
        assert_eq!(
            separator,
            Some(if rest.is_empty() { '}' } else { ',' }),
            "{line:?}"
        );
    }
    Sample {
        name: name.to_owned(),
        labels,
        value: value.parse().expect(line),
    }
}
