//! The S3 client, set up by the `AWS_*` variables.

use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, pin::Pin};

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key, AwsCredential};
use object_store::client::{
    HttpClient, HttpConnector, HttpRequest, HttpRequestBody, ReqwestConnector,
};
use object_store::{BackoffConfig, ClientOptions, CredentialProvider, RetryConfig};
use tokio::sync::Mutex;

/// How long the keys from a container's endpoint are used. It gives out new ones well before the
/// old ones expire.
const CONTAINER_KEYS_LIFE: Duration = Duration::from_secs(60);

pub(crate) type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(crate) fn connect(bucket: &str) -> Result<AmazonS3, Failure> {
    // The HTTP client uses the process's default TLS provider, which may be set already.
    #[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is simple to build")]
    rustls::crypto::ring::default_provider().install_default().ok();
    let mut builder =
        AmazonS3Builder::from_env().with_bucket_name(bucket).with_disable_bulk_delete(true);
    let has = |key| builder.get_config_value(&key).is_some();
    let has_keys = has(Key::AccessKeyId);
    let has_role = (has(Key::WebIdentityTokenFile) && has(Key::RoleArn))
        || has(Key::ContainerCredentialsRelativeUri)
        || (has(Key::ContainerCredentialsFullUri) && has(Key::ContainerAuthorizationTokenFile));
    let container = builder.get_config_value(&Key::ContainerCredentialsFullUri);
    let container = container.filter(|_| !has_keys && !has_role);

    // Each request has a deadline of its own.
    let mut options = ClientOptions::new().with_timeout_disabled();
    let endpoint = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]
        .iter()
        .find_map(|name| env::var(name).ok());
    if let Some(endpoint) = endpoint {
        // Without keys the client would ask Amazon's metadata service, which is not this server's.
        if !has_keys && !has_role && container.is_none() && !endpoint.contains(".amazonaws.com") {
            return Err(
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not set, and neither are \
                        the variables of a web identity or a container"
                    .into(),
            );
        }
        let plain = endpoint.starts_with("http://");
        options = options.with_allow_http(plain).with_no_system_certificates(plain && has_keys);
        builder = builder.with_endpoint(endpoint.trim_end_matches('/'));
    }
    // As with Amazon's own tools, the general endpoint is that of the token service too.
    if let Ok(sts) = env::var("AWS_ENDPOINT_URL_STS").or_else(|_| env::var("AWS_ENDPOINT_URL"))
        && (env::var("AWS_ENDPOINT_URL_STS").is_ok() || !sts.contains(".amazonaws.com"))
    {
        let connector = PlainIfNamed(sts.starts_with("http://"));
        builder = builder.with_config(Key::StsEndpoint, sts).with_http_connector(connector);
    }
    if let Some(url) = container {
        let client = ReqwestConnector::default().connect(&options.clone().with_allow_http(true))?;
        builder =
            builder.with_credentials(Arc::new(ContainerKeys { url, client, last: None.into() }));
    }
    // Callers try again by themselves, and have a spool to fall back on meanwhile.
    let retry = RetryConfig {
        backoff: BackoffConfig::default(),
        max_retries: 3,
        retry_timeout: Duration::from_secs(5),
    };
    Ok(builder.with_client_options(options).with_retry(retry).build()?)
}

/// Lets the token service be reached without TLS, if the operator has named it with `http://`.
#[derive(Debug)]
struct PlainIfNamed(bool);

impl HttpConnector for PlainIfNamed {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let options = if self.0 { options.clone().with_allow_http(true) } else { options.clone() };
        ReqwestConnector::default().connect(&options)
    }
}

/// The keys from `AWS_CONTAINER_CREDENTIALS_FULL_URI`. The client itself asks there only if the
/// token is in a file, and not if it is in `AWS_CONTAINER_AUTHORIZATION_TOKEN` or there is none.
#[derive(Debug)]
struct ContainerKeys {
    url: String,
    client: HttpClient,
    last: Mutex<Option<(Instant, Arc<AwsCredential>)>>,
}

#[derive(serde::Deserialize)]
#[serde(rename_all = "PascalCase")]
struct ContainerAnswer {
    access_key_id: String,
    secret_access_key: String,
    token: Option<String>,
}

impl ContainerKeys {
    async fn current(&self) -> Result<Arc<AwsCredential>, Failure> {
        let mut last = self.last.lock().await;
        if let Some((_, keys)) = last.as_ref().filter(|(at, _)| at.elapsed() < CONTAINER_KEYS_LIFE)
        {
            return Ok(keys.clone());
        }
        let mut request = HttpRequest::new(HttpRequestBody::empty());
        *request.uri_mut() = self.url.parse()?;
        if let Ok(token) = env::var("AWS_CONTAINER_AUTHORIZATION_TOKEN") {
            request.headers_mut().insert("authorization", token.trim().parse()?);
        }
        let response = self.client.execute(request).await?;
        if !response.status().is_success() {
            return Err(format!("the container's endpoint answered {}", response.status()).into());
        }
        let ContainerAnswer { access_key_id: key_id, secret_access_key: secret_key, token } =
            serde_json::from_slice(&response.into_body().bytes().await?)
                .map_err(|_| "the container's endpoint gave no keys")?;
        let keys = Arc::new(AwsCredential { key_id, secret_key, token });
        Ok(last.insert((Instant::now(), keys)).1.clone())
    }
}

impl CredentialProvider for ContainerKeys {
    type Credential = AwsCredential;

    fn get_credential<'s: 'f, 'f>(
        &'s self,
    ) -> Pin<Box<dyn Future<Output = object_store::Result<Arc<AwsCredential>>> + Send + 'f>> {
        let failed = |source| object_store::Error::Generic { store: "S3", source };
        Box::pin(async move { self.current().await.map_err(failed) })
    }
}
