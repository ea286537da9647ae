//! Holds our page against the exporter's.

use std::collections::BTreeMap;

use oneup_metrics::Format;

use crate::exposition::{parse, read};

/// A name and labels.
pub type Identity = (String, BTreeMap<String, String>);

/// Checks that both have the same series with the same values. A sum may differ by the order of its
/// additions, and a quantile by our 1% and the exporter's 0.01%.
#[track_caller]
pub fn assert_same_values(theirs: &BTreeMap<Identity, f64>, ours: &BTreeMap<Identity, f64>) {
    for (series, &expected) in theirs {
        let Some(&found) = ours.get(series) else {
            panic!(
                "no {series:?} among {:#?}",
                Vec::from_iter(ours.keys().map(|key| &key.0))
            );
        };
        let error = if series.1.contains_key("quantile") {
            0.0101
        } else {
            1e-9
        };
        assert!(
            found == expected
                || (found - expected).abs() <= expected.abs() * error
                || (found.is_nan() && expected.is_nan()),
            "{series:?} is {found}, and to the exporter {expected}"
        );
    }
    assert_eq!(
        ours.keys().find(|series| !theirs.contains_key(series)),
        None
    );
}

/// Also checks that each series has the same type, unless its name is `shared` by several metrics,
/// and gives the number of series.
#[track_caller]
pub fn assert_same_pages(theirs: &str, ours: &str, shared: impl Fn(&str) -> bool) -> usize {
    let [theirs, ours] = [theirs, ours].map(|page| {
        let (mut kind, mut types, mut values) = ("", BTreeMap::new(), BTreeMap::new());
        for line in page.split('\n').filter(|line| !line.is_empty()) {
            if let Some(header) = line.strip_prefix("# TYPE ") {
                kind = header.split_once(' ').unwrap().1;
            } else if !line.starts_with('#') {
                let sample = parse(line);
                types.extend((!shared(&sample.name)).then(|| (sample.identity(), kind)));
                assert!(
                    values.insert(sample.identity(), sample.value).is_none(),
                    "{line}"
                );
            }
        }
        (types, values)
    });
    assert_same_values(&theirs.1, &ours.1);
    assert_eq!(theirs.0, ours.0);
    theirs.1.len()
}

pub fn assert_valid_in_openmetrics(registry: &oneup_metrics::Registry, series: usize) {
    let mut page = Vec::new();
    registry.render(Format::OpenMetrics, "", &mut page).unwrap();
    assert_eq!(
        read(str::from_utf8(&page).unwrap(), Format::OpenMetrics).len(),
        series
    );
}
