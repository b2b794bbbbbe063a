//! Mail over SMTP.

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

/// How long a mail may take, its wait in line included.
const SEND_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_CONNECTIONS: usize = 16;

/// Sends each mail over a connection of its own.
///
/// `smtps://` is TLS from the start. `smtp://` insists on STARTTLS, unless the host is loopback or the URL ends in
/// `?tls=none`; `?tls=required` insists on loopback too. Certificates are checked against the system's roots.
#[derive(Debug)]
pub struct SmtpMail {
    connections: Semaphore,
}

impl SmtpMail {
    /// A sender. It connects only when there is a mail to send.
    pub fn new() -> Self {
        Self { connections: Semaphore::new(MAX_CONNECTIONS) }
    }

    async fn deliver(&self, message: &Message) -> Result<(), String> {
        let (server, mail) = (Server::parse(message.server())?, compose(message)?);
        let _permit = self.connections.acquire().await.map_err(|error| error.to_string())?;
        // Setting up TLS reads the root certificates from disk.
        let transport = tokio::task::spawn_blocking(|| server.transport()).await.map_err(|error| error.to_string())?;
        transport.map_err(summary)?.send(mail).await.map(drop).map_err(summary)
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Security {
    Plain,
    StartTls,
    Tls,
}

struct Server {
    host: String,
    port: u16,
    security: Security,
    credentials: Option<Credentials>,
}

impl Server {
    fn parse(url: &str) -> Result<Self, &'static str> {
        const FORM: &str = "the URL is not of the form smtp[s]://USER:PASSWORD@HOST:PORT";
        let url = Url::parse(url).ok().filter(|url| matches!(url.path(), "" | "/") && url.fragment().is_none());
        let url = url.ok_or(FORM)?;
        let host = url.host_str().ok_or(FORM)?.trim_matches(['[', ']']).to_owned();
        let is_loopback =
            host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let (security, usual_port) = match (url.scheme(), url.query()) {
            ("smtps", None) => (Security::Tls, SUBMISSIONS_PORT),
            ("smtp", Some("tls=none")) => (Security::Plain, SMTP_PORT),
            ("smtp", None) if is_loopback => (Security::Plain, SMTP_PORT),
            ("smtp", None | Some("tls=required")) => (Security::StartTls, SUBMISSION_PORT),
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
        Ok(Self { host, port: url.port().unwrap_or(usual_port), security, credentials })
    }

    fn transport(self) -> Result<AsyncSmtpTransport<Tokio1Executor>, Error> {
        let tls = match self.security {
            Security::Plain => Tls::None,
            Security::StartTls => Tls::Required(TlsParameters::new(self.host.clone())?),
            Security::Tls => Tls::Wrapper(TlsParameters::new(self.host.clone())?),
        };
        let mut builder = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(self.host).port(self.port).tls(tls);
        if let Some(credentials) = self.credentials {
            builder = builder.credentials(credentials);
        }
        Ok(builder.build())
    }
}

/// The recipient is one bare address, and no text can start a header or a command of its own.
fn compose(message: &Message) -> Result<lettre::Message, &'static str> {
    let from = Some(&message.from).filter(|from| !from.contains(char::is_control));
    let from: Mailbox = from.and_then(|from| from.parse().ok()).ok_or("the sender is not an address")?;
    // Quotes would let a local part hold `>` and spaces, which a lax server reads as the end of the address.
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

/// Leaves out the server's own words, which may repeat the password or the mail.
fn summary(error: Error) -> String {
    match error.status() {
        Some(status) => format!("the server refused with status {status}"),
        None if error.is_response() => "the server's reply is not SMTP".to_owned(),
        None => error.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::{Security, Server};

    #[test]
    fn only_loopback_or_the_url_turns_tls_off() {
        for (url, security, port) in [
            ("smtps://mail.example", Security::Tls, 465),
            ("smtps://localhost", Security::Tls, 465),
            ("smtp://mail.example", Security::StartTls, 587),
            ("smtp://mail.example:25", Security::StartTls, 25),
            ("smtp://localhost.example", Security::StartTls, 587),
            ("smtp://127.0.0.1.example", Security::StartTls, 587),
            ("smtp://localhost:pw@mail.example", Security::StartTls, 587),
            ("smtp://192.0.2.1", Security::StartTls, 587),
            ("smtp://localhost?tls=required", Security::StartTls, 587),
            ("smtp://mail.example?tls=none", Security::Plain, 25),
            ("smtp://localhost:1025", Security::Plain, 1025),
            ("smtp://127.0.0.1", Security::Plain, 25),
            ("smtp://[::1]", Security::Plain, 25),
        ] {
            let server = Server::parse(url).unwrap();
            assert_eq!((server.security, server.port), (security, port), "{url}");
        }
    }

    #[test]
    fn unclear_urls_are_refused() {
        for url in ["", "mail.example", "http://mail.example", "smtp://", "smtp://a?tls=no", "smtp://u:1/2@a"] {
            assert!(Server::parse(url).is_err(), "{url}");
        }
    }
}
