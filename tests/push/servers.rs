//! Stand-ins for carbon and statsd that can be stopped, frozen and questioned.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use tokio::net::TcpSocket;

use crate::common::eventually;

#[derive(Clone, Debug, PartialEq)]
pub struct Line {
    pub name: String,
    pub value: f64,
    pub stamp: u64,
}

#[derive(Default)]
struct State {
    listener: Option<TcpListener>,
    /// Holds the port while the server is down, so that nobody else is sent our points.
    reservation: Option<TcpSocket>,
    streams: Vec<(TcpStream, Vec<u8>)>,
    frozen: bool,
    connections: usize,
    lines: Vec<String>,
}

impl State {
    fn poll(&mut self) {
        while let Some(Ok((stream, _))) = self.listener.as_ref().map(TcpListener::accept) {
            stream.set_nonblocking(true).unwrap();
            self.streams.push((stream, Vec::new()));
            self.connections += 1;
        }
        if self.frozen {
            return;
        }
        self.streams.retain_mut(|(stream, pending)| {
            let open =
                matches!(stream.read_to_end(pending), Err(e) if e.kind() == ErrorKind::WouldBlock);
            let whole = pending
                .iter()
                .rposition(|&byte| byte == b'\n')
                .map_or(0, |at| at + 1);
            let text = String::from_utf8(pending.drain(..whole).collect()).unwrap();
            self.lines
                .extend(text.split_terminator('\n').map(String::from));
            open
        });
    }
}

pub struct Carbon {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Carbon {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let address = listener.local_addr().unwrap();
        let state = Arc::new(Mutex::new(State {
            listener: Some(listener),
            ..State::default()
        }));
        let weak = Arc::downgrade(&state);
        thread::spawn(move || {
            while let Some(state) = weak.upgrade() {
                state.lock().unwrap().poll();
                thread::sleep(Duration::from_millis(2));
            }
        });
        Self { address, state }
    }

    /// A `[graphite]` section for this server that leaves out the library's own metrics.
    pub fn section(&self, extra: &str) -> String {
        format!("{}exclude = ['oneup']\n{extra}\n", self.bare_section())
    }

    pub fn bare_section(&self) -> String {
        format!(
            "[graphite]\nhost = '127.0.0.1'\nport = {}\n",
            self.address.port()
        )
    }

    /// Goes away, and with it whatever it had not read.
    pub fn stop(&self) {
        let mut state = self.state.lock().unwrap();
        (state.listener, state.frozen) = (None, false);
        state.streams.clear();
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_reuseaddr(cfg!(unix)).unwrap();
        socket.bind(self.address).unwrap();
        state.reservation = Some(socket);
    }

    pub fn restart(&self) {
        let mut state = self.state.lock().unwrap();
        state.reservation = None;
        let listener = TcpListener::bind(self.address).unwrap();
        listener.set_nonblocking(true).unwrap();
        state.listener = Some(listener);
    }

    /// Stops reading, with its connections open.
    pub fn freeze(&self) {
        self.state.lock().unwrap().frozen = true;
    }

    /// Closes its connections, having read all, as carbon does with idle ones.
    pub fn hang_up(&self) {
        let mut state = self.state.lock().unwrap();
        state.poll();
        state.streams.clear();
    }

    /// Has the kernel ignore what comes on the open connections, as a host that has lost power does.
    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    pub fn fall_silent(&self) {
        let code = (libc::BPF_RET | libc::BPF_K) as u16;
        let mut keep_nothing = libc::sock_filter {
            code,
            jt: 0,
            jf: 0,
            k: 0,
        };
        let program = libc::sock_fprog {
            len: 1,
            filter: &raw mut keep_nothing,
        };
        for (stream, _) in &self.state.lock().unwrap().streams {
            let (socket, size) = (
                std::os::fd::AsRawFd::as_raw_fd(stream),
                size_of_val(&program) as u32,
            );
            let (level, program) = (libc::SOL_SOCKET, (&raw const program).cast());
            // SAFETY: the socket is open, and the kernel copies the program.
            let failed =
                unsafe { libc::setsockopt(socket, level, libc::SO_ATTACH_FILTER, program, size) };
            assert_eq!(failed, 0);
        }
    }

    pub fn connections(&self) -> usize {
        let mut state = self.state.lock().unwrap();
        state.poll();
        state.connections
    }

    pub fn raw_lines(&self) -> Vec<String> {
        let mut state = self.state.lock().unwrap();
        state.poll();
        state.lines.clone()
    }

    pub fn lines(&self) -> Vec<Line> {
        let parse = |line: &String| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [name, value, stamp] => Line {
                name: name.into(),
                value: value.parse().unwrap(),
                stamp: stamp.parse().unwrap(),
            },
            _ => panic!("carbon would drop {line:?}"),
        };
        self.raw_lines().iter().map(parse).collect()
    }

    /// Waits until at least `n` lines have come.
    pub fn await_lines(&self, n: usize) -> Vec<String> {
        eventually("the lines arrive", || self.raw_lines().len() >= n);
        self.raw_lines()
    }

    /// What whisper would hold for `name`: the last value for each stamp.
    pub fn stored(&self, name: &str) -> Vec<(u64, f64)> {
        let lines = self.lines().into_iter().filter(|line| line.name == name);
        let mut stored = BTreeMap::new();
        lines.for_each(|line| _ = stored.insert(line.stamp, line.value));
        stored.into_iter().collect()
    }

    pub fn await_stored(&self, name: &str, expected: &[(u64, f64)]) {
        eventually(&format!("{name} is {expected:?}"), || {
            self.stored(name) == expected
        });
    }

    pub fn await_sum(&self, name: &str, expected: u64) {
        let sum = || self.stored(name).iter().map(|point| point.1).sum::<f64>();
        eventually(&format!("{name} adds up to {expected}"), || {
            sum() == expected as f64
        });
    }
}

pub struct Statsd {
    socket: UdpSocket,
}

impl Statsd {
    pub fn start() -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(20)))
            .unwrap();
        Self { socket }
    }

    pub fn port(&self) -> u16 {
        self.socket.local_addr().unwrap().port()
    }

    /// A `[statsd]` section for this server that leaves out the library's own metrics.
    pub fn section(&self, extra: &str) -> String {
        format!("{}exclude = ['oneup']\n{extra}\n", self.bare_section())
    }

    pub fn bare_section(&self) -> String {
        format!("[statsd]\nhost = '127.0.0.1'\nport = {}\n", self.port())
    }

    /// Makes the port refuse datagrams, while still holding it.
    pub fn stop(&self) {
        self.socket
            .connect(self.socket.local_addr().unwrap())
            .unwrap();
    }

    /// Waits for one datagram.
    pub fn next(&self) -> String {
        let mut buffer = vec![0; 65_536];
        let length = self.socket.recv(&mut buffer).unwrap();
        String::from_utf8(buffer[..length].to_vec()).unwrap()
    }

    /// The datagrams that have been sent so far: those that come before one of our own.
    pub fn datagrams(&self) -> Vec<String> {
        self.socket
            .send_to(b"end", self.socket.local_addr().unwrap())
            .unwrap();
        std::iter::repeat_with(|| self.next())
            .take_while(|datagram| datagram != "end")
            .collect()
    }

    pub fn lines(&self) -> Vec<String> {
        self.datagrams()
            .concat()
            .split_terminator('\n')
            .map(String::from)
            .collect()
    }
}
