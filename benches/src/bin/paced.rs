//! `paced PORT PATH TOKEN RATE` sends requests to loopback at a fixed rate for one second, and
//! prints the median and p99 latency in microseconds as JSON. `benches/http/latency.mjs` runs it.
//!
//! wrk waits for each reply, so it sends fewer requests while a server stalls and misses the delay
//! that clients would see (coordinated omission). This tool measures latency from when each request
//! was due. Every reply must be a 200 with no body.

use std::error::Error;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::time::{Duration, Instant};

const CONNECTIONS: usize = 32;
const TIMEOUT: Duration = Duration::from_secs(20);

type Result<T> = std::result::Result<T, Box<dyn Error>>;

struct Connection {
    stream: TcpStream,
    reply: Vec<u8>,
}

impl Connection {
    fn open(port: u16) -> Result<Self> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        stream.set_nonblocking(true)?;
        Ok(Self { stream, reply: Vec::new() })
    }

    /// Reads without blocking, and returns whether the whole reply has arrived.
    fn is_answered(&mut self) -> Result<bool> {
        let mut buffer = [0; 1024];
        match self.stream.read(&mut buffer) {
            Ok(0) => return Err("the server closed a connection".into()),
            Ok(length) => self.reply.extend(buffer.iter().take(length)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) => return Err(error.into()),
        }
        if !b"HTTP/1.1 200".iter().zip(&self.reply).all(|(wanted, got)| wanted == got) {
            return Err(format!("not a 200: {}", String::from_utf8_lossy(&self.reply)).into());
        }
        let is_whole = self.reply.ends_with(b"\r\n\r\n");
        if is_whole {
            self.reply.clear();
        }
        Ok(is_whole)
    }
}

/// Sends `rate` requests over one second and returns their latencies. The loop busy-waits, because
/// a sleep is less precise than the gap between requests.
fn latencies(port: u16, request: &[u8], rate: u32) -> Result<Vec<Duration>> {
    let mut idle = (0..CONNECTIONS).map(|_| Connection::open(port)).collect::<Result<Vec<_>>>()?;
    let (mut waiting, mut latencies) = (std::collections::VecDeque::new(), Vec::new());
    let start = Instant::now();
    let mut schedule = (0..rate).map(|nth| Duration::from_secs(1) * nth / rate).peekable();
    while schedule.peek().is_some() || !waiting.is_empty() {
        if start.elapsed() > TIMEOUT {
            return Err("the server does not keep up".into());
        }
        if let Some(due) = schedule.next_if(|due| !idle.is_empty() && *due <= start.elapsed())
            && let Some(mut connection) = idle.pop()
        {
            connection.stream.write_all(request)?;
            waiting.push_back((connection, due));
        }
        let Some((mut connection, due)) = waiting.pop_front() else { continue };
        if connection.is_answered()? {
            latencies.push(start.elapsed().saturating_sub(due));
            idle.push(connection);
        } else {
            waiting.push_back((connection, due));
        }
    }
    Ok(latencies)
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [port, path, token, rate] = &arguments[..] else { return Err("usage: paced PORT PATH TOKEN RATE".into()) };
    let request = format!(
        "GET {path} HTTP/1.1\r\nHost: localhost\r\nX-Wicketgate-Check: envoy\r\nAuthorization: Bearer {token}\r\n\r\n"
    );
    let mut latencies = latencies(port.parse()?, request.as_bytes(), rate.parse()?)?;
    latencies.sort();
    let microseconds = |percent: usize| latencies.get(latencies.len() * percent / 100).map(Duration::as_micros);
    println!("{}", serde_json::json!({ "p50": microseconds(50), "p99": microseconds(99) }));
    Ok(())
}
