//! A file names a variable in the place of a value.

use oneup_metrics::{Config, Registry};

use super::support::{assert_names, load, parse};
use crate::environment::with;

#[test]
fn a_variable_can_stand_for_a_value_a_list_an_item_a_segment_or_half_a_pair() {
    let file = "quantiles = { env = 'Q' }\nlabels.env = { env = 'WORD' }\n\
                metrics = { counter = [{ env = 'WORD' }, ['a', { env = 'N' }]], gauge = { env = 'N' } }\n\
                http.port = { ENV = ' N ', default = 1 }\n\
                [[limits]]\nprefix = { env = 'WORD' }\nmax_series = { env = 'N' }";
    with(
        file,
        &[("Q", "0.5,0.9"), ("WORD", "web"), ("N", "7")],
        || {
            let plain = "quantiles = [0.5, 0.9]\nlabels.env = 'web'\nhttp.port = 7\n\
                     metrics = { counter = ['web', 'a.7'], gauge = ['7'] }\n\
                     [[limits]]\nprefix = 'web'\nmax_series = 7";
            for config in [file.parse(), load(file), Config::from_env()] {
                assert_eq!(config.unwrap(), parse(plain));
            }
        },
    );
}

#[test]
fn the_default_is_for_a_variable_that_is_unset_or_empty_and_may_name_another() {
    with("", &[("EMPTY", ""), ("WORD", "web")], || {
        let file = "quantiles = { env = 'TEST_UNSET', default = [0.5] }\n\
                    max_series = { env = 'EMPTY', default = 5 }\n\
                    prefix = { env = 'EMPTY', default = { env = 'WORD' } }";
        assert_eq!(
            parse(file),
            parse("quantiles = [0.5]\nmax_series = 5\nprefix = 'web'")
        );
    });
}

#[test]
fn a_pair_called_env_and_text_with_a_dollar_sign_name_no_variable() {
    with("", &[("prod", "other")], || {
        let config = parse(
            "labels = { env = 'prod', default = '${prod}' }\nrequests.modules = { env = 'prod' }",
        );
        assert_eq!(config.labels["env"], "prod");
        assert_eq!(config.labels["default"], "${prod}");
        assert_eq!(config.requests.modules["env"], "prod");
        for (file, key, words) in [
            ("inline = { env = 'prod' }", "inline.env", "percent signs"),
            ("http = { env = 'prod' }", "http.env", "unknown key"),
            (
                "limits = [{ env = 'prod' }]",
                "limits[0].env",
                "unknown key",
            ),
        ] {
            assert_names(&load(file).unwrap_err(), 1, key, words);
        }
    });
}

#[test]
fn a_pods_name_goes_into_paths_by_way_of_a_placeholder() {
    with("", &[("POD_NAME", "web-7d9f-x2")], || {
        let file = "inline.'%pod%' = { env = 'POD_NAME' }\nmetrics.counter = ['pod_%pod%.jobs']";
        let registry = Registry::new();
        let _running = registry.start(parse(file)).unwrap();
        assert_eq!(registry.value("pod_web-7d9f-x2.jobs").unwrap(), 0);
    });
}

#[test]
fn an_unset_or_bad_variable_is_named_beside_the_file_the_line_and_the_key() {
    with("", &[("BAD", "a b\nc"), ("LATE", "%dc%")], || {
        for (key, value, words) in [
            (
                "statsd.host",
                "{ env = 'TEST_UNSET' }",
                "`TEST_UNSET`: not set",
            ),
            (
                "http.port",
                "{ env = 'BAD', default = 1 }",
                "`BAD`: expected a port",
            ),
            ("inline.a", "{ env = 'BAD' }", "`BAD`: expected a name"),
            ("prefix", "['a', { env = 'BAD' }]", "`BAD`: invalid path"),
            ("prefix", "{ env = 'LATE' }", "`LATE`: invalid path"),
            (
                "window",
                "{ env = 'TEST_UNSET', default = 0 }",
                "`window`: expected",
            ),
        ] {
            let loaded = load(format!("\n{key} = {value}"));
            let error = loaded
                .and_then(|config| Registry::new().start(config))
                .unwrap_err();
            assert_names(&error, 2, key, words);
            assert!(!error.to_string().contains('\n'), "{error}");
        }
    });
}

#[test]
fn a_table_that_names_no_variable_properly_is_refused() {
    for (value, key, words) in [
        ("{ env = 'A', defualt = 1 }", "strict.defualt", "`default`"),
        ("{ env = 5 }", "strict.env", "text in quotes"),
        ("{ env = '' }", "strict.env", "the name of"),
        ("{ env = \"A\\nB\" }", "strict.env", "the name of"),
        ("{ default = true }", "strict", "found a table"),
    ] {
        assert_names(
            &load(format!("strict = {value}")).unwrap_err(),
            1,
            key,
            words,
        );
    }
}
