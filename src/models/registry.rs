use std::time::Duration;

use super::{model, registry, spawn};
use crate::registry::Change;
use crate::{PrefixLimit, increment};

#[test]
fn threads_that_create_one_path_get_one_metric() {
    model(3, || {
        let (registry, _clock) = registry();
        let other = registry.clone();
        let racer = spawn(move || other.counter("n").unwrap().inc());
        registry.counter("n").unwrap().inc();
        racer.join().unwrap();
        assert_eq!(registry.value("n").unwrap(), 2);
    });
}

#[test]
fn a_cached_call_site_sees_a_removal_and_no_update_is_lost() {
    fn hit() {
        increment!("n");
    }
    model(3, || {
        let (registry, _clock) = registry();
        let (mut tap, other) = (registry.tap("model"), registry.clone());
        let _enabled = registry.map().enable();
        hit();
        let remover = spawn(move || assert_eq!(other.remove("n"), 1));
        hit();
        remover.join().unwrap();
        hit();
        let after = registry
            .value("n")
            .expect("the last update came after the removal");
        assert!(after == 1 || after == 2);
        let mut pushed = 0;
        tap.drain(|_, change| {
            if let Change::Count { delta, .. } = change {
                pushed += delta;
            }
        });
        assert_eq!(pushed, 3);
    });
}

#[test]
fn a_gauge_that_is_removed_during_its_first_update_stays_closed() {
    model(3, || {
        let (registry, _clock) = registry();
        let (gauge, other) = (registry.gauge("g").unwrap(), registry.clone());
        let remover = spawn(move || other.remove("g"));
        gauge.set(1);
        remover.join().unwrap();
        gauge.set(2);
        assert!(gauge.value() < 2.0);
    });
}

#[test]
fn expiry_never_takes_a_series_from_a_new_handle() {
    model(3, || {
        let (registry, clock) = registry();
        let mut options = registry.options();
        options
            .limits
            .push(PrefixLimit::new("n").expire_after(Duration::from_secs(1)));
        registry.configure(&options).unwrap();
        registry.counter("n").unwrap();
        let sweeper = spawn(move || clock.advance(Duration::from_secs(1)));
        let counter = registry.counter("n").unwrap();
        sweeper.join().unwrap();
        counter.inc();
        assert!(!counter.is_removed() && registry.value("n").unwrap() == 1);
    });
}
