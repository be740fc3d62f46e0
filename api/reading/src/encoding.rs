//! Content codings: which ones a request accepts, and JSON compressed with them.

use std::io::{self, Write};

use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use flate2::{Compression, write::GzEncoder};
use lcc_net::Problem;
use lcc_store::READER_TURNS;

use crate::answers::AnswerRoom;

/// The shortest body that is compressed. A shorter one fits one packet anyway.
const SMALLEST: usize = 1024;
/// The most items that are encoded on an async thread.
const FEW_ITEMS: usize = 4;

/// True if `Accept-Encoding` names `coding`, with a weight other than 0.
pub fn accepts(request: &HeaderMap, coding: &str) -> bool {
    let lines = request.get_all(header::ACCEPT_ENCODING).iter();
    lines.flat_map(|line| line.to_str().unwrap_or_default().split(',')).any(|offer| {
        let (name, weight) = offer.split_once(';').unwrap_or((offer, ""));
        let weight = weight.split_once('=').and_then(|(_, weight)| weight.trim().parse().ok());
        name.trim().eq_ignore_ascii_case(coding) && weight != Some(0.0)
    })
}

/// A JSON response with a page of so many items, compressed if the request accepts that.
pub async fn json(
    request: &HeaderMap,
    items: usize,
    page: impl serde::Serialize + Send + 'static,
    room: AnswerRoom,
) -> Result<Response, Problem> {
    let coding = ["zstd", "gzip"].into_iter().find(|coding| accepts(request, coding));
    let party = room.party().clone();
    let encode = move || -> io::Result<_> {
        let json = serde_json::to_vec(&page)?;
        drop(page);
        let coding = coding.filter(|_| json.len() >= SMALLEST);
        let body = if let Some(coding) = coding { compress(coding, &json)? } else { json };
        Ok((coding, room.fill(body.into_boxed_slice())))
    };
    let encoded =
        if items <= FEW_ITEMS { encode() } else { READER_TURNS.run(&party, encode).await };
    let (coding, body) = encoded.map_err(Problem::unavailable)?;
    let headers = [(header::CONTENT_TYPE, "application/json"), (header::VARY, "accept-encoding")];
    Ok((headers, coding.map(|coding| [(header::CONTENT_ENCODING, coding)]), body).into_response())
}

fn compress(coding: &str, bytes: &[u8]) -> io::Result<Vec<u8>> {
    if coding == "zstd" {
        return zstd::bulk::compress(bytes, 1);
    }
    let mut encoder = GzEncoder::new(Vec::new(), Compression::new(3));
    encoder.write_all(bytes).and_then(|()| encoder.finish())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coding_with_no_weight_is_refused() {
        let offer = "gzip;q=0, DCZ ; q=0.5,zstd".parse().unwrap();
        let request = HeaderMap::from_iter([(header::ACCEPT_ENCODING, offer)]);
        let accepted = ["gzip", "dcz", "zstd", "br"].map(|coding| accepts(&request, coding));
        assert_eq!(accepted, [false, true, true, false]);
    }
}
