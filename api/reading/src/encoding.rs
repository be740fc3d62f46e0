//! Content codings: which ones a request accepts, and JSON compressed with them.

use std::io::{self, Write};

use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use flate2::{Compression, write::GzEncoder};
use lcc_io::unblock;
use lcc_net::Problem;

/// The shortest body that is compressed. A shorter one fits one packet anyway.
const SMALLEST: usize = 1024;

/// True if `Accept-Encoding` names `coding`, with a weight other than 0.
pub fn accepts(request: &HeaderMap, coding: &str) -> bool {
    let lines = request.get_all(header::ACCEPT_ENCODING).iter();
    lines.flat_map(|line| line.to_str().unwrap_or_default().split(',')).any(|offer| {
        let (name, weight) = offer.split_once(';').unwrap_or((offer, ""));
        let weight = weight.split_once('=').and_then(|(_, weight)| weight.trim().parse().ok());
        name.trim().eq_ignore_ascii_case(coding) && weight != Some(0.0)
    })
}

/// A JSON response, compressed if the request accepts that.
pub async fn json(request: &HeaderMap, value: &impl serde::Serialize) -> Result<Response, Problem> {
    let json = serde_json::to_vec(value).map_err(Problem::unavailable)?;
    let headers = [(header::CONTENT_TYPE, "application/json"), (header::VARY, "accept-encoding")];
    let coding = ["zstd", "gzip"].into_iter().find(|coding| accepts(request, coding));
    let Some(coding) = coding.filter(|_| json.len() >= SMALLEST) else {
        return Ok((headers, json).into_response());
    };
    let body = unblock(move || compress(coding, &json)).await.map_err(Problem::unavailable)?;
    Ok((headers, [(header::CONTENT_ENCODING, coding)], body).into_response())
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
