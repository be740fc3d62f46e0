//! Builds the HTTP client under the API, and limits how long it waits.

use std::{error::Error, sync::Arc, time::Duration};

use lcc_model::WebUrl;
use reqwest::header::{ACCEPT, AUTHORIZATION, HeaderMap, HeaderValue, USER_AGENT};
use rustls::{ClientConfig, RootCertStore};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// The headers that every request carries.
pub fn headers(token: Option<&str>) -> Result<HeaderMap, &'static str> {
    let mut headers = HeaderMap::new();
    headers
        .insert(USER_AGENT, HeaderValue::from_static(concat!("lcc/", env!("CARGO_PKG_VERSION"))));
    headers.insert(ACCEPT, HeaderValue::from_static("*/*"));
    if let Some(token) = token {
        let mut bearer = HeaderValue::try_from(format!("Bearer {}", token.trim()))
            .map_err(|_| "the token holds a line break or another control character")?;
        bearer.set_sensitive(true);
        headers.insert(AUTHORIZATION, bearer);
    }
    Ok(headers)
}

/// An HTTP client for `server` that follows no redirect and uses no proxy. Root certificates are
/// loaded only if `server` uses HTTPS.
#[expect(clippy::disallowed_methods, reason = "the content user chose this address")]
pub fn client(server: &WebUrl) -> Result<reqwest::Client, Box<dyn Error>> {
    let roots = if server.is_https() { trusted_roots() } else { RootCertStore::empty() };
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is simple to build")]
    let tls =
        ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let tls = tls.with_safe_default_protocol_versions()?.with_root_certificates(roots);
    let builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls.with_no_client_auth())
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .no_proxy();
    Ok(builder.build()?)
}

/// The system's root certificates, which `SSL_CERT_FILE` replaces, or Mozilla's on a machine that
/// has none.
fn trusted_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    let (found, _) =
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if found > 0 { roots } else { webpki_roots::TLS_SERVER_ROOTS.iter().cloned().collect() }
}

/// Awaits `step`, and gives up when the cache stays silent for `timeout`.
pub async fn within<T>(
    timeout: Duration,
    step: impl Future<Output = reqwest::Result<T>>,
) -> Result<T, crate::Error> {
    match tokio::time::timeout(timeout, step).await {
        Ok(result) => result.map_err(crate::Error::of_transport),
        Err(_) => Err(crate::Error::TryLater {
            detail: format!("the cache was silent for {} seconds", timeout.as_secs()),
            retry_after: None,
        }),
    }
}

/// How long the cache may take over any one step, long polling aside.
pub const TIMEOUT: Duration = Duration::from_secs(60);
