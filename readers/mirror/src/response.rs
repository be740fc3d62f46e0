//! Answers an HTTP request with a file that never changes.

use std::io::{self, Read, Seek, SeekFrom};
use std::{fs::File, ops::Range, path::Path};

use axum::{body::Body, http::HeaderMap, response::Response};
use lcc_model::Sha256;
use tokio::io::AsyncReadExt;
use tokio_util::io::ReaderStream;

/// The size of the pieces in which a file is streamed. Most files are smaller, and are read at
/// once.
const PIECE: usize = 256 << 10;

/// Answers with the file at `path`, whose `Content-Type` is `kind`. It honours the conditions and
/// the range in the `request` headers. This blocks.
pub fn of_file(
    path: &Path,
    sha256: Sha256,
    kind: &str,
    request: &HeaderMap,
) -> io::Result<Response> {
    let file = File::open(path)?;
    let (size, kind) = (file.metadata()?.len(), kind.try_into().map_err(io::Error::other)?);
    lcc_net::range::respond(request, &sha256, size, kind, |range| part(file, range))
}

fn part(mut file: File, range: Range<u64>) -> io::Result<Body> {
    let length = range.end - range.start;
    file.seek(SeekFrom::Start(range.start))?;
    if length <= PIECE as u64 {
        let mut bytes = vec![0; length as usize];
        file.read_exact(&mut bytes)?;
        return Ok(bytes.into());
    }
    let file = tokio::fs::File::from(file).take(length);
    Ok(Body::from_stream(ReaderStream::with_capacity(file, PIECE)))
}
