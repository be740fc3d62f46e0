//! The reuse of connections, time limits and pacing.

use std::time::{Duration, Instant};

use lcc_bot::{Bot, Config, Failure, Pace, Request};
use tokio::net::TcpSocket;

use crate::site::*;

const SHORT: Duration = Duration::from_millis(200);

#[tokio::test]
async fn one_connection_serves_pages_redirects_and_errors() {
    let replies = [ok("a"), redirect("/b"), reply(404, &[], "gone"), ok(""), ok("c")];
    let (bot, site) = (bot(), Site::start(replies).await);
    for expected in [true, false, true, true] {
        assert_eq!(page(&bot, &site.request("/a")).await.is_ok(), expected);
    }
    assert_eq!(site.connections(), 1);
}

#[tokio::test]
async fn a_connection_that_closes_as_it_is_reused_is_no_failure() {
    for farewell in [Reply::SendAndClose(vec![]), reply(408, &[], "")] {
        let (bot, site) = (bot(), Site::start([ok("a"), farewell, ok("b")]).await);
        assert_eq!(bytes(page(&bot, &site.request("/a")).await), b"a");
        assert_eq!(bytes(page(&bot, &site.request("/b")).await), b"b");
        assert_eq!(site.connections(), 2);
    }
}

#[tokio::test]
async fn a_new_connection_that_closes_is_not_retried() {
    let site = Site::start([Reply::SendAndClose(vec![])]).await;
    assert!(matches!(page(&bot(), &site.request("/a")).await, Err(Failure::Broken(_))));
    assert_eq!(site.connections(), 1);
}

#[tokio::test]
async fn a_refused_connection_is_a_failure_to_connect() {
    let deaf = TcpSocket::new_v4().unwrap();
    deaf.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let origin = format!("http://{}", deaf.local_addr().unwrap()).parse().unwrap();
    assert!(matches!(bot().robots(&origin).await, Err(Failure::Connect(_))));
}

#[tokio::test]
async fn silence_and_dripping_are_cut_at_the_limit_that_the_message_names() {
    let silent = fetch(Config { idle_timeout: SHORT, ..config() }, Reply::Send(vec![]));
    let dripping =
        fetch(Config { timeout: SHORT, ..config() }, Reply::Endless(vec![0], SHORT / 10));
    let (silent, dripping) = tokio::join!(silent, dripping);
    assert!(silent.unwrap_err().to_string().contains("fetch.idle_timeout, which is 200ms"));
    assert!(dripping.unwrap_err().to_string().contains("fetch.timeout, which is 200ms"));
}

#[tokio::test]
async fn a_handshake_that_never_ends_is_a_failure_to_connect() {
    let mute = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let origin = format!("https://{}", mute.local_addr().unwrap()).parse().unwrap();
    let bot = Bot::new(Config { idle_timeout: SHORT, ..config() }).unwrap();
    assert!(matches!(bot.robots(&origin).await, Err(Failure::Connect(_))));
}

#[tokio::test]
async fn pacing_slows_a_fetch_without_timing_it_out() {
    let site = Site::start([ok([0; 4500])]).await;
    let bot = Bot::new(Config { timeout: Duration::from_secs(3), ..config() }).unwrap();
    let pace = Some(Pace { bytes_per_second: 1000, credit: 1000 });
    let start = Instant::now();
    let fetch = bot.fetch(&Request { pace, ..site.request("/a") }).await;
    assert!(fetch.result.is_ok() && start.elapsed() >= Duration::from_millis(3500));
    assert_eq!(fetch.wire_bytes, 4500);
}
