//! A `postgres://` URL, with the meaning that libpq gives to `sslmode` and `sslrootcert`.

use std::{error::Error as StdError, fmt, sync::Arc, time::Duration};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime, pem::PemObject};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres::{Config, config::SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;
use url::Url;

use crate::{Error, Result};

/// Where a PostgreSQL database is, and how to connect to it.
#[derive(Clone)]
pub struct PostgresAddress {
    pub(crate) config: Config,
    pub(crate) tls: MakeRustlsConnect,
    /// The URL for messages: it has no password.
    shown: String,
}

impl PostgresAddress {
    pub fn parse(text: &str) -> Result<Self> {
        Self::read(text).map_err(|cause| Error::BadAddress(cause.to_string()))
    }

    fn read(text: &str) -> Result<Self, Box<dyn StdError>> {
        let (base, query) = text.split_once('?').unwrap_or((text, ""));
        if !base.starts_with("postgres://") && !base.starts_with("postgresql://") {
            return Err("it must have the form postgres://USER@HOST:PORT/DATABASE".into());
        }
        let (mut mode, mut root_file, mut others) =
            (std::env::var("PGSSLMODE").ok(), std::env::var("PGSSLROOTCERT").ok(), Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match url::form_urlencoded::parse(pair.as_bytes()).next() {
                Some((key, value)) if key == "sslmode" => mode = Some(value.into()),
                Some((key, value)) if key == "sslrootcert" => root_file = Some(value.into()),
                _ => others.push(pair),
            }
        }
        let mut config: Config = format!("{base}?{}", others.join("&"))
            .parse()
            .map_err(|e| crate::postgres_error::describe(&e))?;
        let (ssl_mode, verifies) = match mode.as_deref() {
            Some("disable") => (SslMode::Disable, false),
            None | Some("allow" | "prefer") => (SslMode::Prefer, false),
            Some("require") => (SslMode::Require, root_file.is_some()),
            Some("verify-ca" | "verify-full") => (SslMode::Require, true),
            Some(_) => return Err("sslmode must be disable, prefer, require or verify-full".into()),
        };
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        config.ssl_mode(ssl_mode).application_name("lcc").connect_timeout(Duration::from_secs(5));
        config.keepalives_idle(Duration::from_secs(10)).tcp_user_timeout(Duration::from_secs(20));

        let place = Url::parse(base).map(|url| url[url::Position::BeforeHost..].to_owned());
        let shown = format!(
            "postgres://{}@{}",
            config.get_user().unwrap_or_default(),
            place.unwrap_or_default()
        );
        Ok(Self { config, tls: MakeRustlsConnect::new(tls(verifies, root_file)?), shown })
    }
}

impl fmt::Display for PostgresAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is simple to build")]
fn crypto_provider() -> CryptoProvider {
    crypto::ring::default_provider()
}

/// The TLS settings. With `verifies`, the server's certificate must lead to one in `root_file`, or
/// else to one of the system's.
fn tls(verifies: bool, root_file: Option<String>) -> Result<ClientConfig, Box<dyn StdError>> {
    let provider = Arc::new(crypto_provider());
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?;
    if !verifies {
        return Ok(builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(AnyCertificate(provider)))
            .with_no_client_auth());
    }
    let trusted: Vec<_> = match root_file.filter(|file| file != "system") {
        Some(file) => (CertificateDer::pem_file_iter(&file).and_then(Iterator::collect))
            .map_err(|error| format!("cannot read sslrootcert {file}: {error}"))?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.iter().cloned());
    let verifier = Arc::new(lcc_outbound::Verifier::new(roots, trusted, provider)?);
    Ok(builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth())
}

/// A verifier that accepts any certificate, as `sslmode=prefer` and `require` do.
#[derive(Debug)]
struct AnyCertificate(Arc<CryptoProvider>);

type Verified<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Verified<ServerCertVerified> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        crypto::verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Verified<HandshakeSignatureValid> {
        crypto::verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.0.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.signature_verification_algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_message_shows_the_password() {
        let address =
            PostgresAddress::parse("postgres://me:hunter2@db.test:5/cache?sslmode=require")
                .unwrap();
        assert_eq!(address.to_string(), "postgres://me@db.test:5/cache");
        for wrong in [
            "mysql://me:hunter2@db",
            "postgres://me:hunter2@db:port/x",
            "postgres://db?password=hunter2&x=y",
        ] {
            let error = PostgresAddress::parse(wrong).err().unwrap().to_string();
            assert!(error.contains("--store") && !error.contains("hunter2"), "{error}");
        }
    }
}
