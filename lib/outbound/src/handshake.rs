//! Why a TLS handshake failed, in plain words.

use rustls::AlertDescription::{HandshakeFailure, InsufficientSecurity, ProtocolVersion};
use rustls::{CertificateError, Error, PeerMisbehaved};

/// Describes a failed handshake to someone who does not know the names of TLS's alerts.
pub fn explain(error: &Error) -> String {
    match error {
        Error::AlertReceived(HandshakeFailure | InsufficientSecurity | ProtocolVersion)
        | Error::PeerIncompatible(_)
        | Error::PeerMisbehaved(PeerMisbehaved::SelectedUnofferedCipherSuite) => format!(
            "it offers only TLS versions or ciphers that lcc does not support. It needs TLS 1.3, or \
             TLS 1.2 with ECDHE and either AES-GCM or ChaCha20 ({error})"
        ),
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => {
            format!(
                "its certificate is self-signed, or from an authority that is not trusted ({error})"
            )
        }
        _ => error.to_string(),
    }
}
