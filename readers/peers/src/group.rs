//! The trust group: the nodes that know one secret. Every key is derived from that secret.
//!
//! All members hold the same TLS certificate and trust no other, and both ends of a connection have
//! to show it.

use std::sync::Arc;

use lcc_model::Secret;
use ring::{hkdf, hmac};
use rustls::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig, server::WebPkiClientVerifier};

use crate::Error;

/// The name in the certificate. It is never looked up.
pub const HOST: &str = "peer.invalid";
/// The shortest secret that is accepted. Whoever hears one datagram can test guesses against it.
const MIN_SECRET_LENGTH: usize = 16;
/// The prefix that makes the 32 bytes of an Ed25519 key a PKCS #8 document (RFC 8410).
const PKCS8: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// The keys and TLS settings of one trust group.
pub struct Group {
    /// The key that signs discovery messages.
    pub datagrams: hmac::Key,
    pub server: ServerConfig,
    pub client: ClientConfig,
}

impl Group {
    pub fn of(secret: &Secret) -> Result<Self, Error> {
        if secret.reveal().len() < MIN_SECRET_LENGTH {
            let fault = format!("their secret needs at least {MIN_SECRET_LENGTH} characters");
            return Err(Error(fault));
        }
        Self::derive(secret).map_err(|error| Error(error.to_string()))
    }

    fn derive(secret: &Secret) -> Result<Self, Box<dyn std::error::Error>> {
        let root =
            hkdf::Salt::new(hkdf::HKDF_SHA256, b"lcc peers 1").extract(secret.reveal().as_bytes());
        let key_for = |purpose: &[u8]| {
            let mut key = [0; 32];
            let filled =
                root.expand(&[purpose], hkdf::HKDF_SHA256).and_then(|it| it.fill(&mut key));
            filled.map(|()| key).map_err(|_| "cannot derive a key")
        };
        let key = PrivatePkcs8KeyDer::from([PKCS8, &key_for(b"tls")?].concat());
        let signer = rcgen::KeyPair::from_pkcs8_der_and_sign_algo(&key, &rcgen::PKCS_ED25519)?;
        let certificate = rcgen::CertificateParams::new([HOST.to_owned()])?.self_signed(&signer)?;
        let (chain, key) = (vec![certificate.der().clone()], PrivateKeyDer::from(key));
        let mut roots = RootCertStore::empty();
        roots.add(certificate.der().clone())?;

        #[expect(deprecated, reason = "every other connection uses the same provider")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let members =
            WebPkiClientVerifier::builder_with_provider(roots.clone().into(), provider.clone());
        Ok(Self {
            datagrams: hmac::Key::new(hmac::HMAC_SHA256, &key_for(b"datagrams")?),
            server: ServerConfig::builder_with_provider(provider.clone())
                .with_protocol_versions(&[&rustls::version::TLS13])?
                .with_client_cert_verifier(members.build()?)
                .with_single_cert(chain.clone(), key.clone_key())?,
            client: ClientConfig::builder_with_provider(provider)
                .with_protocol_versions(&[&rustls::version::TLS13])?
                .with_root_certificates(roots)
                .with_client_auth_cert(chain, key)?,
        })
    }
}
