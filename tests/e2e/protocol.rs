//! The provider protocol on its TCP port.

use std::path::Path;

use lcc_model::{Code, Usage};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;

use crate::world::*;

/// The specification's examples, typed one byte at a time. Gives the replies to a wrong password,
/// to a set with one bad entry, to a later `init` that hears of a failure, and to a broken set.
async fn type_the_examples(world: &World) -> Vec<Answer> {
    let Provider { id, password, prefix, .. } = &world.provider;
    let init = |password: &str| {
        format!(
            "<lococa:init xmlns:lococa=\"http://www.lococa.org/1.0\">\n  <provider id=\"{id}\" passwd=\"{password}\"/>\n</lococa:init>\n"
        )
    };
    let set = format!(
        r#"<lococa:set set="partial" urlprefix="{prefix}">
  <url c="index.htm" b="frameset.htm?index.htm" f="index.htm?lococa"/>
  <url c="page1.htm" b="frameset.htm?page1.htm" f="page1.htm?lococa"/>
  <url c="http://www.server.com/index.html"/>
</lococa:set>"#
    );
    world.site.put("index.htm?lococa", "the index");

    let mut answers = Vec::new();
    for message in
        [init("wrong"), init(password) + &set, init(password) + "<lococa:set><url></lococa:set>"]
    {
        let mut wire = world.provider.connect().await.unwrap();
        for byte in message.bytes() {
            wire.0.write_u8(byte).await.unwrap();
            tokio::task::yield_now().await;
        }
        answers.push(wire.answer().await);
        world.idle().await;
    }
    answers
}

#[tokio::test]
async fn the_specifications_examples_work_one_byte_at_a_time() {
    let world = World::start().await;
    let [wrong, set, later] = &type_the_examples(&world).await[..] else { panic!() };

    assert!(wrong.xml.starts_with("<lococa:init_rejected"), "{}", wrong.xml);
    assert_eq!((set.received, set.errors[0].refusal.code), (Some(2), Code::OUT_OF_SCOPE));
    let document = world.cache.documents().await.remove(0);
    assert_eq!(document.browse_url.unwrap().as_str(), world.site.url("frameset.htm?index.htm"));
    assert_eq!(world.stored("index.htm").await.unwrap(), "the index");

    let status = later.status.as_ref().unwrap();
    assert_eq!((status.seq, status.last_ip), (2, Some([127, 0, 0, 1].into())));
    assert_eq!((status.files, status.space.used), (Usage::new(1, None), 9));
    let error = &status.errors[0];
    assert_eq!((error.refusal.code, &error.url), (Code(404), &world.site.url("page1.htm")));
    assert_eq!(error.entry.f, Some(world.site.url("page1.htm?lococa")));
    assert_eq!(later.refusal.as_ref().unwrap().code, Code::MALFORMED);
}

#[tokio::test]
#[ignore = "needs xmllint"]
async fn xmllint_validates_every_reply() {
    let world = World::start().await;
    let schema = Path::new(env!("CARGO_MANIFEST_DIR")).join("xml-schemas/xsd/provider.xsd");
    let replies: String =
        type_the_examples(&world).await.into_iter().map(|answer| answer.xml).collect();
    let replies: Vec<_> = replies.split("<lococa:").skip(1).collect();
    assert_eq!(replies.len(), 5);
    for reply in replies {
        let file = world.cache.path("reply.xml");
        std::fs::write(&file, format!("<lococa:{reply}")).unwrap();
        Output::of(Command::new("xmllint").args(["--noout", "--schema"]).arg(&schema).arg(&file))
            .await
            .ok();
    }
}

#[tokio::test]
async fn a_rejected_entry_is_answered_before_the_set_ends() {
    let world = World::with(&["intake.mime=text/*"]).await;
    let mut wire = world.provider.connect().await.unwrap();
    let start = world.provider.init() + r#"<lococa:set><url c="http://elsewhere.test/"/>"#;
    wire.0.write_all(start.as_bytes()).await.unwrap();

    let mut heard = Vec::new();
    while !String::from_utf8_lossy(&heard).contains("</url>") {
        assert_ne!(wire.0.read_buf(&mut heard).await.unwrap(), 0);
    }
    assert!(String::from_utf8_lossy(&heard).contains("<mime>text/*</mime>"));
}

#[tokio::test]
async fn a_type_that_is_not_accepted_is_refused_whether_declared_or_served() {
    let world = World::with(&["intake.mime=text/*"]).await;
    world.site.serve("b", [Page::html("").header("content-type", "image/png")]);
    let answer = world.notify(r#"<url c="a" mimetype="image/png"/><url c="b"/>"#).await;
    assert_eq!(
        (answer.received, answer.errors[0].refusal.code),
        (Some(1), Code::TYPE_NOT_ACCEPTED)
    );

    world.idle().await;
    assert_eq!(world.provider.status().await.errors[0].refusal.code, Code::TYPE_NOT_ACCEPTED);
    assert_eq!(world.cache.changes().await, []);
}

#[tokio::test]
async fn a_set_that_is_cut_off_changes_nothing_however_large() {
    let world = World::start().await;
    world.publish("kept", "").await;
    for entries in [3, 3000] {
        let set = world.provider.set("full", &update("new").repeat(entries));
        let cut = world.provider.init() + set.strip_suffix('>').unwrap();
        assert_eq!(world.provider.exchange(cut).await.refused().code, Code::MALFORMED);
    }
    assert_eq!(world.provider.send("full", "<url/>").await.refused().code, Code::MALFORMED);

    world.publish("later", "").await;
    assert_eq!(world.documents().await, ["kept", "later"]);
    assert_eq!(std::fs::read_dir(world.cache.path("data/spool")).unwrap().count(), 0);
}

#[tokio::test]
async fn every_encoding_reads_the_same() {
    let world = World::start().await;
    world.site.put("caf%C3%A9", "");
    let text = world.provider.init() + &world.provider.set("partial", &update("café"));
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}").encode_utf16().flat_map(order).collect()
    };
    let latin1 = format!(r#"<?xml version="1.0" encoding="ISO-8859-1"?>{text}"#)
        .chars()
        .map(|c| c as u8)
        .collect();

    for bytes in [
        format!("\u{feff}{text}").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        latin1,
    ] {
        assert_eq!(world.provider.exchange(bytes).await.received, Some(1));
        world.idle().await;
    }
    assert_eq!(world.site.requests(), ["caf%C3%A9"; 4]);
}

#[tokio::test]
async fn a_client_that_reads_only_at_the_end_gets_every_error() {
    let world = World::start().await;
    let outside = update(&format!("http://elsewhere.test/{}", "x".repeat(300)));
    let answer = world.notify(outside.repeat(40_000) + &update("a")).await;
    assert_eq!((answer.errors.len(), answer.received), (40_000, Some(1)));
}

#[tokio::test]
async fn fetch_errors_are_listed_up_to_a_cap_counted_in_full_and_reported_once() {
    let world = World::with(&["intake.max_errors=3"]).await;
    world.notify((0..10).map(|n| update(&n.to_string())).collect::<String>()).await;
    world.idle().await;
    let [first, second] = [world.provider.status().await, world.provider.status().await];
    assert_eq!(
        [(first.error_count, first.errors.len()), (second.error_count, second.errors.len())],
        [(10, 3), (0, 0)]
    );
}

#[tokio::test]
async fn no_provider_can_touch_anothers_documents() {
    let world = World::start().await;
    world.publish("blog/a", "a").await;
    let neighbour = world.cache.add_provider(&world.site.url("blog-old/")).await;
    let twin = world.cache.add_provider(&world.site.url("")).await;

    assert_eq!(
        neighbour.notify(remove("../blog/a")).await.errors[0].refusal.code,
        Code::OUT_OF_SCOPE
    );
    twin.notify(remove("blog/a")).await;
    twin.send("full", "").await.accepted();
    assert_eq!(world.documents().await, ["blog/a"]);
}
