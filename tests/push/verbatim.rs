//! `names = "verbatim"` and `negative_samples = true` on the wire.

use oneup_metrics::Key;

use crate::servers::{Carbon, Statsd};
use crate::{manual, start};

const SETTINGS: &str = "names = 'verbatim'\nnegative_samples = true\nlabels.host = 'edge'\n";

#[test]
fn dogstatsd_tags_go_as_recorded_but_for_what_would_end_them() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let section = statsd.section("protocol = 'dogstatsd'\ndistributions = true");
    let running = start(&registry, &format!("{SETTINGS}{section}"));
    let key = Key::new("a")
        .label("dd.internal.entity_id", "é 1")
        .label("peer", "db:5432");
    registry
        .counter(key.label("host", "x,y|z\n"))
        .unwrap()
        .inc();
    registry.counter("b_c--0123456789ab").unwrap().inc();
    registry.histogram("skew").unwrap().record(-3);
    running.flush().unwrap();
    let expected = [
        "a:1|c|#dd.internal.entity_id:é 1,host:x_2Cy_7Cz_0A,peer:db:5432",
        "b_c:1|c|#host:edge",
        "skew:-3|d|#host:edge",
    ];
    assert_eq!(statsd.lines(), expected);
}

#[test]
fn tags_and_names_that_a_server_would_merge_stay_apart() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(
        &registry,
        &format!("{SETTINGS}{}", statsd.section("protocol = 'dogstatsd'")),
    );
    for value in ["a b", "a_b", "a{b}"] {
        registry
            .counter(Key::new("x").label("k", value))
            .unwrap()
            .inc();
    }
    registry.counter("y").unwrap().add(1);
    registry.counter("y--0123456789ab").unwrap().add(2);
    running.flush().unwrap();
    let lines = statsd.lines();
    let names =
        std::collections::HashSet::<_>::from_iter(lines.iter().map(|line| line.split(':').next()));
    assert!(
        names.len() == 5 && lines.contains(&"y:1|c|#host:edge".into()),
        "{lines:?}"
    );
}

#[test]
fn graphite_gets_a_tags_name_as_recorded_and_negative_statistics() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let running = start(
        &registry,
        &format!("{SETTINGS}{}", carbon.section("fields = ['min']")),
    );
    registry
        .histogram(Key::new("skew").label("a.b=", 1))
        .unwrap()
        .record(-2.5);
    running.flush().unwrap();
    let line = carbon.await_lines(1).remove(0);
    assert!(
        line.starts_with("skew.min;a.b_3D=1;host=edge -2.5"),
        "{line}"
    );
}

#[test]
#[cfg(feature = "metrics")]
fn a_series_with_more_labels_than_a_line_can_hold_goes_under_a_hash() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let builder = oneup_metrics::bridge::exporter::PrometheusBuilder::new();
    let recorder = builder.build_recorder_on(&registry);
    let running = start(&registry, &carbon.section(""));
    for fill in ["a", "b"] {
        let labels = (0..300).map(|n| metrics::Label::new(format!("l{n}"), fill.repeat(100)));
        let labels = Vec::from_iter(labels);
        metrics::with_local_recorder(&recorder, || metrics::counter!("wide", labels).increment(1));
    }
    running.flush().unwrap();
    let lines = carbon.await_lines(2);
    assert!(
        lines[0] != lines[1] && lines.iter().all(|line| line.len() < 50),
        "{lines:?}"
    );
}
