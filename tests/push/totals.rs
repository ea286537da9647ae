//! Running totals that are kept outside the library.

use std::sync::Barrier;
use std::thread;

use oneup_metrics::{Kind, Registry, Running};

use crate::servers::{Carbon, Statsd};
use crate::{PERIOD, T0, manual, start};

const EXPIRY: &str = "limits = [{ prefix = '', expire_after = '1m' }]\n";
const BASELINE: &str = "first_total = 'baseline'";

fn absolute(registry: &Registry, total: u64) {
    metrics::with_local_recorder(&registry.recorder(), || {
        metrics::counter!("total").absolute(total)
    });
}

/// The counts that StatsD has been sent since the last call.
fn pushed(running: &Running, statsd: &Statsd) -> f64 {
    running.flush().unwrap();
    let count = |line: &String| {
        line.split([':', '|'])
            .nth(1)
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    statsd.lines().iter().map(count).sum()
}

#[test]
fn a_steady_total_is_activity_so_it_stays_and_is_pushed_once() {
    let (statsd, (clock, registry)) = (Statsd::start(), manual());
    registry.register_source("steady", || 40).unwrap();
    let entry = "predefined = [{ path = 'sampled', source = 'steady', kind = 'counter' }]\n";
    let running = start(
        &registry,
        &format!("{EXPIRY}{entry}{}", statsd.section("skip_idle = true")),
    );
    for _ in 0..60 {
        absolute(&registry, 500);
        clock.advance(PERIOD);
    }
    assert_eq!(pushed(&running, &statsd), 540.0);
    assert_eq!(
        ["sampled", "oneup.expired"].map(|path| registry.value(path)),
        [Some(40.into()), None]
    );
}

#[test]
fn through_expiry_removal_resets_and_restarts_only_a_totals_growth_is_pushed() {
    for seed in 0..20 {
        let (statsd, (clock, registry)) = (Statsd::start(), manual());
        let config = format!(
            "{EXPIRY}{}",
            statsd.section("skip_idle = true\nperiod = '300d'")
        );
        let (mut rng, mut running) = (fastrand::Rng::with_seed(seed), start(&registry, &config));
        let (mut total, mut sum) = (500, 0.0);
        for _ in 0..40 {
            total += rng.u64(..2) * rng.u64(..100);
            absolute(&registry, total);
            for _ in 0..rng.u8(..3) {
                match rng.u8(..5) {
                    0 => (0..3).for_each(|_| clock.advance(6 * PERIOD)),
                    1 => _ = registry.remove("total"),
                    2 => _ = registry.reset("total"),
                    3 => sum += pushed(&running, &statsd),
                    _ => {
                        drop(running);
                        running = start(&registry, &config);
                    }
                }
            }
        }
        assert_eq!(sum + pushed(&running, &statsd), total as f64, "seed {seed}");
    }
}

#[test]
fn a_total_that_comes_back_lower_has_started_again() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section(""));
    absolute(&registry, 500);
    registry.reset("total");
    absolute(&registry, 30);
    registry.remove("total");
    absolute(&registry, 4);
    assert_eq!(pushed(&running, &statsd), 534.0);
}

#[test]
fn with_a_baseline_the_first_reading_is_no_spike_and_each_pusher_chooses() {
    let (carbon, statsd, (clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    registry.register_source("disk", || 7_000.5).unwrap();
    registry.add(Kind::Meter, "total").unwrap();
    let entry = "predefined = [{ path = 'disk', source = 'disk', kind = 'counter' }]\n";
    let _running = start(
        &registry,
        &(entry.to_owned() + &carbon.section(BASELINE) + &statsd.section("")),
    );
    registry.map().increment("plain", 3);
    absolute(&registry, 1_000_010);
    clock.advance(PERIOD);
    assert_eq!(registry.value("total.rate_1m").unwrap(), 0);
    absolute(&registry, 1_000_015);
    clock.advance(PERIOD);

    for (name, sums) in [
        ("total", [0.0, 5.0]),
        ("disk", [0.0, 0.0]),
        ("plain", [3.0, 0.0]),
    ] {
        carbon.await_stored(name, &[(T0 + 10, sums[0]), (T0 + 20, sums[1])]);
    }
    assert_eq!(statsd.next(), "disk:7000.5|c\nplain:3|c\ntotal:1000010|c\n");
    assert_eq!(registry.value("total").unwrap(), 1_000_015);
}

#[test]
fn first_readings_that_race_with_a_push_are_no_spike() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(
        &registry,
        &statsd.section(&format!("{BASELINE}\nskip_idle = true")),
    );
    let (recorder, ready) = (registry.recorder(), Barrier::new(3));
    let report = || {
        ready.wait();
        let all = || {
            (0..2000).for_each(|n| metrics::counter!("total", "n" => n.to_string()).absolute(1000))
        };
        metrics::with_local_recorder(&recorder, all);
    };
    thread::scope(|scope| {
        let threads = [scope.spawn(report), scope.spawn(report)];
        ready.wait();
        while threads.iter().any(|thread| !thread.is_finished()) {
            running.flush().unwrap();
        }
    });
    assert_eq!(pushed(&running, &statsd), 0.0);
}
