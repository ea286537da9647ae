//! Files as people save and type them give the same result.

use std::fs::{self, File};
use std::time::Duration;

use oneup_metrics::{Config, Error};

use super::support::{EVERY_KEY, load, parse};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn utf32(text: &str, bytes: fn(u32) -> [u8; 4]) -> Vec<u8> {
    text.chars().map(u32::from).flat_map(bytes).collect()
}

fn savings(text: &str) -> Vec<Vec<u8>> {
    let mut savings = Vec::new();
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", text.replace('\n', ending));
            savings.push(utf16(&text, u16::to_le_bytes));
            savings.push(utf16(&text, u16::to_be_bytes));
            savings.push(utf32(&text, u32::to_le_bytes));
            savings.push(utf32(&text, u32::to_be_bytes));
            savings.push(text.into_bytes());
        }
    }
    savings
}

#[test]
fn every_encoding_mark_and_line_ending_gives_the_same_config() {
    for bytes in savings(EVERY_KEY) {
        assert_eq!(load(bytes).unwrap(), parse(EVERY_KEY));
    }
    for bytes in savings("") {
        assert_eq!(load(bytes).unwrap(), Config::default());
    }
    assert_eq!(parse(&format!("\u{feff}{EVERY_KEY}")), parse(EVERY_KEY));
}

#[test]
fn an_error_has_the_same_line_in_every_encoding() {
    for bytes in savings("# größe\n\n[http]\nport = true\n") {
        super::support::assert_names(&load(bytes).unwrap_err(), 4, "http.port", "a port");
    }
}

#[test]
fn a_comment_in_a_legacy_code_page_does_no_harm() {
    let latin1 = b"# gr\xf6\xdfe\r\nstrict = true # \x95\x5c\r\n";
    assert_eq!(load(latin1).unwrap(), parse("strict = true"));
}

#[test]
fn a_key_or_value_that_is_not_text_is_refused_with_its_line_and_the_fix() {
    let mut cut_short = utf16("\u{feff}\n\nstrict = true", u16::to_le_bytes);
    cut_short.pop();
    let be = |text| utf16(text, u16::to_be_bytes);
    let lone_surrogate = [be("\n\nlabels.a = '"), vec![0xd8, 0], be("'")].concat();
    let latin1: [&[u8]; 6] = [
        b"# \xf6\r\n\r\nprefix = 'gr\xf6\xdfe'",
        b"\n[labels]\ncity = 'Z\xfcrich'",
        b"\n[labels]\n'gr\xf6\xdfe' = 'L'",
        b"\n[labels]\ngr\xf6\xdfe = 'L'",
        b"\n[metrics]\ngauge = [['a', '\xe9']]",
        b"\n[http]\ntoken_file = '\xe9'",
    ];
    for bytes in latin1.into_iter().chain([&*cut_short, &*lone_surrogate]) {
        let message = load(bytes).unwrap_err().to_string();
        assert!(message.contains("saved.toml, line 3"), "{message}");
        assert!(message.contains("save the file as UTF-8"), "{message}");
    }
    assert_eq!(parse("labels.a = '\u{fffd}'").labels["a"], "\u{fffd}");
}

#[test]
fn no_break_spaces_from_a_web_page_count_as_spaces_except_within_quotes() {
    let pasted = "# it's\n\u{a0}strict\u{a0}=\u{a0}true\u{200b}\n\
                  labels = {\u{3000}a = \"1\\\"\u{a0}2\",\u{a0}b = '\u{a0}'\u{a0}}";
    let config = parse(pasted);
    assert!(config.strict);
    assert_eq!(
        Vec::from_iter(config.labels.values()),
        ["1\"\u{a0}2", "\u{a0}"]
    );
}

#[test]
fn case_spaces_and_quotes_make_no_difference() {
    let typed = r#"
        Strict = " TRUE "
        " max_series " = "5_000"
        WINDOW = " 90 S "
        prefix = " shop . eu "
        labels = { " env " = "prod" }
        [ Metrics ]
        Counter = [" a.b ", [" c ", "d "]]
        " TIMER " = ["t"]
        [inline]
        " %dc% " = " fra1 "
        [[Predefined]]
        Path = " m "
        Source = " memory "
        Kind = " Counter "
        [HTTP]
        Port = " 8080 "
        Bind = " LocalHost "
        [StatsD]
        Host = " localhost "
        Protocol = "DogStatsD"
        [Graphite]
        counters = "TOTAL"
        generation = 1e2
        [[Prometheus.Histograms]]
        prefix = "t"
        buckets = ["0.5", " 2 ", "+Inf"]
    "#;
    let tidy = r#"
        strict = true
        max_series = 5000
        window = "90s"
        prefix = "shop.eu"
        labels = { env = "prod" }
        metrics = { counter = ["a.b", "c.d"], timer = ["t"] }
        inline = { "%dc%" = "fra1" }
        predefined = [{ path = "m", source = "memory", kind = "counter" }]
        http = { port = 8080, bind = "127.0.0.1" }
        statsd = { host = "localhost", protocol = "dogstatsd" }
        graphite = { counters = "total", generation = 100 }
        prometheus.histograms = [{ prefix = "t", buckets = [0.5, 2, inf] }]
    "#;
    assert_eq!(parse(typed), parse(tidy));
}

#[test]
fn paths_keep_their_case_and_label_values_their_spaces() {
    let config = parse("labels = { Env = ' a b ', shard = 3 }\n[metrics]\ncounter = ['App.Hits']");
    assert_eq!(config.metrics.counter, ["App.Hits"]);
    assert_eq!(
        (&*config.labels["Env"], &*config.labels["shard"]),
        (" a b ", "3")
    );
}

#[test]
fn a_duration_has_a_unit_or_is_milliseconds() {
    for (written, microseconds) in [
        ("'10s'", 10_000_000),
        ("'500ms'", 500_000),
        ("'500 MS'", 500_000),
        ("1500", 1_500_000),
        ("'1500'", 1_500_000),
        ("1500.5", 1_500_500),
        ("'1.5s'", 1_500_000),
        ("'5M'", 300_000_000),
        ("'1h 30min'", 5_400_000_000),
        ("'10 seconds'", 10_000_000),
    ] {
        let period = parse(&format!("history.period = {written}"))
            .history
            .unwrap()
            .period;
        assert_eq!(period, Duration::from_micros(microseconds), "{written}");
    }
}

#[test]
fn a_relative_token_file_lies_beside_the_config_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("sys-config.toml");
    fs::write(&file, "[http]\ntoken_file = 'token'").unwrap();
    let http = Config::load(&file).unwrap().http.unwrap();
    assert_eq!(http.token_file, Some(folder.path().join("token")));
}

#[track_caller]
fn assert_too_large(loaded: Result<Config, Error>, name: &str) {
    let error = loaded.unwrap_err();
    assert!(matches!(error, Error::Config { .. }), "{error:?}");
    let message = error.to_string();
    assert!(
        message.contains(name) && message.contains("64 MiB"),
        "{message}"
    );
}

#[test]
fn a_file_over_64_mib_is_refused_without_being_read() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("huge.toml");
    File::create(&file)
        .unwrap()
        .set_len((64 << 20) + 1)
        .unwrap();
    let before = crate::common::alloc::thread_allocations();
    let loaded = Config::load(&file);
    // Reading it would grow a buffer some twenty times.
    assert!(crate::common::alloc::thread_allocations() - before < 6);
    assert_too_large(loaded, "huge.toml");
    assert_too_large(" ".repeat((64 << 20) + 1).parse(), "config");
}

#[cfg(unix)]
#[test]
fn a_pipe_is_read_to_its_end_unless_it_has_none() {
    use std::io::Write;

    assert_too_large(Config::load("/dev/zero"), "/dev/zero");

    let folder = tempfile::tempdir().unwrap();
    let fifo = folder.path().join("pipe.toml");
    let made = std::process::Command::new("mkfifo").arg(&fifo).status();
    assert!(made.unwrap().success());
    std::thread::scope(|scope| {
        scope.spawn(|| fs::write(&fifo, "strict = true").unwrap());
        assert!(Config::load(&fifo).unwrap().strict);
    });
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut pipe = File::options().write(true).open(&fifo).unwrap();
            let comments = b"#\n".repeat(1 << 19);
            (0..1024)
                .take_while(|_| pipe.write_all(&comments).is_ok())
                .count()
        });
        assert_too_large(Config::load(&fifo), "pipe.toml");
        assert!((64..=65).contains(&writer.join().unwrap()));
    });
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    let folder = tempfile::tempdir().unwrap();
    for path in [folder.path().join("missing.toml"), folder.path().to_owned()] {
        let error = Config::load(&path).unwrap_err();
        assert!(matches!(error, Error::Io { .. }), "{error:?}");
        assert!(
            error.to_string().contains(path.to_str().unwrap()),
            "{error}"
        );
    }
}
