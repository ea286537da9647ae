//! StatsD over a Unix datagram socket.

use std::os::unix::net::UnixDatagram;
use std::path::PathBuf;

use oneup_metrics::{Kind, Registry, Running};

use crate::common::eventually;
use crate::{count, manual, start};

struct Agent {
    path: PathBuf,
    registry: Registry,
    running: Running,
    _folder: tempfile::TempDir,
}

impl Agent {
    fn absent(more: &str) -> Self {
        let (_folder, (_clock, registry)) = (tempfile::tempdir().unwrap(), manual());
        let path = _folder.path().join("dsd.socket");
        let keys = "protocol = 'dogstatsd'\nexclude = ['oneup']\nskip_idle = true";
        let running = start(
            &registry,
            &format!(
                "[statsd]\nhost = 'unix://{}'\n{keys}\n{more}",
                path.display()
            ),
        );
        Self {
            path,
            registry,
            running,
            _folder,
        }
    }

    fn listen(&self) -> UnixDatagram {
        let _ = std::fs::remove_file(&self.path);
        let socket = UnixDatagram::bind(&self.path).unwrap();
        socket.set_nonblocking(true).unwrap();
        socket
    }

    fn push(&self, hits: u64) -> Result<(), String> {
        self.registry.counter("hits").unwrap().add(hits);
        self.running.flush().map_err(|error| error.to_string())
    }
}

fn received(socket: &UnixDatagram) -> String {
    let (mut buffer, mut text) = (vec![0; 65_536], String::new());
    while let Ok(length) = socket.recv(&mut buffer) {
        text += str::from_utf8(&buffer[..length]).unwrap();
    }
    text
}

#[test]
fn periods_wait_while_the_socket_is_absent_or_dead_and_follow_it_when_it_is_replaced() {
    let agent = Agent::absent("");
    let error = agent.push(1).unwrap_err();
    assert!(
        error.contains("dsd.socket") && error.contains("No such file"),
        "{error}"
    );
    drop(agent.listen());
    assert!(agent.push(2).unwrap_err().contains("refused"));
    let old = agent.listen();
    agent.push(3).unwrap();
    let new = agent.listen();
    agent.push(4).unwrap();
    agent.running.statsd().unwrap().count("event", 1);
    assert_eq!(received(&old), "hits:1|c\nhits:2|c\nhits:3|c\n");
    assert_eq!(received(&new), "hits:4|c\nevent:1|c\n");
    assert_eq!(count(&agent.registry, "oneup.statsd.dropped"), 0);
}

#[test]
fn a_full_socket_drops_single_events_without_blocking_and_keeps_the_periods() {
    let agent = Agent::absent("");
    let (socket, client) = (agent.listen(), agent.running.statsd().unwrap());
    (0..5000).for_each(|_| client.count("event", 1));
    assert!(client.dropped() > 0 && client.sent() + client.dropped() == 5000);
    let paths = (0..2000).map(|n| format!("level.n{n}"));
    agent.registry.add_multiple(Kind::Gauge, paths).unwrap();
    assert!(agent.push(1).unwrap_err().contains("full"));
    let mut text = String::new();
    eventually("the period arrives", || {
        text += &received(&socket);
        text.matches("|g").count() == 2000
    });
    assert_eq!(text.matches("hits:1|c").count(), 1);
}

#[test]
fn a_new_socket_is_reached_although_the_old_one_is_frozen_and_full() {
    let agent = Agent::absent("max_datagram = 65000");
    let _frozen = agent.listen();
    let paths = (0..5000).map(|n| format!("{}.n{n}", "long".repeat(50)));
    agent.registry.add_multiple(Kind::Gauge, paths).unwrap();
    assert!(agent.push(1).unwrap_err().contains("full"));
    let new = agent.listen();
    eventually("the rest arrives", || received(&new).contains(".n999:0|g"));
}
