//! Starts reporters.

use std::net::SocketAddr;

use oneup_metrics::report::HttpOptions;
use oneup_metrics::{Config, Key, Registry, Running};

use crate::client::{Client, Reply};

pub struct Server {
    pub registry: Registry,
    pub addr: SocketAddr,
    pub running: Running,
}

/// A config whose reporter takes a free port.
pub fn config(change: impl FnOnce(&mut HttpOptions)) -> Config {
    let mut options = HttpOptions::default();
    options.port = 0;
    change(&mut options);
    let mut config = Config::default();
    config.http = Some(options);
    config
}

impl Server {
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(change: impl FnOnce(&mut HttpOptions)) -> Self {
        Self::start(Registry::new(), config(change))
    }

    pub fn start(registry: Registry, config: Config) -> Self {
        let running = registry.start(config).unwrap();
        let addr = ([127, 0, 0, 1], running.http_addr().unwrap().port()).into();
        Self {
            registry,
            addr,
            running,
        }
    }

    /// Adds counters with the values 1, 2, 3 and so on.
    pub fn counting(self, paths: &[&str]) -> Self {
        for (path, value) in paths.iter().zip(1..) {
            self.registry.counter(*path).unwrap().add(value);
        }
        self
    }

    /// Adds `large`, whose page is about this many kilobytes, and `small`, which is 1.
    pub fn with_large_page(self, kilobytes: usize) -> Self {
        for n in 0..kilobytes {
            let key = Key::new(format!("large.n{n}")).label("padding", "x".repeat(1000));
            self.registry.counter(key).unwrap();
        }
        self.counting(&["small"])
    }

    pub fn connect(&self) -> Client {
        Client::connect(self.addr)
    }

    pub fn get(&self, target: &str) -> Reply {
        self.get_with(target, &[])
    }

    pub fn get_with(&self, target: &str, headers: &[&str]) -> Reply {
        self.connect().request("GET", target, headers)
    }

    /// One of the reporter's own counters.
    pub fn counted(&self, what: &str) -> u64 {
        let value = self.registry.value(format!("oneup.http.{what}"));
        value.map_or(0, |value| value.as_f64() as u64)
    }
}
