//! What every target must do. The folder has a test for each rule, and an engine one for all, since it
//! is slow to start.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::engine::{Engine, KEY, Kind};
use super::target::Scene;
use super::*;

macro_rules! suite {
    ($($rule:ident),+; for_engines: $($engine_rule:ident),+) => {
        mod folder {
            $(#[tokio::test]
            async fn $rule() {
                super::$rule(super::Scene::start(None).await).await;
            })+
        }

        async fn run_all(kind: Kind) {
            let engine = Engine::start(kind).await;
            $(eprintln!("{}", stringify!($rule));
            $rule(Scene::start(Some(&engine)).await).await;)+
            $(eprintln!("{}", stringify!($engine_rule));
            $engine_rule(Scene::start(Some(&engine)).await, &engine).await;)+
        }
    };
}

suite!(
    only_a_page_whose_text_changed_is_written_and_its_old_words_go,
    a_page_that_refuses_search_is_taken_out,
    kills_at_random_moments_change_nothing,
    after_an_expired_cursor_only_the_difference_is_written,
    other_filters_or_another_token_select_anew_and_a_slip_empties_nothing,
    a_follower_writes_a_deleted_index_again;
    for_engines:
    a_record_has_the_fields_of_its_section,
    an_emptied_index_or_a_lost_ledger_is_mended,
    an_older_copy_of_the_index_is_brought_up_to_date,
    the_cursor_waits_for_an_engine_that_is_down,
    a_users_own_index_keeps_its_settings_and_a_rejected_record_holds_up_no_other
);

#[tokio::test]
#[ignore = "needs Meilisearch"]
async fn meilisearch_keeps_every_rule() {
    run_all(Kind::Meilisearch).await;
}

#[tokio::test]
#[ignore = "needs OpenSearch"]
async fn opensearch_keeps_every_rule() {
    run_all(Kind::OpenSearch).await;
}

async fn only_a_page_whose_text_changed_is_written_and_its_old_words_go(scene: Scene<'_>) {
    let world = &scene.world;
    let (quiet, gone) = (("quiet", "fees:seagull"), ("gone", "fees:wreck"));
    publish(world, &[("a", "fees:copper, tides:ebbing, boats:dinghy"), quiet, gone]).await;
    assert_eq!(scene.update(&[]).await, [3, 0]);
    assert_eq!(scene.find("ebbing").await, "a#tides");
    scene.seal("seagull").await;

    // Each deploy rebuilds all three pages.
    for (sections, written, old, new) in [
        ("fees:silver, tides:ebbing, boats:dinghy", 1, "copper", ("silver", "a#fees")),
        ("fees:silver, boats:dinghy", 1, "ebbing", ("dinghy", "a#boats")),
        ("fees:silver, boats:dinghy", 0, "copper", ("wreck", "gone#fees")),
    ] {
        publish(world, &[("a", sections), quiet, gone]).await;
        assert_eq!(scene.update(&[]).await, [written, 0]);
        assert_eq!([scene.find(old).await, scene.find(new.0).await], ["", new.1]);
    }
    world.notify(remove("gone")).await;
    assert_eq!(scene.update(&[]).await, [0, 1]);
    assert_eq!(scene.find("wreck").await, "");
    scene.assert_sealed("seagull").await;
}

async fn a_page_that_refuses_search_is_taken_out(scene: Scene<'_>) {
    let world = &scene.world;
    publish(world, &[("a", "s:anchor"), ("b", "s:anchor"), ("c", "s:anchor")]).await;
    scene.update(&[]).await;
    world.publish("a", page("s:anchor", 0) + "<meta name=robots content=noindex>").await;
    publish_with_signal(world, "b", "s:anchor", "search=no").await;
    publish_with_signal(world, "c", "s:anchor", "ai-train=no").await;
    assert_eq!((scene.update(&[]).await[1], &*scene.find("anchor").await), (2, "c#s"));
    publish(world, &[("a", "s:anchor")]).await;
    assert_eq!((scene.update(&[]).await, &*scene.find("anchor").await), ([1, 0], "a#s c#s"));
}

async fn kills_at_random_moments_change_nothing(scene: Scene<'_>) {
    const WORDS: [&str; 4] = ["anchor", "ballast", "compass", "dinghy"];
    let seed = rand::random();
    let (world, mut random) = (&scene.world, SmallRng::seed_from_u64(seed));
    publish(world, &[("quiet", "s:seagull")]).await;
    scene.update(&[]).await;
    scene.seal("seagull").await;

    // Each page has some of the words, each in a section of its own.
    let mut site = BTreeMap::<String, Vec<&str>>::new();
    for _ in 0..12 {
        for path in [0, 1].map(|half| format!("p{half}{}", random.random_range(0..3))) {
            let words: Vec<_> = WORDS.into_iter().filter(|_| random.random_bool(0.4)).collect();
            let sections = words.iter().enumerate().map(|(at, word)| format!("s{at}:{word}"));
            match Vec::from_iter(sections).join(",").as_str() {
                "" => drop(world.notify(remove(&path)).await),
                sections => publish(world, &[(&path, sections)]).await,
            }
            site.insert(path, words);
        }
        let mut follower = scene.follow().await;
        tokio::time::sleep(Duration::from_micros(
            2_f64.powf(random.random_range(10.0..18.5)) as u64
        ))
        .await;
        follower.kill().await;
    }
    assert!(scene.update(&[]).await[0] <= 6);
    for word in WORDS {
        let place = |(path, words): (&String, &Vec<_>)| {
            Some(format!("{path}#s{}", words.iter().position(|it| *it == word)?))
        };
        assert_eq!(
            scene.find(word).await,
            Vec::from_iter(site.iter().filter_map(place)).join(" "),
            "seed {seed}"
        );
    }
    scene.assert_sealed("seagull").await;
}

async fn after_an_expired_cursor_only_the_difference_is_written(mut scene: Scene<'_>) {
    publish(&scene.world, &[("a", "s:copper"), ("quiet", "s:seagull")]).await;
    let backup = scene.world.cache.back_up("backup").await;
    publish(&scene.world, &[("a", "s:silver, t:silver"), ("later", "s:silver")]).await;
    scene.update(&[]).await;
    scene.seal("seagull").await;

    scene.world.cache.restore(&backup).await;
    assert_eq!(scene.update(&[]).await, [1, 1]);
    assert_eq!([scene.find("copper").await, scene.find("silver").await], ["a#s", ""]);
    scene.assert_sealed("seagull").await;
}

async fn other_filters_or_another_token_select_anew_and_a_slip_empties_nothing(scene: Scene<'_>) {
    let (world, (other_site, other)) = (&scene.world, scene.world.add_site().await);
    other_site.put("c", page("s:compass", 0));
    other.notify(update("c")).await;
    publish(world, &[("docs/a", "s:anchor"), ("b", "s:anchor")]).await;
    let token =
        world.cache.command(&["token", "add", "one", "--provider", &world.provider.id]).await;
    Output::of(scene.command(&[]).env("LCC_TOKEN", token.ok().stdout)).await.ok();
    assert_eq!(scene.update(&[]).await, [1, 0]);

    let slip = Output::of(&mut scene.command(&["--prefix", &world.site.url("dosc/")])).await;
    assert!(slip.status == 1 && slip.stderr.contains("--force"), "{slip:?}");
    assert_eq!(scene.find("anchor").await, "b#s docs/a#s");
    assert_eq!(scene.update(&["--prefix", &world.site.url("docs/")]).await, [0, 2]);
    assert_eq!([scene.find("anchor").await, scene.find("compass").await], ["docs/a#s", ""]);
}

async fn a_follower_writes_a_deleted_index_again(scene: Scene<'_>) {
    let mut follower = scene.follow().await;
    publish(&scene.world, &[("a", "s:anchor")]).await;
    scene.comes_to_find("anchor", "a#s").await;
    scene.delete_index().await;
    publish(&scene.world, &[("b", "s:anchor")]).await;
    scene.comes_to_find("anchor", "a#s b#s").await;
    assert_eq!(follower.terminate().await, Some(0));

    scene.delete_index().await;
    assert_eq!((scene.update(&[]).await, &*scene.find("anchor").await), ([2, 0], "a#s b#s"));
}

async fn a_record_has_the_fields_of_its_section(scene: Scene<'_>, engine: &Engine) {
    let world = &scene.world;
    world
        .publish("a", page("fees:Some. </p><h3 id=large>Large</h3><p>\"Twenty\" <b>crowns</b>", 0))
        .await;
    world.cache.extracted().await;
    scene.update(&[]).await;
    let mut records = engine.search(&scene.index, "crowns").await;
    for made_up in ["id", "fingerprint"] {
        assert!(records[0].as_object_mut().unwrap().remove(made_up).unwrap().is_string());
    }
    let expected = json!({
        "url": world.site.url("a#large"), "page": world.site.url("a"), "anchor": "large",
        "title": "Harbour", "heading": "Large", "headings": ["On fees", "Large"], "text": "\"Twenty\" crowns",
        "language": "en", "position": 1, "provider": world.provider.id, "mime": "text/html", "ai_input": true,
    });
    assert_eq!((records, &*scene.find("").await), (vec![expected], "a#fees a#large"));

    if engine.kind == Kind::Meilisearch {
        let refused =
            Output::of(scene.command(&["--follow"]).env("LCC_INDEX_KEY", &KEY[1..])).await;
        assert!(refused.status == 1 && refused.stderr.contains("refuses the key"), "{refused:?}");
    }
}

async fn an_emptied_index_or_a_lost_ledger_is_mended(scene: Scene<'_>, engine: &Engine) {
    publish(&scene.world, &[("a", "s:anchor, t:anchor"), ("b", "s:anchor")]).await;
    scene.update(&[]).await;
    engine.empty_index(&scene.index).await;
    assert_eq!((scene.update(&[]).await, &*scene.find("").await), ([2, 0], "a#s a#t b#s"));

    engine.delete_index(&format!("{}-lcc-ledger", scene.index)).await;
    scene.world.notify(remove("b")).await;
    publish(&scene.world, &[("a", "s:anchor")]).await;
    assert_eq!((scene.update(&[]).await, &*scene.find("").await), ([1, 1], "a#s"));
}

async fn an_older_copy_of_the_index_is_brought_up_to_date(scene: Scene<'_>, engine: &Engine) {
    publish(&scene.world, &[("a", "s:copper"), ("b", "s:wreck")]).await;
    scene.update(&[]).await;
    for (old_word, path) in [("copper", None), ("wreck", Some("b"))] {
        let old = engine.search(&scene.index, old_word).await.remove(0);
        match path {
            Some(path) => drop(scene.world.notify(remove(path)).await),
            None => publish(&scene.world, &[("a", "s:silver")]).await,
        }
        scene.update(&[]).await;
        engine.put(&scene.index, old).await;
        scene.update(&[]).await;
        assert_eq!([scene.find(old_word).await, scene.find("silver").await], ["", "a#s"]);
    }
}

async fn the_cursor_waits_for_an_engine_that_is_down(mut scene: Scene<'_>, engine: &Engine) {
    let (relay, broken) = (Relay::to(engine.address).await, Site::start().await);
    broken.otherwise(|_| Some(Page::status(503)));
    scene.target = engine.target(relay.address, &scene.index);
    let follower = scene.follow().await;
    relay.lead_to(broken.address());
    publish(&scene.world, &[("a", "s:anchor")]).await;
    until("it has failed", async || follower.log().contains("trying again")).await;
    assert_eq!(Output::of(&mut scene.command(&[])).await.status, 75);
    relay.lead_to(engine.address);
    scene.comes_to_find("anchor", "a#s").await;
}

async fn a_users_own_index_keeps_its_settings_and_a_rejected_record_holds_up_no_other(
    scene: Scene<'_>,
    engine: &Engine,
) {
    let world = &scene.world;
    engine.make_own_index(&scene.index).await;
    let settings = engine.settings(&scene.index).await;
    publish(world, &[("a", "1:anchor, 2:copper, 3:anchor, 4:copper"), ("b", "1:anchor")]).await;
    scene.update(&[]).await;

    let unfit = format!("1:anchor, long:{}, 3:silver", "ballast ".repeat(3000));
    publish(world, &[("a", &unfit), ("c", "1:silver")]).await;
    for written in [2, 1] {
        let partly = Output::of(&mut scene.command(&[])).await;
        assert!(
            partly.status == 3 && partly.stderr.contains(&world.site.url("a#long")),
            "{partly:?}"
        );
        assert_eq!([&partly.json()["written"], &partly.json()["rejected"]], [written, 1]);
        assert_eq!(scene.find("").await, "a#1 a#3 b#1 c#1 own");
    }
    publish(world, &[("a", "1:anchor")]).await;
    assert_eq!((scene.update(&[]).await, &*scene.find("").await), ([1, 0], "a#1 b#1 c#1 own"));
    assert_eq!(engine.settings(&scene.index).await, settings);
}
