//! `lcc front`: two caches that look like one, and moving a provider between them.

use std::time::Duration;

use lcc_model::{ChangePage, Code};
use rand::{SeedableRng, rngs::SmallRng};
use reqwest::Method;
use serde_json::{Value, json};

use crate::world::*;

/// The front, and its sub-caches `a` and `b`.
pub async fn start() -> (Cache, [Cache; 2]) {
    let settings = ["intake.full_sets_per_day=100000"];
    let subs = [Cache::start(&settings).await, Cache::start(&settings).await];
    (Cache::front(&subs).await, subs)
}

/// A provider of `home` that speaks to the front.
pub async fn provider(front: &Cache, home: &Cache, site: &Site) -> Provider {
    let Provider { id, password, prefix, .. } = home.add_provider(&site.url("")).await;
    front.provider(&id, &password, &prefix)
}

#[tokio::test]
async fn providers_and_readers_see_one_cache() {
    let ((front, subs), site) = (start().await, Site::start().await);
    let providers =
        [provider(&front, &subs[0], &site).await, provider(&front, &subs[1], &site).await];
    assert_ne!(providers[0].id, providers[1].id);
    providers[0].notify(site.put_many(3)).await;
    let over_http = http()
        .post(front.url("/v1/sets"))
        .basic_auth(&providers[1].id, Some(&providers[1].password));
    assert_eq!(
        over_http.body(providers[1].set("partial", &update("0"))).send().await.unwrap().status(),
        200
    );
    front.idle().await;
    assert_eq!(
        [
            subs[0].status().await.documents,
            subs[1].status().await.documents,
            front.status().await.documents
        ],
        [3, 1, 4]
    );

    let (mut seen, mut page) = (0, front.json::<ChangePage>("/v1/changes?limit=1").await);
    while !page.changes.is_empty() {
        seen += page.changes.len();
        page = front.json(&format!("/v1/changes?limit=1&since={}", page.cursor)).await;
    }
    assert_eq!(seen, 4);
    let waiting = format!("/v1/changes?wait=60&since={}", page.cursor);
    let (page, _) =
        tokio::join!(front.json::<ChangePage>(&waiting), providers[1].notify(update("1")));
    assert_eq!(page.changes.len(), 1);

    let rows = front
        .request(Method::POST, "/v1/query")
        .body("<query content='yes'/>")
        .send()
        .await
        .unwrap()
        .text()
        .await
        .unwrap();
    assert!(rows.matches("<content>").count() == 5 && rows.contains(&page.cursor), "{rows}");
    assert_eq!(
        front.get(&format!("/v1/document?url={}", site.url("2"))).await.text().await.unwrap(),
        "page 2"
    );
    let token = front
        .command(&["token", "add", "limited", "--provider", &providers[1].id])
        .await
        .ok()
        .stdout;
    let limited =
        http().get(front.url("/v1/changes")).bearer_auth(token.trim()).send().await.unwrap();
    assert_eq!(limited.json::<ChangePage>().await.unwrap().changes.len(), 2);
}

#[tokio::test]
async fn sites_register_log_in_and_ping_through_the_front() {
    let (front, subs) = start().await;
    let post = async |path: &str, body: Value| {
        http().post(front.url(path)).json(&body).send().await.unwrap()
    };
    // Sites are spread by their address, so it takes a few to reach the second sub-cache.
    while subs[1].status().await.providers == 0 {
        let site = Site::start().await;
        let ticket: Value = post("/v1/registrations", json!({"url_prefix": site.url("")}))
            .await
            .json()
            .await
            .unwrap();
        let [id, password, secret, secret_url] =
            ["id", "password", "secret", "secret_url"].map(|key| ticket[key].as_str().unwrap());
        site.put(secret_url.rsplit('/').next().unwrap(), secret);
        assert_eq!(
            post(&format!("/v1/registrations/{id}/verify"), json!({"password": password}))
                .await
                .status(),
            200
        );

        let login = http()
            .post(front.url("/login"))
            .body(format!("id={id}&password={password}"))
            .send()
            .await
            .unwrap();
        let cookie = login.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
        let account =
            http().get(front.url("/account")).header("cookie", cookie).send().await.unwrap();
        assert!(account.text().await.unwrap().contains(&site.url("")));

        site.put("the-sites-key.txt", "the-sites-key");
        site.put("pinged", "");
        let ping =
            json!({"host": "127.0.0.1", "key": "the-sites-key", "urlList": [site.url("pinged")]});
        assert!(post("/indexnow", ping).await.status().is_success());
        let query = format!("/v1/changes?wait=60&provider={id}");
        assert_eq!(
            front.json::<ChangePage>(&query).await.changes[0].url().as_str(),
            site.url("pinged")
        );
    }
}

#[tokio::test]
async fn a_sub_cache_that_is_down_gives_an_error_and_never_a_gap() {
    let mut subs = [Cache::start_in(Vec::new(), &[]).await, Cache::start_in(Vec::new(), &[]).await];
    let (mut front, site) = (Cache::front(&subs).await, Site::start().await);
    let providers =
        [provider(&front, &subs[0], &site).await, provider(&front, &subs[1], &site).await];
    subs[1].process.kill().await;
    std::fs::rename(subs[1].path("data"), subs[1].path("unmounted")).unwrap();
    front.kill_and_restart().await;

    providers[0].notify("").await;
    assert_eq!(providers[1].send("partial", "").await.refused().code, Code::TRY_LATER);
    for path in [
        "/v1/changes",
        "/v1/status",
        "/v1/export.tar.gz",
        &format!("/v1/content/{}", "0".repeat(64)),
    ] {
        let response = front.get(path).await;
        assert!(
            response.status() == 503 && response.text().await.unwrap().contains("sub-cache b"),
            "{path}"
        );
    }
}

#[tokio::test]
async fn a_provider_moves_there_and_back_while_it_notifies_and_no_reader_loses_its_way() {
    let (front, subs) = start().await;
    let site = Site::start().await;
    let provider = provider(&front, &subs[0], &site).await;
    let (id, mut random) = (provider.id.clone(), SmallRng::seed_from_u64(1));
    let (mut oracles, follower) = ([Oracle::of(site, provider)], Follower::start(&front));
    follower.expect_moves();
    let copy = front.path("copy").display().to_string();

    for (to, left) in [("b", &subs[0]), ("a", &subs[1])] {
        for _ in 0..10 {
            oracles[0].send_random(&mut random).await.accepted();
        }
        Output::of(&mut front.reader(&["pull", &copy])).await.ok();
        let moving = async {
            // It is killed ever later, until a run gets through.
            for patience in std::iter::successors(Some(Duration::from_millis(10)), |last| {
                Some(last.mul_f32(1.1) + Duration::from_millis(25))
            }) {
                if let Ok(run) = tokio::time::timeout(
                    patience,
                    front.command(&["front", "move", &id, "--to", to]),
                )
                .await
                {
                    return run.ok();
                }
            }
            unreachable!()
        };
        let notifying = async {
            for _ in 0..20 {
                oracles[0].send_random(&mut random).await;
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        tokio::join!(moving, notifying);

        audit(&front, &mut oracles, &follower).await.unwrap();
        assert!(left.documents().await.is_empty());
        for sub in &subs {
            sub.command(&["check"]).await.ok();
        }
        let fresh = front.path(to).display().to_string();
        for folder in [&copy, &fresh] {
            Output::of(&mut front.reader(&["pull", folder])).await.ok();
        }
        Output::of(tokio::process::Command::new("diff").args([
            "-r",
            "--exclude=.lcc",
            &copy,
            &fresh,
        ]))
        .await
        .ok();
    }
}

#[tokio::test]
async fn a_running_front_follows_the_restore_of_a_sub_cache() {
    let mut subs = [Cache::start(&[]).await, Cache::start_in(Vec::new(), &[]).await];
    let (front, site) = (Cache::front(&subs).await, Site::start().await);
    let provider = subs[1].add_provider(&site.url("")).await;
    site.put_many(4);
    let publish = async |home: &Cache, entries: String| {
        provider.notify(entries).await;
        home.idle().await;
        front.json::<ChangePage>("/v1/changes").await.cursor
    };
    let within = publish(&subs[1], update("0")).await;
    let backup = subs[1].back_up("backup").await;
    let beyond = publish(&subs[1], update("1")).await;

    subs[1].restore(&backup).await;
    publish(&subs[1], update("2") + &update("3")).await;
    assert_eq!(front.get(&format!("/v1/changes?since={beyond}")).await.status(), 410);
    let page: ChangePage = front.json(&format!("/v1/changes?since={within}")).await;
    assert_eq!(page.changes, subs[1].changes().await[1..]);

    let (http, uns, data) = (subs[1].url(""), subs[1].uns(), subs[1].path("data"));
    let places = ["--http", &http, "--uns", &uns, "--cache-data", data.to_str().unwrap()];
    front.command(&[&["front", "add", "b"], &places[..]].concat()).await.ok();
}

#[tokio::test]
async fn a_front_refuses_providers_of_its_own() {
    let subs = [Cache::start(&[]).await, Cache::start(&[]).await];
    let refused = Cache::front(&subs).await.command(&["provider", "add", "http://a.test/"]).await;
    assert!(refused.status == 2 && refused.stderr.contains("sub-cache"), "{refused:?}");
}
