//! Methods, sizes, time limits, and clients that stall.

use std::io::{Read, Write};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, RwLock};
use std::thread::sleep;
use std::time::Duration;

use crate::client::Client;
use crate::common::eventually;
use crate::server::Server;

/// Far more than the buffers between a render and its client hold.
const LARGE_KILOBYTES: usize = 4000;
/// These limits run on the real clock, as the sockets do.
const SHORT: Duration = Duration::from_millis(200);

#[test]
fn methods_other_than_get_and_head_get_a_405_and_change_nothing() {
    let server = Server::new().counting(&["a"]);
    for method in [
        "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "TRACE", "PURGE", "get",
    ] {
        let reply = server.connect().request(method, "/a", &[]);
        assert!(reply.expect(405).contains("read-only"));
        assert_eq!(reply.header("allow"), Some("GET, HEAD"));
    }
    assert_eq!(server.get("/").expect(200), "a: 1\n");
}

#[test]
fn a_client_that_is_still_sending_a_body_can_read_its_refusal() {
    let server = Server::new();
    for (method, status) in [("POST", 405), ("GET", 413)] {
        let mut client = server.connect();
        client
            .ask(method, "/", &["Content-Length: 1000000"])
            .send(vec![b'x'; 1_000_000]);
        client.reply().expect(status);
        assert!(client.is_closed());
    }
}

#[test]
fn a_body_is_never_taken_for_a_request() {
    let server = Server::new().counting(&["a", "b"]);
    let inner = "GET /b HTTP/1.1\r\n\r\n";
    for (header, body) in [
        (format!("Content-Length: {}", inner.len()), inner.to_owned()),
        (
            "Transfer-Encoding: chunked".to_owned(),
            format!("{:x}\r\n{inner}\r\n", inner.len()),
        ),
    ] {
        let mut client = server.connect();
        assert_eq!(
            client
                .ask("GET", "/a", &[&header])
                .send(body)
                .reply()
                .expect(200),
            "1\n"
        );
        assert!(client.is_closed());
    }
}

#[test]
fn a_request_of_exactly_the_limit_is_served_and_one_byte_more_gets_a_431() {
    for limit in [1024, 16 * 1024] {
        let server = Server::with(|http| http.max_request_bytes = limit).counting(&["a"]);
        let request = |bytes: usize| {
            let start = "GET /a HTTP/1.1\r\nX-Padding: ";
            format!("{start}{}\r\n\r\n", "x".repeat(bytes - start.len() - 4))
        };
        let mut client = server.connect();
        for _ in 0..2 {
            assert_eq!(client.send(request(limit)).reply().expect(200), "1\n");
        }
        let reply = client.send(request(limit + 1)).reply();
        assert!(
            reply
                .expect(431)
                .contains(&format!("{limit} bytes (http.max_request_bytes)"))
        );
        assert!(client.is_closed());
        server.get(&"/long".repeat(100_000)).expect(431);
        assert_eq!(server.counted("refused.request_bytes"), 2);
    }
}

#[test]
fn more_than_a_hundred_headers_get_a_431() {
    let server = Server::new();
    // The client adds `Host`.
    server.get_with("/", &["X: 1"; 99]).expect(200);
    server.get_with("/", &["X: 1"; 100]).expect(431);
}

#[test]
fn the_header_timeout_does_not_run_while_a_reply_is_on_its_way() {
    let server = Server::with(|http| http.header_timeout = 5 * SHORT).with_large_page(900);
    let mut client = server.connect();
    let head = client.ask("GET", "/large", &[]).head();
    sleep(7 * SHORT);
    assert!(client.body(&head).unwrap() == server.get("/large").body);
}

#[test]
fn bytes_that_are_not_http_get_a_400() {
    let server = Server::new();
    for bytes in [
        &b"\x16\x03\x01\x02\x00\x01"[..],
        b"GET\r\n\r\n",
        b"GET / HTTP/1.1\r\nno colon\r\n\r\n",
    ] {
        let mut client = server.connect();
        client.send(bytes).reply().expect(400);
        assert!(client.is_closed());
    }
    server.get("/").expect(200);
}

#[test]
fn a_connection_over_the_limit_gets_a_503_until_a_place_is_free() {
    let server = Server::with(|http| http.max_connections = 3).counting(&["a"]);
    let mut held: Vec<_> = (0..3).map(|_| server.connect()).collect();
    let reply = server.get("/a");
    assert!(
        reply
            .expect(503)
            .contains("the limit is 3 (http.max_connections)")
    );
    assert_eq!(reply.header("retry-after"), Some("1"));
    assert_eq!(server.counted("refused.connections"), 1);
    assert_eq!(held[0].request("GET", "/a", &[]).expect(200), "1\n");
    held.pop();
    eventually("a place is free", || server.get("/a").status == 200);
}

#[test]
fn headers_that_come_late_or_never_get_a_408() {
    let server = Server::with(|http| http.header_timeout = SHORT);
    let (mut silent, mut dripping) = (server.connect(), server.connect());
    dripping.send("GET / HTTP/1.1\r\nX-Slow: ");
    // Each byte is in time; the request as a whole is not.
    let answered = (0..1000).any(|_| {
        sleep(SHORT / 10);
        !dripping.is_waiting() || dripping.0.get_mut().write_all(b"x").is_err()
    });
    assert!(answered);
    for client in [&mut silent, &mut dripping] {
        assert!(
            client
                .reply()
                .expect(408)
                .contains("200ms (http.header_timeout)")
        );
        assert!(client.is_closed());
    }
}

#[test]
fn an_idle_connection_is_closed_without_a_word() {
    let server = Server::with(|http| http.header_timeout = 5 * SHORT);
    let mut client = server.connect();
    client.request("GET", "/", &[]).expect(200);
    assert!(client.is_closed());
    assert_eq!(server.counted("refused.header_timeout"), 0);
}

#[test]
fn a_client_that_stops_reading_is_cut_off_and_can_tell() {
    let server = Server::with(|http| http.write_timeout = SHORT).with_large_page(LARGE_KILOBYTES);
    for (version, count) in [("1.1", 1), ("1.0", 2)] {
        let mut client = server.connect();
        let head = client
            .send(format!("GET /large HTTP/{version}\r\n\r\n"))
            .head();
        eventually("the limit strikes", || {
            server.counted("refused.write_timeout") == count
        });
        assert!(client.body(&head).is_err(), "HTTP/{version}");
    }
}

#[test]
fn a_client_cannot_keep_a_reply_open_by_reading_a_little_at_a_time() {
    let server = Server::with(|http| http.write_timeout = 5 * SHORT).with_large_page(20_000);
    let mut client = server.connect();
    client.ask("GET", "/large", &[]).head();
    // No one pause comes near the limit, but the page would take ten seconds.
    let mut piece = vec![0; 200_000];
    let cut_off = (0..100).any(|_| {
        sleep(SHORT / 2);
        client.0.read_exact(&mut piece).is_err()
    });
    assert!(cut_off);
    assert_eq!(server.counted("refused.write_timeout"), 1);
}

#[test]
fn a_slow_render_does_not_count_against_the_client() {
    let server = Server::with(|http| http.write_timeout = SHORT / 10);
    let slow = || {
        sleep(SHORT);
        7.0
    };
    server.registry.gauge_fn("slow", slow).unwrap();
    assert_eq!(server.get("/slow").expect(200), "7\n");
}

#[test]
fn fifty_clients_that_stall_mid_reply_do_not_hold_up_a_scrape() {
    let patient = Duration::from_secs(3600);
    let server = Server::with(|http| http.write_timeout = patient).with_large_page(LARGE_KILOBYTES);
    let stall = |target: &&str| {
        let mut client = server.connect();
        let head = client.ask("GET", target, &[]).head();
        (client, head)
    };
    let targets = ["/metrics", "/large", "/?format=json"];
    let mut stalled: Vec<_> = targets.iter().cycle().take(50).map(stall).collect();

    let scrape = server.get("/metrics");
    let samples = scrape
        .expect(200)
        .lines()
        .filter(|line| line.starts_with("large_n"));
    assert_eq!(samples.count(), LARGE_KILOBYTES);
    assert_eq!(server.get("/small").expect(200), "1\n");

    let (client, head) = &mut stalled[1];
    assert!(
        client.body(head).unwrap() == server.get("/large").body,
        "a stalled reply goes on"
    );
}

#[test]
fn large_renders_do_not_hold_up_a_small_request() {
    let server = Server::new();
    let gate = Arc::new(RwLock::new(()));
    let waiting = Arc::new(AtomicUsize::new(0));
    for page in 0..4 {
        for n in 0..300 {
            server.registry.counter(format!("p{page}.n{n}")).unwrap();
        }
        let (gate, waiting) = (Arc::clone(&gate), Arc::clone(&waiting));
        let wait = move || {
            waiting.fetch_add(1, SeqCst);
            drop(gate.read());
            0.0
        };
        server
            .registry
            .gauge_fn(format!("p{page}.gate"), wait)
            .unwrap();
    }
    let server = server.counting(&["small"]);
    let closed = gate.write().unwrap();
    let mut large: Vec<Client> = (0..4).map(|_| server.connect()).collect();
    for (page, client) in large.iter_mut().enumerate() {
        client.ask("GET", &format!("/p{page}"), &[]);
    }
    eventually("two renders are under way", || waiting.load(SeqCst) >= 2);

    assert_eq!(server.get("/small").expect(200), "1\n");
    assert!(large.iter_mut().any(Client::is_waiting));
    drop(closed);
    for client in &mut large {
        assert!(client.reply().expect(200).contains("n299: 0\n"));
    }
}
