//! Etsy's statsd on loopback. By default it does not flush, so its totals can be read exactly.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpStream, UdpSocket};
use std::process::{Command, Stdio};
use std::time::Duration;

use crate::common::{Child, eventually, free_port, tools};

pub struct Statsd {
    _process: Child,
    _folder: tempfile::TempDir,
    pub port: u16,
    admin_port: u16,
}

impl Statsd {
    pub fn start() -> Self {
        Self::with("flushInterval: 3600000")
    }

    pub fn with(more: &str) -> Self {
        let port = UdpSocket::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let (folder, admin_port) = (tempfile::tempdir().unwrap(), free_port());
        let config = folder.path().join("config.js");
        let settings = format!(
            "{{ address: '127.0.0.1', port: {port}, mgmt_address: '127.0.0.1', \
             mgmt_port: {admin_port}, {more}, backends: [] }}"
        );
        std::fs::write(&config, settings).unwrap();
        let mut process: Child = Command::new("node")
            .arg(tools().join("node_modules/statsd/stats.js"))
            .arg(config)
            .stdout(Stdio::null())
            .spawn()
            .expect("node is not installed: run scripts/test-servers")
            .into();
        eventually("statsd listens", || {
            assert_eq!(process.try_wait().unwrap(), None, "statsd ended");
            TcpStream::connect(("127.0.0.1", admin_port)).is_ok()
        });
        let statsd = Self {
            _process: process,
            _folder: folder,
            port,
            admin_port,
        };
        assert_eq!(statsd.numbers("counters")["statsd.packets_received"], 0.0);
        statsd
    }

    /// The reply to an admin command, with no white space.
    pub fn ask(&self, command: &str) -> String {
        let mut stream = TcpStream::connect(("127.0.0.1", self.admin_port)).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(30)))
            .unwrap();
        stream.write_all(format!("{command}\n").as_bytes()).unwrap();
        let lines = BufReader::new(stream).lines().map(Result::unwrap);
        lines
            .take_while(|line| line != "END")
            .collect::<String>()
            .replace(' ', "")
    }

    /// The `counters` or the `gauges`.
    pub fn numbers(&self, command: &str) -> BTreeMap<String, f64> {
        let reply = self.ask(command);
        let entries = reply.trim_matches(['{', '}']).split_terminator(',');
        let entries = entries.map(|entry| entry.rsplit_once(':').unwrap());
        entries
            .map(|(key, value)| (key.trim_matches('\'').into(), value.parse().unwrap()))
            .collect()
    }
}
