//! Documents that have no Markdown, and harm no other.

use super::*;

#[tokio::test]
async fn each_bad_document_has_its_reason_and_the_rest_go_on() {
    let (world, mut reader) = (World::start().await, Reader::default());
    let bad = [
        ("deep", "text/html", "<div>".repeat(100_000).into_bytes(), "nested"),
        ("huge", "text/html", "<p>word".repeat(2_500_000).into_bytes(), "larger than"),
        ("binary", "text/html", noise(1, 50_000), "binary"),
        ("cut", "application/pdf", b"%PDF-1.7\n1 0 obj << /Type".to_vec(), "damaged"),
    ];
    for (path, mime, body, _) in &bad {
        world.site.serve(path, typed(mime, body.clone()));
        world.notify(update(path)).await;
    }
    world.publish("good", page("Open.", 1)).await;
    assert_eq!(reader.news(&world.cache).await, ["put good"]);

    let shown = world.cache.command(&["provider", "show", &world.provider.id]).await.ok().stdout;
    for (path, .., reason) in bad {
        let (status, problem) = look_up(&world, path).await;
        assert!(status == 404 && problem.contains(reason), "{problem}");
        let is_named = |line: &str| line.contains(&world.site.url(path)) && line.contains(reason);
        assert!(shown.lines().any(is_named), "{shown}");
    }
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn an_extractor_that_is_killed_is_replaced_and_costs_no_page() {
    let (world, mut reader) = (World::start().await, Reader::default());
    world.publish("a", page("One.", 1)).await;
    reader.news(&world.cache).await;
    let threads = std::fs::read_dir(format!("/proc/{}/task", world.cache.process.id())).unwrap();
    let children =
        threads.filter_map(|it| std::fs::read_to_string(it.unwrap().path().join("children")).ok());
    let children: String = children.collect();
    assert!(!children.is_empty());
    for id in children.split_whitespace() {
        let id = rustix::process::Pid::from_raw(id.parse().unwrap()).unwrap();
        rustix::process::kill_process(id, rustix::process::Signal::KILL).unwrap();
    }
    world.publish("a", page("Two.", 1)).await;
    assert_eq!(reader.news(&world.cache).await, ["put a"]);
}
