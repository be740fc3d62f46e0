//! The TLS configuration of outgoing connections, and the authorities that it trusts.

use std::{error::Error, fs, path::Path, path::PathBuf, sync::Arc};

use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore};
use tokio_rustls::TlsConnector;

use crate::SetupError;

/// A connector that trusts `ca_files` and the system's roots, or Mozilla's on a machine that has
/// none.
pub fn connector(ca_files: &[PathBuf]) -> Result<TlsConnector, SetupError> {
    let system = rustls_native_certs::load_native_certs();
    for error in system.errors {
        tracing::debug!("skipping system certificates: {error}");
    }
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(system.certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    for path in ca_files {
        add_file(&mut roots, path).map_err(|error| SetupError::CaFile {
            path: path.clone(),
            reason: error.to_string(),
        })?;
    }
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is simple to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let versions =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let mut config =
        versions.map_err(SetupError::Tls)?.with_root_certificates(roots).with_no_client_auth();
    config.alpn_protocols = vec![b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

fn add_file(roots: &mut RootCertStore, path: &Path) -> Result<(), Box<dyn Error>> {
    let pem = lcc_model::text::pem(&fs::read(path)?);
    let before = roots.len();
    for certificate in CertificateDer::pem_slice_iter(pem.as_bytes()) {
        roots.add(certificate?)?;
    }
    if roots.len() == before {
        return Err("it holds no certificate in PEM format".into());
    }
    Ok(())
}
