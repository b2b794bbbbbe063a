//! Builds the TLS configuration for PostgreSQL connections. `settings` chooses the certificate
//! check from the URL's `sslmode` and `sslrootcert`, and `pool` connects with the result.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use crate::{OpenError, tls};

/// How the server's certificate is verified.
pub(super) enum CertificateCheck {
    /// Any certificate is accepted, as in libpq's `prefer` and `require` modes. The connection is
    /// encrypted, but the server is not authenticated.
    AcceptAny,
    /// The certificate must match the host name and chain to one of the system's roots.
    SystemRoots,
    /// The certificate must match the host name and chain to a root in this PEM file.
    RootsFile(PathBuf),
}

impl CertificateCheck {
    pub(super) fn client_config(&self) -> Result<ClientConfig, OpenError> {
        let builder = tls::builder()?;
        let builder = match self {
            Self::AcceptAny => {
                let verifier = AcceptAnyVerifier(builder.crypto_provider().signature_verification_algorithms);
                builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier))
            }
            Self::SystemRoots => builder.with_root_certificates(tls::system_roots()),
            Self::RootsFile(path) => builder.with_root_certificates(read_roots(path)?),
        };
        Ok(builder.with_no_client_auth())
    }
}

fn read_roots(path: &Path) -> Result<RootCertStore, OpenError> {
    let unusable = |cause: &dyn Display| OpenError(format!("cannot use sslrootcert {}: {cause}", path.display()));
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(path).map_err(|error| unusable(&error))? {
        roots.add(certificate.map_err(|error| unusable(&error))?).map_err(|error| unusable(&error))?;
    }
    if roots.is_empty() { Err(unusable(&"it holds no PEM certificate")) } else { Ok(roots) }
}

/// Accepts any certificate, but still checks that the server holds the certificate's private key.
/// SCRAM channel binding relies on that check.
#[derive(Debug)]
struct AcceptAnyVerifier(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AcceptAnyVerifier {
    fn verify_server_cert(
        &self,
        _certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp_response: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
