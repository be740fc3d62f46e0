//! The limits on what a provider may send or store. Each refusal names its limit.

use lcc_model::{Code, FullSetReason};
use tokio::io::AsyncWriteExt;

use crate::world::*;

#[tokio::test]
async fn oversized_input_is_refused_before_it_ends() {
    let world = World::with(&["intake.max_set_urls=5"]).await;
    let start = world.provider.init() + "<lococa:set>";
    for (endless, code, named) in [
        (start.clone() + &update("a").repeat(6), Code::TOO_LARGE, "intake.max_set_urls"),
        (start.clone() + "<url c=\"" + &"x".repeat(70_000), Code::TOO_LARGE, "64 KiB"),
        (start.clone() + &"<a>".repeat(17), Code::TOO_LARGE, "16"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]>".into(), Code::MALFORMED, "DTD"),
    ] {
        let refusal = world.provider.exchange(endless).await.refused();
        assert!(refusal.code == code && refusal.reason.contains(named), "{refusal}");
    }
    let error = world.notify(update(&"x".repeat(9000))).await.errors.remove(0).refusal;
    assert!(error.reason.contains("intake.max_url_length"), "{error}");
}

#[tokio::test]
async fn a_set_that_stalls_is_timed_out() {
    let world = World::with(&["intake.idle_timeout=500ms"]).await;
    let mut wire = world.provider.connect().await.unwrap();
    wire.0.write_all((world.provider.init() + "<lococa:set>").as_bytes()).await.unwrap();
    until("the set is rejected", async || {
        world.cache.process.log().contains("intake.idle_timeout")
    })
    .await;
    assert_eq!(wire.answer().await.refused().code, Code::TIMED_OUT);
}

#[tokio::test]
async fn a_thousand_idle_connections_keep_no_provider_out() {
    lcc_net::raise_file_limit();
    let world = World::start().await;
    let mut idle = Vec::new();
    for n in 0..1000 {
        let mut wire = world.provider.connect().await.unwrap();
        wire.0.write_all(&b"<lococa:in"[..n % 10]).await.unwrap();
        idle.push(wire);
    }
    world.publish("a", "a").await;
    assert_eq!(world.documents().await, ["a"]);
}

#[tokio::test]
async fn wrong_passwords_are_rate_limited_without_locking_the_provider_out() {
    let world = World::start().await;
    let guesser = world.cache.provider(&world.provider.id, "guess", "");
    let mut codes = Vec::new();
    while codes.last() != Some(&Code::TOO_MANY_ATTEMPTS) {
        codes.push(guesser.send("partial", "").await.refused().code);
        assert!(codes.len() < 20, "{codes:?}");
    }
    assert_eq!(codes[0], Code::BAD_CREDENTIALS);
    world.notify("").await;
    assert!(!world.cache.process.log().contains("guess"));
}

#[tokio::test]
async fn a_body_over_the_limit_is_reported_and_not_stored() {
    let world = World::with(&["fetch.max_body=1KiB"]).await;
    world.publish("a", [b'x'; 1025]).await;
    let error = world.provider.status().await.errors.remove(0).refusal;
    assert!(
        error.code == Code::BODY_TOO_LARGE && error.reason.contains("fetch.max_body"),
        "{error}"
    );
    assert_eq!(world.cache.changes().await, []);
}

#[tokio::test]
async fn quotas_refuse_what_does_not_fit_and_show_in_the_status() {
    let world = World::start().await;
    world.operate("set", &["--max-files", "2", "--max-space", "10"]).await;
    let answer = world.notify(world.site.put_many(3)).await;
    assert_eq!((answer.received, answer.errors[0].refusal.code), (Some(2), Code::FILE_QUOTA));

    world.idle().await;
    let status = world.provider.status().await;
    assert_eq!(status.errors[0].refusal.code, Code::SPACE_QUOTA);
    assert_eq!(
        [status.files.used, status.files.free, status.space.used, status.space.free],
        [1, 1, 6, 4]
    );
}

#[tokio::test]
async fn only_unsolicited_full_sets_use_up_the_allowance() {
    let world = World::with(&["intake.full_sets_per_day=1", "expiry.warn_after=300ms"]).await;
    world.provider.send("full", "").await.accepted();
    assert_eq!(world.provider.send("full", "").await.refused().code, Code::NO_FULL_SETS_LEFT);

    world.publish("a", "a").await;
    until("a full set is wanted", async || {
        world.provider.status().await.full_set_wanted == Some(FullSetReason::OldFiles)
    })
    .await;
    world.provider.send("full", "").await.accepted();
    let status = world.provider.status().await;
    assert_eq!((status.full_set_wanted, status.full_sets_allowed), (None, 0));
}

#[tokio::test]
async fn a_document_that_nobody_confirms_expires() {
    let world = World::with(&["expiry.warn_after=100ms", "expiry.remove_after=300ms"]).await;
    world.publish("a", "a").await;
    until("it is removed", async || world.documents().await.is_empty()).await;
    assert_eq!(world.provider.status().await.full_set_wanted, Some(FullSetReason::ExpiredFiles));
}
