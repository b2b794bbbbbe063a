//! The flags of `serve` that choose its mode (reverse proxy, forward-auth or neither) and the
//! proxies that it trusts.

use wicketgate_server::{Proxy, Server, TrustedProxies, Upstream};

use crate::commands::export::proxy_parser;
use crate::error::{CliError, Result};

#[derive(clap::Args)]
#[command(next_help_heading = "Proxying (with neither mode, an allowed route is answered 200 with the identity)")]
pub(super) struct ProxyFlags {
    /// Send allowed requests to this backend, with the identity in headers. Its scheme is http,
    /// https, or h2c for HTTP/2 without TLS
    #[arg(long, value_name = "URL", conflicts_with = "forward_auth")]
    upstream: Option<String>,
    /// Answer this proxy's auth subrequests. `wicketgate export` writes its configuration
    #[arg(long, value_name = "PROXY", value_parser = proxy_parser())]
    forward_auth: Option<Proxy>,
    /// Comma-separated addresses and networks whose X-Forwarded-For is trusted, and which may send
    /// auth subrequests [default: loopback under forward-auth, otherwise none]
    #[arg(long, value_name = "NETWORKS")]
    trusted_proxies: Option<TrustedProxies>,
}

impl ProxyFlags {
    pub(super) fn is_forward_auth(&self) -> bool {
        self.forward_auth.is_some()
    }

    /// The start-up line that names the mode. Call [`read`](Self::read) first: it rejects an
    /// upstream URL that holds a password.
    pub(super) fn mode(&self) -> String {
        match (&self.upstream, self.forward_auth) {
            (Some(upstream), _) => format!("Mode: reverse proxy for {upstream}"),
            (None, Some(proxy)) => format!("Mode: forward-auth for {proxy}"),
            (None, None) => "Mode: no --upstream or --forward-auth, so an allowed route is answered 200".to_owned(),
        }
    }

    /// Validates the flags, and returns a function that applies them to a server.
    pub(super) fn read(&self) -> Result<impl FnOnce(Server) -> Server> {
        // Parsed here and not by clap, whose error would quote the URL with any password in it.
        let upstream = self.upstream.as_deref().map(str::parse::<Upstream>).transpose();
        let upstream =
            upstream.map_err(|error| CliError::fatal(error, "give --upstream a scheme, a host and a port"))?;
        Ok(move |server: Server| {
            let server = server.trusted_proxies(self.trusted_proxies.clone().unwrap_or_default());
            match (upstream, self.forward_auth) {
                (Some(upstream), _) => server.upstream(upstream),
                (None, Some(proxy)) => server.forward_auth(proxy),
                (None, None) => server,
            }
        })
    }
}
