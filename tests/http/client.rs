//! An HTTP/1 client that sends exactly what it is told to, and reads replies strictly.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

/// Only turns a hang into a failure.
const PATIENCE: Duration = Duration::from_secs(60);

pub const BROWSER: &str = "Accept: text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8";

pub struct Client(pub BufReader<TcpStream>);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Client {
    pub fn connect(addr: SocketAddr) -> Self {
        let stream = TcpStream::connect(addr).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Sends a request. Its host is `localhost` unless `headers` name one.
    pub fn ask(&mut self, method: &str, target: &str, headers: &[&str]) -> &mut Self {
        let named = headers.iter().any(|header| header.starts_with("Host:"));
        let host = (!named).then_some(&"Host: localhost");
        let lines: String = headers
            .iter()
            .chain(host)
            .flat_map(|line| [line, "\r\n"])
            .collect();
        self.send(format!("{method} {target} HTTP/1.1\r\n{lines}\r\n"))
    }

    pub fn request(&mut self, method: &str, target: &str, headers: &[&str]) -> Reply {
        self.ask(method, target, headers);
        if method == "HEAD" {
            self.head()
        } else {
            self.reply()
        }
    }

    pub fn reply(&mut self) -> Reply {
        let mut reply = self.head();
        reply.body = self.body(&reply).unwrap();
        reply
    }

    /// Reads a reply up to its body.
    pub fn head(&mut self) -> Reply {
        let first = self.line().unwrap();
        assert!(first.starts_with("HTTP/1."), "{first:?}");
        let lines = std::iter::repeat_with(|| self.line().unwrap());
        let headers = lines.take_while(|line| !line.is_empty()).map(|line| {
            let (name, value) = line.split_once(": ").unwrap();
            (name.to_lowercase(), value.to_owned())
        });
        Reply {
            headers: headers.collect(),
            status: first[9..12].parse().unwrap(),
            body: Vec::new(),
        }
    }

    /// Reads the body that `head` announces. An error means that it was cut short.
    pub fn body(&mut self, head: &Reply) -> io::Result<Vec<u8>> {
        let mut body = Vec::new();
        if let Some(length) = head.header("content-length") {
            body.resize(length.parse().unwrap(), 0);
            self.0.read_exact(&mut body)?;
        } else if head.header("transfer-encoding") == Some("chunked") {
            loop {
                let (start, length) = (
                    body.len(),
                    usize::from_str_radix(&self.line()?, 16).unwrap(),
                );
                body.resize(start + length, 0);
                self.0.read_exact(&mut body[start..])?;
                assert_eq!(self.line()?, "");
                if length == 0 {
                    break;
                }
            }
        } else {
            self.0.read_to_end(&mut body)?;
        }
        Ok(body)
    }

    /// Waits for the server's next move: whether it is to close the connection.
    pub fn is_closed(&mut self) -> bool {
        match self.0.fill_buf() {
            Ok(bytes) => bytes.is_empty(),
            Err(error) => error.kind() == ErrorKind::ConnectionReset,
        }
    }

    /// Whether nothing has arrived so far.
    pub fn is_waiting(&mut self) -> bool {
        self.0.get_ref().set_nonblocking(true).unwrap();
        let waiting = self
            .0
            .fill_buf()
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        self.0.get_ref().set_nonblocking(false).unwrap();
        waiting
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        line.strip_suffix("\r\n")
            .map(str::to_owned)
            .ok_or(ErrorKind::UnexpectedEof.into())
    }
}

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }

    /// The text of a reply that must have this status.
    #[track_caller]
    pub fn expect(&self, status: u16) -> &str {
        assert_eq!(
            self.status,
            status,
            "{}",
            String::from_utf8_lossy(&self.body)
        );
        self.text()
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        assert_eq!(
            self.header("content-type"),
            Some("application/json"),
            "{}",
            self.text()
        );
        serde_json::from_str(self.expect(200)).unwrap()
    }
}
