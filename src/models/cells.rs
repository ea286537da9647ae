use super::{model, spawn};
use crate::cells::Count;
use crate::sync::Arc;

fn add_in_thread(count: &Arc<Count>, amount: u64) -> loom::thread::JoinHandle<()> {
    let count = count.clone();
    spawn(move || assert!(count.add(amount)))
}

#[test]
fn a_slab_that_is_handed_over_has_one_writer_and_keeps_its_counts() {
    model(3, || {
        let count = Arc::new(Count::new());
        add_in_thread(&count, 1).join().unwrap();
        let second = add_in_thread(&count, 2);
        count.add(4);
        second.join().unwrap();
        assert_eq!(count.reader().value(), 7);
    });
}

#[test]
fn pages_that_are_installed_at_once_are_all_found_and_whole() {
    model(3, || {
        let count = Arc::new(Count::new());
        let (writer, reading) = (add_in_thread(&count, 1), count.clone());
        let reader = spawn(move || [(); 2].map(|()| reading.reader().value()));
        count.add(2);
        let [first, second] = reader.join().unwrap();
        assert!(
            first & second == first && second <= 3,
            "{first}, then {second}"
        );
        writer.join().unwrap();
        assert_eq!(count.reader().value(), 3);
    });
}

#[test]
fn a_reused_slot_starts_at_zero_and_gets_no_late_write() {
    model(4, || {
        let old = Arc::new(Count::new());
        let writer = add_in_thread(&old, 5);
        drop(old);
        let new = Count::new();
        new.add(1);
        assert_eq!(new.reader().value(), 1);
        writer.join().unwrap();
        assert_eq!(new.reader().value(), 1);
    });
}

#[test]
fn a_reader_never_subtracts_a_baseline_above_the_cells_that_it_sees() {
    model(3, || {
        let count = Arc::new(Count::new());
        let (writer, reading) = (add_in_thread(&count, 1), count.clone());
        let reader = spawn(move || reading.reader().value());
        count.add(2);
        count.reset();
        assert!(reader.join().unwrap() <= 3);
        writer.join().unwrap();
        assert!(count.reader().value() <= 1 && count.reader().lifetime() == 3);
    });
}

#[test]
fn two_threads_that_raise_a_count_leave_it_at_the_higher_value() {
    model(4, || {
        let count = Arc::new(Count::new());
        let other = count.clone();
        let raiser = spawn(move || other.raise_to(5));
        count.raise_to(3);
        raiser.join().unwrap();
        assert_eq!(count.reader().value(), 5);
    });
}
