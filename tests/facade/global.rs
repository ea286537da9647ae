//! Both versions at once, through the process's global recorders.
#![cfg(all(feature = "metrics", feature = "metrics-0_24"))]

use oneup_metrics::testing::TestRegistry;

#[test]
fn both_versions_of_the_facade_and_our_own_macros_count_into_one_series() {
    let test = TestRegistry::new();
    metrics::set_global_recorder(test.registry().recorder()).unwrap();
    metrics_0_24::set_global_recorder(test.registry().recorder()).unwrap();
    let _enabled = test.enable();

    for _ in 0..3 {
        metrics::counter!("jobs", "queue" => "mail").increment(1);
        metrics_0_24::counter!("jobs", "queue" => "mail").increment(10);
        oneup_metrics::increment!("jobs", 100; "queue" => "mail");
    }
    test.assert_text("", r#"jobs{queue="mail"}: 333"#);
}
