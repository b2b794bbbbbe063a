//! The rustls configuration shared by the HTTP client and the PostgreSQL store.

use std::sync::Arc;

use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};

use crate::OpenError;

/// Starts a client configuration on aws-lc-rs. The provider is named explicitly because the
/// embedding process may have installed a different default provider, or none.
pub(crate) fn builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, OpenError> {
    ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| OpenError(format!("cannot set up TLS: {error}")))
}

/// Loads the system's root certificates. If there are none, no server certificate will verify.
pub(crate) fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}
