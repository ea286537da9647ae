use super::{model, registry, spawn};

/// All in one octave, which keeps the model small. Each run of them has a sum of its own.
const SAMPLES: [f64; 4] = [1.125, 1.25, 1.5, 1.75];

/// Beyond the buckets' range, so that each goes straight into a new tally.
const HUGE: [f64; 3] = [1e20, 2e20, 4e20];

/// Records the first of `samples`, and then the rest beside a thread that reads.
fn record_beside_reads(samples: &'static [f64], reads: usize, read_first: bool) {
    let (registry, _clock) = registry();
    let sizes = registry.histogram("h").unwrap();
    let check = move |snapshot: crate::HistogramSnapshot| {
        let covered = &samples[..snapshot.count() as usize];
        assert_eq!(snapshot.sum(), covered.iter().sum::<f64>(), "{snapshot:?}");
        assert_eq!(
            snapshot.buckets().map(|bucket| bucket.count).sum::<u64>(),
            snapshot.count()
        );
        assert_eq!(
            (snapshot.min(), snapshot.max()),
            (Some(samples[0]), covered.last().copied())
        );
        covered.len()
    };
    sizes.record(samples[0]);
    if read_first {
        check(sizes.snapshot());
    }
    let reading = sizes.clone();
    let reader = spawn(move || (0..reads).for_each(|_| _ = check(reading.snapshot())));
    for &sample in &samples[1..] {
        sizes.record(sample);
        if reads > 1 {
            loom::thread::yield_now();
        }
    }
    reader.join().unwrap();
    assert_eq!(check(sizes.snapshot()), samples.len());
}

#[test]
fn a_snapshot_beside_a_writer_has_the_count_and_the_sum_of_the_same_samples() {
    model(2, || record_beside_reads(&SAMPLES[..3], 1, false));
}

/// A batch holds two samples here, so the fourth overwrites the second.
#[test]
fn a_snapshot_beside_the_reuse_of_a_batch_counts_each_sample_once() {
    model(2, || record_beside_reads(&SAMPLES, 1, false));
}

/// The third sample overwrites the first tally. Stale loads alone can tear it, with no preemption.
#[test]
fn a_snapshot_beside_the_reuse_of_a_tally_is_not_torn() {
    model(0, || record_beside_reads(&HUGE, 1, false));
}

#[test]
fn a_snapshot_beside_the_start_of_a_round_counts_each_sample_once() {
    model(2, || record_beside_reads(&SAMPLES, 1, true));
}

#[test]
fn a_sample_that_misses_the_request_for_a_round_is_not_lost() {
    model(2, || record_beside_reads(&SAMPLES[..3], 2, false));
}
