//! The client against canned answers on loopback.

use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, Uri};
use axum::{Json, Router, handler::Handler};
use lcc_capi::{Client, Error, Selection, internal::Paging};
use lcc_model::{ChangePage, ProviderId, Sha256};
use tokio::net::{TcpListener, TcpSocket};

async fn client_of<T: 'static>(scheme: &str, answer: impl Handler<T, ()>) -> Client {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let server = format!("{scheme}://{}/cache/", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, Router::new().fallback(answer)).into_future());
    Client::new(&server, Some("t")).unwrap()
}

#[tokio::test]
async fn a_request_carries_the_token_and_only_the_filters_that_are_set() {
    let echo = async |uri: Uri, headers: HeaderMap| {
        let cursor = format!("{uri} {:?}", headers["authorization"]);
        Json(ChangePage { changes: vec![], cursor, more: false, scope: None })
    };
    let mut selection = Selection::default();
    (selection.provider, selection.prefix) = (Some(ProviderId(7)), Some("a&b".into()));
    let paging = Paging { since: Some("c+"), limit: 5, wait: Duration::from_secs(999) };
    let page = client_of("http", echo).await.changes(&selection, paging).await.unwrap();
    let expected = "/cache/v1/changes?wait=300.0&provider=7&prefix=a%26b&since=c%2B&limit=5";
    assert_eq!(page.cursor, format!("{expected} \"Bearer t\""));
}

#[tokio::test]
async fn each_kind_of_refusal_has_its_own_error_with_the_caches_words() {
    let (detail, retry_after) = (|| "why".to_owned(), Some(Duration::from_secs(3)));
    for (status, expected) in [
        (400, Error::Refused { status: 400, detail: detail() }),
        (401, Error::Unauthorized { detail: detail() }),
        (410, Error::CursorExpired { detail: detail() }),
        (503, Error::TryLater { detail: "the cache answered 503: why".into(), retry_after }),
    ] {
        let status = StatusCode::from_u16(status).unwrap();
        let problem = (status, [("retry-after", "3")], r#"{"detail": "why"}"#);
        assert_eq!(client_of("http", problem).await.status().await, Err(expected));
    }
}

#[tokio::test]
async fn a_server_that_is_down_differs_from_one_that_is_no_cache() {
    let deaf = TcpSocket::new_v4().unwrap();
    deaf.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let down = Client::new(&deaf.local_addr().unwrap().to_string(), None).unwrap();
    assert!(matches!(down.status().await, Err(Error::TryLater { .. })));
    assert!(matches!(client_of("http", "<html>").await.status().await, Err(Error::Malformed(_))));
    assert!(matches!(client_of("https", "").await.status().await, Err(Error::Tls(_))));
}

#[tokio::test]
async fn content_longer_than_its_size_is_cut_off() {
    let (client, hash) = (client_of("http", "long").await, Sha256::of(b""));
    let mut content = client.content(hash, 0).await.unwrap().unwrap();
    assert_eq!(content.piece().await, Err(Error::Damaged(hash)));
}

#[tokio::test]
async fn a_bad_delta_gives_way_to_the_whole_body_and_a_bad_body_leaves_the_file_alone() {
    const NEW: &[u8] = &[b'n'; 9000];
    for (whole, is_sound) in [(NEW, true), (&[b'x'; 9000], false)] {
        // A bad frame in the batch, or a GDIFF that is cut off.
        for batch in [b"\x02\0\0\0\x03bad".as_slice(), b"\x01"] {
            let answer = async move |uri: Uri| match (uri.path(), uri.query()) {
                ("/cache/v1/contents", _) => ([("content-type", "a/b")], batch),
                (_, Some(_)) => {
                    ([("content-type", "application/gdiff")], &b"\xd1\xff\xd1\xff\x04\x09"[..])
                }
                _ => ([("content-type", "a/b")], whole),
            };
            let (client, folder) = (client_of("http", answer).await, tempfile::tempdir().unwrap());
            let path = folder.path().join("page");
            std::fs::write(&path, "old").unwrap();
            let outcome = client.update_file(&path, Sha256::of(NEW), 9000).await;
            assert_eq!(
                outcome,
                if is_sound { Ok(true) } else { Err(Error::Damaged(Sha256::of(NEW))) }
            );
            assert!(std::fs::read(&path).unwrap() == if is_sound { NEW } else { b"old" });
            assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        }
    }
}

#[tokio::test]
async fn an_updated_file_keeps_its_mode_and_a_link_to_it_stays() {
    use std::{
        fs,
        os::unix::fs::{PermissionsExt, symlink},
    };
    let answer = async |uri: Uri| if uri.path().ends_with("/contents") { "\x01" } else { "new" };
    let (client, folder) = (client_of("http", answer).await, tempfile::tempdir().unwrap());
    let path = |name| folder.path().join(name);
    fs::write(path("file"), "old").unwrap();
    fs::set_permissions(path("file"), fs::Permissions::from_mode(0o446)).unwrap();
    for (link, target) in [("link", "file"), ("dangling", "absent")] {
        symlink(target, path(link)).unwrap();
        assert_eq!(client.update_file(&path(link), Sha256::of(b"new"), 3).await, Ok(true));
        assert!(path(link).is_symlink() && fs::read(path(target)).unwrap() == b"new");
    }
    assert_eq!(fs::metadata(path("file")).unwrap().permissions().mode() & 0o777, 0o446);

    let _socket = std::os::unix::net::UnixListener::bind(path("socket")).unwrap();
    let refused = client.update_file(&path("socket"), Sha256::of(b"new"), 3).await;
    assert!(matches!(refused, Err(Error::Disk { .. })), "{refused:?}");
}

#[tokio::test]
async fn a_feed_does_not_wait_for_a_cache_that_hangs_and_takes_its_late_answer() {
    static TURN: tokio::sync::Semaphore = tokio::sync::Semaphore::const_new(0);
    let answer = async || {
        TURN.acquire().await.unwrap().forget();
        let (url, mime) = ("http://a.test/".parse().unwrap(), "text/html".parse().unwrap());
        let removal = lcc_capi::Removal::new(ProviderId(1), url, mime, jiff::Timestamp::UNIX_EPOCH);
        Json(ChangePage {
            changes: vec![lcc_capi::Change::Delete(removal)],
            cursor: "1".into(),
            more: false,
            scope: None,
        })
    };
    let mut feed = lcc_capi::Feed::new(client_of("http", answer).await, Selection::default(), None);
    let silence = feed.next(Duration::from_millis(100)).await.unwrap_err();
    assert_eq!(silence.to_string(), "the cache has not answered in time");
    // Only the first request gets an answer.
    TURN.add_permits(1);
    assert!(feed.next(Duration::ZERO).await.unwrap().is_some());
}
