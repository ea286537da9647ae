//! Fractions, unknown gauges, quantiles and placeholders in each pusher, and filters that miss.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use crate::common::logs;
use crate::servers::{Carbon, Statsd};
use crate::{PERIOD, T0, manual, start};

#[test]
fn fractions_reach_every_output_and_estatsd_gets_them_once_they_are_whole() {
    let (carbon, statsd, estatsd) = (Carbon::start(), Statsd::start(), Statsd::start());
    let ((clock, registry), calls) = (manual(), AtomicU64::new(1));
    let source = move || calls.fetch_add(1, SeqCst).min(3) as f64 * 0.75;
    registry.register_source("cost", source).unwrap();
    let _other = start(&registry, &estatsd.section("protocol = 'estatsd'"));
    let entry = "predefined = [{ path = 'cost', source = 'cost', kind = 'counter' }]\n[history]\n";
    let running = start(
        &registry,
        &(entry.to_owned() + &carbon.section("") + &statsd.section("")),
    );
    assert_eq!(registry.value("cost").unwrap(), 0.75);
    (0..3).for_each(|_| clock.advance(PERIOD));

    carbon.await_stored("cost", &[(T0 + 10, 1.5), (T0 + 20, 0.75), (T0 + 30, 0.0)]);
    assert_eq!(
        [(); 2].map(|()| statsd.next()),
        ["cost:1.5|c\n", "cost:0.75|c\n"]
    );
    assert_eq!(
        [(); 3].map(|()| estatsd.next()),
        ["1|9\ncost:0|m\n", "1|9\ncost:1|m\n", "1|9\ncost:1|m\n"]
    );
    assert_eq!(running.history().unwrap().list("cost")[0].value, 1.5);
}

#[test]
fn an_unknown_gauge_is_left_out_and_global_labels_are_expanded_alike() {
    let (carbon, statsd, (_clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    let top = "labels = { '%k%' = '%node%' }\ninline = { '%k%' = 'at', '%node%' = 'n1' }\n";
    let running = start(
        &registry,
        &(top.to_owned() + &carbon.section("") + &statsd.section("")),
    );
    for (path, value) in [
        ("a", 21.5),
        ("a", f64::NAN),
        ("b", f64::INFINITY),
        ("c", 1.0),
    ] {
        registry.map().set(path, value);
    }
    running.flush().unwrap();
    assert_eq!(carbon.await_lines(1), [format!("c;at=n1 1 {}", T0 + 10)]);
    assert_eq!(statsd.lines(), ["c.at.n1:1|g"]);
}

#[test]
fn the_chosen_quantiles_are_pushed_and_so_is_any_that_a_filter_names() {
    let (carbon, statsd, (_clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    let sections = carbon.section("") + &statsd.section("fields = ['P95', 'p999_ms']");
    let running = start(
        &registry,
        &format!("quantiles = [0.75]\n[history]\n{sections}"),
    );
    registry.map().record("t", Duration::from_millis(8));
    running.flush().unwrap();
    assert_eq!(statsd.lines(), ["t.p95_ms:8|g", "t.p999_ms:8|g"]);
    let lines = carbon.await_lines(7);
    assert_eq!(lines[6..], [format!("t.p75_ms 8 {}", T0 + 10)]);
    let last = running.history().unwrap().list("t").pop().unwrap();
    assert_eq!(last.field.unwrap(), "p75_ms");
}

#[test]
fn a_field_or_a_prefix_that_matches_nothing_is_logged_with_the_nearest() {
    logs::capture();
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let filters = "include = ['ledgre', 'ledger']\nfields = ['maen', 'p42', 'rate']";
    let running = start(&registry, &statsd.section(filters));
    registry.map().record("ledger.size", 1);
    (0..2).for_each(|_| running.flush().unwrap());
    let expected = [
        "statsd.fields: no metric that is pushed has the field \"maen\"; the nearest is \"mean\"",
        "statsd.include: the prefix \"ledgre\" matches no metric so far; the nearest is \"ledger\"",
    ];
    assert_eq!(
        [logs::containing("maen"), logs::containing("ledger")].concat(),
        expected
    );
    assert!(
        logs::containing("\"p42\"").is_empty() && logs::containing("field \"rate\"").is_empty()
    );
}

#[cfg(target_os = "linux")]
#[test]
fn a_graphite_period_that_is_not_set_is_warned_of() {
    crate::alone::run(|| {
        logs::capture();
        let carbon = Carbon::start();
        for (key, warnings) in [("period = '10s'", 0), ("enabled = false", 0), ("", 1)] {
            drop(start(&manual().1, &carbon.section(key)));
            assert_eq!(
                logs::containing("graphite.period is not set").len(),
                warnings
            );
        }
    });
}

#[test]
fn a_float_total_that_dips_by_its_rounding_has_not_started_again() {
    let ((_clock, registry), calls) = (manual(), AtomicU64::new(0));
    let readings = [600_000.6, 600_000.599_999, 600_000.6, 0.5];
    let source = move || readings[calls.fetch_add(1, SeqCst).min(3) as usize];
    registry.register_source("sum", source).unwrap();
    let running = start(
        &registry,
        "predefined = [{ path = 'sum', source = 'sum', kind = 'counter' }]",
    );
    for expected in [600_000.6, 600_000.6, 600_001.1] {
        running.flush().unwrap();
        assert_eq!(registry.value("sum").unwrap(), expected);
    }
}
