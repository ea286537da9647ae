//! Whatever is wrong in a file gets the file, the line, the key and what was expected.

use oneup_metrics::{Config, Error, Registry};

use super::support::{EVERY_KEY, assert_names, load};

/// Each case is a file, and the line, key and words of its error.
#[track_caller]
fn assert_refused(cases: &[(&str, usize, &str, &str)]) {
    for &(text, line, key, words) in cases {
        assert_names(&load(text).expect_err(text), line, key, words);
    }
}

#[test]
fn an_unknown_key_names_the_nearest_valid_one() {
    for (text, line, key, nearest) in [
        ("\nstrcit = true", 2, "strcit", "strict"),
        ("max-series = 5", 1, "max-series", "max_series"),
        ("strict = true\n\n[htp]\nport = 1", 3, "htp", "http"),
        ("[http]\nport = 1\nprot = 2", 3, "http.prot", "port"),
        (
            "[http]\nbind_address = '::1'",
            2,
            "http.bind_address",
            "bind",
        ),
        ("[graphite]\nHostName = 'x'", 2, "graphite.HostName", "host"),
        (
            "[system_info]\nthreshold = 5",
            2,
            "system_info.threshold",
            "mbox_threshold",
        ),
        ("[[predefined]]\npth = 'a'", 2, "predefined[0].pth", "path"),
        (
            "statsd = { protocl = 'statsd' }",
            1,
            "statsd.protocl",
            "protocol",
        ),
        ("[http]\nzz = 1\nprt = 1\naa = 1", 2, "http.zz", ""),
    ] {
        let words = format!("the nearest valid key is `{nearest}");
        assert_refused(&[(text, line, key, &words)]);
    }
}

#[test]
fn a_top_level_key_that_slipped_into_a_section_is_told_where_it_belongs() {
    assert_refused(&[
        (
            "[http]\nstrict = true",
            2,
            "http.strict",
            "belongs at the top level",
        ),
        (
            "[metrics]\nstrict = true",
            2,
            "metrics.strict",
            "belongs at the top level",
        ),
    ]);
}

#[test]
fn a_wrong_value_is_shown_beside_what_was_expected() {
    assert_refused(&[
        (
            "strict = 'yes'",
            1,
            "strict",
            "expected true or false, found \"yes\"",
        ),
        (
            "[http]\nport = 70000",
            2,
            "http.port",
            "0 to 65535, found 70000",
        ),
        ("[http]\nport = -1", 2, "http.port", "found -1"),
        ("[http]\nport = 80.5", 2, "http.port", "found 80.5"),
        ("[http]\nport = 'eighty'", 2, "http.port", "expected a port"),
        (
            "[http]\nbind = '127.0.0.1:80'",
            2,
            "http.bind",
            "without a port",
        ),
        ("max_series = '1,000'", 1, "max_series", "a whole number"),
        ("max_series = 1.000", 1, "max_series", "a whole number"),
        (
            "max_series = 99999999999999999999999",
            1,
            "max_series",
            "a whole number",
        ),
        ("window = 'soon'", 1, "window", "a duration such as \"10s\""),
        ("window = -5", 1, "window", "a duration"),
        ("window = nan", 1, "window", "a duration"),
        ("window = 1e300", 1, "window", "a duration"),
        ("window = 00:01:00", 1, "window", "found the date or time"),
        (
            "[inline]\n\"a\\nb\" = 'x'",
            2,
            "inline.a\u{fffd}b",
            "control characters",
        ),
        ("http = 3339", 1, "http", "expected a table"),
        (
            "[statsd]\nprotocol = 'udp'",
            2,
            "statsd.protocol",
            "\"dogstatsd\"",
        ),
        ("[graphite]\nhost = 5", 2, "graphite.host", "text in quotes"),
        (
            "[labels]\nversion = 1.10",
            2,
            "labels.version",
            "text in quotes",
        ),
        (
            "[metrics]\ncounter = 'a.b'",
            2,
            "metrics.counter",
            "a list of paths",
        ),
        (
            "[metrics]\ngauge = [\n'a',\n5]",
            4,
            "metrics.gauge[1]",
            "expected a path",
        ),
        (
            "[metrics]\ngauge = [['a', 'b.c']]",
            2,
            "metrics.gauge[0][1]",
            "one segment",
        ),
        (
            "[predefined]\npath = 'a'",
            1,
            "predefined",
            "[[double brackets]]",
        ),
        (
            "\n[[predefined]]\npath = 'a'",
            2,
            "predefined[0].source",
            "missing",
        ),
        ("[http]\nport = 1\nPort = 2", 3, "http.port", "on line 2"),
    ]);
}

#[test]
fn what_the_parts_refuse_has_its_line_too() {
    assert_refused(&[
        (
            "metrics.gauge = ['%dc% x']",
            1,
            "metrics.gauge[0]",
            "\"%dc% x\"",
        ),
        (
            "quantiles = [\n0.5,\n95]",
            3,
            "quantiles[1]",
            "such as 0.95 for p95",
        ),
        ("quantiles = [nan]", 1, "quantiles[0]", "from 0 to 1"),
        (
            "[statsd]\nhost = 'unix://dsd.socket'",
            2,
            "statsd.host",
            "does not start with a slash",
        ),
        (
            "[statsd]\nfirst_total = 'zero'",
            2,
            "statsd.first_total",
            "baseline",
        ),
        ("\nwindow = 0", 2, "window", "expected"),
        ("\nprefix = 'my app'", 2, "prefix", "\"my app\""),
        (
            "[metrics]\ncounter = [\n'a',\n'b..c',\n]",
            4,
            "metrics.counter[1]",
            "is empty",
        ),
        (
            "[metrics]\ncounter = ['50%']",
            2,
            "metrics.counter[0]",
            "'%'",
        ),
        (
            "[metrics]\ncounter = ['a']\ngauge = ['a']",
            3,
            "metrics.gauge[0]",
            "a counter too",
        ),
        ("[inline]\n'%a%' = 'x'\ndc = 'fra1'", 3, "inline.dc", "%"),
        (
            "[[limits]]\nprefix = 'a'\nmax_series = 1\n[[limits]]\nprefix = 'b c'\nmax_series = 1",
            5,
            "limits[1].prefix",
            "b c",
        ),
        (
            "[[predefined]]\nsource = 'memory'\npath = 'a/b'",
            3,
            "predefined[0].path",
            "'/'",
        ),
        (
            "[http]\n\nmax_connections = 0",
            3,
            "http.max_connections",
            "expected",
        ),
        ("[graphite]\nport = 0", 2, "graphite.port", "1 to 65535"),
        (
            "[graphite]\nhost = 'carbon:2003'",
            2,
            "graphite.host",
            "no port",
        ),
        (
            "[statsd]\ninclude = [\n'a',\n'b c']",
            4,
            "statsd.include[1]",
            "b c",
        ),
        (
            "[statsd]\ndistributions = true",
            2,
            "statsd.distributions",
            "dogstatsd",
        ),
        ("[history]\nperiod = '0s'", 2, "history.period", "expected"),
        (
            "[[prometheus.histograms]]\nprefix = 'a'\nbuckets = [2, 1]",
            3,
            "prometheus.histograms[0].buckets",
            "ascending",
        ),
        ("[requests]\n\napp = 'my app'", 3, "requests.app", "my app"),
    ]);
}

#[test]
fn broken_toml_names_its_line_and_key() {
    assert_refused(&[
        ("[http]\nport = 1\nport = 2", 3, "http.port", "duplicate"),
        ("[http]\nbind = localhost", 2, "http.bind", "quoted"),
        ("\nwindow = 10s", 2, "window", "window = 10s"),
        ("[http]\nport: 80", 2, "http.port", "`=`"),
        ("strict = true\n[http\nport = 1", 2, "http", "`]`"),
        (
            "[metrics]\ncounter = [\n'a'\n'b']",
            4,
            "metrics.counter",
            "comma",
        ),
        (
            "[metrics]\ncounter = ['a',\n\n",
            2,
            "metrics.counter",
            "`]`",
        ),
        (
            "prefix = \u{201c}app\u{201d}",
            1,
            "prefix",
            "straight quotes",
        ),
        ("[inline]\n%dc% = 'fra1'", 2, "inline", "name in quotes"),
        (
            "[http]\ntoken_file = \"C:\\Users\\me\"",
            2,
            "http.token_file",
            "single quotes",
        ),
    ]);
}

#[test]
fn what_only_start_can_find_names_the_file_and_line_too() {
    for (text, line, key, words) in [
        (
            "[metrics]\n\ncountr = ['a']",
            3,
            "metrics.countr",
            "nearest valid key is `counter`",
        ),
        (
            "[metrics]\ncounter = ['a',\n'%dc%.b']",
            3,
            "metrics.counter[1]",
            "[inline]",
        ),
        ("\nprefix = '%dc%'", 2, "prefix", "[inline]"),
        (
            "[prometheus]\ntemplates = ['%dc%.{a}']",
            2,
            "prometheus.templates[0]",
            "[inline]",
        ),
        ("[requests]\napp = '%dc%'", 2, "requests.app", "[inline]"),
        (
            "[metrics]\ntimer = ['a',\n'taken']",
            3,
            "metrics.timer[1]",
            "is a gauge",
        ),
        (
            "max_series = 2\n[metrics]\ncounter = ['a',\n'b']",
            4,
            "metrics.counter[1]",
            "max_series",
        ),
        (
            "[[predefined]]\npath = 'a'\nsource = 'memry'",
            3,
            "predefined[0].source",
            "memory",
        ),
        (
            "[[predefined]]\npath = 'a'\nsource = 'memory'\nfield = 'rss'",
            4,
            "predefined[0].field",
            "resident",
        ),
        (
            "[[predefined]]\nkind = 'counter'\npath = 'taken'\nsource = 'threads'",
            3,
            "predefined[0].path",
            "is a gauge",
        ),
        (
            "[http]\nport = 0\ntoken_env = 'ONEUP_TEST_UNSET'",
            3,
            "http.token_env",
            "not set",
        ),
    ] {
        let registry = Registry::new();
        registry.gauge("taken").unwrap();
        let error = registry.start(load(text).unwrap()).expect_err(text);
        assert_names(&error, line, key, words);
    }
}

#[test]
fn a_fault_made_in_code_after_loading_is_not_blamed_on_the_file() {
    let mut config = load("[graphite]\nport = 2003").unwrap();
    config.graphite.as_mut().unwrap().port = 0;
    let error = Registry::new().start(config).unwrap_err();
    assert!(matches!(&error, Error::InvalidOption { key, .. } if key == "graphite.port"));
}

#[test]
fn a_mangled_file_is_read_or_refused_on_one_of_its_lines() {
    let mut random = fastrand::Rng::with_seed(2);
    let pieces = [
        "\"", "'", "[", "]", "{", "=", ".", ",", "\n", "%", "\\n", "-", "9", " ", "é", "\0",
    ];
    let mut refused = 0;
    for _ in 0..400 {
        let mut text = EVERY_KEY.to_owned();
        for _ in 0..random.usize(1..3) {
            let start = text.floor_char_boundary(random.usize(..text.len()));
            let end = text.floor_char_boundary(start + random.usize(..4));
            text.replace_range(start..end, pieces[random.usize(..pieces.len())]);
        }
        if let Err(error) = text.parse::<Config>() {
            let lines = 1..=text.lines().count();
            let located =
                matches!(error, Error::Config { line: Some(n), .. } if lines.contains(&n));
            assert!(located && !error.to_string().contains('\n'), "{error:?}");
            refused += 1;
        }
    }
    assert!((200..400).contains(&refused), "{refused}");
}

#[test]
fn deep_nesting_is_refused_without_overflowing_the_stack() {
    for text in [
        format!("labels = {}", "[".repeat(50_000)),
        format!("{}a = 1", "a.".repeat(50_000)),
    ] {
        let message = text.parse::<Config>().unwrap_err().to_string();
        assert!(
            message.contains("line 1") && message.len() < 1000,
            "{message}"
        );
    }
}
