//! Names, units, labels and templates in Prometheus and OpenMetrics.

use oneup_metrics::{Format, Key, Registry, RegistryOptions, Unit};

use crate::hostile::Last;
use crate::support::{configure, count, exporting, level, page, quiet, samples, templated};

#[test]
fn each_dialect_has_its_own_headers_and_escapes() {
    let registry = quiet();
    let key = Key::new("net.sent")
        .unit(Unit::Bytes)
        .help("A \"b\"\\\nc\r")
        .label("peer", "\"\\\né");
    count(&registry, key, 5);
    level(&registry, "pool.size", -1.5);
    let text = r#"# HELP net_sent_bytes_total A "b"\\\nc
# TYPE net_sent_bytes_total counter
net_sent_bytes_total{peer="\"\\\né"} 5
# HELP pool_size pool.size
# TYPE pool_size gauge
pool_size -1.5
"#;
    let open = r#"# HELP net_sent_bytes A \"b\"\\\nc
# TYPE net_sent_bytes counter
# UNIT net_sent_bytes bytes
net_sent_bytes_total{peer="\"\\\né"} 5
# HELP pool_size pool.size
# TYPE pool_size gauge
pool_size -1.5
# EOF
"#;
    assert_eq!(page(&registry, Format::Prometheus, ""), text);
    assert_eq!(page(&registry, Format::OpenMetrics, ""), open);
}

#[test]
fn an_empty_registry_is_a_valid_page() {
    assert_eq!(page(&quiet(), Format::Prometheus, ""), "");
    assert_eq!(page(&quiet(), Format::OpenMetrics, ""), "# EOF\n");
}

#[test]
fn a_prefix_selects_series_and_leaves_their_names_whole() {
    let registry = quiet();
    count(&registry, "local.tcp.requests", 1);
    count(&registry, "local.tcp6.requests", 2);
    assert_eq!(
        samples(&registry, "local.tcp"),
        ["local_tcp_requests_total 1"]
    );
}

#[test]
fn counter_names_follow_the_conventions() {
    for (key, expected) in [
        (
            Key::new("app.upstreamRequests.by-label"),
            "app_upstream_requests_by_label_total 1500",
        ),
        (Key::new("requests_total"), "requests_total 1500"),
        (Key::new("total.requests"), "total_requests_total 1500"),
        (Key::new("5xx"), "_5xx_total 1500"),
        (Key::new("café"), "caf_u00e9_total 1500"),
        (Key::new("_"), "value_total 1500"),
        (Key::new("busy_ms_total"), "busy_seconds_total 1.5"),
        (
            Key::new("read_bytes_total").unit(Unit::Bytes),
            "read_bytes_total 1500",
        ),
        (Key::new("users.us"), "users_us_total 1500"),
        (
            Key::new("orders.after_hours"),
            "orders_after_hours_total 1500",
        ),
        (
            Key::new("calls.over_100_ms"),
            "calls_over_100_ms_total 1500",
        ),
    ] {
        let registry = quiet();
        count(&registry, key, 1500);
        assert_eq!(samples(&registry, ""), [expected]);
    }
}

#[test]
fn gauges_lose_reserved_suffixes_and_gain_base_units() {
    for (key, expected) in [
        (Key::new("pool.count"), "pool_count_value 8"),
        (Key::new("memory.total"), "memory_total_value 8"),
        (
            Key::new("memory.total").unit(Unit::Bytes),
            "memory_total_bytes 8",
        ),
        (Key::new("lagMs"), "lag_seconds 0.008"),
        (
            Key::new("lag_us").unit(Unit::Microseconds),
            "lag_seconds 8e-6",
        ),
        (Key::new("lag_ms").unit(Unit::Count), "lag_ms 8"),
        (Key::new("calls_per_ms"), "calls_per_ms 8"),
        (Key::new("expiry_days"), "expiry_seconds 691200"),
        (Key::new("heap_kb").unit(Unit::Kibibytes), "heap_bytes 8192"),
        (
            Key::new("link").unit(Unit::KilobitsPerSecond),
            "link_bytes_per_second 1000",
        ),
        (
            Key::new("link_bits_per_second").unit(Unit::BitsPerSecond),
            "link_bytes_per_second 1",
        ),
        (Key::new("cpu").unit(Unit::Percent), "cpu_percent 8"),
    ] {
        let registry = quiet();
        level(&registry, key, 8.0);
        assert_eq!(samples(&registry, ""), [expected]);
    }
}

#[test]
fn huge_values_print_correctly() {
    let registry = quiet();
    count(&registry, "a", u64::MAX);
    level(&registry, "b", -1e20);
    level(&registry, Key::new("c").unit(Unit::Tebibytes), f64::MAX);
    assert_eq!(
        samples(&registry, ""),
        [
            "a_total 18446744073709551615",
            "b -100000000000000000000",
            "c_bytes +Inf"
        ]
    );
}

#[test]
fn a_meter_is_a_counter_and_a_custom_kind_a_gauge_by_field() {
    let registry = quiet();
    registry.register_kind("last", Last::default).unwrap();
    registry
        .custom("last", Key::new("c").label("k", "v"))
        .unwrap()
        .update(9.0);
    registry.meter("m").unwrap().add(4);
    assert_eq!(
        samples(&registry, ""),
        [r#"c{k="v",field="count"} 9"#, "m_total 4"]
    );
}

#[test]
fn the_global_prefix_and_labels_go_on_every_series() {
    let registry = exporting(|options| {
        options.prefix = Some("my.app".into());
        options.labels.insert("data-centre".into(), "fra\"1".into());
    });
    count(&registry, Key::new("hits").label("statusCode", "200"), 1);
    assert_eq!(
        samples(&registry, "hits"),
        [r#"my_app_hits_total{data_centre="fra\"1",status_code="200"} 1"#]
    );
}

#[test]
fn a_template_gathers_paths_into_one_family() {
    let registry = templated(&["{origin}.tcp.requests"]);
    count(&registry, "local.tcp.requests", 1);
    count(&registry, "middle", 7);
    registry
        .meter(
            Key::new("remote.tcp.requests")
                .label("port", "80")
                .help("Requests."),
        )
        .unwrap()
        .add(2);
    let expected = r#"# HELP middle_total middle
# TYPE middle_total counter
middle_total 7
# HELP tcp_requests_total Requests.
# TYPE tcp_requests_total counter
tcp_requests_total{origin="local"} 1
tcp_requests_total{origin="remote",port="80"} 2
"#;
    assert_eq!(page(&registry, Format::Prometheus, ""), expected);
    assert_eq!(
        samples(&registry, "local"),
        [r#"tcp_requests_total{origin="local"} 1"#]
    );
}

#[test]
fn the_first_matching_template_applies_and_a_star_takes_the_rest() {
    let registry = templated(&[
        "db.{table}.{op}",
        "{origin}.tcp.*",
        "{never}.tcp.rx.packets",
    ]);
    count(&registry, "db.users.read", 1);
    count(&registry, "db.users.read.slow", 2);
    count(&registry, "local.tcp", 3);
    count(&registry, "local.tcp.rx.packets", 4);
    let expected = [
        "db_users_read_slow_total 2",
        "local_tcp_total 3",
        r#"db_total{table="users",op="read"} 1"#,
        r#"tcp_rx_packets_total{origin="local"} 4"#,
    ];
    assert_eq!(samples(&registry, ""), expected);
}

#[test]
fn inline_names_work_in_the_prefix_and_in_templates_whenever_they_are_defined() {
    let registry = Registry::new();
    configure(&registry, |options| {
        options.prefix = Some("%dc%".into());
        options
            .prometheus
            .templates
            .push("%dc%.{disk}.writes".into());
    });
    count(&registry, "fra1.sda.writes", 1);
    assert_eq!(samples(&registry, ""), ["dc_fra1_sda_writes_total 1"]);
    let mut options = RegistryOptions::default();
    options.inline.insert("%dc%".into(), "fra1".into());
    registry.configure(&options).unwrap();
    assert_eq!(
        samples(&registry, ""),
        [r#"fra1_fra1_writes_total{disk="sda"} 1"#]
    );
}

#[cfg(all(feature = "system-info", target_os = "linux"))]
#[test]
fn process_metrics_go_only_with_the_whole_tree_and_can_be_turned_off() {
    let registry = exporting(|options| {
        options.prefix = Some("app".into());
        options.labels.insert("env".into(), "prod".into());
        options.prometheus.process_metrics = true;
    });
    count(&registry, "x", 1);
    let whole = page(&registry, Format::OpenMetrics, "");
    assert_eq!(
        crate::exposition::count_series(&whole, Format::OpenMetrics),
        8
    );
    let value = |name: &str| {
        let start = format!("process_{name}{{env=\"prod\"}} ");
        whole
            .lines()
            .find_map(|line| line.strip_prefix(&start))
            .expect(name)
            .parse::<f64>()
            .unwrap()
    };
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    assert!((now - 3600.0..now + 2.0).contains(&value("start_time_seconds")));
    assert!((1e5..value("virtual_memory_bytes")).contains(&value("resident_memory_bytes")));
    assert!((3.0..value("max_fds")).contains(&value("open_fds")));
    assert!(value("threads") >= 1.0 && value("cpu_seconds_total") >= 0.0);

    assert_eq!(samples(&registry, "x"), [r#"app_x_total{env="prod"} 1"#]);
    configure(&registry, |_| {});
    assert_eq!(samples(&registry, ""), ["x_total 1"]);
}
