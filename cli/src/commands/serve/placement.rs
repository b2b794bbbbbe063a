//! The flags that say what stands in front of the server and behind it.

use wicketgate_server::{Proxy, Server, TrustedProxies, Upstream};

use crate::commands::export::proxy_parser;
use crate::failure::{Failure, Result};

#[derive(clap::Args)]
#[command(next_help_heading = "Proxying (with neither mode, an allowed route is answered 200 with the identity)")]
pub(super) struct PlacementFlags {
    /// Pass allowed routes to this backend, with the identity in headers
    #[arg(long, value_name = "URL", conflicts_with = "forward_auth")]
    upstream: Option<String>,
    /// Answer this proxy's checks. `wicketgate export` writes its configuration
    #[arg(long, value_name = "PROXY", value_parser = proxy_parser())]
    forward_auth: Option<Proxy>,
    /// Addresses and networks, between commas, whose X-Forwarded-For is believed and who may ask under forward-auth
    /// [default: loopback under forward-auth, otherwise none]
    #[arg(long, value_name = "NETWORKS")]
    trusted_proxies: Option<TrustedProxies>,
}

impl PlacementFlags {
    pub(super) fn is_forward_auth(&self) -> bool {
        self.forward_auth.is_some()
    }

    /// What becomes of an allowed route. An upstream that [`read`](Self::read) took has no password in it.
    pub(super) fn mode(&self) -> String {
        match (&self.upstream, self.forward_auth) {
            (Some(upstream), _) => format!("Mode: reverse proxy for {upstream}"),
            (None, Some(proxy)) => format!("Mode: forward-auth for {proxy}"),
            (None, None) => "Mode: no --upstream or --forward-auth, so an allowed route is answered 200".to_owned(),
        }
    }

    /// Checks the flags now, and gives what applies them to a server.
    pub(super) fn read(&self) -> Result<impl FnOnce(Server) -> Server> {
        // Parsed here because clap would quote a refused URL, with any password in it.
        let upstream = self.upstream.as_deref().map(str::parse::<Upstream>).transpose();
        let upstream =
            upstream.map_err(|error| Failure::misuse(error, "give --upstream a scheme, a host and a port"))?;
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
