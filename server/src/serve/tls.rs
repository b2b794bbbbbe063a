//! Loads the certificate and key with which the public listener serves HTTPS, and replaces them
//! while it runs.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::{ClientHello, ResolvesServerCert};
use tokio_rustls::rustls::sign::CertifiedKey;

use crate::ConfigError;

/// A certificate chain and its key, for TLS 1.2 and 1.3. All clones see a
/// [replacement](Self::replace).
#[derive(Clone)]
pub struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    certificate: Arc<CurrentCertificate>,
}

impl Tls {
    /// Parses a PEM certificate chain, leaf certificate first, and its unencrypted PEM private key.
    pub fn from_pem(chain: &[u8], key: &[u8]) -> Result<Self, ConfigError> {
        let certificate = Arc::new(CurrentCertificate(ArcSwap::from_pointee(parse(chain, key)?)));
        let mut config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(|error| ConfigError::new(format!("TLS cannot be set up: {error}")))?
            .with_no_client_auth()
            .with_cert_resolver(certificate.clone());
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(Self { acceptor: Arc::new(config).into(), certificate })
    }

    /// Serves this chain and key to new connections, and leaves open connections alone. After an
    /// error, such as a key that belongs to another certificate, the earlier pair stays in use.
    pub fn replace(&self, chain: &[u8], key: &[u8]) -> Result<(), ConfigError> {
        self.certificate.0.store(Arc::new(parse(chain, key)?));
        Ok(())
    }
}

/// Parses both files, and checks that the key belongs to the leaf certificate.
fn parse(chain: &[u8], key: &[u8]) -> Result<CertifiedKey, ConfigError> {
    let chain = CertificateDer::pem_slice_iter(chain).collect::<Result<Vec<_>, _>>().ok();
    let chain = chain.filter(|chain| !chain.is_empty());
    let chain = chain.ok_or_else(|| ConfigError::new("the TLS certificate file holds no certificate in PEM"))?;
    let key = PrivateKeyDer::from_pem_slice(key)
        .map_err(|_| ConfigError::new("the TLS key file holds no unencrypted private key in PEM"))?;
    CertifiedKey::from_der(chain, key, &aws_lc_rs::default_provider())
        .map_err(|error| ConfigError::new(format!("the TLS certificate and key cannot be used: {error}")))
}

/// The pair that each new handshake gets.
#[derive(Debug)]
struct CurrentCertificate(ArcSwap<CertifiedKey>);

impl ResolvesServerCert for CurrentCertificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.0.load_full())
    }
}

impl std::fmt::Debug for Tls {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}
