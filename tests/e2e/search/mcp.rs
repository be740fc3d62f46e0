//! `lcc mcp`, spoken to directly and by the official client.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};

use super::target::Scene;
use super::*;

/// An assistant with its `lcc mcp`.
struct Assistant {
    child: Child,
    answers: Lines<BufReader<ChildStdout>>,
}

impl Assistant {
    async fn start(cache: &Cache, flags: &[&str]) -> Self {
        let mut command = cache.reader(&["mcp"]);
        let mut child =
            command.args(flags).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut assistant = Self { child, answers };
        let client = json!({"name": "tests", "version": "1"});
        let hello =
            json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": client});
        assert_eq!(assistant.ask("initialize", hello).await["result"]["serverInfo"]["name"], "lcc");
        assistant.send(json!({"jsonrpc": "2.0", "method": "notifications/initialized"})).await;
        assistant
    }

    async fn send(&mut self, message: Value) {
        self.child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(format!("{message}\n").as_bytes())
            .await
            .unwrap();
    }

    async fn ask(&mut self, method: &str, params: Value) -> Value {
        self.send(json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})).await;
        let line = tokio::time::timeout(TIMEOUT, self.answers.next_line()).await;
        serde_json::from_str(&line.unwrap().unwrap().unwrap()).unwrap()
    }

    /// The text of a tool's answer, or of its failure.
    async fn call(&mut self, tool: &str, arguments: Value) -> Result<String, String> {
        let result =
            self.ask("tools/call", json!({"name": tool, "arguments": arguments})).await["result"]
                .take();
        let text = result["content"][0]["text"].as_str().unwrap().to_owned();
        if result["isError"] == true { Err(text) } else { Ok(text) }
    }

    /// The paths in the list that a tool gives, and all of its answer.
    async fn list(&mut self, tool: &str, arguments: Value) -> (String, Value) {
        let answer: Value =
            serde_json::from_str(&self.call(tool, arguments).await.unwrap()).unwrap();
        let items = answer[if tool == "search" { "hits" } else { tool }].as_array().unwrap();
        let paths = items.iter().map(|it| it["url"].as_str().unwrap().rsplit('/').next().unwrap());
        (Vec::from_iter(paths).join(" "), answer)
    }
}

#[tokio::test]
async fn a_hit_leads_to_its_section_and_a_long_page_comes_in_parts() {
    let scene = Scene::start(None).await;
    let long = String::from_iter((0..4000).map(|n| format!("</p><p>Rule {n} applies.")));
    publish(&scene.world, &[("a", &format!("fees:A berth costs ten., rules:{long}"))]).await;
    scene.update(&[]).await;
    let mut assistant = Assistant::start(&scene.world.cache, &["--index", &scene.index]).await;

    let (url, (_, found)) =
        (scene.world.site.url("a"), assistant.list("search", json!({"query": "berths"})).await);
    let section = assistant.call("read", json!({"url": found["hits"][0]["url"]})).await.unwrap();
    assert_eq!(
        section,
        format!(
            "URL: {url}\nTitle: Harbour\nSection: On fees\n\n## On fees {{#fees}}\n\nA berth costs ten.\n\n"
        )
    );

    let mut parts = Vec::new();
    while let Ok(part) = assistant.call("read", json!({"url": url, "part": parts.len() + 1})).await
    {
        parts.push(part);
    }
    assert!(
        parts.len() == 4 && parts[0].contains("part=2") && parts[0].contains("- On rules (#rules)")
    );
    let whole =
        scene.world.cache.get(&format!("/v1/document?as=markdown&url={url}")).await.text().await;
    assert_eq!(
        String::from_iter(parts.iter().map(|it| it.split_once("\n\n").unwrap().1)),
        whole.unwrap()
    );
}

#[tokio::test]
async fn changes_go_on_from_a_time_or_a_cursor_and_a_diff_shows_the_edit() {
    let world = World::start().await;
    publish(&world, &[("a", "s:Ten.")]).await;
    publish(&world, &[("b", "s:Open.")]).await;
    let (mut assistant, time) = (Assistant::start(&world.cache, &[]).await, jiff::Timestamp::now());
    let (first, answer) =
        assistant.list("changes", json!({"limit": 1, "since": "1d", "prefix": ""})).await;
    assert_eq!((&*first, &answer["more"]), ("a", &json!(true)));
    let (second, answer) = assistant.list("changes", json!({"cursor": answer["cursor"]})).await;
    assert_eq!(second, "b");

    world.notify(remove("b")).await;
    publish(&world, &[("a", "s:Eleven.")]).await;
    for arguments in [json!({"cursor": answer["cursor"]}), json!({"since": time})] {
        let (paths, answer) = assistant.list("changes", arguments).await;
        assert_eq!((&*paths, &answer["changes"][0]["change"]), ("b a", &json!("removed")));
    }
    let diff = assistant.call("diff", json!({"url": world.site.url("a#s")})).await.unwrap();
    assert!(diff.ends_with("\n-Ten.\n+Eleven.\n"), "{diff}");
}

#[tokio::test]
async fn what_a_site_refuses_for_ai_input_is_left_out_even_if_the_index_is_behind() {
    let scene = Scene::start(None).await;
    let world = &scene.world;
    world.operate("set", &["--history-keep-removed=forever"]).await;
    publish(world, &[("open", "s:anchor"), ("late", "s:anchor"), ("gone", "s:anchor")]).await;
    publish_with_signal(world, "early", "s:anchor", "ai-input=no").await;
    scene.update(&[]).await;
    for path in ["late", "gone"] {
        publish_with_signal(world, path, "s:anchor chain", "ai-input=no").await;
    }
    let mut assistant = Assistant::start(&world.cache, &["--index", &scene.index]).await;
    assert_eq!(assistant.list("search", json!({"query": "anchor"})).await.0, "open#s");
    assert_eq!(assistant.list("changes", json!({})).await.0, "open");
    world.notify(remove("gone")).await;
    for (tool, path) in [("read", "early"), ("read", "late"), ("diff", "late"), ("diff", "gone")] {
        let refusal = assistant.call(tool, json!({"url": world.site.url(path)})).await.unwrap_err();
        assert!(refusal.contains("ai-input"), "{refusal}");
    }
    assert_eq!(scene.find("anchor").await, "early#s gone#s late#s open#s");
}

#[tokio::test]
async fn a_mistake_or_an_outage_is_an_answer_and_the_session_goes_on() {
    let mut world = World::start().await;
    publish(&world, &[("a", "s:anchor")]).await;
    let (mut assistant, url) = (Assistant::start(&world.cache, &[]).await, world.site.url("a"));
    for (tool, arguments, said) in [
        ("search", json!({"query": "anchor"}), "--index"),
        ("read", json!({"page": url}), "unknown field `page`"),
        ("read", json!({"url": url, "section": "fees"}), "On s (#s)"),
        ("read", json!({"url": world.site.url("b")}), "no such document"),
        ("changes", json!({"since": "last week"}), "such as"),
    ] {
        let failure = assistant.call(tool, arguments).await.unwrap_err();
        assert!(failure.contains(said), "{failure}");
    }
    let wrong_token = Output::of(world.cache.reader(&["mcp"]).env("LCC_TOKEN", "wrong")).await;
    assert!(wrong_token.status == 1 && wrong_token.stdout.is_empty(), "{wrong_token:?}");

    world.cache.process.kill().await;
    assert!(
        assistant.call("read", json!({"url": url})).await.unwrap_err().contains("cannot reach")
    );
    drop(assistant.child.stdin.take());
    assert!(assistant.child.wait().await.unwrap().success());
}

#[tokio::test]
#[ignore = "needs the Python package mcp"]
async fn the_official_client_lists_the_tools_and_calls_each() {
    let scene = Scene::start(None).await;
    let World { cache, site, .. } = &scene.world;
    for fee in ["fees:A berth costs ten.", "fees:A berth costs eleven."] {
        publish(&scene.world, &[("a", fee)]).await;
    }
    scene.update(&[]).await;
    let mut client = Command::new("python3");
    client.args([
        "tests/e2e/interop/mcp_client.py",
        &site.url("a"),
        env!("CARGO_BIN_EXE_lcc"),
        "mcp",
    ]);
    client
        .args(["--server", &cache.url(""), "--index", &scene.index])
        .env("LCC_TOKEN", &cache.token);
    let printed = Output::of(&mut client).await.ok().stdout;

    let sessions: Vec<Value> =
        printed.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!([&sessions[0]["revision"], &sessions[1]["revision"]], ["2026-07-28", "2025-11-25"]);
    for (tool, said) in [
        ("search", "a#fees"),
        ("read", "costs eleven"),
        ("changes", "Harbour"),
        ("diff", "-A berth costs ten."),
    ] {
        assert!(
            sessions.iter().all(|it| it["answers"][tool].as_str().unwrap().contains(said)),
            "{printed}"
        );
    }
}

#[tokio::test]
async fn a_link_is_followed_to_its_folder_and_to_a_page_without_that_anchor() {
    let world = World::start().await;
    publish(&world, &[("docs/", "s:anchor")]).await;
    let mut assistant = Assistant::start(&world.cache, &[]).await;
    for link in ["docs", "docs/index.html#s", "docs/#elsewhere"] {
        let text = assistant.call("read", json!({"url": world.site.url(link)})).await.unwrap();
        assert!(text.ends_with("anchor\n"), "{text}");
        assert_eq!(text.contains("No heading has"), link.ends_with("elsewhere"));
    }
}

#[tokio::test]
async fn a_narrow_token_finds_its_own_pages_behind_those_of_others() {
    let mut scene = Scene::start(None).await;
    let (site, other) = scene.world.add_site().await;
    site.put("own", page("s:A page among several other words.", 0));
    other.notify(update("own")).await;
    scene.world.notify(scene.world.site.put_many(40)).await;
    scene.world.cache.extracted().await;
    scene.update(&[]).await;
    let cache = &mut scene.world.cache;
    cache.token =
        cache.command(&["token", "add", "one", "--provider", &other.id]).await.ok().stdout;
    let mut assistant = Assistant::start(cache, &["--index", &scene.index]).await;
    let (paths, answer) = assistant.list("search", json!({"query": "page tide", "limit": 2})).await;
    assert_eq!((&*paths, &answer["hits"][0]["has_only_some_words"]), ("own#s", &json!(true)));
}
