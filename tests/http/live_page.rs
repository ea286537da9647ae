//! How the live page is served. What it does is tested in a real browser.

use crate::client::BROWSER;
use crate::server::Server;

#[test]
fn a_browser_gets_the_page_on_any_prefix_and_scripts_get_text() {
    let server = Server::new().counting(&["a.b", "metrics.x"]);
    server.registry.timer("t").unwrap();
    for target in [
        "/",
        "/a",
        "/a.b/",
        "/t/recent/p99_ms",
        "/metrics/x?format=html",
    ] {
        let reply = server.get_with(target, &[BROWSER]);
        assert!(reply.expect(200).starts_with("<!doctype html>"), "{target}");
        assert_eq!(
            reply.header("content-type"),
            Some("text/html; charset=utf-8")
        );
    }
    assert!(
        server
            .get_with("/a/nope", &[BROWSER])
            .expect(404)
            .starts_with("<!doctype html>")
    );
    let java = "text/html, image/gif, image/jpeg, */*; q=0.2";
    for accept in [
        "*/*",
        "text/*",
        "text/html;q=0",
        "text/html;q=0.5, text/plain",
        java,
    ] {
        assert_eq!(
            server
                .get_with("/a", &[&format!("Accept: {accept}")])
                .expect(200),
            "b: 1\n"
        );
    }
}

#[test]
fn the_page_may_load_only_its_own_files_and_no_inline_code() {
    let reply = Server::new().get_with("/", &[BROWSER]);
    let policy = reply.header("content-security-policy").unwrap();
    assert!(
        policy.starts_with("default-src 'none'; script-src 'self';"),
        "{policy}"
    );
    assert!(policy.contains("require-trusted-types-for 'script'"));
    assert!(
        !policy.contains("unsafe") && !policy.contains(['*', ':']),
        "{policy}"
    );
    assert_eq!(reply.header("x-content-type-options"), Some("nosniff"));
}

#[test]
fn every_file_that_the_page_names_is_embedded_and_writes_no_markup() {
    let server = Server::new().counting(&["a.b.c"]);
    let quoted_after = |text: &str, mark: &str| -> Vec<String> {
        text.split(mark)
            .skip(1)
            .map(|rest| rest.split('"').next().unwrap().to_owned())
            .collect()
    };
    let mut names = quoted_after(server.get_with("/a/b/c", &[BROWSER]).text(), "\"../../~/");
    let mut checked = Vec::new();
    while let Some(name) = names.pop() {
        if !checked.contains(&name) {
            let file = server.get(&format!("/~/{name}"));
            assert!(!file.expect(200).contains("innerHTML"), "{name}");
            names.extend(quoted_after(file.text(), "from \"./"));
            checked.push(name);
        }
    }
    assert_eq!(checked.len(), 11, "{checked:?}");
    server.get("/~/../Cargo.toml").expect(404);
}
