//! Builds the HTTP client under the API, and limits how long it waits.

use std::{error::Error, time::Duration};

use lcc_model::WebUrl;
use reqwest::header::{ACCEPT, AUTHORIZATION, HeaderMap, HeaderValue, USER_AGENT};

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

/// An HTTP client for `server` that follows no redirect, and uses the environment's proxy. Root
/// certificates are loaded only if there is TLS on the way.
#[expect(clippy::disallowed_methods, reason = "the content user chose this address")]
pub fn client(server: &WebUrl) -> Result<reqwest::Client, Box<dyn Error>> {
    let proxy = lcc_outbound::proxy_for(server);
    let tls = if server.is_https() || proxy.is_some() {
        lcc_outbound::tls_config(&[])?
    } else {
        lcc_outbound::tls_config_without_roots()?
    };
    let mut builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .no_proxy();
    if let Some(proxy) = proxy {
        builder = builder.proxy(reqwest::Proxy::all(proxy.url()?)?);
    }
    Ok(builder.build()?)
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
