//! Commands and purge notices around an install.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use axum::extract::Request;
use parking_lot::Mutex;
use reqwest::StatusCode;

use super::*;

#[tokio::test]
async fn hooks_run_in_order_around_the_swap_and_are_told_what_differs() {
    let world = World::start().await;
    let note = |moment| {
        format!(
            r#"--{moment}=cd "$LCC_DIR"; echo {moment} $LCC_RELEASE $(cat current/a "$LCC_RELEASE_DIR/a") >> log"#
        )
    };
    let lists = r#"; cat "$LCC_CHANGED" "$LCC_REMOVED" | xargs -0 cat >> log"#;
    let mirror =
        world.mirror("a", &[&note("before"), &note("during"), &(note("after") + lists)]).await;
    world.roll_out(&[("a", "old "), ("same", "same "), ("$(b)%20c", "removed")]).await;
    fs::remove_file(mirror.folder.join("log")).unwrap();

    world.notify(remove("$(b)%20c")).await;
    world.roll_out(&[("a", "new ")]).await;
    let log = fs::read_to_string(mirror.folder.join("log")).unwrap();
    assert_eq!(log, "before 2 old new\nduring 2 old new\nafter 2 new new\nnew removed");
}

#[tokio::test]
async fn a_failing_hook_stops_the_install_on_that_mirror_and_is_reported() {
    let world = World::start().await;
    let mut stopped = Vec::new();
    for moment in ["before", "during", "after"] {
        stopped.push((
            moment,
            world.mirror(moment, &[&format!("--{moment}=test $LCC_RELEASE != 2")]).await,
        ));
    }
    let sound = world.mirror("sound", &[]).await;
    world.roll_out(&[("a", "1")]).await;

    world.edit(&[("a", "2")]).await;
    assert_eq!(world.try_release(&["create", "--quorum=75", "--wait"]).await.status, 3);
    assert_eq!(sound.read("a").unwrap(), "2");
    for (moment, mirror) in &stopped {
        let said = world.mirror_reaches(moment, MirrorState::Failed).await;
        assert!(said.contains(&format!("release 2: the --{moment} command failed")), "{said}");
        assert_eq!(mirror.read("a").unwrap(), "1");
    }

    world.roll_out(&[("a", "3")]).await;
    assert!(stopped.iter().all(|(_, mirror)| mirror.read("a").unwrap() == "3"));
}

#[tokio::test]
async fn a_hook_that_hangs_is_stopped_and_its_mirror_does_not_count_toward_the_quorum() {
    let world = World::start().await;
    let _mirror = world.mirror("a", &["--before=sleep 600", "--hook-timeout=100ms"]).await;
    world.release(&["create"]).await;
    assert!(world.mirror_reaches("a", MirrorState::Failed).await.contains("stopped after 100ms"));
    assert_eq!(world.releases().await.releases[0].installed_at, None);
}

#[tokio::test]
async fn purge_notices_follow_the_install_and_outlast_a_crash_and_a_refusal() {
    let world = World::start().await;
    let (purged, is_down) = (Arc::new(Mutex::new(Vec::new())), Arc::new(AtomicBool::new(false)));
    let (seen, refuses, live) = (purged.clone(), is_down.clone(), world.cache.path("a/current/a"));
    let varnish = axum::Router::new().fallback(async move |request: Request| {
        if refuses.load(Relaxed) {
            return StatusCode::METHOD_NOT_ALLOWED;
        }
        let (host, live) =
            (request.headers()["host"].to_str().unwrap(), fs::read_to_string(live).unwrap());
        seen.lock().push(format!("{} http://{host}{} at {live}", request.method(), request.uri()));
        StatusCode::OK
    });
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let purge = format!("--purge=http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, varnish).into_future());
    let receives = async |paths: &[&str], live: &str| {
        let notice = |path: &&str| format!("PURGE {} at {live}", world.site.url(path));
        until("the notices are in", async || {
            paths.iter().all(|it| purged.lock().contains(&notice(it)))
        })
        .await;
        let others: Vec<_> = purged
            .lock()
            .drain(..)
            .filter(|it| !paths.iter().any(|path| notice(path) == *it))
            .collect();
        assert_eq!(others, [""; 0]);
    };

    let mut mirror =
        world.mirror("a", &[&purge, "--after=test $LCC_RELEASE = 1 || kill -9 $PPID"]).await;
    world.roll_out(&[("a", "1"), ("same", "same"), ("removed?q", "removed")]).await;
    receives(&["a", "same", "removed?q"], "1").await;

    world.notify(remove("removed?q")).await;
    world.edit(&[("a", "2")]).await;
    world.release(&["create"]).await;
    assert_eq!(mirror.process.ended().await, None);
    is_down.store(true, Relaxed);
    let mirror = world.mirror("a", &[&purge, "--after=touch \"$LCC_DIR/finished\""]).await;
    assert!(world.mirror_reaches("a", MirrorState::Failed).await.contains("405"));
    assert!(mirror.folder.join("finished").exists());

    is_down.store(false, Relaxed);
    world.mirror_reaches("a", MirrorState::Current).await;
    receives(&["a", "removed?q"], "2").await;
}
