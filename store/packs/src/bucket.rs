//! Packs as objects in an S3-compatible bucket.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::{LazyLock, OnceLock};
use std::{env, time::Duration};

use futures_util::TryStreamExt;
use jiff::Timestamp;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::{
    BackoffConfig, ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig, path::Path,
};
use tokio::runtime::Runtime;

use crate::{Error, PackId, Result};

/// A larger pack is uploaded in parts of this size.
const PART: u64 = 8 << 20;

/// Runs the requests, since the client is async and this crate's calls block.
static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()
});

/// One cache's folder in a bucket.
pub struct Bucket {
    /// `s3://BUCKET/PREFIX`, as the catalog records it.
    pub url: String,
    name: String,
    folder: Path,
    /// The S3 client, made at first use: most commands never read content, and need no keys.
    client: OnceLock<AmazonS3>,
}

type Failure = Box<dyn std::error::Error + Send + Sync>;

impl Bucket {
    /// Names the folder of the cache with this id, under `url`. It sends no request. Each cache has
    /// a folder of its own, so that none takes another's packs for garbage.
    pub fn new(url: &str, cache: i64) -> Result<Self> {
        let url = url.trim_end_matches('/');
        let parts =
            url.strip_prefix("s3://").map(|rest| rest.split_once('/').unwrap_or((rest, "")));
        let Some((name, prefix)) =
            parts.filter(|(name, _)| !name.is_empty() && !name.contains(['@', ':']))
        else {
            return Err(Error::BadAddress);
        };
        let folder = Path::from(format!("{prefix}/{cache:016x}"));
        Ok(Self { url: url.into(), name: name.into(), folder, client: OnceLock::new() })
    }

    fn connect(&self) -> Result<AmazonS3, Failure> {
        // The HTTP client uses the process's default TLS provider, which may be set already.
        #[expect(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but is simple to build"
        )]
        rustls::crypto::ring::default_provider().install_default().ok();
        let mut builder =
            AmazonS3Builder::from_env().with_bucket_name(&self.name).with_disable_bulk_delete(true);
        let endpoint = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]
            .iter()
            .find_map(|name| env::var(name).ok());
        let mut options = ClientOptions::new().with_timeout(Duration::from_secs(120));
        if let Some(endpoint) = endpoint {
            // Without keys the client would ask Amazon's metadata service, which is not this server's.
            if builder.get_config_value(&AmazonS3ConfigKey::AccessKeyId).is_none()
                && !endpoint.contains(".amazonaws.com")
            {
                return Err("AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not set".into());
            }
            let plain = endpoint.starts_with("http://");
            options = options.with_allow_http(plain).with_no_system_certificates(plain);
            builder = builder.with_endpoint(endpoint.trim_end_matches('/'));
        }
        // Callers try again by themselves, and have a spool to fall back on meanwhile.
        let retry = RetryConfig {
            backoff: BackoffConfig::default(),
            max_retries: 3,
            retry_timeout: Duration::from_secs(5),
        };
        Ok(builder.with_client_options(options).with_retry(retry).build()?)
    }

    /// Runs a request about one object. `None` if the object is not there.
    fn request<T>(
        &self,
        work: impl AsyncFnOnce(&AmazonS3) -> Result<T, Failure>,
    ) -> Result<Option<T>> {
        let run = || {
            let runtime = RUNTIME.as_ref().map_err(ToString::to_string)?;
            let client = match self.client.get() {
                Some(client) => client,
                None => self.connect().map(|client| self.client.get_or_init(|| client))?,
            };
            runtime.block_on(work(client))
        };
        match run() {
            Ok(value) => Ok(Some(value)),
            Err(error) if is_missing_object(&error) => Ok(None),
            Err(error) => Err(Error::Bucket { url: self.url.clone(), cause: error.to_string() }),
        }
    }

    /// Runs a request for which "not found" is an error.
    fn request_existing<T>(
        &self,
        work: impl AsyncFnOnce(&AmazonS3) -> Result<T, Failure>,
    ) -> Result<T> {
        self.request(work)?.ok_or_else(|| Error::Bucket {
            url: self.url.clone(),
            cause: "it does not exist".into(),
        })
    }

    fn key(&self, id: PackId) -> Path {
        self.folder.clone().join(id.to_string())
    }

    /// Shows that the bucket is there, and that the keys open it.
    pub fn probe(&self) -> Result<()> {
        self.request_existing(async |client| {
            Ok(client.list(Some(&self.folder)).try_next().await.map(drop)?)
        })
    }

    /// Every pack, with its size and the time of its upload.
    pub fn list(&self) -> Result<Vec<(PackId, u64, Timestamp)>> {
        let describe = async |object: object_store::ObjectMeta| {
            let uploaded =
                Timestamp::from_second(object.last_modified.timestamp()).unwrap_or(Timestamp::MAX);
            Ok(object
                .location
                .filename()
                .and_then(PackId::from_name)
                .map(|id| (id, object.size, uploaded)))
        };
        self.request_existing(async |client| {
            Ok(client.list(Some(&self.folder)).try_filter_map(describe).try_collect().await?)
        })
    }

    /// Up to `length` bytes: fewer if the pack ends sooner.
    pub fn read_at(&self, id: PackId, offset: u64, length: usize) -> Result<Option<Vec<u8>>> {
        self.request(async |client| {
            match client.get_range(&self.key(id), offset..offset + length as u64).await {
                Ok(bytes) => Ok(bytes.into()),
                // A range that begins past the end is an error, where a file gives no bytes.
                Err(_) if client.head(&self.key(id)).await?.size <= offset => Ok(Vec::new()),
                Err(error) => Err(error.into()),
            }
        })
    }

    /// Writes a pack to `file`. Returns false if there is no such pack.
    pub fn download(&self, id: PackId, mut file: &File) -> Result<bool> {
        let found = self.request(async |client| {
            let mut pieces = client.get(&self.key(id)).await?.into_stream();
            while let Some(piece) = pieces.try_next().await? {
                file.write_all(&piece)?;
            }
            Ok(())
        });
        Ok(found?.is_some())
    }

    /// Uploads `file` as a pack. The object is whole and durable when this returns.
    pub fn upload(&self, id: PackId, file: &File) -> Result<()> {
        self.request_existing(async |client| {
            let size = file.metadata()?.len();
            let part = |offset| {
                let mut bytes = vec![0; PART.min(size - offset) as usize];
                file.read_exact_at(&mut bytes, offset).map(|()| bytes.into())
            };
            if size <= PART {
                return Ok(client.put(&self.key(id), part(0)?).await.map(drop)?);
            }
            let mut upload = client.put_multipart(&self.key(id)).await?;
            let mut send = async || -> Result<(), Failure> {
                for offset in (0..size).step_by(PART as usize) {
                    upload.put_part(part(offset)?).await?;
                }
                Ok(upload.complete().await.map(drop)?)
            };
            let sent = send().await;
            if sent.is_err()
                && let Err(error) = upload.abort().await
            {
                tracing::warn!(%error, "the parts of a failed upload are left in the bucket");
            }
            sent
        })
    }

    pub fn delete(&self, id: PackId) -> Result<()> {
        self.request(async |client| Ok(client.delete(&self.key(id)).await?)).map(drop)
    }
}

/// True if the bucket answered that it lacks an object. A missing bucket is a 404 too, but says
/// nothing about the packs, and no repair may follow from it.
fn is_missing_object(error: &Failure) -> bool {
    matches!(error.downcast_ref(), Some(object_store::Error::NotFound { .. }))
        && !error.to_string().contains("NoSuchBucket")
}
