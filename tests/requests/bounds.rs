//! Bounded memory and names, and text from outside.

use std::collections::HashSet;

use oneup_metrics::path_segment;
use oneup_metrics::request::Grouping;

use crate::{Hero, common, hostile_text, ms};

#[test]
fn request_types_past_max_labels_are_accounted_as_other() {
    let hero = Hero::with(|options| options.max_labels = 3);
    for n in 0..50 {
        hero.requests
            .start("id", &format!("scan{n}"), "GET")
            .report(404);
        hero.requests
            .start("id", "scan0", &format!("VERB{n}"))
            .report(405);
    }
    hero.requests.start("id", "scan0", "GET").report(200);
    let types = ["other.other", "scan0.GET", "scan0.VERB0", "scan1.GET"];
    assert_eq!(hero.timers("test_hero.application.byRequestType"), types);
    assert_eq!(hero.value("application.byRequestType.scan0.GET.count"), 2.0);
    assert_eq!(
        hero.value("application.byRequestType.other.other.count"),
        97.0
    );
    assert_eq!(hero.own("overflowed"), 97.0);
    assert_eq!(
        common::logs::containing("\"scan0\" is past the `max_labels`").len(),
        1
    );
}

#[test]
fn upstream_labels_past_max_labels_are_other_and_still_count_in_their_prefix() {
    let hero = Hero::with(|options| options.max_labels = 2);
    let request = hero.start("id");
    (0..10).for_each(|n| request.record(&format!("rdbms.key{n}"), ms(1)));
    request.record("other", ms(5));
    request.report(200);
    let timers = ["other", "rdbms", "rdbms.key0", "rdbms.key1"];
    let mut found = hero.timers("test_hero.upstreamRequests");
    found.sort();
    assert_eq!(found, timers);
    assert_eq!(hero.value("upstreamRequests.other.max_ms"), 13.0);
    assert_eq!(hero.value("upstreamRequests.rdbms.max_ms"), 10.0);
    assert_eq!(hero.own("overflowed"), 8.0);
}

#[test]
fn statuses_that_http_cannot_send_share_one_name() {
    let hero = Hero::new();
    for status in [0, 999, 1000, 1001, 1002, u16::MAX] {
        hero.start("id").report(status);
    }
    assert_eq!(
        hero.page("test_hero.application.byStatusCode"),
        "0: 1\n999: 1\nother: 4\n"
    );
}

#[test]
fn one_request_keeps_a_bounded_number_of_labels_and_loses_no_time() {
    let hero = Hero::new();
    let request = hero.start("id");
    (0..300).for_each(|n| request.record(&format!("rdbms.row{n}"), ms(1)));
    request.record("rdbms.row0", ms(1));
    let snapshot = request.snapshot(Grouping::Label);
    assert_eq!(snapshot.pairs().count(), 1 + 2 * (128 + 1));
    assert_eq!(
        (snapshot.count("rdbms.row0"), snapshot.count("other")),
        (2, 172)
    );
    assert_eq!(request.snapshot(Grouping::Prefix).time("rdbms"), ms(301));
    assert_eq!(hero.own("overflowed"), 172.0);
}

#[test]
fn notes_are_bounded_in_number_and_size() {
    let hero = Hero::new();
    let request = hero.start("id");
    let long = "日".repeat(10_000);
    request.set_note(&long, format_args!("{long}{}", "tail"));
    (0..100).for_each(|n| request.set_note(&n.to_string(), n));
    request.set_note("0", "replaced");

    assert_eq!(request.notes().len(), 32);
    assert_eq!(request.notes()[0], ("日".repeat(66), "日".repeat(341)));
    assert_eq!(request.note(&long), Some("日".repeat(341)));
    assert_eq!(request.note("0").as_deref(), Some("replaced"));
    assert_eq!(hero.own("dropped_notes"), 69.0);
}

#[test]
fn repeated_calls_allocate_nothing_and_a_plain_request_allocates_twice() {
    let hero = Hero::new();
    let allocations = |work: &dyn Fn()| {
        (0..300).for_each(|_| work()); // a timer gets its buckets with its first batch
        common::alloc::steady_allocations(|| (0..100).for_each(|_| work()))
    };
    let request = hero.start("calls");
    assert_eq!(allocations(&|| request.time("rdbms.nodes.fetch", || ())), 0);
    // The request and its id.
    assert_eq!(allocations(&|| hero.start("plain").report(200)), 200);
}

#[test]
fn no_label_can_pose_as_req_time() {
    let hero = Hero::new();
    let request = hero.start("id");
    request.record("req", ms(1));
    request.record(".req.", ms(1));
    let line = request.snapshot(Grouping::Both).to_string();
    assert_eq!(line, "req_time=0 req__time=2 req__count=2");
}

#[test]
fn labels_that_clean_to_one_name_are_summed_as_one() {
    let hero = Hero::new();
    let request = hero.requests.start("id", "/users/{id}", "GET\r\n");
    for label in ["rdbms.a b", "rdbms..a:b", "rdbms.a_b."] {
        request.record(label, ms(1));
    }
    assert_eq!(
        request.to_string(),
        "id=\"id\" label=users_id action=GET req_time=0 \
         rdbms_time=3 rdbms_count=3 rdbms.a_b_time=3 rdbms.a_b_count=3"
    );
}

#[test]
fn hostile_text_breaks_no_path_and_no_log_line() {
    let hero = Hero::new();
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..300 {
        let [id, label, action, call, key, value] = [(); 6].map(|()| hostile_text(&mut random));
        let request = hero.requests.start(&id, &label, &action);
        request.record(&call, ms(1));
        request.set_note(&key, &value);
        request.report(200);

        assert_eq!(request.label(), path_segment(&label));
        let by_type = format!(
            "application.byRequestType.{}.{}",
            request.label(),
            request.action()
        );
        assert!(
            hero.value(&format!("{by_type}.started")) >= 1.0,
            "{by_type}"
        );
        let line = request.to_string();
        assert!(
            !line.contains(|c: char| c.is_control() || c == '\u{2028}'),
            "{line}"
        );
        let keys = logfmt_keys(&line);
        let pairs = request.snapshot(Grouping::Both).pairs().count();
        assert_eq!(keys.len(), 5 + pairs, "{line}");
        assert_eq!(
            keys.iter().collect::<HashSet<_>>().len(),
            keys.len(),
            "{line}"
        );
    }
    assert_eq!(hero.value("application.allRequests.count"), 300.0);
    let page = hero.page("");
    let complaints: Vec<_> = page.lines().filter(|l| l.starts_with("oneup.")).collect();
    assert_eq!(complaints, [""; 0]);
}

/// The keys of a line of `key=value` and `key="quoted value"` fields.
fn logfmt_keys(line: &str) -> Vec<&str> {
    let (mut quoted, mut escaped) = (false, false);
    let fields = line.split(move |c| {
        quoted ^= c == '"' && !escaped;
        escaped = c == '\\' && !escaped;
        c == ' ' && !quoted
    });
    fields
        .map(|field| field.split_once('=').expect(line).0)
        .collect()
}

#[test]
fn memory_stays_flat_under_endless_ids_labels_and_abandonment() {
    // The allocator counts the whole process, so the test runs again in one of its own.
    crate::alone::run(|| {
        let hero = Hero::with(|options| options.max_labels = 20);
        log::set_max_level(log::LevelFilter::Off);
        let churn = |numbers: std::ops::Range<u32>| {
            for n in numbers {
                let request = hero
                    .requests
                    .start(format!("id{n}"), &format!("type{n}"), "GET");
                request.record(&format!("rdbms.row{n}"), ms(1));
                request.set_note("n", n);
                if n % 2 == 0 {
                    request.report(200);
                }
            }
            common::alloc::live_bytes()
        };
        let (warm, after) = (churn(0..2000), churn(2000..12_000));
        assert!(after <= warm + 4096, "{warm} grew to {after}");
        assert_eq!(hero.own("abandoned"), 6000.0);
    });
}
