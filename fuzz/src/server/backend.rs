//! The backend of the `server` target, which reports each request's head and answers 200. Its
//! HTTP/1.1 parser is strict and its own, so it reports whatever two parsers could read differently.

use std::net::SocketAddr;
use std::sync::mpsc::{Receiver, Sender, channel};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

/// A request's head, with its header names in lower case. `:authority` is listed as `host`.
#[derive(Clone, Debug)]
pub(super) struct Received {
    pub method: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
}

impl Received {
    pub(super) fn values(&self, name: &str) -> Vec<&str> {
        self.headers.iter().filter(|(found, _)| found == name).map(|(_, value)| &**value).collect()
    }
}

/// A request, or what was wrong with one. A panic would only end the backend's task.
type Report = Result<Received, String>;

pub(super) struct Backend {
    pub address: SocketAddr,
    pub received: Receiver<Report>,
}

impl Backend {
    pub(super) async fn start(is_http2: bool) -> Self {
        let (listener, (reports, received)) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), channel());
        let address = listener.local_addr().unwrap();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                stream.set_zero_linger().ok();
                stream.set_nodelay(true).ok();
                if is_http2 {
                    tokio::spawn(serve_http2(stream, reports.clone()));
                } else {
                    tokio::spawn(Http1 { stream: BufReader::new(stream), reports: reports.clone() }.serve());
                }
            }
        });
        Self { address, received }
    }
}

async fn serve_http2(stream: TcpStream, reports: Sender<Report>) -> Option<()> {
    let mut connection = h2::server::handshake(stream).await.ok()?;
    loop {
        let (request, mut respond) = connection.accept().await?.ok()?;
        let (head, mut body) = request.into_parts();
        let fields = head.headers.iter().map(|(name, value)| (name.to_string(), text(value.as_bytes())));
        let headers = fields.chain(head.uri.authority().map(|host| ("host".to_owned(), host.to_string()))).collect();
        let target = head.uri.path_and_query().map(ToString::to_string).unwrap_or_default();
        reports.send(Ok(Received { method: head.method.to_string(), target, headers })).ok()?;
        let reports = reports.clone();
        tokio::spawn(async move {
            while let Some(Ok(_)) = body.data().await {}
            if let Ok(Some(trailers)) = body.trailers().await {
                reports.send(Err(format!("trailers: {trailers:?}"))).ok();
            }
            respond.send_response(http::Response::new(()), true).ok();
        });
    }
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// One HTTP/1.1 connection. Each method returns `None` when the connection is over.
struct Http1 {
    stream: BufReader<TcpStream>,
    reports: Sender<Report>,
}

impl Http1 {
    async fn serve(mut self) -> Option<()> {
        loop {
            let request = self.head().await?;
            self.reports.send(Ok(request.clone())).ok()?;
            match (&request.values("content-length")[..], &request.values("transfer-encoding")[..]) {
                ([], []) => {}
                ([length], []) => self.skip(length, 10).await.map(drop)?,
                ([], ["chunked"]) => self.chunks().await?,
                _ => return self.fail(format!("ambiguous framing: {request:?}")),
            }
            self.stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n").await.ok()?;
        }
    }

    fn fail<T>(&self, problem: String) -> Option<T> {
        self.reports.send(Err(problem)).ok();
        None
    }

    async fn line(&mut self) -> Option<String> {
        let mut line = Vec::new();
        self.stream.read_until(b'\n', &mut line).await.ok()?;
        match line.strip_suffix(b"\n")?.strip_suffix(b"\r") {
            Some(line) if !line.contains(&b'\r') && !line.contains(&0) => Some(text(line)),
            _ => self.fail(format!("a malformed line: {:?}", text(&line))),
        }
    }

    async fn head(&mut self) -> Option<Received> {
        let first = self.line().await?;
        let [method, target, "HTTP/1.1"] = first.split(' ').collect::<Vec<_>>()[..] else {
            return self.fail(format!("a malformed request line: {first:?}"));
        };
        let mut request = Received { method: method.to_owned(), target: target.to_owned(), headers: Vec::new() };
        let is_token = |c: char| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c);
        loop {
            let line = self.line().await?;
            match line.split_once(':') {
                None if line.is_empty() => return Some(request),
                Some((name, value)) if !name.is_empty() && name.chars().all(is_token) => {
                    request.headers.push((name.to_lowercase(), value.trim_ascii().to_owned()));
                }
                _ => return self.fail(format!("a malformed header: {line:?}")),
            }
        }
    }

    /// Skips as many bytes as `digits` says, and returns that number.
    async fn skip(&mut self, digits: &str, radix: u32) -> Option<u64> {
        let length = u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'));
        let Some(length) = length else { return self.fail(format!("a malformed length: {digits:?}")) };
        let skipped = tokio::io::copy(&mut (&mut self.stream).take(length), &mut tokio::io::sink()).await.ok()?;
        (skipped == length).then_some(length)
    }

    async fn chunks(&mut self) -> Option<()> {
        loop {
            let size = self.line().await?;
            let (length, rest) = (self.skip(&size, 16).await?, self.line().await?);
            if !rest.is_empty() {
                return self.fail(format!("a trailer, or more than the chunk's size: {rest:?}"));
            }
            if length == 0 {
                return Some(());
            }
        }
    }
}
