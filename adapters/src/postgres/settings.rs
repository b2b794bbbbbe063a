//! Parses the `postgres://` URL given to `PostgresStore::connect` into the driver's configuration
//! and a choice of certificate check.
//!
//! No error message quotes the URL, because one unescaped character can move the password into any
//! other part of it.

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{SslMode, TargetSessionAttrs};

use super::certificates::CertificateCheck;
use crate::OpenError;

/// What the pool needs in order to open a connection.
pub(super) struct Settings {
    pub(super) config: Config,
    pub(super) certificate_check: CertificateCheck,
}

impl Settings {
    pub(super) fn parse(url: &str) -> Result<Self, OpenError> {
        let rest = url.strip_prefix("postgres://").or_else(|| url.strip_prefix("postgresql://"));
        let rest = rest.ok_or_else(|| invalid("it must start with postgres://"))?;
        // With these characters unescaped, part of the password could be parsed as the host or the
        // database, and then appear in a connection error.
        if rest.rsplit_once('@').is_some_and(|(credentials, _)| credentials.contains(['@', '/', '?'])) {
            return Err(invalid("write @, / and ? in a name or password as %40, %2F and %3F"));
        }

        // The driver supports neither `verify-full` nor `sslrootcert`, so the TLS parameters are
        // removed from the URL and handled here.
        let (address, query) = url.split_once('?').unwrap_or((url, ""));
        let (mut mode, mut roots, mut others) = (None, None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", value)) => roots = Some(percent_decode_str(value).decode_utf8_lossy()),
                _ => others.push(pair),
            }
        }
        let (mode, certificate_check) = tls_settings(mode, roots.as_deref())?;

        let mut config: Config = format!("{address}?{}", others.join("&")).parse().map_err(|_| {
            invalid(
                "its port or a parameter is not understood; the form is postgres://USER:PASSWORD@HOST:PORT/DATABASE",
            )
        })?;
        // Require the primary. A lagging standby could return a credential that the primary has
        // already revoked.
        config.ssl_mode(mode).target_session_attrs(TargetSessionAttrs::ReadWrite);
        if config.get_application_name().is_none() {
            config.application_name("wicketgate");
        }
        Ok(Self { config, certificate_check })
    }
}

/// Maps `sslmode` and `sslrootcert` to the driver's TLS mode and the certificate check.
fn tls_settings(mode: Option<&str>, roots: Option<&str>) -> Result<(SslMode, CertificateCheck), OpenError> {
    match (mode, roots) {
        (Some("disable"), None) => Ok((SslMode::Disable, CertificateCheck::AcceptAny)),
        (None | Some("prefer"), None) => Ok((SslMode::Prefer, CertificateCheck::AcceptAny)),
        (Some("require"), None) => Ok((SslMode::Require, CertificateCheck::AcceptAny)),
        (Some("verify-full"), None) | (None | Some("require" | "verify-full"), Some("system")) => {
            Ok((SslMode::Require, CertificateCheck::SystemRoots))
        }
        (None | Some("require" | "verify-full"), Some(path)) => {
            Ok((SslMode::Require, CertificateCheck::RootsFile(path.into())))
        }
        (Some("disable" | "prefer"), Some(_)) => Err(invalid("sslrootcert needs sslmode=verify-full")),
        (Some(_), _) => Err(invalid("sslmode must be disable, prefer, require or verify-full")),
    }
}

fn invalid(reason: &str) -> OpenError {
    OpenError(format!("the PostgreSQL URL is not valid: {reason}"))
}
