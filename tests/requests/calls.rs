//! Timing calls, and reading them back.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use oneup_metrics::request::{Grouping, RequestHandle};
use oneup_metrics::{Value, time_call};

use crate::{Hero, ms, poll_once};

mod chef_sql {
    use crate::Hero;

    pub fn fetch_user(hero: &Hero, id: u32) -> Result<String, &'static str> {
        hero.pass(5);
        if id == 0 {
            Err("no such user")
        } else {
            Ok(format!("user {id}"))
        }
    }

    pub async fn count_users(hero: &Hero) -> u32 {
        tokio::task::yield_now().await;
        hero.pass(7);
        3
    }
}

mod services {
    pub mod solr {
        pub fn search<T: Default>(each: impl Fn(&str) -> usize) -> (T, usize) {
            (T::default(), each("query"))
        }

        pub fn r#match() {}
    }

    pub mod chef_sql {
        pub fn ping() {}
    }
}

fn with_modules(pairs: &[(&str, &str)]) -> Hero {
    let pairs = pairs
        .iter()
        .map(|&(module, label)| (module.into(), label.into()));
    Hero::with(|options| options.modules.extend(pairs))
}

/// The calls by label, as they print.
fn labels(request: &RequestHandle) -> String {
    let line = request.snapshot(Grouping::Label).to_string();
    line.split_once(' ')
        .map_or("", |(_, calls)| calls)
        .to_owned()
}

#[test]
fn calls_are_timed_by_closure_future_guard_or_given_duration() {
    let hero = Hero::new();
    let request = hero.start("id");
    assert_eq!(request.time("closure", || (hero.pass(1), 7).1), 7);

    let mut future = Box::pin(request.time_future("future", async { (hero.pass(2), 8).1 }));
    hero.pass(100);
    assert_eq!(poll_once(&mut future), 8.into());
    hero.pass(100);

    let guard = request.start_call("guard");
    hero.pass(3);
    drop(guard);
    request.record("given", ms(4));
    assert_eq!(
        labels(&request),
        "closure_time=1 closure_count=1 future_time=2 future_count=1 \
         given_time=4 given_count=1 guard_time=3 guard_count=1"
    );
}

#[test]
fn calls_that_fail_panic_or_are_cancelled_count_too() {
    let hero = Hero::new();
    let request = hero.start("id");
    assert!(
        request
            .time("failed", || chef_sql::fetch_user(&hero, 0))
            .is_err()
    );

    let fail = || -> u8 {
        hero.pass(6);
        panic!("upstream");
    };
    assert!(catch_unwind(AssertUnwindSafe(|| request.time("panicked", fail))).is_err());
    let mut panicking = Box::pin(request.time_future("panicked", async { fail() }));
    assert!(catch_unwind(AssertUnwindSafe(|| poll_once(&mut panicking))).is_err());

    let mut cancelled = request.time_future("cancelled", pending::<()>());
    for _ in 0..2 {
        assert!(poll_once(&mut cancelled).is_pending());
        hero.pass(10);
    }
    drop((cancelled, panicking));
    drop(request.time_future("never_polled", pending::<()>()));
    assert_eq!(
        labels(&request),
        "cancelled_time=20 cancelled_count=1 failed_time=5 failed_count=1 \
         panicked_time=12 panicked_count=2"
    );
}

#[test]
fn a_timed_closure_may_use_its_own_request() {
    let hero = Hero::new();
    let request = hero.start("id");
    request.time("outer", || {
        request.time("inner", || hero.pass(2));
        request.set_note("so_far", &request);
        hero.pass(1);
    });
    assert_eq!(
        labels(&request),
        "inner_time=2 inner_count=1 outer_time=3 outer_count=1"
    );
}

#[test]
fn the_macro_takes_its_label_from_the_modules_map() {
    let hero = with_modules(&[("chef_sql", "rdbms")]);
    let request = hero.start("id");
    let fetch = |id| Ok::<_, &str>(time_call!(request, chef_sql::fetch_user(&hero, id))?.len());
    assert_eq!([fetch(12), fetch(0)], [Ok(7), Err("no such user")]);
    assert_eq!(
        labels(&request),
        "rdbms.fetch_user_time=10 rdbms.fetch_user_count=2"
    );
    assert_eq!(request.snapshot(Grouping::Prefix).count("rdbms"), 2);
}

#[test]
fn a_module_that_is_not_in_the_map_keeps_its_own_name() {
    fn bare() {}
    let hero = Hero::new();
    let request = hero.start("id");
    let found = time_call!(&request, services::solr::search::<u8>(|query| query.len()));
    assert_eq!(found, (0, 5));
    time_call!(request.handle(), crate::calls::services::solr::r#match(),);
    time_call!(hero.requests.by_id("id"), bare());
    assert_eq!(
        labels(&request),
        "bare_time=0 bare_count=1 solr.match_time=0 solr.match_count=1 \
         solr.search_time=0 solr.search_count=1"
    );
}

#[test]
fn the_longest_entry_that_the_modules_path_ends_with_wins() {
    let hero = with_modules(&[
        ("chef_sql", "rdbms"),
        ("services::chef_sql", "rdbms.replica"),
    ]);
    let request = hero.start("id");
    time_call!(request, self::services::chef_sql::ping());
    time_call!(request, self::chef_sql::fetch_user(&hero, 1)).unwrap();
    let snapshot = request.snapshot(Grouping::Label);
    assert_eq!(snapshot.count("rdbms.replica.ping"), 1);
    assert_eq!(snapshot.count("rdbms.fetch_user"), 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_macro_times_an_awaited_call_in_a_spawned_task() {
    let hero = with_modules(&[("chef_sql", "rdbms")]);
    let request = hero.start("id");
    let handle = request.handle();
    let task = async move { time_call!(handle, chef_sql::count_users(&hero).await) };
    assert_eq!(tokio::spawn(task).await.unwrap(), 3);
    assert_eq!(
        labels(&request),
        "rdbms.count_users_time=7 rdbms.count_users_count=1"
    );
}

#[test]
fn a_snapshot_sums_by_label_by_prefix_or_by_both() {
    let request = Hero::new().reference_request();
    let line = |by| request.snapshot(by).to_string();
    assert_eq!(
        line(Grouping::Prefix),
        "req_time=108 authz_time=100 authz_count=1 rdbms_time=1200 rdbms_count=2"
    );
    assert_eq!(
        line(Grouping::Label),
        "req_time=108 authz.nodes.read_time=100 authz.nodes.read_count=1 \
         rdbms.nodes.fetch_time=1000 rdbms.nodes.fetch_count=1 \
         rdbms.nodes.put_time=200 rdbms.nodes.put_count=1"
    );
    let pairs: Vec<_> = request.snapshot(Grouping::Both).pairs().collect();
    assert_eq!(pairs.len(), 11);
    assert_eq!(pairs[0], ("req_time".into(), Value::Float(108.0)));
    assert_eq!(pairs[2], ("authz_count".into(), Value::Integer(1)));
    let printed: Vec<_> = pairs
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    assert_eq!(printed.join(" "), line(Grouping::Both));
}

#[test]
fn prefixes_match_whole_segments_and_may_nest_or_repeat() {
    let prefixes = ["rdbms", "rdbms.nodes", "rdbms", "unused"];
    let hero = Hero::with(|options| options.upstream_prefixes = prefixes.map(Into::into).into());
    let request = hero.start("id");
    for (label, millis) in [
        ("rdbms.nodes.put", 1),
        ("rdbms.nodes2", 2),
        ("rdbms2.nodes", 4),
    ] {
        request.record(label, ms(millis));
    }
    assert_eq!(
        request.snapshot(Grouping::Prefix).to_string(),
        "req_time=0 rdbms_time=3 rdbms_count=2 rdbms.nodes_time=1 rdbms.nodes_count=1"
    );
}

#[test]
fn a_label_that_is_also_a_prefix_appears_once_with_the_prefixs_sum() {
    let hero = Hero::new();
    let request = hero.start("id");
    request.record("rdbms", ms(1));
    request.record("rdbms.put", ms(2));
    request.report(200);
    assert_eq!(request.snapshot(Grouping::Label).time("rdbms"), ms(1));
    assert_eq!(
        request.snapshot(Grouping::Both).to_string(),
        "req_time=0 rdbms_time=3 rdbms_count=2 rdbms.put_time=2 rdbms.put_count=1"
    );
    assert_eq!(hero.value("upstreamRequests.rdbms.count"), 1.0);
    assert_eq!(hero.value("upstreamRequests.rdbms.max_ms"), 3.0);
}

#[test]
fn sums_keep_every_nanosecond_and_never_overflow() {
    let hero = Hero::new();
    let request = hero.start("id");
    (0..1000).for_each(|_| request.record("rdbms.tiny", Duration::from_nanos(250)));
    assert_eq!(
        labels(&request),
        "rdbms.tiny_time=0.25 rdbms.tiny_count=1000"
    );
    (0..2).for_each(|_| request.record("authz.huge", Duration::MAX));
    request.report(200);
    assert_eq!(
        request.snapshot(Grouping::Prefix).time("authz"),
        Duration::MAX
    );
    assert_eq!(hero.value("upstreamRequests.authz.count"), 1.0);
}

#[test]
fn req_time_runs_until_the_report() {
    let hero = Hero::new();
    let request = hero.start("id");
    let req_time = || request.snapshot(Grouping::Both).req_time();
    hero.pass(5);
    assert_eq!(req_time(), ms(5));
    hero.pass(5);
    request.report(200);
    hero.pass(5);
    assert_eq!(req_time(), ms(10));
}

#[test]
fn notes_are_read_back_and_printed_in_the_log_line() {
    let hero = Hero::new();
    let request = hero.start("7f3");
    request.set_note("user", "ann");
    request.handle().set_note("rows", 3);
    request.set_note("user", "bob \"b\"");
    request.record("rdbms", ms(2));
    request.report(201);

    assert_eq!(request.note("rows").as_deref(), Some("3"));
    assert_eq!(request.note("absent"), None);
    let notes = [("user", "bob \"b\""), ("rows", "3")].map(|(k, v)| (k.into(), v.into()));
    assert_eq!(request.notes(), notes);
    assert_eq!(
        request.to_string(),
        r#"id="7f3" label=nodes action=PUT status=201 req_time=0 rdbms_time=2 rdbms_count=1 note:user="bob \"b\"" note:rows="3""#
    );
}

#[test]
fn a_snapshot_holds_a_started_call_once_its_guard_is_dropped() {
    use oneup_metrics::request::{Grouping, RequestSnapshot};

    let running = oneup_metrics::Registry::new()
        .start(Default::default())
        .unwrap();
    let request = running.requests().start("1", "nodes", "GET");
    let call = request.start_call("db");
    let during: RequestSnapshot = request.snapshot(Grouping::Label);
    drop(call);
    assert_eq!(during.count("db"), 0);
    assert_eq!(request.snapshot(Grouping::Label).count("db"), 1);
}

#[test]
fn a_prefix_that_only_just_misses_a_label_is_logged() {
    let hero =
        Hero::with(|options| options.upstream_prefixes = vec!["solar".into(), "cache".into()]);
    let request = hero.start("a");
    for label in ["solr.query", "cache.get", "cache2.get", "mail.send"] {
        request.record(label, ms(1));
    }
    request.report(200);
    let logged =
        |prefix| crate::common::logs::containing(&format!("upstream_prefixes: \"{prefix}\""));
    assert!(logged("solar")[0].ends_with("the nearest is \"solr.query\""));
    assert_eq!((logged("solar").len(), logged("cache").len()), (1, 0));
}
