//! A wrong use of `declare!` does not compile, and the message says what to change.

use std::fs;
use std::path::Path;
use std::process::Command;

const DECLARED: &str = r#"
    oneup_metrics::declare! {
        enum Method { Get }
        struct Web { requests: Counter = "requests", time: Timer = "time" }
        by Call<'a> { method: Method, route: &'a str }
    }
    const CALL: Call<'_> = Call { method: Method::Get, route: "/" };
"#;

/// The body of `main`, and what the compiler must say of it.
const CASES: &[(&str, &[&str])] = &[
    ("Web::get(CALL).requests.inc();", &[]),
    (
        "Web::get(CALL).reqests.inc();",
        &["no field `reqests`", "similar name", "requests"],
    ),
    (
        "Web::get(Call { method: Method::Get });",
        &["missing field `route`"],
    ),
    (
        "Web::get(Call { rute: \"/\", ..CALL });",
        &["no field named `rute`", "route"],
    ),
    (
        "Web::get(Call { method: \"GET\", ..CALL });",
        &["expected `Method`, found `&str`"],
    ),
    (
        "Web::get(CALL).requests.set(1);",
        &["no method named `set`", "Counter"],
    ),
    (
        "Web::get(CALL).time.record(12);",
        &["expected `Duration`, found integer"],
    ),
    (
        "declare! { struct A { a: Countr = \"a\" } }",
        &["`Countr`", "similar name", "Counter"],
    ),
    (
        "declare! { struct A { a: Registry = \"a\" } }",
        &["not a kind of metric", "expected Counter, Gauge"],
    ),
    (
        "declare! { struct A { a: Gauge = \"a\" in Byts } }",
        &["`Byts`", "similar name", "Bytes"],
    ),
    (
        "declare! { struct A { a: Gauge } }",
        &["while trying to match `=`"],
    ),
    (
        "declare! { struct A { a: Gauge = \"a\" } by L { e } }",
        &["while trying to match `:`"],
    ),
    (
        "declare! { struct A { a: Gauge = \"a\" } by Call }",
        &["`by` declares a new struct of labels"],
    ),
    (
        "declare! { struct A { a: Histogram = \"a\" } } A::get().a.record(std::time::Duration::ZERO);",
        &["a `Duration` is recorded in a `Timer`"],
    ),
    (
        "enum E {} declare! { struct A { a: Gauge = \"a\" } by L { e: E } }",
        &[
            "`E` cannot be the value of a label",
            "implement `AsRef<str>` or `Display`",
        ],
    ),
];

#[test]
fn each_mistake_is_refused_in_words_that_name_it() {
    let (ours, user) = (
        env!("CARGO_MANIFEST_DIR"),
        Path::new(env!("CARGO_TARGET_TMPDIR")).join("mistakes"),
    );
    fs::create_dir_all(user.join("src")).unwrap();
    let manifest = format!(
        "[package]\nname = 'user'\nedition = '2024'\n[workspace]\n[dependencies]\n\
         oneup-metrics = {{ path = {ours:?}, default-features = false }}\n"
    );
    fs::write(user.join("Cargo.toml"), manifest).unwrap();
    fs::copy(Path::new(ours).join("Cargo.lock"), user.join("Cargo.lock")).unwrap();
    for (body, phrases) in CASES {
        let source = format!(
            "#![forbid(unsafe_code)] use oneup_metrics::declare; {DECLARED} fn main() {{\n{body}\n}}"
        );
        fs::write(user.join("src/main.rs"), source).unwrap();
        let check = Command::new(env!("CARGO"))
            .args(["check", "--quiet", "--color=never", "--target-dir=target"])
            .current_dir(&user)
            .output()
            .unwrap();
        let said = String::from_utf8_lossy(&check.stderr);
        assert_eq!(check.status.success(), phrases.is_empty(), "{body}\n{said}");
        for phrase in *phrases {
            assert!(said.contains(phrase), "{body}\nlacks {phrase:?}:\n{said}");
        }
    }
}
