//! The names that options give, and the options that are refused.

use oneup_metrics::request::{RequestOptions, Requests};
use oneup_metrics::{Error, Registry, RegistryOptions, path_segment};

use crate::Hero;

fn host_name() -> String {
    gethostname::gethostname().into_string().unwrap()
}

#[test]
fn the_default_host_is_the_host_name_up_to_its_first_dot() {
    let hero = Hero::with(|options| options.host = None);
    hero.start("id").report(200);
    let host = path_segment(host_name().split('.').next().unwrap());
    assert_eq!(hero.value(&format!("{host}.byStatusCode.200")), 1.0);
}

#[test]
fn a_host_is_one_segment_and_an_app_may_be_several() {
    let hero = Hero::with(|options| {
        options.app = "shop.café".into();
        options.host = Some("web1.example.com".into());
    });
    hero.start("id").report(200);
    assert_eq!(hero.at("shop.café.web1_example_com.byStatusCode.200"), 1.0);
}

#[test]
fn node_and_inline_pairs_are_replaced_in_every_name() {
    let registry = Registry::new();
    let mut inline = RegistryOptions::default();
    inline.inline.insert("%dc%".into(), "fra1".into());
    registry.configure(&inline).unwrap();
    let mut options = RequestOptions::default();
    options.app = "%dc%.shop".into();
    options.host = Some("%node%".into());
    options.upstream_prefixes = vec!["db_%dc%".into()];
    options.modules.insert("cmp".into(), "db_%dc%".into());

    let request = Requests::new(&registry, &options)
        .unwrap()
        .start("id", "nodes", "PUT");
    assert_eq!(oneup_metrics::time_call!(request, std::cmp::max(1, 2)), 2);
    request.report(200);
    let node = path_segment(&host_name());
    let status = format!("fra1.shop.{node}.byStatusCode.200");
    for path in [&status, "fra1.shop.upstreamRequests.db_fra1.count"] {
        assert_eq!(registry.value(path).unwrap(), 1u64, "{path}");
    }
}

#[test]
fn a_wrong_option_is_refused_by_name_with_its_cause() {
    type Change = fn(&mut RequestOptions);
    let cases: [(Change, &str, &str); 15] = [
        (|o| o.app = String::new(), "app", "empty"),
        (|o| o.app = "my app".into(), "app", "' '"),
        (|o| o.app = "%typo%".into(), "app", "[inline]"),
        (|o| o.app = "oneup.x".into(), "app", "library's own"),
        (|o| o.app = ["a"; 9].join("."), "app", "8 segments"),
        (|o| o.host = Some("a:1|c".into()), "host", "':'"),
        (|o| o.host = Some(String::new()), "host", "empty"),
        (
            |o| o.host = Some("application".into()),
            "host",
            "would merge",
        ),
        (
            |o| o.host = Some("upstreamRequests".into()),
            "host",
            "would merge",
        ),
        (
            |o| o.upstream_prefixes = vec!["a".into(), "b.".into()],
            "upstream_prefixes[1]",
            "empty",
        ),
        (
            |o| o.upstream_prefixes = vec!["req".into()],
            "upstream_prefixes[0]",
            "req_time",
        ),
        (
            |o| o.upstream_prefixes = vec!["a".into(); 65],
            "upstream_prefixes",
            "at most 64",
        ),
        (
            |o| _ = o.modules.insert("a.b".into(), "c".into()),
            "modules.a.b",
            "expected a module",
        ),
        (
            |o| _ = o.modules.insert("a".into(), "b c".into()),
            "modules.a",
            "' '",
        ),
        (|o| o.max_labels = 0, "max_labels", "expected 1 to"),
    ];
    for (change, expected_key, cause) in cases {
        let mut options = RequestOptions::default();
        change(&mut options);
        match Requests::new(&Registry::new(), &options) {
            Err(Error::InvalidOption { key, message, .. }) => {
                assert_eq!(key, format!("requests.{expected_key}"));
                assert!(message.contains(cause), "{key}: {message}");
            }
            other => panic!("{options:?} gave {other:?}"),
        }
    }
}

#[test]
fn the_longest_names_that_options_allow_still_fit_in_a_path() {
    let longest = |segments: usize| "x.".repeat(segments - 1) + &"y".repeat(202 - 2 * segments);
    let hero = Hero::with(|options| {
        options.app = longest(8);
        options.host = Some(longest(16));
        options.upstream_prefixes = (0..63).map(|n| format!("p{n}")).collect();
        options.upstream_prefixes.push(longest(16));
    });
    let request = hero
        .requests
        .start("id", &"l".repeat(999), &"a".repeat(999));
    request.record(&longest(16), crate::ms(1));
    request.report(200);
    assert_eq!(hero.timers("").len(), 5);
    assert!(!hero.page("").contains("oneup."));
}
