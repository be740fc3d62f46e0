//! The certificate that the listeners present.

use std::path::{Path, PathBuf};
use std::{error::Error, fs, io, sync::Arc, time::Duration};

use parking_lot::Mutex;
use rustls::ServerConfig;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio::{net::TcpStream, time::timeout};
use tokio_rustls::TlsAcceptor;

use crate::Stream;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// The server's side of TLS. Clones share one certificate.
#[derive(Clone)]
pub struct Tls {
    /// The files of the chain and the key, unless the certificate is fixed.
    files: Option<(PathBuf, PathBuf)>,
    acceptor: Arc<Mutex<TlsAcceptor>>,
}

/// Why a certificate cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    #[error("cannot read {what} in PEM format from {}: {cause}", path.display())]
    Unreadable { what: &'static str, path: PathBuf, cause: Box<dyn Error + Send + Sync> },
    #[error("the private key is not the first certificate's, or is of an unsupported kind: {0}")]
    Unusable(rustls::Error),
}

impl Tls {
    /// Reads a certificate chain and its key from PEM files.
    pub fn load(chain_file: PathBuf, key_file: PathBuf) -> Result<Self, TlsError> {
        let acceptor = Arc::new(Mutex::new(acceptor(&chain_file, &key_file)?));
        Ok(Self { files: Some((chain_file, key_file)), acceptor })
    }

    /// Uses a configuration that has no files, and so is never reloaded.
    pub fn fixed(config: ServerConfig) -> Self {
        Self { files: None, acceptor: Arc::new(Mutex::new(Arc::new(config).into())) }
    }

    /// Reads the files again, for new connections. After an error, the old certificate stays.
    pub fn reload(&self) -> Result<(), TlsError> {
        let Some((chain_file, key_file)) = &self.files else { return Ok(()) };
        let new = acceptor(chain_file, key_file)?;
        *self.acceptor.lock() = new;
        Ok(())
    }

    pub(crate) async fn accept(&self, stream: TcpStream) -> io::Result<Box<dyn Stream>> {
        let handshake = self.acceptor.lock().accept(stream);
        Ok(Box::new(timeout(HANDSHAKE_TIMEOUT, handshake).await??))
    }
}

fn acceptor(chain_file: &Path, key_file: &Path) -> Result<TlsAcceptor, TlsError> {
    let chain = read("a certificate", chain_file, |pem| {
        CertificateDer::from_pem_slice(pem)?;
        CertificateDer::pem_slice_iter(pem).collect()
    })?;
    let key = read("an unencrypted private key", key_file, PrivateKeyDer::from_pem_slice)?;
    #[expect(deprecated, reason = "the robot uses the same provider, which is simple to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = (ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions())
    .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
    Ok(Arc::new(config.map_err(TlsError::Unusable)?).into())
}

/// Reads and parses a PEM file. `what` names its content in an error.
fn read<T>(
    what: &'static str,
    path: &Path,
    parse: impl FnOnce(&[u8]) -> Result<T, rustls::pki_types::pem::Error>,
) -> Result<T, TlsError> {
    let unreadable = |cause| TlsError::Unreadable { what, path: path.to_owned(), cause };
    let bytes = fs::read(path).map_err(|error| unreadable(error.into()))?;
    parse(lcc_model::text::pem(&bytes).as_bytes()).map_err(|error| unreadable(error.into()))
}
