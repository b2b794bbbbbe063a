//! Implements the engine's `Mail` port with lettre. The engine uses the port to deliver login codes
//! and links. Each message carries the URL of its SMTP server, which comes from the policy's
//! settings.

use std::net::IpAddr;
use std::time::Duration;

use async_trait::async_trait;
use lettre::address::Envelope;
use lettre::message::Mailbox;
use lettre::message::header::ContentType;
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Tls, TlsParameters};
use lettre::transport::smtp::{Error, SMTP_PORT, SUBMISSION_PORT, SUBMISSIONS_PORT};
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use percent_encoding::percent_decode_str;
use tokio::sync::Semaphore;
use url::Url;
use wicketgate_engine::ports::{Mail, Message, Outage};

/// How long sending one mail may take, including the wait for a free connection.
const SEND_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_CONNECTIONS: usize = 16;

/// Sends each mail over a connection of its own.
///
/// `smtps://` uses TLS from the first byte. `smtp://` requires STARTTLS, unless the host is
/// loopback or the URL ends in `?tls=none`. With `?tls=required`, STARTTLS is required even for a
/// loopback host. Certificates are checked against the system's roots.
#[derive(Debug)]
pub struct SmtpMail {
    connections: Semaphore,
}

impl SmtpMail {
    /// Creates a sender, which connects only when there is a mail to send.
    pub fn new() -> Self {
        Self { connections: Semaphore::new(MAX_CONNECTIONS) }
    }

    async fn deliver(&self, message: &Message) -> Result<(), String> {
        let (server, mail) = (Server::parse(message.server())?, compose(message)?);
        let _permit = self.connections.acquire().await.map_err(|error| error.to_string())?;
        // Setting up TLS reads the root certificates from disk, so it runs on a blocking thread.
        let transport = tokio::task::spawn_blocking(|| server.transport()).await.map_err(|error| error.to_string())?;
        transport.map_err(redacted_message)?.send(mail).await.map(drop).map_err(redacted_message)
    }
}

impl Default for SmtpMail {
    fn default() -> Self {
        Self::new()
    }
}

#[async_trait]
impl Mail for SmtpMail {
    async fn send(&self, message: &Message) -> Result<(), Outage> {
        tokio::time::timeout(SEND_TIMEOUT, self.deliver(message))
            .await
            .unwrap_or_else(|_| Err(format!("no answer within {SEND_TIMEOUT:?}")))
            .map_err(|cause| Outage::new(format!("SMTP: {cause}")))
    }
}

/// How the connection to the SMTP server is encrypted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum TlsMode {
    Plain,
    /// Upgrade with STARTTLS, and fail if the server does not offer it. Falling back to plain text
    /// would let an attacker on the network read the mail by removing the offer.
    StartTls,
    /// TLS from the first byte (RFC 8314).
    Implicit,
}

/// A parsed `smtp://` or `smtps://` URL.
struct Server {
    host: String,
    port: u16,
    tls_mode: TlsMode,
    credentials: Option<Credentials>,
}

impl Server {
    /// No error quotes the URL, because the URL may hold a password.
    fn parse(url: &str) -> Result<Self, &'static str> {
        const FORM: &str = "the URL is not of the form smtp[s]://USER:PASSWORD@HOST:PORT";
        let url = Url::parse(url).ok().filter(|url| matches!(url.path(), "" | "/") && url.fragment().is_none());
        let url = url.ok_or(FORM)?;
        let host = url.host_str().ok_or(FORM)?.trim_matches(['[', ']']).to_owned();
        let is_loopback =
            host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let (tls_mode, default_port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (TlsMode::Implicit, SUBMISSIONS_PORT),
            ("smtp", Some("tls=none")) => (TlsMode::Plain, SMTP_PORT),
            ("smtp", None) if is_loopback => (TlsMode::Plain, SMTP_PORT),
            ("smtp", None | Some("tls=required")) => (TlsMode::StartTls, SUBMISSION_PORT),
            ("smtp" | "smtps", _) => {
                return Err("the URL takes only ?tls=none or ?tls=required, and only with smtp://");
            }
            _ => return Err(FORM),
        };
        let decode = |text| percent_decode_str(text).decode_utf8().map(String::from).map_err(|_| FORM);
        let credentials = match (url.username(), url.password()) {
            ("", None) => None,
            (user, password) => Some(Credentials::new(decode(user)?, decode(password.unwrap_or_default())?)),
        };
        Ok(Self { host, port: url.port().unwrap_or(default_port), tls_mode, credentials })
    }

    fn transport(self) -> Result<AsyncSmtpTransport<Tokio1Executor>, Error> {
        let tls = match self.tls_mode {
            TlsMode::Plain => Tls::None,
            TlsMode::StartTls => Tls::Required(TlsParameters::new(self.host.clone())?),
            TlsMode::Implicit => Tls::Wrapper(TlsParameters::new(self.host.clone())?),
        };
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(self.host).port(self.port).tls(tls);
        if let Some(credentials) = self.credentials {
            builder = builder.credentials(credentials);
        }
        Ok(builder.build())
    }
}

/// Builds the mail. The recipient and the subject may come from a request, so this guards against
/// header and SMTP command injection: the recipient must be one address with no display name, and
/// control characters are rejected in addresses and replaced in the subject.
fn compose(message: &Message) -> Result<lettre::Message, &'static str> {
    let from = Some(&message.from).filter(|from| !from.contains(char::is_control));
    let from: Mailbox = from.and_then(|from| from.parse().ok()).ok_or("the sender is not an address")?;
    // A quoted local part may contain `>` and spaces, which a lenient server would read as the end
    // of the address.
    let to = Some(&message.to).filter(|to| !to.contains(|c: char| c.is_control() || c == '"'));
    let to: Address = to.and_then(|to| to.parse().ok()).ok_or("the recipient is not an address")?;
    let envelope = Envelope::new(Some(from.email.clone()), vec![to.clone()]).map_err(|_| "there is no recipient")?;
    lettre::Message::builder()
        .envelope(envelope)
        .from(from)
        .to(to.into())
        .subject(message.subject.replace(char::is_control, " "))
        .message_id(None)
        .header(ContentType::TEXT_PLAIN)
        .body(message.text().to_owned())
        .map_err(|_| "the mail cannot be composed")
}

/// Describes an error without the text of the server's reply, which may repeat the password or the
/// mail's contents.
fn redacted_message(error: Error) -> String {
    match error.status() {
        Some(status) => format!("the server refused with status {status}"),
        None if error.is_response() => "the server's reply is not SMTP".to_owned(),
        None => error.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::{Server, TlsMode};

    #[test]
    fn only_loopback_or_the_url_turns_tls_off() {
        for (url, tls_mode, port) in [
            ("smtps://mail.example", TlsMode::Implicit, 465),
            ("smtps://localhost", TlsMode::Implicit, 465),
            ("smtp://mail.example", TlsMode::StartTls, 587),
            ("smtp://mail.example:25", TlsMode::StartTls, 25),
            ("smtp://localhost.example", TlsMode::StartTls, 587),
            ("smtp://127.0.0.1.example", TlsMode::StartTls, 587),
            ("smtp://localhost:pw@mail.example", TlsMode::StartTls, 587),
            ("smtp://192.0.2.1", TlsMode::StartTls, 587),
            ("smtp://localhost?tls=required", TlsMode::StartTls, 587),
            ("smtp://mail.example?tls=none", TlsMode::Plain, 25),
            ("smtp://localhost:1025", TlsMode::Plain, 1025),
            ("smtp://127.0.0.1", TlsMode::Plain, 25),
            ("smtp://[::1]", TlsMode::Plain, 25),
        ] {
            let server = Server::parse(url).unwrap();
            assert_eq!((server.tls_mode, server.port), (tls_mode, port), "{url}");
        }
    }

    #[test]
    fn unclear_urls_are_refused() {
        for url in ["", "mail.example", "http://mail.example", "smtp://", "smtp://a?tls=no", "smtp://u:1/2@a"] {
            assert!(Server::parse(url).is_err(), "{url}");
        }
    }
}
