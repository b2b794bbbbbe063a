//! Which URLs the engine calls, and which it sends a browser to.

use url::{Host, Url};
use wicketgate_engine::plugin::OptionSpec;

pub(crate) const ALLOW_HTTP: &str = "allow_http";

/// Where an outgoing call may go without TLS.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cleartext {
    OnLoopback,
    /// Unless the policy says `allow_http`, which it has not.
    OnLoopbackUnlessAllowed,
    Anywhere,
}

impl Cleartext {
    pub(crate) fn option() -> OptionSpec {
        OptionSpec::flag(ALLOW_HTTP, "`url` may be `http://` beyond loopback, on a network that you trust.")
    }

    pub(crate) fn allowed_if(is_allowed: bool) -> Self {
        if is_allowed { Self::Anywhere } else { Self::OnLoopbackUnlessAllowed }
    }
}

/// A URL to call. The error follows an option's name, and does not quote the URL, which may hold a secret.
pub(crate) fn parse_outbound_url(text: &str, cleartext: Cleartext) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "https" | "http"));
    let url = url.ok_or("is not an https URL")?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err("has a user name or password, which would not be sent");
    }
    match cleartext {
        _ if url.scheme() == "https" || is_loopback(&url) => Ok(url),
        Cleartext::Anywhere => Ok(url),
        Cleartext::OnLoopback => Err("is not an https URL (http is allowed only on loopback)"),
        Cleartext::OnLoopbackUnlessAllowed => Err("is not an https URL (http needs loopback, or `allow_http`)"),
    }
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// Absolute and with no fragment (RFC 6749 section 3.1.2), and a place to go to rather than something to run.
pub(crate) fn is_valid_redirect_url(text: &str) -> bool {
    let is_place = |url: Url| !matches!(url.scheme(), "javascript" | "vbscript" | "data" | "blob" | "file");
    // The parser drops some spaces and control characters, but the text is kept as it is.
    !text.contains(|c: char| c == '#' || c == ' ' || c.is_control()) && Url::parse(text).is_ok_and(is_place)
}
