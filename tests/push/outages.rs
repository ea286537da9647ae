use oneup_metrics::{Error, Key, Registry};

use crate::common::eventually;
use crate::servers::{Carbon, Statsd};
use crate::{PERIOD, T0, count, manual, start};

/// Adds series whose lines, about 7 MB a period, are more than a frozen connection buffers.
pub fn add_ballast(registry: &Registry) {
    let long = Key::new("ballast");
    let long = (0..7).fold(long, |key, n| key.label(format!("k{n}"), "v".repeat(1000)));
    for n in 0..1000 {
        registry
            .gauge(long.clone().label("n", n.to_string()))
            .unwrap();
    }
}

#[test]
fn it_starts_while_the_server_is_down_and_the_backlog_arrives_with_its_own_stamps() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    carbon.stop();
    let running = start(&registry, &carbon.section(""));
    for n in 1..=3 {
        registry.counter("hits").unwrap().add(n);
        clock.advance(PERIOD);
    }
    eventually("an attempt fails", || {
        count(&registry, "oneup.graphite.errors") > 0
    });
    assert_eq!(running.history().unwrap().list("hits").len(), 4);
    carbon.restart();
    carbon.await_stored("hits", &[(T0 + 10, 1.0), (T0 + 20, 2.0), (T0 + 30, 3.0)]);
    assert_eq!(count(&registry, "oneup.graphite.dropped"), 0);
}

#[test]
fn a_flush_says_why_it_failed_and_the_next_one_delivers() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section(""));
    carbon.stop();
    registry.counter("hits").unwrap().add(4);
    let error = running.flush().unwrap_err();
    assert!(matches!(error, Error::Flush { .. }));
    let message = error.to_string();
    assert!(
        message.contains("Graphite at 127.0.0.1:") && message.contains("refused"),
        "{message}"
    );
    carbon.restart();
    running.flush().unwrap();
    carbon.await_sum("hits", 4);
}

#[test]
fn what_a_frozen_server_swallowed_is_sent_again() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let _running = start(&registry, &carbon.section(""));
    carbon.freeze();
    for n in 1..=5 {
        registry.counter("hits").unwrap().add(n);
        clock.advance(PERIOD);
    }
    eventually("all is written", || {
        count(&registry, "oneup.graphite.sent") == 5
    });
    carbon.stop();
    assert_eq!(carbon.lines(), []);
    carbon.restart();
    carbon.await_sum("hits", 15);
    eventually("the repeats are counted", || {
        count(&registry, "oneup.graphite.retried") == 5
    });
    assert_eq!(count(&registry, "oneup.graphite.sent"), 5);
}

#[test]
fn a_flush_just_after_a_restart_of_the_server_is_not_lost() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section(""));
    for total in 1..=5 {
        registry.counter("hits").unwrap().inc();
        running.flush().unwrap();
        carbon.await_sum("hits", total);
        carbon.stop();
        carbon.restart();
    }
}

#[test]
fn beyond_generation_the_oldest_periods_are_dropped_and_counted() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let _running = start(&registry, &carbon.section("generation = 2"));
    let hits = registry.counter("hits").unwrap();
    hits.add(100);
    clock.advance(PERIOD);
    carbon.await_sum("hits", 100);
    carbon.stop();
    eventually("the break is noticed", || {
        count(&registry, "oneup.graphite.errors") > 0
    });
    for n in 1..=5 {
        hits.add(n);
        clock.advance(PERIOD);
    }
    assert_eq!(count(&registry, "oneup.graphite.dropped"), 3);
    assert_eq!(count(&registry, "oneup.graphite.unconfirmed"), 1);
    carbon.restart();
    carbon.await_stored("hits", &[(T0 + 10, 100.0), (T0 + 50, 4.0), (T0 + 60, 5.0)]);
}

#[test]
fn periods_that_were_delivered_age_out_without_counting_as_lost() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let _running = start(&registry, &carbon.section("generation = 1"));
    for n in 1..=4 {
        registry.counter("hits").unwrap().inc();
        clock.advance(PERIOD);
        eventually("it is sent", || {
            count(&registry, "oneup.graphite.sent") == n
        });
    }
    assert_eq!(registry.value("oneup.graphite.dropped"), None);
    assert_eq!(registry.value("oneup.graphite.unconfirmed"), None);
}

#[test]
fn a_flush_that_does_not_fit_the_cap_fails_and_accounts_for_every_point() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section("max_bytes = 4096"));
    (0..2000).for_each(|n| registry.counter(format!("c.n{n}")).unwrap().inc());
    assert!(
        running
            .flush()
            .unwrap_err()
            .to_string()
            .contains("points were dropped")
    );
    let sent = count(&registry, "oneup.graphite.sent");
    assert_eq!(sent + count(&registry, "oneup.graphite.dropped"), 2000);
    assert_eq!(carbon.await_lines(sent as usize).len() as u64, sent);
}

#[test]
fn points_deleted_from_the_backlog_are_not_sent() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    carbon.stop();
    let running = start(&registry, &carbon.section(""));
    registry.counter("a").unwrap().add(1);
    registry.counter("b").unwrap().add(2);
    clock.advance(PERIOD);
    assert_eq!(running.history().unwrap().remove("a"), 2);
    carbon.restart();
    running.flush().unwrap();
    assert_eq!(carbon.await_lines(2), ["b 2 1800000010", "b 0 1800000020"]);
}

#[test]
fn writing_to_a_frozen_server_times_out() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    carbon.freeze();
    let running = start(&registry, &carbon.section("write_timeout = '100ms'"));
    add_ballast(&registry);
    assert!(
        running
            .flush()
            .unwrap_err()
            .to_string()
            .contains("writing timed out")
    );
    carbon.stop();
}

#[test]
fn a_frozen_graphite_delays_neither_statsd_nor_the_closing_of_periods() {
    let (carbon, statsd, (clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    carbon.freeze();
    let config = carbon.section("write_timeout = '1h'") + &statsd.section("include = ['hits']");
    let running = start(&registry, &config);
    add_ballast(&registry);
    for n in 1..=3 {
        registry.counter("hits").unwrap().add(n);
        clock.advance(PERIOD);
        assert_eq!(statsd.next(), format!("hits:{n}|c\n"));
        registry.remove("ballast");
    }
    assert_eq!(running.history().unwrap().list("hits").len(), 4);
    assert!(
        count(&registry, "oneup.graphite.sent") < 1000,
        "the sender was not stuck"
    );
    carbon.stop();
}
