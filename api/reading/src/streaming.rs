//! Response bodies that are made piece by piece, as the reader takes them.

use std::fmt::Display;

use axum::{BoxError, body::Body};
use futures_util::{TryStreamExt, stream};
use lcc_auth::Party;
use lcc_store::{Download, READER_TURNS};

/// A response body from an iterator that blocks. Each piece is made off the async threads, and no
/// thread waits for a slow reader. An error ends the connection without the end of the body, so the
/// reader can tell. Pieces that take work to make are `charged_to` their reader.
pub fn blocking_body<E>(
    pieces: impl Iterator<Item = Result<Vec<u8>, E>> + Send + 'static,
    charged_to: Option<Party>,
) -> Body
where
    E: Into<BoxError> + Display + Send + 'static,
{
    let pieces = stream::unfold((pieces, charged_to), async |(mut pieces, charged_to)| {
        let next = move || Some((pieces.next()?, pieces));
        let (piece, pieces) = match &charged_to {
            Some(party) => READER_TURNS.run_heavy(party, next).await?,
            None => READER_TURNS.run(&"downloads", next).await?,
        };
        Some((piece, (pieces, charged_to)))
    });
    Body::from_stream(pieces.inspect_err(log_cut))
}

/// A response body from a stored one.
pub fn download_body(download: Download) -> Body {
    let next = async |mut download: Download| Some((download.next().await?, download));
    Body::from_stream(stream::unfold(download, next).inspect_err(log_cut))
}

fn log_cut<E: Display>(error: &E) {
    tracing::error!(%error, "a download is cut short");
}
