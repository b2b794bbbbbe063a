//! Calls to other services.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use secrecy::{ExposeSecret, SecretString};

use super::Outage;

/// An HTTP client.
#[async_trait]
pub trait Http: Send + Sync {
    /// Sends a request to an absolute URL and reads the whole reply within `timeout`.
    ///
    /// Redirects are not followed, and a body over 1 MiB is an outage. The outage names neither the path nor the
    /// query, which may hold a secret.
    async fn send(&self, request: http::Request<Bytes>, timeout: Duration) -> Result<http::Response<Bytes>, Outage>;
}

/// A plain-text mail, and the server to hand it to.
#[derive(Debug)]
#[non_exhaustive]
pub struct Message {
    /// The sender's address.
    pub from: String,
    /// The recipient's address.
    pub to: String,
    /// The subject line.
    pub subject: String,
    text: SecretString,
    server: SecretString,
}

impl Message {
    /// A message.
    pub fn new(server: &str, from: &str, to: &str, subject: &str, text: &str) -> Self {
        let (from, to, subject) = (from.to_owned(), to.to_owned(), subject.to_owned());
        Self { from, to, subject, text: text.into(), server: server.into() }
    }

    /// The body, which may hold a code.
    pub fn text(&self) -> &str {
        self.text.expose_secret()
    }

    /// An `smtp://` or `smtps://` URL, which may hold a password.
    pub fn server(&self) -> &str {
        self.server.expose_secret()
    }
}

/// Delivers mail.
#[async_trait]
pub trait Mail: Send + Sync {
    /// Hands `message` to its server.
    async fn send(&self, message: &Message) -> Result<(), Outage>;
}
