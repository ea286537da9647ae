//! Published crates, unchanged, with our recorder and conventional names.

use std::collections::BTreeSet;

use exporter_0_19::PrometheusBuilder;
use metrics::Unit;
use oneup_metrics::testing::TestRegistry;
use oneup_metrics::{Format, Registry};

fn page(registry: &Registry) -> String {
    let mut page = Vec::new();
    registry.render(Format::Prometheus, "", &mut page).unwrap();
    String::from_utf8(page).unwrap()
}

/// metrics-process emits through version 0.24 of the facade.
#[test]
fn metrics_process_reports_this_process_through_the_global_recorder() {
    let test = TestRegistry::new();
    metrics_0_24::set_global_recorder(test.registry().recorder()).unwrap();
    let collector = metrics_process::Collector::default();
    collector.describe();

    collector.collect();
    let before = test.value("process_open_fds").as_f64();
    let this_program = std::env::current_exe().unwrap();
    let _files: Vec<_> = (0..25)
        .map(|_| std::fs::File::open(&this_program).unwrap())
        .collect();
    collector.collect();

    assert_eq!(test.value("process_open_fds"), before + 25.0);
    assert!(test.value("process_resident_memory_bytes").as_f64() > 100_000.0);
    let page = page(test.registry());
    for line in [
        "# HELP process_open_fds Number of open file descriptors.",
        "# TYPE process_resident_memory_bytes gauge",
        "# TYPE process_cpu_seconds_total counter",
    ] {
        assert!(
            page.lines().any(|found| found == line),
            "no {line:?} in:\n{page}"
        );
    }
    test.assert_text("oneup", "");
}

/// The `NAME TYPE` of each family that `recorder` exports after one update.
fn families(recorder: &dyn metrics::Recorder, row: &Row, page: impl Fn() -> String) -> String {
    let name = row.name.to_owned();
    metrics::with_local_recorder(recorder, || {
        if let Some(unit) = row.unit {
            recorder.describe_gauge(name.clone().into(), Some(unit), "help".into());
        }
        match row.kind {
            "counter" => metrics::counter!(name).increment(1),
            "gauge" => metrics::gauge!(name).set(1.0),
            "histogram" => metrics::histogram!(name).record(1.0),
            other => panic!("the facade has no {other}"),
        }
    });
    let page = page();
    let types = page.lines().filter_map(|line| line.strip_prefix("# TYPE "));
    Vec::from_iter(types.collect::<BTreeSet<_>>()).join(", ")
}

struct Row<'a> {
    kind: &'a str,
    name: &'a str,
    unit: Option<Unit>,
}

#[test]
fn the_table_of_names_in_the_docs_is_what_both_recorders_print() {
    let docs = include_str!("../../../docs/facade.md");
    let table = docs
        .lines()
        .skip_while(|line| !line.starts_with("| Kind | Name | Unit |"))
        .skip(2);
    let lines: Vec<_> = table.take_while(|line| line.starts_with('|')).collect();
    assert!(lines.len() >= 8, "the table was not found");

    for line in lines {
        let cells: Vec<_> = line
            .split('|')
            .map(|cell| cell.trim().replace('`', ""))
            .collect();
        let [_, kind, name, unit, theirs, ours, _] = &cells[..] else {
            panic!("bad row {line}")
        };
        let unit = (!unit.is_empty()).then(|| Unit::from_string(unit).unwrap());
        let row = Row { kind, name, unit };
        // The table gives a family's type only where it is not the kind.
        let typed = |cell: &str| match cell.split_once(", ") {
            Some((name, kind)) => format!("{name} {kind}"),
            None => format!("{cell} {kind}"),
        };

        let exporter = PrometheusBuilder::new().build_recorder();
        assert_eq!(
            families(&exporter, &row, || exporter.handle().render()),
            typed(theirs),
            "{line}"
        );
        let test = TestRegistry::new();
        let registry = test.registry();
        assert_eq!(
            families(&registry.recorder(), &row, || page(registry)),
            typed(ours),
            "{line}"
        );
    }
}
