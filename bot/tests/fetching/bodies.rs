//! Bodies: their compression, their framing and their size limit.

use std::{io::Read, time::Duration};

use flate2::Compression;
use flate2::read::{DeflateEncoder, GzEncoder, ZlibEncoder};
use lcc_bot::{Body, Config, Failure};

use crate::site::*;

fn drain(mut encoder: impl Read) -> Vec<u8> {
    let mut encoded = Vec::new();
    encoder.read_to_end(&mut encoded).unwrap();
    encoded
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    drain(GzEncoder::new(bytes, Compression::fast()))
}

fn compressions(text: &[u8]) -> Vec<(&'static str, Vec<u8>)> {
    let brotli = |bytes: &[u8]| drain(brotli::CompressorReader::new(bytes, 4096, 1, 22));
    vec![
        ("gzip", gzip(text)),
        ("X-GZIP", [gzip(&text[..5]), gzip(&text[5..]), b"\n".into()].concat()),
        ("gzip, br", brotli(&gzip(text))),
        ("br", brotli(text)),
        ("deflate", drain(ZlibEncoder::new(text, Compression::fast()))),
        ("deflate", drain(DeflateEncoder::new(text, Compression::fast()))),
        ("zstd", zstd::encode_all(text, 1).unwrap()),
    ]
}

pub fn encoded(coding: &str, wire: &[u8]) -> Reply {
    reply(200, &[&format!("Content-Encoding: {coding}")], wire)
}

fn at_most(max_body: u64) -> Config {
    Config { max_body, ..config() }
}

#[tokio::test]
async fn the_decoded_bytes_are_kept_at_every_size() {
    for lines in [10, 50_000, 200_000] {
        let text = (0..lines).flat_map(|line| format!("{line}\n").into_bytes()).collect::<Vec<_>>();
        let plain = [("identity", text.clone()), ("UTF-8", text.clone())];
        for (coding, wire) in compressions(&text).into_iter().chain(plain) {
            let page = fetch(config(), encoded(coding, &wire)).await;
            let in_file = matches!(page.as_ref().unwrap().body, Body::File(_));
            assert_eq!(in_file, text.len() > 1 << 20);
            assert!(bytes(page) == text, "{coding}, {lines} lines");
        }
    }
    assert_eq!(bytes(fetch(config(), encoded("gzip", b"")).await), b"");
}

#[tokio::test]
async fn a_compressed_stream_that_stops_early_is_refused() {
    for (coding, wire) in compressions(&b"some words ".repeat(100)) {
        let failure = fetch(config(), encoded(coding, &wire[..wire.len() - 4])).await.unwrap_err();
        assert!(matches!(failure, Failure::BadEncoding(_)), "{coding}: {failure}");
    }
}

#[tokio::test]
async fn an_archive_without_content_encoding_is_kept_as_it_is() {
    let archive = gzip(b"tar");
    let page = fetch(config(), reply(200, &["Content-Type: application/gzip"], &archive)).await;
    assert_eq!(bytes(page), archive);
}

#[tokio::test]
async fn a_body_may_inflate_to_the_limit_and_no_further() {
    for (coding, wire) in compressions(&vec![0; 400_000]) {
        assert_eq!(bytes(fetch(at_most(400_000), encoded(coding, &wire)).await).len(), 400_000);
        let failure = fetch(at_most(399_999), encoded(coding, &wire)).await.unwrap_err();
        assert_eq!(failure, Failure::TooLarge { limit: 399_999 }, "{coding}");
    }
}

#[tokio::test]
async fn an_inner_layer_that_inflates_to_padding_is_refused() {
    let wire = gzip(&gzip(b"").repeat(10_000));
    let failure = fetch(at_most(50_000), encoded("gzip, gzip", &wire)).await.unwrap_err();
    assert_eq!(failure, Failure::TooLarge { limit: 50_000 });
}

#[tokio::test]
async fn a_body_that_is_cut_off_is_no_page() {
    for rest in ["Content-Length: 5000\r\n\r\nabc", "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n"]
    {
        let cut = Reply::SendAndClose(format!("HTTP/1.1 200 OK\r\n{rest}").into());
        assert!(matches!(fetch(config(), cut).await, Err(Failure::Broken(_))), "{rest}");
    }
}

#[tokio::test]
async fn a_body_may_end_with_its_last_chunk_or_its_connection() {
    for rest in
        ["\r\nabc", "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n2\r\nbc\r\n0\r\nA: b\r\n\r\n"]
    {
        let whole = Reply::SendAndClose(format!("HTTP/1.1 200 OK\r\n{rest}").into());
        assert_eq!(bytes(fetch(config(), whole).await), b"abc");
    }
}

#[tokio::test]
async fn an_endless_or_announced_body_is_cut_at_the_size_limit() {
    let announced = Reply::Send(b"HTTP/1.1 200 OK\r\nContent-Length: 9999999999\r\n\r\n".into());
    for reply in [announced, Reply::Endless(vec![0; 1 << 16], Duration::ZERO)] {
        let failure = fetch(at_most(2 << 20), reply).await.unwrap_err();
        assert!(failure.to_string().contains("fetch.max_body, which is 2 MiB"), "{failure}");
    }
}

#[tokio::test]
async fn a_failing_disk_is_not_blamed_on_the_site() {
    let folder = tempfile::tempdir().unwrap();
    let config = Config { space: lcc_io::Space::of(&folder.path().join("missing")), ..config() };
    assert!(matches!(fetch(config, ok(vec![0; 2 << 20])).await, Err(Failure::Scratch(_))));
}

#[tokio::test]
async fn a_transfer_coding_is_undone() {
    let wire = gzip(b"words");
    let head =
        format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n{:x}\r\n", wire.len());
    let reply = Reply::Send([head.as_bytes(), &wire, b"\r\n0\r\n\r\n"].concat());
    assert_eq!(bytes(fetch(config(), reply).await), b"words");
}
