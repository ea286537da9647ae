//! A strict reader of both Prometheus dialects, which also finds what their own checkers miss:
//! a repeated series.

use std::collections::{BTreeMap, BTreeSet};

use oneup_metrics::Format;

pub struct Sample {
    pub name: String,
    pub labels: BTreeMap<String, String>,
    pub value: f64,
}

/// Checks a page of conventional names and counts its series; a histogram or summary counts once.
pub fn count_series(page: &str, format: Format) -> usize {
    let headers = |keyword| {
        page.lines()
            .filter(|line| line.starts_with(keyword))
            .count()
    };
    assert_eq!(headers("# HELP "), headers("# TYPE "), "{page}");
    let is_counted = |(sample, kind): &(Sample, &str)| {
        let names = sample.labels.keys().chain([&sample.name]);
        for name in names {
            let fits = |b: u8| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_');
            assert!(name.bytes().all(fits) && !name.starts_with("__"), "{name}");
        }
        assert!(*kind == "histogram" || !sample.labels.contains_key("le"));
        assert!(*kind == "summary" || !sample.labels.contains_key("quantile"));
        !matches!(*kind, "histogram" | "summary") || sample.name.ends_with("_count")
    };
    read(page, format).into_iter().filter(is_counted).count()
}

/// Checks a page, and gives each sample with its family's type.
pub fn read(page: &str, format: Format) -> Vec<(Sample, &str)> {
    let open = format == Format::OpenMetrics;
    let body = if open {
        page.strip_suffix("# EOF\n").expect("no EOF")
    } else {
        page
    };
    assert!(body.is_empty() || body.ends_with('\n'));
    let (mut names, mut series, mut samples) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    let (mut family, mut kind) = ("", "");
    let (mut below, mut ended) = (0.0, true);
    for line in body.split_terminator('\n') {
        if let Some(help) = line.strip_prefix("# HELP ") {
            let (name, help) = help.split_once(' ').unwrap();
            assert!(!help.trim().is_empty() && !help.contains('\r'), "{line:?}");
            (family, kind) = (name, "");
        } else if let Some(rest) = line.strip_prefix("# TYPE ") {
            let helped = Some(family).filter(|name| kind.is_empty() && !name.is_empty());
            (family, kind) = rest.split_once(' ').unwrap();
            assert!(
                is_name(family) && helped.is_none_or(|name| name == family),
                "{line:?}"
            );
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
            let sample = parse(line);
            let Sample {
                name,
                labels,
                value,
            } = &sample;
            let suffix = name.strip_prefix(family).expect(line);
            assert!(
                suffixes(kind, open).contains(&suffix),
                "{line:?} in a {kind}"
            );
            let is_reserved =
                |label: &String| label == "__name__" || (open && label.starts_with("__"));
            assert!(!labels.keys().any(is_reserved), "{line:?}");
            match kind {
                "histogram" => assert_eq!(labels.contains_key("le"), suffix == "_bucket"),
                "summary" => assert_eq!(labels.contains_key("quantile"), suffix.is_empty()),
                _ => {}
            }
            if (kind, suffix) == ("histogram", "_bucket") {
                let before = std::mem::replace(&mut below, *value);
                assert!(
                    std::mem::take(&mut ended) || *value >= before,
                    "{line:?} falls"
                );
                ended = labels["le"] == "+Inf";
                assert!(
                    !open || labels["le"].parse::<f64>().unwrap() >= 0.0,
                    "{line:?}"
                );
            } else if (kind, suffix) == ("histogram", "_count") {
                assert!(ended && *value == below, "{line:?} is not +Inf");
            }
            assert!(
                !(open && *value < 0.0) || matches!(kind, "gauge" | "unknown"),
                "{line:?}"
            );
            assert!(
                series.insert(sample.identity()),
                "{line:?} is repeated in\n{page}"
            );
            samples.push((sample, kind));
        }
    }
    samples
}

impl Sample {
    /// To Prometheus an empty label is no label.
    pub fn identity(&self) -> (String, BTreeMap<String, String>) {
        let mut labels = self.labels.clone();
        labels.retain(|_, value| !value.is_empty());
        (self.name.clone(), labels)
    }
}

fn suffixes(kind: &str, open: bool) -> &'static [&'static str] {
    match (kind, open) {
        ("counter", true) => &["_total"],
        ("counter" | "gauge", _) | ("unknown", true) | ("untyped", false) => &[""],
        ("histogram", _) => &["_bucket", "_sum", "_count"],
        ("summary", _) => &["", "_sum", "_count"],
        other => panic!("unexpected type {other:?}"),
    }
}

fn is_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && (name.bytes()).all(|b| b.is_ascii_alphanumeric() || matches!(b, b'_' | b':'))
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
            is_name(label)
                && !label.contains(':')
                && labels.insert(label.to_owned(), text).is_none(),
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
