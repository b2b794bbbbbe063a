//! Safety rule: a policy may not set or take over a header that something else relies on. Setting a
//! framing header could make the receiver misread where a message ends. Forwarding a credential,
//! identity or proxy header would replace a value that the backend trusts.

use crate::check::checker::Checker;
use crate::check::typing::headers::HeaderTarget;
use crate::checked::Location;
use crate::code::Code;
use crate::syntax::ast::{Name, Spanned};
use crate::{Source, header_names};

/// Headers that frame or address a message, and the connection headers of RFC 9110 section 7.6.1.
const FRAMING_HEADERS: [&str; 9] = [
    "connection",
    "content-length",
    "host",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

impl Checker<'_> {
    /// Checks the header or cookie name in a surface's `from` line.
    pub(crate) fn check_source_name(&mut self, source: &Spanned<Source>) {
        match Location::of(&source.value) {
            Location::Header(name) if name == "cookie" || FRAMING_HEADERS.contains(&name) => {
                let help = "use another header, or `cookie \"name\"`";
                self.report(Code::BadHeader, source.span, format!("`{name}` cannot carry a credential"), help);
            }
            Location::Header(name) | Location::Cookie(name) => self.check_header_name(name, source.span),
            Location::Bearer => {}
        }
    }

    /// Reports a header that a policy may not send to `target`. `lower` is the name in lower case,
    /// and is also normalized if the header is forwarded.
    pub(crate) fn check_header_is_settable(&mut self, name: &Name, lower: &str, target: HeaderTarget) {
        self.check_header_name(&name.value, name.span);
        let why = if FRAMING_HEADERS.contains(&lower) {
            "belongs to HTTP itself"
        } else if target == HeaderTarget::Forward
            && self.credential_headers.iter().any(|it| header_names::normalize(it) == lower)
        {
            "carries a credential"
        } else if target == HeaderTarget::Forward && self.catalog.identity_headers().contains(&lower) {
            "is a standard identity header"
        } else if target == HeaderTarget::Forward && header_names::SET_BY_PROXIES.contains(&lower) {
            "is for a proxy to set"
        } else if lower.starts_with(header_names::RESERVED_PREFIX) {
            "is kept for Wicketgate's own use"
        } else {
            return;
        };
        let message = format!("`{}` {why}, so a policy cannot set it", name.value);
        self.report(Code::BadHeader, name.span, message, "use a header of your own");
    }
}
