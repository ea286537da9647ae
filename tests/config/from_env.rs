//! `Config::from_env`: the defaults, the file, and the variables over both.

use std::net::TcpListener;

use oneup_metrics::{Config, Error, Registry};

use super::support::{EVERY_KEY, assert_names, parse};
use crate::common::{get, logs};
use crate::environment::with;

fn from_env() -> Config {
    Config::from_env().unwrap()
}

fn warnings() -> Vec<String> {
    let mut lines = logs::containing("ONEUP_");
    lines.retain(|line| !line.contains("ONEUP_TEST_ALONE"));
    lines
}

#[test]
fn with_nothing_but_empty_variables_http_has_its_defaults() {
    let names = ["ONEUP_CONFIG", "ONEUP_STATSD_HOST", "ONEUP_NONSENSE"];
    with("", &names.map(|name| (name, "")), || {
        assert_eq!(from_env(), parse("[http]"));
        assert_eq!(warnings(), [""; 0]);
    });
}

#[test]
fn http_is_served_beside_a_file_that_lacks_it_unless_it_is_turned_off() {
    let file = "metrics.counter = ['jobs']";
    with(file, &[("ONEUP_HTTP_PORT", "0")], || {
        let running = Registry::new().start(from_env()).unwrap();
        let (status, page) = get(running.http_addr().unwrap(), "/metrics");
        assert!(status == 200 && page.contains("jobs_total 0"), "{page}");
    });
    with(file, &[("ONEUP_HTTP_ENABLED", "false")], || {
        assert_eq!(Registry::new().start(from_env()).unwrap().http_addr(), None);
    });
}

#[test]
fn variables_replace_values_and_lists_merge_pairs_and_add_sections() {
    let file = "strict = true\nquantiles = [0.1, 0.2, 0.3]\nlabels = { env = 'dev', app = 'shop' }\n\
                [Graphite]\nHost = { env = 'TEST_UNSET' }\nport = 2004\ninclude = ['a']";
    let variables = [
        ("ONEUP_QUANTILES", "0.5, 0.95"),
        ("ONEUP_LABELS", "env=prod, query=a=b,"),
        ("ONEUP_METRICS_COUNTER", "a.b,c"),
        ("ONEUP_GRAPHITE_HOST", "carbon"),
        ("ONEUP_GRAPHITE_INCLUDE", ","),
        ("ONEUP_STATSD_PERIOD", "1m"),
    ];
    with(file, &variables, || {
        let merged = "strict = true\nquantiles = [0.5, 0.95]\nmetrics.counter = ['a.b', 'c']\n\
                      labels = { env = 'prod', app = 'shop', query = 'a=b' }\nstatsd.period = '1m'\n\
                      graphite = { host = 'carbon', port = 2004 }\n[http]";
        assert_eq!(from_env(), parse(merged));
    });
}

#[test]
fn every_plain_key_outside_the_repeated_sections_has_a_variable() {
    let (mut section, mut variables) = (Some(String::new()), Vec::new());
    for line in EVERY_KEY.lines().filter(|line| !line.starts_with('#')) {
        if let Some(header) = line.strip_prefix('[') {
            section = (!header.starts_with('[')).then(|| header.replace(']', "_"));
        } else if let (Some(section), Some((key, value))) = (&section, line.split_once(" = ")) {
            let value = value.replace(['"', '[', ']'], "");
            // A variable has no lists of segments.
            let value = (value.replace("http, ", "http.")).replace("responses, ", "responses.");
            let value = value
                .strip_prefix("{ ")
                .map_or(&*value, |v| v.trim_end_matches('}'));
            variables.push(match section.as_str() {
                "inline_" => ("ONEUP_INLINE".into(), line.replace('"', "")),
                _ => (
                    format!("ONEUP_{section}{key}").to_uppercase(),
                    value.to_owned(),
                ),
            });
        }
    }
    let variables: Vec<_> = variables.iter().map(|(k, v)| (k.as_str(), v)).collect();
    with("", &variables, || {
        let mut expected = parse(EVERY_KEY);
        expected.limits.clear();
        expected.predefined.clear();
        expected.prometheus.histograms.clear();
        expected.metrics.custom.clear();
        assert_eq!(from_env(), expected);
    });
}

#[test]
fn loading_a_file_reads_none_of_the_keys_variables() {
    with("", &[("ONEUP_STRICT", "true")], || {
        assert_eq!(parse(""), Config::default());
    });
}

#[test]
fn a_variable_wins_over_configure_even_with_the_default_value() {
    let variables = [("ONEUP_STRICT", "false"), ("ONEUP_ENABLED", "false")];
    with("", &variables, || {
        let registry = Registry::new();
        let mut options = registry.options();
        options.strict = true;
        registry.configure(&options).unwrap();
        let _running = registry.start(from_env()).unwrap();
        assert!(!registry.options().strict);
    });
}

#[test]
fn a_relative_token_file_in_a_variable_is_not_taken_from_the_files_folder() {
    with("[http]", &[("ONEUP_HTTP_TOKEN_FILE", "token")], || {
        assert_eq!(from_env().http.unwrap().token_file, Some("token".into()));
    });
}

#[test]
fn a_bad_value_names_its_variable_and_not_the_file_whenever_it_is_found() {
    let file = "quantiles = [0.5, 0.9]\ninline.'%a%' = 'a'\nhttp.port = 0";
    for (name, value, at_key, words) in [
        ("ONEUP_HTTP_PORT", "eighty", "http.port", "found \"eighty\""),
        ("ONEUP_QUANTILES", "0.5,95", "quantiles[1]", "0.95 for p95"),
        ("ONEUP_LABELS", "a=1,b", "labels", "expected pairs"),
        ("ONEUP_LABELS", "a\nb=1", "labels", "expected pairs"),
        ("ONEUP_INLINE", "%a%=b c", "inline.%a%", "invalid path"),
        ("ONEUP_STATSD_HOST", "agent:8125", "statsd.host", "no port"),
        ("ONEUP_PREFIX", "%dc%", "prefix", "[inline]"),
        (
            "ONEUP_METRICS_TIMER",
            "a,taken",
            "metrics.timer[1]",
            "gauge",
        ),
        (
            "ONEUP_HTTP_TOKEN_ENV",
            "TEST_UNSET",
            "http.token_env",
            "not set",
        ),
    ] {
        with(file, &[(name, value)], || {
            let registry = Registry::new();
            registry.gauge("taken").unwrap();
            let error = Config::from_env()
                .and_then(|config| registry.start(config))
                .unwrap_err();
            let text = error.to_string();
            let place = format!("environment, key `{at_key}`, variable `{name}`: ");
            assert!(text.starts_with(&place) && text.contains(words), "{text}");
            assert!(matches!(error, Error::Config { variable: Some(v), .. } if v == name));
        });
    }
}

#[test]
fn a_bad_value_in_the_file_is_not_blamed_on_a_variable_of_its_section() {
    with("[statsd]\nport = 0", &[("ONEUP_STATSD_HOST", "a")], || {
        let error = Config::from_env().unwrap_err();
        assert_names(&error, 2, "statsd.port", "`statsd.port`: expected");
    });
}

#[test]
fn the_checks_see_the_file_and_the_variables_together() {
    let variables = [("ONEUP_STATSD_PROTOCOL", "dogstatsd")];
    with("statsd.distributions = true", &variables, || {
        assert!(from_env().statsd.unwrap().distributions);
    });
}

#[test]
fn what_the_system_refuses_names_the_variable_that_asked_for_it() {
    let assert_refused = |config: Result<Config, Error>, name: &str| {
        let error = config
            .and_then(|config| Registry::new().start(config))
            .unwrap_err();
        assert!(matches!(error, Error::Io { .. }), "{error}");
        assert!(
            error.to_string().contains(&format!("(from {name})")),
            "{error}"
        );
    };
    for name in ["ONEUP_CONFIG", "ONEUP_HTTP_TOKEN_FILE"] {
        with(
            "",
            &[(name, "no-such-file"), ("ONEUP_HTTP_PORT", "0")],
            || {
                assert_refused(Config::from_env(), name);
            },
        );
    }
    with("", &[("ONEUP_HTTP_PORT", "0")], || {
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut config = from_env();
        config.http.as_mut().unwrap().port = taken.local_addr().unwrap().port();
        assert_refused(Ok(config), "ONEUP_HTTP_PORT");
    });
}

#[cfg(unix)]
#[test]
fn bytes_that_are_not_unicode_are_an_error_only_in_a_variable_that_is_read() {
    let bytes = <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(b"\xff");
    with("", &[("ONEUP_PREFIX", bytes)], || {
        let text = Config::from_env().unwrap_err().to_string();
        assert!(
            text.contains("`ONEUP_PREFIX`") && text.contains("not Unicode"),
            "{text}"
        );
    });
    with("", &[("ONEUP_X_PORT", bytes), ("OTHER", bytes)], || {
        assert_eq!(from_env(), parse("[http]"));
        assert_eq!(warnings().len(), 1);
    });
}

#[test]
fn the_variables_of_kubernetes_services_change_nothing_and_log_nothing() {
    let mut variables = Vec::new();
    for (service, protocol) in [
        ("ONEUP", "tcp"),
        ("ONEUP_HTTP", "tcp"),
        ("ONEUP_STATSD", "udp"),
        ("ONEUP_GRAPHITE", "sctp"),
        ("ONEUP_METRICS", "tcp"),
    ] {
        let url = format!("{protocol}://127.0.0.1:80");
        let port = format!("PORT_80_{}", protocol.to_uppercase());
        let links = [
            ("PORT", &*url),
            ("SERVICE_HOST", "127.0.0.1"),
            ("SERVICE_PORT", "80"),
            ("SERVICE_PORT_ADMIN_WEB", "80"),
            (&port, &url),
            (&format!("{port}_PROTO"), protocol),
            (&format!("{port}_PORT"), "80"),
            (&format!("{port}_ADDR"), "127.0.0.1"),
        ];
        variables
            .extend(links.map(|(name, value)| (format!("{service}_{name}"), value.to_owned())));
    }
    let mut variables: Vec<_> = variables.iter().map(|(k, v)| (&**k, &**v)).collect();
    with("", &variables, || {
        assert_eq!(from_env(), parse("[http]"));
        assert_eq!(warnings(), [""; 0]);
    });
    variables.push(("ONEUP_HTTP_PORT", "9000"));
    with("", &variables, || {
        assert_eq!(from_env(), parse("http.port = 9000"));
    });
}

#[test]
fn a_url_for_a_port_with_no_service_beside_it_is_logged_and_ignored() {
    with("", &[("ONEUP_STATSD_PORT", "udp://localhost:8125")], || {
        assert_eq!(from_env(), parse("[http]"));
        let logged = warnings();
        assert!(matches!(&logged[..], [line] if line.starts_with("ONEUP_STATSD_PORT is ignored")));
    });
}

#[test]
fn an_unknown_variable_is_logged_with_the_nearest_known_one_and_without_its_value() {
    let slips = [
        ("ONEUP_BIND", "ONEUP_HTTP_BIND"),
        ("ONEUP_CONFIG_FILE", "ONEUP_CONFIG"),
        ("ONEUP_HTTP_PROT", "ONEUP_HTTP_PORT"),
        ("ONEUP_METRICS_HTTP_PORT", "ONEUP_HTTP_PORT"),
        ("ONEUP_PORT", "ONEUP_HTTP_PORT"),
        ("ONEUP_STATSD_HSOT", "ONEUP_STATSD_HOST"),
        ("ONEUP_strict", "ONEUP_STRICT"),
    ];
    with("", &slips.map(|(name, _)| (name, "secret")), || {
        assert_eq!(from_env(), parse("[http]"));
        let expected = slips.map(|(name, nearest)| {
            format!("the variable {name} is unknown; the nearest known one is {nearest}")
        });
        assert_eq!(warnings(), expected);
    });
}

#[test]
fn a_variable_that_the_file_or_token_env_names_is_not_unknown() {
    let file = "prefix = { env = 'ONEUP_APP' }\nmetrics.gauge = [{ env = 'ONEUP_POD' }]";
    let variables = [
        ("ONEUP_APP", "overridden"),
        ("ONEUP_PREFIX", "shop"),
        ("ONEUP_POD", "web"),
        ("ONEUP_HTTP_TOKEN_ENV", "ONEUP_TOKEN"),
        ("ONEUP_TOKEN", "secret"),
    ];
    with(file, &variables, || {
        assert_eq!(from_env().prefix.unwrap(), "shop");
        assert_eq!(warnings(), [""; 0]);
    });
}

#[test]
fn with_no_logger_an_unknown_variable_goes_to_standard_error() {
    if crate::alone::is_alone() {
        return drop(from_env());
    }
    let output = crate::alone::command().env("ONEUP_HTTP_PROT", "1").output();
    let said = String::from_utf8(output.unwrap().stderr).unwrap();
    assert!(
        said.contains("oneup-metrics: the variable ONEUP_HTTP_PROT is unknown"),
        "{said}"
    );
}

#[test]
fn the_tokens_own_variable_guards_the_pages() {
    with(
        "",
        &[("ONEUP_HTTP_TOKEN", "secret"), ("ONEUP_HTTP_PORT", "0")],
        || {
            let running = Registry::new().start(from_env()).unwrap();
            assert_eq!(
                crate::common::get(running.http_addr().unwrap(), "/metrics").0,
                401
            );
            assert_eq!(warnings(), [""; 0]);
        },
    );
}
