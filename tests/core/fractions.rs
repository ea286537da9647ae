//! Counters and meters that are given fractions.

use std::thread;

use oneup_metrics::{PrefixLimit, Registry, Value, increment};

use crate::{configure, dropped, manual, seconds, value};

#[test]
fn cents_from_many_threads_add_up_exactly_and_no_read_falls() {
    let registry = Registry::new();
    let revenue = registry.counter("revenue").unwrap();
    thread::scope(|scope| {
        let sell = || (0..100_000).for_each(|_| revenue.add_f64(19.99));
        let sellers = [(); 3].map(|()| scope.spawn(sell));
        let mut last = 0.0;
        while sellers.iter().any(|seller| !seller.is_finished()) {
            let now = revenue.value_f64();
            assert!(std::mem::replace(&mut last, now) <= now);
        }
    });
    assert!(matches!(
        registry.value("revenue"),
        Some(Value::Integer(5_997_000))
    ));
}

#[test]
fn any_run_of_decimal_amounts_and_resets_agrees_with_a_sum_of_integers() {
    let (registry, mut rng) = (Registry::new(), fastrand::Rng::with_seed(11));
    let _enabled = registry.map().enable();
    let (counter, mut millionths) = (registry.counter("c").unwrap(), 0u64);
    for _ in 0..5000 {
        let amount = rng.u64(..1_000_000_000_000) >> rng.u32(..40);
        millionths += amount;
        match rng.u8(..50) {
            0 => _ = (registry.reset("c"), millionths = 0),
            1..25 => counter.add_f64(amount as f64 / 1e6),
            _ => increment!("c", amount as f64 / 1e6),
        }
        assert_eq!(counter.value_f64(), millionths as f64 / 1e6);
        assert_eq!(counter.value(), millionths / 1_000_000);
    }
}

#[test]
fn a_bad_amount_is_counted_and_a_large_count_stays_exact_beside_fractions() {
    let registry = Registry::new();
    let counter = registry.counter("c").unwrap();
    counter.add(u64::MAX - 1);
    for amount in [-0.5, f64::NAN, f64::INFINITY, 1e20, 0.5, 0.5, -0.0] {
        counter.add_f64(amount);
    }
    assert_eq!(registry.value("c").unwrap(), u64::MAX);
    assert_eq!(
        ["negative", "not_finite"].map(|cause| dropped(&registry, cause)),
        [1, 3]
    );
}

#[test]
fn fractions_move_a_meters_rates_and_keep_it_from_expiring() {
    let (registry, clock) = manual();
    let limit = PrefixLimit::new("").expire_after(seconds(10));
    configure(&registry, |options| options.limits.push(limit));
    registry.meter("busy").unwrap();
    for _ in 0..7 {
        registry.meter("busy").unwrap().add_f64(0.125);
        clock.advance(seconds(5));
    }
    let fields = ["count", "current_rate", "mean_rate"]
        .map(|field| value(&registry, format!("busy.{field}")));
    assert_eq!(fields, [0.875, 0.025, 0.025].map(Some));
}

#[test]
fn a_new_counter_has_none_of_a_removed_ones_fraction() {
    let registry = Registry::new();
    for round in 1..=4 {
        for n in 0..100 {
            let counter = registry.counter(format!("c.n{n}")).unwrap();
            counter.add_f64(f64::from(round) / 2.0);
            assert_eq!(counter.value_f64(), f64::from(round) / 2.0);
        }
        registry.remove("c");
    }
}
