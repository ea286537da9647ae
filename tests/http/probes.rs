//! What health checks, scrapers and old clients are told.

use std::io::Write;

use crate::common::logs;
use crate::server::Server;

#[test]
fn health_is_ok_unless_a_metric_has_that_name() {
    let server = Server::new();
    assert_eq!(server.get("/health").expect(200), "ok\n");
    server
        .connect()
        .request("HEAD", "/health/", &[])
        .expect(200);
    server.get("/health/more").expect(404);
    assert_eq!(
        server
            .counting(&["health.checks"])
            .get("/health")
            .expect(200),
        "checks: 1\n"
    );
}

#[test]
fn health_needs_no_token_and_shows_nothing_without_one() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(b"sesame").unwrap();
    let server = Server::with(|http| http.token_file = Some(file.path().into()));
    assert_eq!(server.get("/health").expect(200), "ok\n");
    let server = server.counting(&["health.checks"]);
    assert_eq!(server.get("/health").expect(200), "ok\n");
    server.get("/health?format=text").expect(401);
    server
        .get_with("/health", &["Authorization: Bearer wrong"])
        .expect(401);
    let reply = server.get_with("/health", &["Authorization: Bearer sesame"]);
    assert_eq!(reply.expect(200), "checks: 1\n");
}

#[test]
fn a_prefix_with_nothing_yet_is_an_empty_page_for_a_scraper_and_a_404_for_people() {
    logs::capture();
    let server = Server::new().counting(&["chores.done"]);
    for (header, page) in [
        (
            "Accept: application/openmetrics-text;version=1.0.0,*/*;q=0.1",
            "# EOF\n",
        ),
        ("Accept: text/plain;version=0.0.4;q=1,*/*;q=0.1", ""),
        ("X-Prometheus-Scrape-Timeout-Seconds: 10", ""),
    ] {
        assert_eq!(
            server.get_with("/metrics/chroes", &[header]).expect(200),
            page
        );
        assert_eq!(
            server
                .get_with("/chroes?format=prometheus", &[header])
                .expect(200),
            ""
        );
        server.get_with("/chroes", &[header]).expect(404);
    }
    for header in ["Accept: */*", "Accept: text/html,*/*;q=0.8"] {
        server.get_with("/metrics/chroes", &[header]).expect(404);
    }
    let logged = logs::containing("\"chroes\" matches no metric");
    assert!(logged.len() == 1 && logged[0].ends_with("the nearest is \"chores\""));
}

#[test]
fn http_1_0_keeps_its_connection_only_after_a_page_with_a_length() {
    let server = Server::new().with_large_page(100);
    let mut client = server.connect();
    let mut ask = |path| {
        client
            .send(format!(
                "GET {path} HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"
            ))
            .reply()
    };
    assert_eq!(ask("/small").header("connection"), Some("keep-alive"));
    let large = ask("/large");
    assert_eq!(large.header("connection"), Some("close"));
    assert_eq!(large.text().lines().count(), 100);
}

#[test]
fn a_url_may_name_any_quantile() {
    let server = Server::new();
    (1..=100).for_each(|n| server.registry.map().record("size", n));
    assert_eq!(server.get("/size/p95").expect(200), "95\n");
    server.get("/size/recent/p95?format=html").expect(200);
}
