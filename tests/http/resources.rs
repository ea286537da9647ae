//! Memory, descriptors and threads. Each test runs in a process of its own.

use crate::alone;
use crate::common::alloc::live_bytes;
use crate::common::eventually;
use crate::server::Server;

#[test]
fn memory_under_many_scrapes_does_not_depend_on_the_size_of_the_page() {
    alone::run(|| {
        const CLIENTS: usize = 40;
        let server = Server::new().with_large_page(10_000);
        let page = server.get("/metrics/large").body.len();
        let before = live_bytes();
        let mut clients: Vec<_> = (0..CLIENTS).map(|_| server.connect()).collect();
        for client in &mut clients {
            client.ask("GET", "/metrics/large", &[]).head();
        }
        // Renders take turns, so by the end of this one all the others have gone as far as they can.
        assert_eq!(server.get("/metrics/large").body.len(), page);
        let each = live_bytes().saturating_sub(before) / CLIENTS;
        assert!(
            each < 512 * 1024 && page > 10_000_000,
            "{each} bytes for each page of {page}"
        );
        drop(clients);
        eventually("it is given back", || live_bytes() < before + 512 * 1024);
    });
}

#[cfg(target_os = "linux")]
mod linux {
    use std::fs::{self, File};
    use std::process::Command;
    use std::thread::sleep;
    use std::time::Duration;

    use super::*;

    fn descriptors() -> usize {
        fs::read_dir("/proc/self/fd").unwrap().count()
    }

    fn reporter_threads() -> usize {
        let tasks = fs::read_dir("/proc/self/task").unwrap();
        let names =
            tasks.filter_map(|task| fs::read_to_string(task.ok()?.path().join("comm")).ok());
        names
            .filter(|name| ["oneup-http", "oneup-render"].contains(&name.trim()))
            .count()
    }

    /// In hundredths of a second.
    fn cpu_time() -> u64 {
        let stat = fs::read_to_string("/proc/self/stat").unwrap();
        let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
        fields
            .skip(11)
            .take(2)
            .map(|ticks| ticks.parse::<u64>().unwrap())
            .sum()
    }

    #[test]
    fn descriptors_return_after_clients_stall_hang_up_or_are_refused() {
        alone::run(|| {
            let server = Server::with(|http| {
                http.write_timeout = Duration::from_millis(300);
                http.header_timeout = Duration::from_secs(1);
            });
            let server = server.with_large_page(4000);
            let before = descriptors();
            for _ in 0..50 {
                server.connect().ask("GET", "/metrics", &[]).head();
            }
            assert!(
                server
                    .get("/metrics/small")
                    .expect(200)
                    .ends_with("small_total 1\n")
            );
            eventually("hang-ups are closed", || descriptors() == before);

            let mut open = Vec::new();
            for request in [
                "GET /large HTTP/1.1\r\n\r\n",
                "GET /lar",
                "not http\r\n\r\n",
            ] {
                for _ in 0..50 {
                    open.push(server.connect());
                    open.last_mut().unwrap().send(request);
                }
            }
            for client in &mut open {
                eventually("each is answered", || !client.is_waiting());
            }
            eventually("only the clients' ends are left", || {
                descriptors() == before + open.len()
            });
        });
    }

    #[test]
    fn stopping_leaves_no_descriptor_and_no_thread() {
        alone::run(|| {
            let before = descriptors();
            let server = Server::new().with_large_page(4000);
            let mut stalled = server.connect();
            stalled.ask("GET", "/large", &[]).head();
            assert_eq!(reporter_threads(), 2);
            drop(server);
            assert_eq!(descriptors(), before + 1);
            eventually("the threads end", || reporter_threads() == 0);
        });
    }

    #[test]
    fn out_of_descriptors_the_server_neither_ends_nor_spins() {
        let with_few_descriptors = |test: Command| {
            let mut shell = Command::new("sh");
            shell
                .args(["-c", "ulimit -n 64 && exec \"$@\"", "sh"])
                .arg(test.get_program())
                .args(test.get_args());
            shell
        };
        alone::run_with(with_few_descriptors, || {
            let server = Server::new().counting(&["a"]);
            let mut earlier = server.connect();
            earlier.request("GET", "/a", &[]).expect(200);
            let cpu_before = cpu_time();
            let mut files: Vec<_> = (0..64)
                .map_while(|_| File::open("/dev/null").ok())
                .collect();
            files.pop();
            let mut waiting = server.connect();
            waiting.ask("GET", "/a", &[]);
            eventually("accepting fails", || server.counted("accept_errors") > 0);

            sleep(Duration::from_secs(1));
            assert!(waiting.is_waiting());
            assert_eq!(earlier.request("GET", "/a", &[]).expect(200), "1\n");
            earlier.request("GET", "/system_info", &[]).expect(200);
            drop(files);
            assert_eq!(waiting.reply().expect(200), "1\n");
            let used = cpu_time() - cpu_before;
            assert!(used < 15, "{used}0 ms of CPU time in a second of waiting");
        });
    }
}
