//! Names that Datadog's agent would merge, or read as something else.

use std::collections::{HashMap, HashSet};

use oneup_metrics::Key;

use crate::common::logs;
use crate::servers::Statsd;
use crate::{manual, start};

const DOGSTATSD: &str = "protocol = 'dogstatsd'";

/// Checks that the agent would give each line a series of its own, and each name one type.
fn assert_apart(lines: &[String], expected: usize) {
    let (mut series, mut types) = (HashSet::new(), HashMap::new());
    for line in lines {
        let (name, rest) = line.split_once(':').unwrap();
        let (value, tags) = rest.split_once("|#").unwrap_or((rest, ""));
        let code = value.split('|').nth(1).unwrap();
        assert_eq!(*types.entry(name).or_insert(code), code, "{lines:?}");
        let tags = tags
            .split(',')
            .map(|tag| tag[..tag.len().min(200)].to_lowercase());
        let mut tags = Vec::from_iter(tags);
        tags.sort();
        series.insert((name, tags));
    }
    assert_eq!(series.len(), expected, "{lines:?}");
}

#[test]
fn a_label_host_and_a_path_that_starts_like_a_service_check_are_renamed_and_logged() {
    logs::capture();
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section(DOGSTATSD));
    registry
        .counter(Key::new("dials").label("host", "db1"))
        .unwrap()
        .inc();
    registry.counter("_scan").unwrap().inc();
    registry
        .counter(Key::new("x").label("K", 1).label("k", 2))
        .unwrap()
        .inc();
    running.flush().unwrap();
    running.statsd().unwrap().count("_score", 0.5);
    let expected = [
        "_5Fscan:1|c",
        "dials:1|c|#host_:db1",
        "x:1|c|#K:1,k_:2",
        "_5Fscore:0.5|c",
    ];
    assert_eq!(statsd.lines(), expected);
    assert_eq!(
        ["`dials` goes", "`_scan` goes"].map(|text| logs::containing(text).len()),
        [1, 1]
    );
}

#[test]
fn tags_that_differ_only_in_case_or_after_200_characters_stay_apart() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section(DOGSTATSD));
    let long = |end| "x".repeat(200) + end;
    for value in ["Mail".into(), "mail".into(), long("a"), long("b")] {
        registry
            .counter(Key::new("jobs").label("queue", &value))
            .unwrap()
            .inc();
        let client = running
            .statsd()
            .unwrap()
            .with_label("queue", &value)
            .unwrap();
        client.count("events", 1);
    }
    running.flush().unwrap();
    let lines = statsd.lines();
    assert_apart(&lines, 8);
    assert!(lines.contains(&"jobs:1|c|#queue:mail".into()));
}

#[test]
fn a_name_has_one_type_whatever_sends_it() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(
        &registry,
        &statsd.section(&format!("{DOGSTATSD}\nfields = ['count']")),
    );
    let client = running.statsd().unwrap();
    for _ in 0..2 {
        client.timing("query", 108);
        client.count("query", 1);
        client.gauge("query", 2);
    }
    registry.map().set("query", 3);
    registry.map().record("size", 1);
    registry
        .gauge(Key::new("size.count").label("a", 1))
        .unwrap();
    running.flush().unwrap();
    let lines = statsd.lines();
    assert_apart(&lines, 5);
    assert_eq!(lines[0], "query:108|ms");
}

#[test]
fn a_second_type_has_one_name_for_all_its_tags_and_a_global_host_stays() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(
        &registry,
        &format!("labels.host = 'web1'\n{}", statsd.section(DOGSTATSD)),
    );
    let client = running.statsd().unwrap();
    client.timing("query", 108);
    for host in ["db1", "db2"] {
        client.with_label("host", host).unwrap().count("query", 1);
    }
    let lines = statsd.lines();
    let name = lines[1].split(':').next().unwrap();
    assert!(name.starts_with("query_"));
    assert_eq!(
        lines[1..],
        ["db1", "db2"].map(|host| format!("{name}:1|c|#host_:{host},host:web1"))
    );
}
