use super::{model, registry, spawn};

/// All in one octave, which keeps the model small. Each run of them has a sum of its own.
const SAMPLES: [f64; 5] = [1.0625, 1.125, 1.25, 1.5, 1.78125];

/// Records one sample, and then the rest of the first `samples` beside a thread that reads.
fn record_beside_reads(samples: usize, reads: usize, read_first: bool) {
    let (registry, _clock) = registry();
    let sizes = registry.histogram("h").unwrap();
    let check = |snapshot: crate::HistogramSnapshot| {
        let covered = &SAMPLES[..snapshot.count() as usize];
        assert_eq!(snapshot.sum(), covered.iter().sum::<f64>(), "{snapshot:?}");
        assert_eq!(
            snapshot.buckets().map(|bucket| bucket.count).sum::<u64>(),
            snapshot.count()
        );
        assert_eq!(
            (snapshot.min(), snapshot.max()),
            (Some(SAMPLES[0]), covered.last().copied())
        );
        covered.len()
    };
    sizes.record(SAMPLES[0]);
    if read_first {
        check(sizes.snapshot());
    }
    let reading = sizes.clone();
    let reader = spawn(move || (0..reads).for_each(|_| _ = check(reading.snapshot())));
    for &sample in &SAMPLES[1..samples] {
        sizes.record(sample);
        if reads > 1 {
            loom::thread::yield_now();
        }
    }
    reader.join().unwrap();
    assert_eq!(check(sizes.snapshot()), samples);
}

#[test]
fn a_snapshot_beside_a_writer_has_the_count_and_the_sum_of_the_same_samples() {
    model(2, || record_beside_reads(3, 1, false));
}

/// A batch holds two samples here, so the fourth overwrites the second.
#[test]
fn a_snapshot_beside_the_reuse_of_a_batch_counts_each_sample_once() {
    model(2, || record_beside_reads(4, 1, false));
}

/// The fifth sample overwrites the first tally. Stale loads alone can tear it, with no preemption.
#[test]
fn a_snapshot_beside_the_reuse_of_a_tally_is_not_torn() {
    model(0, || record_beside_reads(5, 1, false));
}

#[test]
fn a_snapshot_beside_the_start_of_a_round_counts_each_sample_once() {
    model(2, || record_beside_reads(4, 1, true));
}

#[test]
fn a_sample_that_misses_the_request_for_a_round_is_not_lost() {
    model(2, || record_beside_reads(3, 2, false));
}
