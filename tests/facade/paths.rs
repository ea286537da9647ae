//! How the facade's names become paths.

use std::collections::HashMap;

use oneup_metrics::{Kind, Registry};

/// These are users' metric names: a change here breaks their dashboards.
#[test]
fn mapped_names_are_the_same_in_every_run_and_release() {
    let recorder = Registry::new().recorder();
    for (name, path) in [
        ("http.requests_total", "http.requests_total"),
        ("größe.max-age", "größe.max-age"),
        ("jobs/done", "jobs_done--8d64e0ab152a"),
        ("jobs:done", "jobs_done--b8a7288afad2"),
        ("jobs done", "jobs_done--4c0f80657ac3"),
        ("a..b", "a._b--8b827aa25aea"),
        (".a.", "_a_--dc17ecd84dc5"),
        ("", "_--9ce48422e8d7"),
    ] {
        assert_eq!(recorder.path_of(name), path);
    }
}

#[test]
fn inline_names_are_replaced_as_in_any_path() {
    let registry = Registry::new();
    let mut options = registry.options();
    options.inline.insert("%dc%".into(), "fra1".into());
    registry.configure(&options).unwrap();
    assert_eq!(registry.recorder().path_of("%dc%.jobs"), "fra1.jobs");
}

#[test]
fn any_text_becomes_a_valid_path_of_its_own() {
    let registry = Registry::new();
    let recorder = registry.recorder();
    let (long, wide, deep) = ("x".repeat(185), "語".repeat(61), "a.".repeat(15));
    let pieces = [
        "a", "é", "_", "-", ".", ".", ":", "/", " ", "%", "\n", "\0", "🦀", &long, &wide, &deep,
    ];
    let mut rng = fastrand::Rng::with_seed(6);
    let mut names = HashMap::new();
    for _ in 0..5_000 {
        let length = rng.choice([1, 2, 3, 5, 10, 60]).unwrap();
        let name: String = (0..length).map(|_| rng.choice(pieces).unwrap()).collect();
        let path = recorder.path_of(&name);
        assert!(
            registry.add(Kind::Counter, &path).is_ok(),
            "{name:?} became {path:?}"
        );
        assert_eq!(*names.entry(path).or_insert_with(|| name.clone()), name);
    }
}
