use super::{model, registry, spawn};

#[test]
fn snapshots_beside_a_writer_are_consistent_and_lose_nothing() {
    model(2, || {
        let (registry, _clock) = registry();
        let sizes = registry.histogram("h").unwrap();
        let writing = sizes.clone();
        // Zero has no octave, which keeps the model small. The sums tell any mix of samples apart.
        let writer = spawn(move || [0.0, 1.25, 1.5].into_iter().for_each(|x| writing.record(x)));
        let during = sizes.snapshot();
        assert!(
            [0.0, 1.25, 2.75].contains(&during.sum()) && during.count() <= 3,
            "{during:?}"
        );
        writer.join().unwrap();
        let after = sizes.snapshot();
        assert_eq!((after.count(), after.sum()), (3, 2.75));
        assert_eq!((after.min(), after.max()), (Some(0.0), Some(1.5)));
    });
}

#[test]
fn a_round_that_starts_during_a_read_is_counted_once() {
    model(2, || {
        let (registry, _clock) = registry();
        let sizes = registry.histogram("h").unwrap();
        let reading = sizes.clone();
        sizes.record(1.125);
        sizes.snapshot();
        sizes.record(1.25);
        let reader = spawn(move || [(); 2].map(|()| reading.snapshot().sum()));
        sizes.record(1.5);
        for sum in reader.join().unwrap() {
            assert!([2.375, 3.875].contains(&sum), "{sum}");
        }
        let after = sizes.snapshot();
        assert_eq!(
            (after.count(), after.sum(), after.max()),
            (3, 3.875, Some(1.5))
        );
    });
}
