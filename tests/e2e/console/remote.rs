//! The operator's commands with `--server`, and away from any data folder.

use crate::world::*;

#[tokio::test]
async fn the_commands_say_the_same_over_http_as_on_the_data() {
    let (cache, site, tracked) =
        (Cache::start(&["track.delay=0s"]).await, Site::start().await, Site::start().await);
    let remote = async |arguments: &[&str]| Output::of(&mut cache.reader(arguments)).await;
    let added = remote(&["provider", "add", &site.url(""), "--json"]).await.ok().json();
    cache.provider("1", added["password"].as_str().unwrap(), "").notify("").await;
    remote(&["provider", "set", "1", "--priority", "-2", "--ignore", ".ad", "--ignore", "nav"])
        .await
        .ok();
    remote(&["token", "add", "partner", "--provider", "1"]).await.ok();
    remote(&["token", "set", "partner", "--mirror", "true"]).await.ok();
    tracked.put("", "<p>Tides");
    let found =
        remote(&["track", &tracked.url(""), "--wait", "--every", "1h", "--json"]).await.ok().json();
    assert_eq!((found["pages"].as_u64(), found["every"].as_str()), (Some(1), Some("1h")));
    remote(&["track", "stop", &tracked.url("")]).await.ok();
    cache.extracted().await;

    for arguments in [
        &["provider", "list"][..],
        &["provider", "show", "1"],
        &["provider", "pause", "1"],
        &["provider", "confirm-removals", "1"],
        &["token", "list"],
        &["track", "list"],
        &["provider", "show", "9"],
        &["provider", "set", "1", "--max-space", "much"],
        &["token", "add", "partner"],
        &["token", "revoke", "nobody"],
        &["track", "stop", "1"],
    ] {
        let arguments = [arguments, &["--json"]].concat();
        let (local, remote) = (cache.command(&arguments).await, remote(&arguments).await);
        assert_eq!((local.status, local.json()), (remote.status, remote.json()), "{arguments:?}");
    }
    for action in ["resume", "try-now", "re-extract", "reset-password", "remove"] {
        remote(&["provider", action, "1"]).await.ok();
    }
}

#[tokio::test]
async fn a_site_that_gives_no_page_is_not_left_tracked() {
    let (cache, site) = (Cache::start(&[]).await, Site::start().await);
    let refused = Output::of(&mut cache.reader(&["track", &site.url("")])).await;
    assert!(refused.status == 1 && refused.stderr.contains("404"), "{refused:?}");
    assert_eq!(cache.status().await.providers, 0);
}

#[tokio::test]
async fn a_flag_wins_over_a_variable_and_the_data_wins_over_the_servers_variable() {
    let (here, there) = (Cache::start_in(Vec::new(), &[]).await, Cache::start(&[]).await);
    here.command(&["token", "add", "here"]).await.ok();
    there.command(&["token", "add", "there"]).await.ok();
    let (data, server) = (here.path("data").display().to_string(), there.url(""));
    for (flags, variables, expected) in [
        (&[][..], &[("LCC_SERVER", &*server), ("LCC_DATA", ""), ("LCC_STORE", "")][..], "\nthere "),
        (&[], &[("LCC_SERVER", ""), ("LCC_DATA", &data)], "\nhere "),
        (&[], &[("LCC_SERVER", &server), ("LCC_DATA", &data)], "\nhere "),
        (&["--data", &data], &[("LCC_SERVER", &server)], "\nhere "),
        (&["--server", &server], &[("LCC_DATA", &data)], "\nthere "),
    ] {
        for arguments in
            [[&["token", "list"], flags].concat(), [&["token"], flags, &["list"]].concat()]
        {
            let mut list = lcc(&arguments);
            let listed =
                Output::of(list.envs(variables.iter().copied()).env("LCC_TOKEN", &there.token))
                    .await
                    .ok();
            assert!(listed.stdout.contains(expected), "{arguments:?} {variables:?}: {listed:?}");
        }
    }
    assert_eq!(
        Output::of(&mut lcc(&["token", "list", "--data", &data, "--server", &server])).await.status,
        2
    );
}

#[tokio::test]
async fn away_from_the_data_a_command_that_adds_nothing_creates_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let run = async |arguments: &[&str]| Output::of(lcc(arguments).current_dir(&folder)).await;
    for arguments in [
        &["provider", "list"][..],
        &["provider", "pause", "1"],
        &["token", "list"],
        &["token", "revoke", "a"],
        &["track", "list"],
        &["front", "list"],
        &["check"],
        &["compact"],
    ] {
        let output = run(arguments).await;
        assert!(
            output.status == 1 && output.stderr.contains("there is no cache in ./lcc-data"),
            "{output:?}"
        );
        assert_eq!(folder.path().read_dir().unwrap().count(), 0, "{arguments:?}");
    }
    let made = run(&["token", "add", "me"]).await.ok();
    assert!(
        made.stderr.contains("makes a new one") && made.stderr.contains("--server"),
        "{made:?}"
    );
    assert!(!run(&["token", "add", "you"]).await.ok().stderr.contains("new one"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_command_that_only_reads_makes_no_tables_in_an_empty_database() {
    let postgres = Postgres::start().await;
    let output = Output::of(&mut lcc(&["provider", "list", "--store", &postgres.url()])).await;
    assert!(output.status == 1 && output.stderr.contains("there is no cache"), "{output:?}");
    assert_eq!(
        postgres.sql("SELECT COUNT(*) FROM pg_tables WHERE tablename = 'cache'").await.trim(),
        "0"
    );
}
