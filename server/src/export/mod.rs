//! Configurations that put a proxy in front of a backend, with Wicketgate deciding.

mod caddy;
mod dispatch;
mod envoy;
mod nginx;
mod traefik;

use std::fmt;
use std::net::SocketAddr;

use http::uri::Scheme;
use wicketgate_engine::Policy;

use self::dispatch::Rule;
use crate::headers::ReservedHeaders;
use crate::serve::{CHECK_HEADER, FLOW_HEADER};
use crate::{ConfigError, Proxy, serve};

/// What an allowed request's reply may gain, beside `Vary`, under a policy with `origins`.
const CORS_HEADERS: [&str; 3] =
    ["access-control-allow-origin", "access-control-allow-credentials", "access-control-expose-headers"];
/// What it may gain under any policy.
const ALLOW_HEADERS: [&str; 3] = ["dpop-nonce", "set-cookie", "vary"];

/// Our own marks, and what a backend could take for a proxy's word on where a request came from.
const ALSO_REMOVED: [&str; 6] = [CHECK_HEADER, FLOW_HEADER, "forwarded", "proxy", "x-forwarded-prefix", "x-real-ip"];

/// Where a proxy listens, and where it finds Wicketgate and the backend.
#[derive(Clone, Debug)]
pub struct ExportAddresses {
    listen: SocketAddr,
    wicketgate: Peer,
    backend: Peer,
}

impl ExportAddresses {
    /// `wicketgate` and `backend` are each like `http://127.0.0.1:3000` or `backend:3000`.
    pub fn new(listen: SocketAddr, wicketgate: &str, backend: &str) -> Result<Self, ConfigError> {
        Ok(Self {
            listen,
            wicketgate: Peer::parse("Wicketgate", wicketgate)?,
            backend: Peer::parse("the backend", backend)?,
        })
    }
}

#[derive(Clone, Debug)]
struct Peer {
    /// With brackets, if it is an IPv6 address.
    host: String,
    port: u16,
}

impl Peer {
    fn parse(whose: &str, address: &str) -> Result<Self, ConfigError> {
        let url = if address.contains("://") { address.to_owned() } else { format!("http://{address}") };
        let is_plain = |host: &str| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
        match serve::origin(&url) {
            Some((scheme, authority)) if scheme == Scheme::HTTP && is_plain(authority.host()) => {
                Ok(Self { host: authority.host().to_owned(), port: authority.port_u16().unwrap_or(80) })
            }
            _ => Err(ConfigError::new(format!("the address of {whose} must be like http://127.0.0.1:3000"))),
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// What every proxy's configuration is made from. Its texts are safe to write unquoted.
struct Plan<'a> {
    policy: &'a Policy,
    addresses: &'a ExportAddresses,
    /// The policy's name as an identifier.
    name: String,
    rules: Vec<Rule<'a>>,
    identity_headers: Vec<&'a str>,
    /// To remove from each request before anything else. A check that has another reserved name is refused.
    reserved_headers: Vec<String>,
    /// To copy from a check's 200 to the client.
    allow_headers: Vec<&'static str>,
    /// Whether the policy needs no header with `_` in its name, so that all of those can be dropped.
    drops_underscores: bool,
}

impl Proxy {
    /// A configuration for this proxy that sends the flows of `policy` to Wicketgate and has all else checked.
    ///
    /// It fails for a policy that cannot work behind a proxy: one with a route that reads the body.
    pub fn configuration(self, policy: &Policy, addresses: &ExportAddresses) -> Result<String, ConfigError> {
        let plan = Plan::new(policy, addresses)?;
        let body = match self {
            Self::Nginx => nginx::write(&plan),
            Self::Caddy => caddy::write(&plan),
            Self::Traefik => traefik::write(&plan),
            Self::Envoy => envoy::write(&plan),
        };
        Ok(format!(
            "# For the policy {name} under `wicketgate serve --forward-auth {self}`.\n\
             # Export it again when the policy's flows, forwarded headers, origins or error statuses change.\n{body}",
            name = plan.name
        ))
    }
}

impl<'a> Plan<'a> {
    fn new(policy: &'a Policy, addresses: &'a ExportAddresses) -> Result<Self, ConfigError> {
        let checked = policy.checked();
        let mut endpoints = policy.endpoints().zip(&checked.endpoints);
        if let Some((route, _)) = endpoints.find(|(it, declared)| !it.is_flow() && declared.needs_body) {
            return Err(ConfigError::new(format!(
                "the route {route} on line {} reads the body, which a proxy's check does not carry; \
                 run Wicketgate as a reverse proxy instead",
                route.line()
            )));
        }
        let identity_headers = policy.identity_headers();
        let is_plain = |name: &&str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if let Some(odd) = identity_headers.iter().find(|name| !is_plain(name)) {
            return Err(ConfigError::new(format!(
                "proxies cannot copy the header {odd:?}; use letters, digits and `-`"
            )));
        }
        let cors: &[&str] = if policy.has_cors() { &CORS_HEADERS } else { &[] };
        Ok(Self {
            policy,
            addresses,
            name: policy.name().replace(|letter: char| !letter.is_ascii_alphanumeric(), "_"),
            rules: dispatch::rules(&checked.endpoints),
            drops_underscores: !policy
                .credential_headers()
                .iter()
                .chain(&identity_headers)
                .any(|name| name.contains('_')),
            identity_headers,
            reserved_headers: [ReservedHeaders::of(policy).0, ALSO_REMOVED.map(str::to_owned).into()].concat(),
            allow_headers: [cors, &ALLOW_HEADERS].concat(),
        })
    }
}

/// One piece of text for each item, each ending its line.
fn lines<T>(items: impl IntoIterator<Item = T>, write: impl Fn(T) -> String) -> String {
    items.into_iter().map(|item| write(item) + "\n").collect()
}

/// `text` if `is_wanted`, and otherwise nothing.
fn when(is_wanted: bool, text: &str) -> &str {
    if is_wanted { text } else { "" }
}

/// A header's name as Go writes it: `X-Auth-Subject`.
fn capitalised(name: &str) -> String {
    let before = std::iter::once('-').chain(name.chars());
    name.chars()
        .zip(before)
        .map(|(letter, before)| if before == '-' { letter.to_ascii_uppercase() } else { letter })
        .collect()
}
