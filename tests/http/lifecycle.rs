//! Starting and stopping, with and without a runtime around.

use std::net::{TcpListener, TcpStream};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use oneup_metrics::report::HttpOptions;
use oneup_metrics::{Config, Registry};

use crate::server::{Server, config};

#[test]
fn it_runs_only_when_configured_and_on_loopback_by_default() {
    let addr = |config| Registry::new().start(config).unwrap().http_addr();
    assert_eq!(addr(Config::default()), None);
    assert_eq!(addr(config(|http| http.enabled = false)), None);
    assert_eq!(addr(config(|_| {})).unwrap().ip().to_string(), "127.0.0.1");
    assert_eq!(HttpOptions::default().port, 3339);
}

/// The blocking requests would hang this runtime's only thread if the reporter needed it.
#[tokio::test(flavor = "current_thread")]
async fn it_starts_serves_fails_and_stops_inside_a_runtime() {
    let server = Server::new().counting(&["a"]);
    assert_eq!(server.get("/a").expect(200), "1\n");
    assert!(
        Registry::new()
            .start(config(|http| http.port = server.addr.port()))
            .is_err()
    );
    let mut client = server.connect();
    client.request("GET", "/a", &[]).expect(200);
    drop(server);
    assert!(client.is_closed());
}

#[test]
fn a_port_in_use_is_an_error_that_names_the_address() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let addr = taken.local_addr().unwrap();
    let error = Registry::new()
        .start(config(|http| http.port = addr.port()))
        .unwrap_err();
    assert!(
        error
            .to_string()
            .contains(&format!("cannot listen on {addr}")),
        "{error}"
    );
}

#[test]
fn the_port_is_free_as_soon_as_the_reporter_is_dropped() {
    // Alone, since another test could be given the port in between.
    crate::alone::run(|| {
        let addr = Server::new().addr;
        for _ in 0..20 {
            assert!(TcpStream::connect(addr).is_err());
            let server = Server::with(|http| http.port = addr.port());
            server.get_with("/", &["Connection: close"]).expect(200);
        }
    });
}

#[test]
fn a_reply_that_a_stop_cuts_short_does_not_look_complete() {
    for version in ["1.1", "1.0"] {
        let server = Server::new().with_large_page(4000);
        let mut client = server.connect();
        let head = client
            .send(format!("GET /large HTTP/{version}\r\n\r\n"))
            .head();
        drop(server);
        assert!(client.body(&head).is_err(), "HTTP/{version}");
    }
}

#[test]
fn stopping_does_not_wait_for_a_callback_that_hangs() {
    let server = Server::new();
    let (entered, has_entered) = mpsc::channel();
    let (_release, held) = mpsc::channel::<()>();
    let held = Mutex::new(held);
    let hang = move || {
        entered.send(()).unwrap();
        held.lock().unwrap().recv().map_or(0.0, |()| 1.0)
    };
    server.registry.gauge_fn("hangs", hang).unwrap();
    let mut client = server.connect();
    client.ask("GET", "/hangs", &[]);
    has_entered.recv().unwrap();
    drop(server);
    assert!(client.is_closed());
}

#[test]
fn a_setting_out_of_range_is_an_error_that_names_its_key() {
    type Change = fn(&mut HttpOptions);
    let cases: [(&str, Change); 7] = [
        ("http.max_connections", |http| http.max_connections = 0),
        ("http.max_connections", |http| {
            http.max_connections = usize::MAX
        }),
        ("http.max_request_bytes", |http| http.max_request_bytes = 10),
        ("http.header_timeout", |http| {
            http.header_timeout = Duration::ZERO
        }),
        ("http.write_timeout", |http| {
            http.write_timeout = Duration::MAX
        }),
        ("http.allowed_hosts[0]", |http| {
            http.allowed_hosts = vec!["http://a.example/".into()]
        }),
        ("token_file or token_env", |http| {
            (http.token_file, http.token_env) = (Some("file".into()), Some("NAME".into()));
        }),
    ];
    for (expected, change) in cases {
        let error = Registry::new()
            .start(config(change))
            .unwrap_err()
            .to_string();
        assert!(error.contains(expected), "{error}");
    }
}
