//! Checks a server's certificate, also one that the user has named as trusted by itself.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

/// The object identifiers of a subject's common name, and of the extension that lists its other
/// names, in DER.
const COMMON_NAME: [u8; 5] = [0x06, 0x03, 0x55, 0x04, 0x03];
const ALTERNATIVE_NAMES: [u8; 5] = [0x06, 0x03, 0x55, 0x1d, 0x11];

/// The usual verifier, except that a server may present one of the trusted certificates itself.
/// `openssl req -x509` marks its certificates as authorities, and the web's rules refuse those as a
/// server's own.
#[derive(Debug)]
pub struct Verifier {
    usual: Arc<WebPkiServerVerifier>,
    trusted: Vec<CertificateDer<'static>>,
}

impl Verifier {
    /// `trusted` are the certificates from which `roots` were made.
    pub fn new(
        roots: RootCertStore,
        trusted: Vec<CertificateDer<'static>>,
        provider: Arc<CryptoProvider>,
    ) -> Result<Self, Error> {
        let usual = WebPkiServerVerifier::builder_with_provider(roots.into(), provider).build();
        Ok(Self { usual: usual.map_err(|error| Error::General(error.to_string()))?, trusted })
    }

    /// Checks a certificate that is an authority's, and is within its dates.
    fn verify_authority(&self, own: &CertificateDer, name: &ServerName) -> Result<(), Error> {
        if !self.trusted.iter().any(|trusted| trusted == own) {
            return Err(CertificateError::UnknownIssuer.into());
        }
        if has_only_common_name(own, name) {
            return Ok(());
        }
        verify_server_name(&ParsedCertificate::try_from(own)?, name)
    }
}

/// True for the refusal of an authority's certificate. The dates are checked before that.
fn is_authority(error: &Error) -> bool {
    let Error::InvalidCertificate(CertificateError::Other(other)) = error else { return false };
    matches!(other.0.downcast_ref(), Some(webpki::Error::CaUsedAsEndEntity))
}

/// True if a certificate lists no alternative names, and its common name is `name`. That is what
/// `-subj /CN=NAME` makes, and curl accepts it.
pub fn has_only_common_name(certificate: &CertificateDer, name: &ServerName) -> bool {
    let Ok(parsed) = webpki::EndEntityCert::try_from(certificate) else { return false };
    let common_name = || {
        let [_kind, length, text @ ..] = after(parsed.subject(), &COMMON_NAME)? else {
            return None;
        };
        text.get(..usize::from(*length))
    };
    after(certificate, &ALTERNATIVE_NAMES).is_none()
        && common_name().is_some_and(|common| common.eq_ignore_ascii_case(name.to_str().as_bytes()))
}

/// The bytes that follow the first `mark`.
fn after<'a>(bytes: &'a [u8], mark: &[u8]) -> Option<&'a [u8]> {
    let start = bytes.windows(mark.len()).position(|window| window == mark)?;
    Some(&bytes[start + mark.len()..])
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.usual.verify_server_cert(own, intermediates, name, ocsp, now) {
            Err(error) if is_authority(&error) => {
                self.verify_authority(own, name).map(|()| ServerCertVerified::assertion())
            }
            result => result,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
