//! Answering a request with a file that never changes.

use std::io::{self, Read, Seek, SeekFrom};
use std::{fs::File, ops::Range, path::Path};

use axum::body::Body;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use lcc_model::Sha256;
use lcc_net::range::{Wanted, wanted};
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;

/// Most files are smaller, and so take one hop to a blocking thread.
const PIECE: usize = 256 << 10;

/// Honours conditions and ranges. This blocks.
pub fn of_file(
    path: &Path,
    sha256: Sha256,
    kind: &str,
    request: &HeaderMap,
) -> io::Result<Response> {
    let file = File::open(path)?;
    let (etag, size) = (format!("\"{sha256}\""), file.metadata()?.len());
    let response = match wanted(request, &etag, size) {
        Wanted::NotModified => StatusCode::NOT_MODIFIED.into_response(),
        Wanted::Whole => part(file, 0..size)?,
        Wanted::Part(range) => {
            let place = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            (StatusCode::PARTIAL_CONTENT, [(header::CONTENT_RANGE, place)], part(file, range)?)
                .into_response()
        }
        Wanted::Unsatisfiable => {
            let place = format!("bytes */{size}");
            (StatusCode::RANGE_NOT_SATISFIABLE, [(header::CONTENT_RANGE, place)]).into_response()
        }
    };
    let headers = [
        (header::ETAG, &*etag),
        (header::CONTENT_TYPE, kind),
        (header::ACCEPT_RANGES, "bytes"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    Ok((headers, response).into_response())
}

fn part(mut file: File, range: Range<u64>) -> io::Result<Response> {
    let length = range.end - range.start;
    file.seek(SeekFrom::Start(range.start))?;
    let body = if length <= PIECE as u64 {
        let mut bytes = vec![0; length as usize];
        file.read_exact(&mut bytes).map(|()| Body::from(bytes))?
    } else {
        Body::from_stream(ReaderStream::with_capacity(
            tokio::fs::File::from(file).take(length),
            PIECE,
        ))
    };
    Ok(([(header::CONTENT_LENGTH, length)], body).into_response())
}
