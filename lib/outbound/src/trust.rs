//! The TLS configuration of outgoing connections, and the certificates that it trusts.

use std::{error::Error, fs, path::Path, path::PathBuf, sync::Arc};

use rustls::client::WantsClientCert;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, ConfigBuilder, RootCertStore, WantsVerifier};

use crate::Verifier;

/// Why TLS cannot be set up.
#[derive(Debug, thiserror::Error)]
pub enum TrustError {
    #[error("cannot use the CA file {}: {reason}", path.display())]
    CaFile { path: PathBuf, reason: String },
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] rustls::Error),
}

/// A configuration for HTTP/1.1 that trusts `ca_files` and the system's roots, which
/// `SSL_CERT_FILE` replaces. On a machine that has none, it trusts Mozilla's.
pub fn tls_config(ca_files: &[PathBuf]) -> Result<ClientConfig, TrustError> {
    let system = rustls_native_certs::load_native_certs();
    for error in system.errors {
        tracing::debug!("skipping system certificates: {error}");
    }
    let (mut trusted, mut roots) = (system.certs, RootCertStore::empty());
    roots.add_parsable_certificates(trusted.iter().cloned());
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    for path in ca_files {
        let unusable = |error: Box<dyn Error>| TrustError::CaFile {
            path: path.clone(),
            reason: error.to_string(),
        };
        trusted.extend(add_file(&mut roots, path).map_err(unusable)?);
    }
    let verifier = Arc::new(Verifier::new(roots, trusted, provider())?);
    Ok(for_http(builder()?.dangerous().with_custom_certificate_verifier(verifier)))
}

/// A configuration that trusts nobody, and so reads no file. It is for a client of plain HTTP.
pub fn tls_config_without_roots() -> Result<ClientConfig, TrustError> {
    Ok(for_http(builder()?.with_root_certificates(RootCertStore::empty())))
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is simple to build")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, rustls::Error> {
    ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()
}

fn for_http(builder: ConfigBuilder<ClientConfig, WantsClientCert>) -> ClientConfig {
    let mut config = builder.with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".into()];
    config
}

/// Adds the certificates of a PEM file to `roots`, and returns them.
fn add_file(
    roots: &mut RootCertStore,
    path: &Path,
) -> Result<Vec<CertificateDer<'static>>, Box<dyn Error>> {
    let pem = lcc_model::text::pem(&fs::read(path)?);
    let certificates: Vec<_> =
        CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<_, _>>()?;
    if certificates.is_empty() {
        return Err("it holds no certificate in PEM format".into());
    }
    for certificate in &certificates {
        roots.add(certificate.clone())?;
    }
    Ok(certificates)
}
