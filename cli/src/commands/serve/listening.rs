//! Binds the listening sockets of `serve`.

use std::io::ErrorKind;
use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpSocket};

use crate::error::{CliError, Result};

/// Tokio's default of 128 drops connections in a burst. The system may lower this.
const BACKLOG: u32 = 4096;

/// Listens on `address`, preferring IPv4, and returns the bound address too, since port 0 picks
/// one. `flag` names the option in error messages.
pub(super) async fn bind(flag: &str, address: &str, loopback_only: bool) -> Result<(TcpListener, SocketAddr)> {
    let resolved = tokio::net::lookup_host(address).await.ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    let resolved = resolved.ok_or_else(|| {
        CliError::fatal(
            format!("{flag} {address} is not an address and a port"),
            "write it like 127.0.0.1:8080 or [::1]:8080",
        )
    })?;
    // `--dev` prints working credentials and generates its secrets, so it must not be reachable
    // from other machines.
    if loopback_only && !resolved.ip().is_loopback() {
        let help = format!("use {flag} 127.0.0.1:{}, or set real secrets and leave out --dev", resolved.port());
        return Err(CliError::fatal(format!("--dev listens on loopback only, and {address} is not loopback"), help));
    }
    listen(resolved).map_err(|error| {
        let help = match error.kind() {
            ErrorKind::AddrInUse => format!("stop what is using that port, or choose another with {flag}"),
            ErrorKind::PermissionDenied => format!("choose a port from 1024 up with {flag}"),
            _ => format!("give {flag} an address of this machine, such as 127.0.0.1:8080"),
        };
        CliError::fatal(format!("cannot listen on {address}: {error}"), help)
    })
}

fn listen(address: SocketAddr) -> std::io::Result<(TcpListener, SocketAddr)> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    // `SO_REUSEADDR` lets a restarted server bind at once. On Windows it would let two servers
    // share the port.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    let bound = socket.local_addr()?;
    Ok((socket.listen(BACKLOG)?, bound))
}
