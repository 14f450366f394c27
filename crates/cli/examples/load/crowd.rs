//! Callers on bare sockets, which cost the machine little and can hang up at any moment.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde_json::Value;

/// How long a heavy caller waits before it hangs up, in milliseconds.
const PATIENCE_MS: std::ops::Range<u64> = 100..4000;

/// An HTTP request with `body`.
pub(crate) fn post(body: &Value) -> String {
    let body = body.to_string();
    format!(
        "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

pub(crate) fn get(path: &str) -> String {
    format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n")
}

pub(crate) struct Connection(BufReader<TcpStream>);

impl Connection {
    pub(crate) fn open(server: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect(server)?;
        stream.set_nodelay(true).map(|()| Self(BufReader::new(stream)))
    }

    /// The first kilobyte of the reply's body. The rest is read and dropped.
    pub(crate) fn ask(&mut self, request: &str) -> io::Result<String> {
        self.0.get_mut().write_all(request.as_bytes())?;
        let (mut line, mut length) = (String::new(), 0);
        while line != "\r\n" {
            line.clear();
            if self.0.read_line(&mut line)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            length = line.strip_prefix("content-length:").and_then(|it| it.trim().parse().ok()).unwrap_or(length);
        }
        let mut body = self.0.by_ref().take(length);
        let start = io::read_to_string(body.by_ref().take(1024))?;
        io::copy(&mut body, &mut io::sink()).map(|_| start)
    }
}

/// Asks the same again and again, with `pause` between, and returns how long each reply took. All must have `expected`.
pub(crate) fn repeat(
    server: SocketAddr,
    request: &str,
    expected: &str,
    pause: Duration,
    stop: &AtomicBool,
) -> Result<Vec<Duration>> {
    let (mut connection, mut times) = (Connection::open(server)?, Vec::new());
    while !stop.load(Relaxed) {
        let (started, reply) = (Instant::now(), connection.ask(request)?);
        times.push(started.elapsed());
        ensure!(reply.contains(expected), "{request} got {reply}");
        thread::sleep(pause);
    }
    Ok(times)
}

/// What became of heavy requests.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outcomes {
    pub(crate) answered: u64,
    pub(crate) refused: u64,
    pub(crate) abandoned: u64,
}

/// Sends one of `requests` after another, with no pause, and hangs up on any that takes long. One caller in four never
/// reads its replies, so that they stay in the server's memory.
pub(crate) fn press(server: SocketAddr, requests: &[String], caller: u64, stop: &AtomicBool) -> Result<Outcomes> {
    let (mut rng, mut outcomes) = (Rng::with_seed(caller), Outcomes::default());
    while !stop.load(Relaxed) {
        let (mut connection, request) = (Connection::open(server)?, &requests[rng.usize(..requests.len())]);
        let patience = Duration::from_millis(rng.u64(PATIENCE_MS));
        connection.0.get_ref().set_read_timeout(Some(patience))?;
        if caller.is_multiple_of(4) {
            connection.0.get_mut().write_all(request.as_bytes())?;
            thread::sleep(4 * patience);
            outcomes.abandoned += 1;
            continue;
        }
        match connection.ask(request) {
            Ok(reply) if reply.contains("the server is busy") => outcomes.refused += 1,
            Ok(reply) => {
                ensure!(!reply.contains("\"error\"") || reply.contains("out of gas"), "a heavy call got {reply}");
                outcomes.answered += 1;
            }
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) => {
                outcomes.abandoned += 1
            }
            Err(error) => return Err(error.into()),
        }
    }
    Ok(outcomes)
}
