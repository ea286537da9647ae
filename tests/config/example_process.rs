//! Runs `examples/tcp_server.rs` as a process, with the example config on a free port.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::Stdio;
use std::{env, fs};

use crate::{alone, common};

/// Compiled in, since `cargo test --test` does not build the examples.
#[path = "../../examples/tcp_server.rs"]
#[allow(dead_code, reason = "its `main` is not called")]
pub mod tcp_server;

const CONFIG: &str = "ONEUP_TEST_CONFIG";

pub struct Example {
    pub echo: SocketAddr,
    pub http: SocketAddr,
    /// The paths of the `curl` commands that it printed.
    pub pages: Vec<String>,
    _process: common::Child,
    _folder: tempfile::TempDir,
}

/// Runs the calling test again in a new process, in which this function is the example.
pub fn start() -> Example {
    if alone::is_alone() {
        let arguments = [env::var_os(CONFIG).unwrap(), "120".into()];
        tcp_server::run(arguments.into_iter()).unwrap();
        std::process::exit(0);
    }
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("sys-config.toml");
    let text = include_str!("../../sys-config.example.toml");
    assert!(text.contains("port = 3339"));
    fs::write(&config, text.replace("port = 3339", "port = 0")).unwrap();

    let mut command = alone::command();
    let mut process = command
        .env(CONFIG, config)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(process.stdout.take().unwrap()).lines();
    let process = common::Child(process);
    let printed: Vec<_> = (lines.map(Result::unwrap))
        .take_while(|line| !line.starts_with("Ctrl-C"))
        .collect();

    let echo = printed
        .iter()
        .find_map(|line| line.split_once("Echo server on "));
    let urls = printed
        .iter()
        .filter_map(|line| line.trim().strip_prefix("curl -s "));
    let urls: Vec<_> = urls.map(|url| url.split_once('/').unwrap()).collect();
    Example {
        echo: echo.unwrap().1.split(',').next().unwrap().parse().unwrap(),
        http: urls[0].0.parse().unwrap(),
        pages: urls.iter().map(|(_, path)| format!("/{path}")).collect(),
        _process: process,
        _folder: folder,
    }
}
