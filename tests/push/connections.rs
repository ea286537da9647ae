//! Connections to carbon that end or fall silent, with and without `resend`.

use crate::common::eventually;
use crate::servers::Carbon;
use crate::{PERIOD, count, manual, start};

/// What a server that adds would hold.
fn added(carbon: &Carbon) -> f64 {
    let lines = carbon.lines().into_iter();
    lines
        .filter(|line| line.name == "hits")
        .map(|line| line.value)
        .sum()
}

#[test]
fn without_resend_flushes_closes_and_restarts_repeat_nothing() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let hits = registry.counter("hits").unwrap();
    for _ in 0..2 {
        let running = start(&registry, &carbon.section("resend = false"));
        hits.add(1);
        running.history().unwrap().list("");
        running.flush().unwrap();
        carbon.hang_up();
        hits.add(10);
        running.flush().unwrap();
        clock.advance(PERIOD);
        hits.add(100);
        running.flush().unwrap();
    }
    assert_eq!(added(&carbon), 222.0);
    let own = ["errors", "unconfirmed", "retried", "connections"];
    assert_eq!(
        own.map(|name| count(&registry, &format!("oneup.graphite.{name}"))),
        [0, 0, 0, 4]
    );
}

#[test]
fn without_resend_what_a_broken_connection_carried_is_counted_and_the_backlog_is_kept() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let running = start(
        &registry,
        &carbon.section("resend = false\nskip_idle = true"),
    );
    let hits = registry.counter("hits").unwrap();
    carbon.freeze();
    hits.add(1);
    running.flush().unwrap();
    eventually("it is accepted", || carbon.connections() == 1);
    carbon.stop();
    hits.add(10);
    clock.advance(PERIOD);
    hits.add(100);
    assert!(running.flush().is_err());
    carbon.restart();
    running.flush().unwrap();
    assert_eq!(
        (
            added(&carbon),
            count(&registry, "oneup.graphite.unconfirmed")
        ),
        (110.0, 1)
    );
}

#[test]
fn an_orderly_close_is_no_error_with_resend_either() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section(""));
    registry.counter("hits").unwrap().add(5);
    running.flush().unwrap();
    carbon.hang_up();
    carbon.await_lines(2);
    carbon.await_sum("hits", 5);
    assert_eq!(count(&registry, "oneup.graphite.errors"), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn a_host_that_falls_silent_is_noticed_and_gets_the_backlog_on_a_new_connection() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section("write_timeout = '1s'"));
    let hits = registry.counter("hits").unwrap();
    hits.add(1);
    clock.advance(PERIOD);
    carbon.await_sum("hits", 1);
    carbon.fall_silent();
    hits.add(10);
    match running.flush().map_err(|error| error.to_string()) {
        Err(error) => assert!(error.contains("does not acknowledge"), "{error}"),
        // A round that was under way met the silence, and the flush's own round has reconnected.
        Ok(()) => assert_eq!(carbon.stored("hits").last().unwrap().1, 10.0),
    }
    carbon.await_sum("hits", 11);
    assert_eq!(
        (
            carbon.connections(),
            count(&registry, "oneup.graphite.dropped")
        ),
        (2, 0)
    );
}
