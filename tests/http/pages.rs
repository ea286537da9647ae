//! The text pages and `/system_info`.

use std::net::Shutdown;
use std::time::Duration;

use oneup_metrics::{Key, Kind, Registry};

use crate::server::{Server, config};

#[test]
fn names_are_sorted_and_relative_to_the_prefix() {
    let server = Server::new();
    let paths = [
        "a.b.c2.d1.ref4",
        "a.b.c1.d1.ref1",
        "a.b.c2.d1.ref3",
        "a.b.c1.d2.ref2",
    ];
    server.registry.add_multiple(Kind::Counter, paths).unwrap();
    let page = server.get("/a");
    assert_eq!(
        page.expect(200),
        "b.c1.d1.ref1: 0\nb.c1.d2.ref2: 0\nb.c2.d1.ref3: 0\nb.c2.d1.ref4: 0\n"
    );
    assert_eq!(
        page.header("content-type"),
        Some("text/plain; charset=utf-8")
    );
    assert_eq!(
        server.get("/a/b/c1").expect(200),
        "d1.ref1: 0\nd2.ref2: 0\n"
    );
    assert_eq!(server.get("/a/b/c1/d1/ref1").expect(200), "0\n");
}

#[test]
fn the_root_lists_everything_even_if_that_is_nothing() {
    let server = Server::new();
    assert_eq!(server.get("/").expect(200), "");
    assert_eq!(
        server.counting(&["a.b", "c"]).get("/").expect(200),
        "a.b: 1\nc: 2\n"
    );
}

#[test]
fn slashes_dots_and_a_trailing_slash_name_the_same_prefix() {
    let server = Server::new().counting(&["a.b.c.d"]);
    for target in [
        "/a/b/c",
        "/a.b.c",
        "/a/b/c/",
        "/a.b/c/",
        "//a//b/c",
        "/%61%2Eb/c",
        "/a/b/c?_=1",
    ] {
        assert_eq!(server.get(target).expect(200), "d: 1\n", "{target}");
    }
    assert_eq!(server.get("http://localhost/a/b/c").expect(200), "d: 1\n");
}

#[test]
fn a_prefix_in_any_script_is_reached_percent_encoded_or_raw() {
    let server = Server::new().counting(&["café.注文.count"]);
    for target in [
        "/caf%C3%A9/%E6%B3%A8%E6%96%87",
        "/caf%c3%a9.%e6%b3%a8%e6%96%87/",
        "/café/注文",
    ] {
        assert_eq!(server.get(target).expect(200), "count: 1\n", "{target}");
    }
    assert!(server.get("/caf%E9").expect(400).contains("UTF-8"));
}

#[test]
fn placeholders_in_a_prefix_are_replaced() {
    let mut config = config(|_| {});
    config.inline.insert("%dc%".into(), "fra1".into());
    let server = Server::start(Registry::new(), config).counting(&["fra1.up"]);
    assert_eq!(server.get("/%25dc%25").expect(200), "up: 1\n");
}

#[test]
fn fields_labels_and_a_branch_with_a_value_of_its_own_are_served() {
    let server = Server::new().counting(&["tcp", "tcp.open"]);
    let registry = &server.registry;
    registry
        .timer("db.query")
        .unwrap()
        .record(Duration::from_micros(1250));
    registry
        .counter(Key::new("http.requests").label("method", "GET"))
        .unwrap()
        .add(5);
    assert_eq!(server.get("/tcp").expect(200), ".: 1\nopen: 2\n");
    assert_eq!(
        server.get("/http").expect(200),
        "requests{method=\"GET\"}: 5\n"
    );
    assert!(
        server
            .get("/db")
            .expect(200)
            .contains("\nquery.max_ms: 1.25\n")
    );
    assert_eq!(server.get("/db/query/max_ms").expect(200), "1.25\n");
}

#[test]
fn one_connection_sees_each_update_addition_and_removal() {
    let server = Server::new().counting(&["a.x"]);
    let mut client = server.connect();
    assert_eq!(client.request("GET", "/a", &[]).expect(200), "x: 1\n");
    server.registry.counter("a.x").unwrap().inc();
    server.registry.add(Kind::Counter, "a.y").unwrap();
    assert_eq!(client.request("GET", "/a", &[]).expect(200), "x: 2\ny: 0\n");
    server.registry.remove("a");
    client.request("GET", "/a", &[]).expect(404);
}

#[test]
fn an_unknown_prefix_is_a_404_that_names_the_nearest() {
    let server = Server::new().counting(&["local.tcp.requests"]);
    for target in [
        "/local/tcp/nope/x",
        "/local/tcp/req",
        "/local/tcp/a%20b",
        "/local/tcp/../x",
    ] {
        for query in ["", "?format=json", "?format=prometheus", "?format=hdr"] {
            let reply = server.get(&format!("{target}{query}"));
            assert!(
                reply.expect(404).contains("\"local.tcp\""),
                "{}",
                reply.text()
            );
        }
    }
    assert!(
        server
            .get("/metrics/local/udp")
            .expect(404)
            .contains("\"local\"")
    );
}

#[test]
fn a_refusal_quotes_the_request_as_one_line_of_inert_text() {
    let server = Server::new();
    for target in ["/%3Cb%3E%0D%0ASet-Cookie:%20a%1B", "/?format=%3Cb%3E%0A%1B"] {
        let reply = server.get(target);
        assert_eq!(
            reply.header("content-type"),
            Some("text/plain; charset=utf-8")
        );
        assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
        assert_eq!(
            reply.text().matches(char::is_control).collect::<String>(),
            "\n"
        );
    }
}

#[test]
fn pipelined_requests_are_answered_in_order_however_many_bytes_they_add_up_to() {
    let server = Server::new().counting(&["a", "b"]);
    let mut client = server.connect();
    client.send("GET /a HTTP/1.1\r\nHost: localhost\r\n\r\nGET /b HTTP/1.1\r\n\r\n".repeat(400));
    for _ in 0..400 {
        assert_eq!(
            [client.reply().expect(200), client.reply().expect(200)],
            ["1\n", "2\n"]
        );
    }
}

#[test]
fn a_client_that_closes_its_sending_side_still_gets_its_reply() {
    let server = Server::new().with_large_page(300);
    let mut client = server.connect();
    client
        .send("GET /large HTTP/1.0\r\n\r\n")
        .0
        .get_ref()
        .shutdown(Shutdown::Write)
        .unwrap();
    assert_eq!(client.reply().expect(200).lines().count(), 300);
}

#[test]
#[cfg(feature = "system-info")]
fn system_info_has_four_parts_in_order_and_each_on_its_own() {
    let mut config = config(|_| {});
    config.system_info.mbox_threshold = 10;
    let server = Server::start(Registry::new(), config);
    for (name, length) in [("calm", 10), ("mail", 11), ("jobs", 10_000)] {
        server.registry.watch_queue(name, move || length).unwrap();
    }
    let headings = |target: &str| -> Vec<String> {
        let reply = server.get(target);
        let lines = reply
            .expect(200)
            .lines()
            .filter(|line| !line.starts_with(' '));
        lines
            .filter_map(|line| Some(line.split_once(':')?.0.to_owned()))
            .collect()
    };
    assert_eq!(
        headings("/system_info"),
        ["Processes", "Ports", "Large Mboxes", "Memory"]
    );
    assert_eq!(headings("/system_info/").len(), 4);
    assert_eq!(headings("/system_info/processes"), ["Processes"]);
    assert_eq!(headings("/system_info/ports"), ["Ports"]);
    assert_eq!(headings("/system_info/memory/"), ["Memory"]);
    assert_eq!(headings("/system_info/threads"), ["Threads"]);
    assert_eq!(
        server.get("/system_info/large_mboxes").expect(200),
        "Large Mboxes:\n     jobs: 10000\n     mail: 11\n"
    );
    assert!(
        server
            .get("/system_info/nope")
            .expect(404)
            .contains("\"system_info\"")
    );
}

#[test]
#[cfg(all(feature = "system-info", target_os = "linux"))]
fn system_info_describes_the_real_process() {
    let server = Server::new();
    assert!(
        server
            .get("/system_info/threads")
            .expect(200)
            .contains("oneup-http")
    );
    let info = server.get("/system_info?format=json").json();
    for figure in [
        &info["processes"],
        &info["ports"],
        &info["memory"]["resident"],
    ] {
        assert!(figure.as_u64().unwrap() > 2, "{info}");
    }
}
