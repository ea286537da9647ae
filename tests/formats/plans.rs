//! A page that was prepared for an earlier scrape stays true, cheap and bounded.

use std::collections::BTreeSet;
use std::io::sink;
use std::sync::Arc;

use oneup_metrics::{Format, Key, Kind, Registry, Unit};

use crate::common::alloc::thread_allocations;
use crate::support::{configure, count, level, page, quiet, samples, templated};

fn allocations(registry: &Registry, format: Format, prefix: &str) -> u64 {
    let before = thread_allocations();
    registry.render(format, prefix, &mut sink()).unwrap();
    thread_allocations() - before
}

fn fill(registry: &Registry, n: usize, path: impl Fn(usize) -> String) {
    registry
        .add_multiple(Kind::Counter, (0..n).map(path))
        .unwrap();
}

#[test]
fn every_kind_of_change_shows_in_the_next_scrape() {
    let registry = quiet();
    fill(&registry, 40, |n| format!("z.{n}"));
    let first = || samples(&registry, "").swap_remove(0);
    count(&registry, "x", 1);
    assert_eq!(first(), "x_total 1");
    count(&registry, "x", 1);
    assert_eq!(first(), "x_total 2");
    registry.reset("x");
    assert_eq!(first(), "x_total 0");
    registry.remove("x");
    level(&registry, "x", 2000.0);
    assert_eq!(first(), "x 2000");
    registry
        .describe(Key::new("x").unit(Unit::Milliseconds))
        .unwrap();
    assert_eq!(first(), "x_seconds 2");
    level(&registry, Key::new("x").help("Late help."), 2000.0);
    assert!(page(&registry, Format::Prometheus, "").starts_with("# HELP x_seconds Late help.\n"));
    configure(&registry, |options| options.prefix = Some("app".into()));
    assert_eq!(first(), "app_x_seconds 2");
    registry.remove("x");
    assert_eq!(first(), "app_z_0_total 0");
}

#[test]
fn a_large_family_keeps_one_header_as_it_grows_at_the_front() {
    let registry = quiet();
    for n in (0..600).rev() {
        count(&registry, Key::new("x").label("n", format!("{n:03}")), n);
        if n % 50 == 0 {
            let expected: Vec<_> = (n..600)
                .map(|n| format!("x_total{{n=\"{n:03}\"}} {n}"))
                .collect();
            assert_eq!(samples(&registry, ""), expected);
        }
    }
}

#[test]
fn random_additions_and_removals_in_few_and_in_hundreds_all_show() {
    let mut rng = fastrand::Rng::with_seed(4);
    let (registry, mut present) = (quiet(), BTreeSet::new());
    for round in 0..120 {
        for _ in 0..if round % 40 == 0 {
            600
        } else {
            rng.usize(1..5)
        } {
            let path = format!(
                "{}{}",
                ["a.n", "a.n", "a-x", "b"][rng.usize(..4)],
                rng.u8(..200)
            );
            let path = if rng.u8(..4) == 0 {
                "a".to_owned()
            } else {
                path
            };
            if path != "a" && rng.u8(..4) == 0 {
                registry.remove(&path);
                present.retain(|(other, _)| *other != path);
            } else {
                let label = rng.u8(..).to_string();
                count(&registry, Key::new(&path).label("k", &label), 0);
                present.insert((path, label));
            }
        }
        for prefix in ["", "a"] {
            let (mut expected, mut last) = (String::new(), None);
            for (path, label) in &present {
                if prefix.is_empty() || path == "a" || path.starts_with("a.") {
                    let name = format!("{}_total", path.replace(['.', '-'], "_"));
                    if last.replace(path) != Some(path) {
                        expected += &format!("# HELP {name} {path}\n# TYPE {name} counter\n");
                    }
                    expected += &format!("{name}{{k=\"{label}\"}} 0\n");
                }
            }
            assert_eq!(
                page(&registry, Format::Prometheus, prefix),
                expected,
                "round {round}"
            );
        }
    }
}

#[test]
fn a_new_label_name_renames_its_rival_throughout_a_large_family() {
    let registry = quiet();
    (0..400).for_each(|n| count(&registry, Key::new("x").label("a.b", n.to_string()), 1));
    assert!(
        samples(&registry, "")
            .iter()
            .all(|line| line.starts_with("x_total{a_b="))
    );
    count(&registry, Key::new("x").label("a_b", "0"), 1);
    assert_eq!(
        samples(&registry, "")
            .iter()
            .filter(|line| line.starts_with("x_total{a_b__"))
            .count(),
        400
    );
}

#[test]
fn a_repeated_scrape_prepares_nothing_and_one_after_a_change_little() {
    let registry = quiet();
    fill(&registry, 10_000, |n| format!("app.n{n}"));
    let first = allocations(&registry, Format::Prometheus, "");
    assert!(allocations(&registry, Format::Prometheus, "") < 20);
    for n in 0..5 {
        count(&registry, Key::new(format!("app.n{n}x")).help("New."), 1);
        assert!(allocations(&registry, Format::Prometheus, "") < first / 20);
    }
}

#[test]
fn a_prefix_costs_no_more_in_a_larger_registry() {
    let cost = |others: usize| {
        let registry = templated(&["other.{n}.hits"]);
        fill(&registry, others, |n| format!("app.n1{n}"));
        fill(&registry, others, |n| format!("app_n1_other{n}"));
        fill(&registry, others, |n| format!("other.{n}.hits"));
        fill(&registry, 10, |n| format!("app.n1.c{n}"));
        [Format::Text, Format::Json, Format::Prometheus]
            .map(|format| allocations(&registry, format, "app.n1"))
    };
    for (small, large) in cost(100).into_iter().zip(cost(5000)) {
        assert!(large <= small + small / 2, "{small} grew to {large}");
    }
}

#[test]
fn old_plans_of_prefixes_are_dropped_and_that_of_the_whole_tree_stays() {
    let registry = quiet();
    fill(&registry, 2000, |n| format!("p{}.c{n}", n % 40));
    allocations(&registry, Format::Prometheus, "");
    (0..40).for_each(|n| _ = allocations(&registry, Format::Prometheus, &format!("p{n}")));
    assert!(allocations(&registry, Format::Prometheus, "") < 20);
    assert!(allocations(&registry, Format::Prometheus, "p39") < 20);
    assert!(allocations(&registry, Format::Prometheus, "p0") > 50);
}

#[test]
fn plans_together_cover_the_registry_at_most_three_times() {
    let registry = quiet();
    fill(&registry, 200, |n| format!("a.b.c.d.n{n}"));
    for prefix in ["a", "a.b", "a.b.c", "a.b.c.d"] {
        allocations(&registry, Format::Prometheus, prefix);
    }
    assert!(allocations(&registry, Format::Prometheus, "a.b") < 20);
    assert!(allocations(&registry, Format::Prometheus, "a") > 200);
}

#[test]
fn a_plan_does_not_keep_a_removed_callback_alive() {
    let registry = quiet();
    let resource = Arc::new(3.0);
    let held = Arc::clone(&resource);
    registry.gauge_fn("g", move || *held).unwrap();
    assert_eq!(samples(&registry, ""), ["g 3"]);
    registry.remove("g");
    crate::common::eventually("the callback is dropped", || {
        Arc::strong_count(&resource) == 1
    });
}

#[test]
fn scrapes_beside_churn_never_show_one_series_with_the_value_of_another() {
    let registry = quiet();
    std::thread::scope(|scope| {
        let churn = scope.spawn(|| {
            for n in 1..3000 {
                count(&registry, format!("c.n{n}"), n);
                registry.remove(&format!("c.n{}", n.saturating_sub(50)));
            }
        });
        for _ in 0..2 {
            let registry = &registry;
            scope.spawn(move || {
                for _ in 0..150 {
                    for line in page(registry, Format::Prometheus, "")
                        .lines()
                        .filter(|line| line.starts_with("c_n"))
                    {
                        let (n, value) = line["c_n".len()..].split_once("_total ").unwrap();
                        assert!(value == n || value == "0", "{line}");
                    }
                }
            });
        }
        churn.join().unwrap();
    });
    assert_eq!(samples(&registry, "c").len(), 50);
}
