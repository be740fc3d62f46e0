//! The demo's site: a web server for a folder, which counts what it is asked for.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::{Router, body::Body, extract::State, routing::get};
use lcc_model::Prefix;
use lcc_net::Listener;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio_util::io::ReaderStream;
use tokio_util::sync::{CancellationToken, DropGuard};

/// The running web server. Dropping it stops the server.
pub struct Site {
    pub folder: PathBuf,
    pub prefix: Prefix,
    traffic: Arc<Mutex<Traffic>>,
    _running: DropGuard,
}

/// The requests that the site has received, and the bytes of the files that it has sent.
#[derive(Debug, Clone, Copy, Default, serde::Serialize)]
pub struct Traffic {
    pub requests: u64,
    pub bytes: u64,
}

impl Site {
    pub fn start(folder: PathBuf, address: SocketAddr) -> Result<Self> {
        std::fs::create_dir(&folder).context("cannot make the site's folder")?;
        let listener = Listener::bind(address).context("cannot listen on loopback")?;
        let prefix = format!("http://{}/", listener.address()?).parse()?;
        let (traffic, stop) = (Arc::default(), CancellationToken::new());
        let router = (Router::new().route("/", get(answer)).route("/{*path}", get(answer)))
            .with_state((folder.clone(), Arc::clone(&traffic)));
        tokio::spawn(lcc_net::http::serve(listener, router, Vec::new(), stop.clone()));
        Ok(Self { folder, prefix, traffic, _running: stop.drop_guard() })
    }

    /// Returns what was served since the last call, and resets the counts.
    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut self.traffic.lock())
    }
}

/// The file that a URL's path names, unless it would lie outside the folder. Names need not be UTF-8.
pub fn file_of(path: &str) -> Option<PathBuf> {
    let mut bytes: Vec<u8> = percent_decode_str(path.strip_prefix('/')?).collect();
    if path.ends_with('/') {
        bytes.extend(b"index.html");
    }
    Some(PathBuf::from(OsString::from_vec(bytes)))
        .filter(|file| file.components().all(|part| matches!(part, Component::Normal(_))))
}

async fn answer(
    State((folder, traffic)): State<(PathBuf, Arc<Mutex<Traffic>>)>,
    uri: Uri,
) -> Response {
    traffic.lock().requests += 1;
    let found = async {
        let path = folder.join(file_of(uri.path())?);
        let file = tokio::fs::File::open(&path).await.ok()?;
        let size = file.metadata().await.ok().filter(|metadata| metadata.is_file())?.len();
        traffic.lock().bytes += size;
        let headers = [
            (header::CONTENT_TYPE, mime_guess::from_path(path).first_or_octet_stream().to_string()),
            (header::CONTENT_LENGTH, size.to_string()),
        ];
        Some((headers, Body::from_stream(ReaderStream::with_capacity(file, 64 << 10))))
    };
    found.await.ok_or(StatusCode::NOT_FOUND).into_response()
}
