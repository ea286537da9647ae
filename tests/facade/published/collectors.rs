//! The manual's two collectors, over the real crates.

use oneup_metrics::{Format, Registry};
use prometheus_client::metrics::{counter::Counter, histogram::Histogram, info::Info};

use crate::exposition::read;

fn add_both(registry: &Registry, theirs: prometheus_client::registry::Registry) {
    // The `prometheus` crate, with its default registry.
    registry.add_collector("prometheus", || {
        prometheus::TextEncoder::new().encode_to_string(&prometheus::gather())
    });

    // prometheus-client, with a library's registry.
    registry.add_collector("prometheus-client", move || {
        let mut page = String::new();
        prometheus_client::encoding::text::encode(&mut page, &theirs).map(|()| page)
    });
}

#[test]
fn the_metrics_of_both_crates_appear_in_both_formats() {
    let raft =
        prometheus::register_int_counter_vec!("raft_votes", "Votes \\ \"cast\"\n.", &["peer"]);
    raft.unwrap().with_label_values(&["a\"\\\n"]).inc_by(3);
    let flush = prometheus::register_histogram!("flush_seconds", "Flushes.", vec![0.5]);
    flush.unwrap().observe(0.25);

    let mut theirs = prometheus_client::registry::Registry::with_prefix("p2p");
    let (dials, sizes) = (<Counter>::default(), Histogram::new([10.0]));
    theirs.register("dials", "Dials", dials.clone());
    theirs.register_with_unit(
        "frame",
        "Frames",
        prometheus_client::registry::Unit::Bytes,
        sizes.clone(),
    );
    theirs.register("build", "The build", Info::new(vec![("version", "1.2")]));
    dials.inc_by(7);
    sizes.observe(40.0);

    let registry = Registry::new();
    registry.counter("ours").unwrap().inc();
    add_both(&registry, theirs);
    for format in [Format::Prometheus, Format::OpenMetrics] {
        let mut page = Vec::new();
        registry.render(format, "", &mut page).unwrap();
        let page = String::from_utf8(page).unwrap();
        assert_eq!(read(&page, format).len(), 12, "{page}");
        for line in [
            r#"raft_votes{peer="a\"\\\n"} 3"#,
            r#"flush_seconds_bucket{le="0.5"} 1"#,
            "# TYPE p2p_frame_bytes histogram",
            "p2p_frame_bytes_sum 40",
            "p2p_dials_total 7",
            r#"p2p_build_info{version="1.2"} 1"#,
            "ours_total 1",
        ] {
            assert!(
                page.lines().any(|found| found == line),
                "no {line} in\n{page}"
            );
        }
    }
}

#[test]
fn the_manual_shows_the_code_that_is_tested_here() {
    let manual = include_str!("../../../docs/collectors.md");
    let block = manual
        .split("```")
        .find_map(|block| block.strip_prefix("rust,ignore\n"));
    let indented = String::from_iter(
        block
            .unwrap()
            .lines()
            .map(|line| format!("    {line}").trim_end().to_owned() + "\n"),
    );
    assert!(
        include_str!("collectors.rs").contains(&indented),
        "{indented}"
    );
}
