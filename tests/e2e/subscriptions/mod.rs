//! Subscriptions: who may have one, and what holds for all of them. A module for each channel.

mod email;
pub mod inbox;
mod purge;
pub mod receiver;
mod webhook;
pub mod websub;

use lcc_model::{SubscriptionList, SubscriptionState, SubscriptionStatus};
use reqwest::{Method, Response};
use rustix::process::Signal;
use serde_json::{Value, json};

use self::receiver::Receiver;
use crate::world::*;

const ROUTE: &str = "/v1/subscriptions";

fn webhook(prefix: &str, receiver: &Receiver) -> Value {
    json!({"prefix": prefix, "deliver": "webhook", "target": receiver.url("hook")})
}

fn with(mut request: Value, field: &str, value: impl Into<Value>) -> Value {
    request[field] = value.into();
    request
}

async fn post(cache: &Cache, token: &str, request: &Value) -> Response {
    http().post(cache.url(ROUTE)).bearer_auth(token).json(request).send().await.unwrap()
}

/// Makes a subscription with `token`, and returns its id.
async fn subscribe_as(cache: &Cache, token: &str, request: Value) -> String {
    let response = post(cache, token, &request).await;
    assert_eq!(response.status(), 201, "{}", response.text().await.unwrap());
    response.json::<Value>().await.unwrap()["id"].as_str().unwrap().into()
}

async fn subscribe(cache: &Cache, request: Value) -> String {
    subscribe_as(cache, &cache.token, request).await
}

async fn all(cache: &Cache) -> Vec<SubscriptionStatus> {
    cache.json::<SubscriptionList>(ROUTE).await.subscriptions
}

async fn status(cache: &Cache, id: &str) -> SubscriptionStatus {
    cache.json(&format!("{ROUTE}/{id}")).await
}

async fn reaches(cache: &Cache, id: &str, state: SubscriptionState) {
    until(&format!("it is {state:?}"), async || status(cache, id).await.state == state).await;
}

async fn add_token(cache: &Cache, arguments: &[&str]) -> String {
    cache.command(&[&["token", "add"], arguments].concat()).await.ok().stdout.trim().into()
}

async fn assert_refused(response: Response, status: u16, said: &str) {
    let (found, text) = (response.status(), response.text().await.unwrap());
    assert!(found == status && text.contains(said), "{found}: {text}");
}

#[tokio::test]
async fn the_command_subscribes_lists_shows_and_ends() {
    let (world, receiver) = (World::start().await, Receiver::start());
    let run = async |arguments: &[&str]| {
        Output::of(&mut world.cache.reader(&[&["subscribe"], arguments].concat())).await
    };
    let (page, hook) = (world.site.url("a"), receiver.url("hook"));
    let made = run(&["--url", &page, "--webhook", &hook, "--json"]).await.ok().json();
    let id = made["id"].as_str().unwrap();

    world.publish("a.html", "another page").await;
    world.publish("a", "the page").await;
    assert!(receiver.call(0).await.is_signed_with(made["secret"].as_str().unwrap()));
    assert_eq!(receiver.changes(), ["put a"]);
    reaches(&world.cache, id, SubscriptionState::Current).await;
    for arguments in [&["list"][..], &["show", id]] {
        let said = run(arguments).await.ok().stdout;
        assert!([id, &page, &hook, "up to date"].iter().all(|part| said.contains(part)), "{said}");
    }
    assert!(!run(&["list", "--json"]).await.stdout.contains("secret"));

    run(&["end", id]).await.ok();
    assert_eq!([run(&["show", id]).await.status, run(&["--url", &page]).await.status], [1, 2]);
    let mail = run(&["--url", &page, "--email", "ada@site.test"]).await;
    assert!(mail.status == 1 && mail.stderr.contains("mail.smtp_url"), "{mail:?}");
}

#[tokio::test]
async fn a_subscription_sees_what_its_token_may_and_ends_with_it() {
    let world = World::with(&["--public-read"]).await;
    let (other_site, other_provider) = world.add_site().await;
    let (limited, witness) = (Receiver::start(), Receiver::start());
    let token = add_token(&world.cache, &["limited", "--provider", &world.provider.id]).await;
    assert_refused(post(&world.cache, "", &webhook("", &limited)).await, 401, "lcc token add")
        .await;
    let id = subscribe_as(&world.cache, &token, webhook("", &limited)).await;
    let others = subscribe(&world.cache, webhook("", &witness)).await;

    other_provider.notify(other_site.put_many(1)).await;
    witness.gets("put 0").await;
    world.publish("a", "a").await;
    limited.gets("put a").await;
    let ask = async |method, path: String| {
        http().request(method, world.cache.url(&path)).bearer_auth(&token).send().await.unwrap()
    };
    assert_eq!(ask(Method::DELETE, format!("{ROUTE}/{others}")).await.status(), 404);
    let own: SubscriptionList = ask(Method::GET, ROUTE.into()).await.json().await.unwrap();
    assert_eq!(own.subscriptions.iter().map(|own| own.id.to_string()).collect::<Vec<_>>(), [id]);

    world.cache.command(&["token", "revoke", "limited"]).await.ok();
    add_token(&world.cache, &["limited"]).await;
    world.publish("b", "b").await;
    witness.gets("put b").await;
    assert_eq!((limited.changes(), all(&world.cache).await.len()), (vec!["put a".into()], 1));
}

#[tokio::test]
async fn the_number_of_subscriptions_is_bounded() {
    let cache = Cache::start(&["subscriptions.max=3", "subscriptions.per_token=2"]).await;
    let (request, other) = (webhook("", &Receiver::down()), add_token(&cache, &["other"]).await);
    let first = subscribe(&cache, request.clone()).await;
    subscribe(&cache, request.clone()).await;
    assert_refused(post(&cache, &cache.token, &request).await, 409, "subscriptions.per_token")
        .await;
    subscribe_as(&cache, &other, request.clone()).await;
    assert_refused(post(&cache, &other, &request).await, 409, "subscriptions.max").await;

    let ended = cache.request(Method::DELETE, &format!("{ROUTE}/{first}")).send().await.unwrap();
    assert_eq!(ended.status(), 204);
    subscribe_as(&cache, &other, request).await;
}

#[tokio::test]
async fn the_address_guard_judges_a_target_when_it_is_given_and_at_each_delivery() {
    let (mut world, receiver) = (World::start().await, Receiver::down());
    let id = subscribe(&world.cache, webhook("", &receiver)).await;
    world.publish("a", "a").await;
    world.cache.process.kill().await;
    world.cache.arguments.retain(|argument| !argument.starts_with("--allow-net"));
    receiver.come_up();
    world.cache.restart().await;

    let (cache, advice) = (&world.cache, "--allow-net 127.0.0.1/32");
    until("the guard refuses", async || status(cache, &id).await.describe().contains(advice)).await;
    for channel in ["webhook", "purge"] {
        let request = with(webhook("", &receiver), "deliver", channel);
        assert_refused(post(cache, &cache.token, &request).await, 422, advice).await;
    }
    let by_websub =
        websub::ask(cache, "subscribe", &world.site.url("a"), &receiver.url("hook"), &[]).await;
    assert_refused(by_websub, 422, advice).await;
    assert_eq!(receiver.attempts(), 0);
}

#[tokio::test]
async fn a_front_delivers_the_changes_of_all_its_sub_caches() {
    let (subs, site, receiver) = (
        [Cache::start(&[]).await, Cache::start(&[]).await],
        Site::start().await,
        Receiver::start(),
    );
    let mut front = Cache::front(&subs).await;
    front.arguments.push("--allow-net=127.0.0.0/8".into());
    front.kill_and_restart().await;
    subscribe(&front, webhook(&site.url(""), &receiver)).await;
    for (sub, path) in subs.iter().zip(["a", "b"]) {
        site.put(path, path);
        sub.add_provider(&site.url("")).await.notify(update(path)).await;
        receiver.gets(&format!("put {path}")).await;
    }
    assert_eq!(receiver.changes(), ["put a", "put b"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn in_a_cluster_one_process_delivers_and_another_takes_over() {
    let (services, receiver) = (Services::start().await, Receiver::start());
    let courier = services.cache(&["--roles=api", "cluster.lease=3s"]).await;
    let world = World::around(courier.join(&["--roles=uns,qm,bot"]).await).await;
    let id = subscribe(&courier, webhook("", &receiver)).await;
    let delivered = async |path: &str, api: &Cache| {
        world.site.put(path, path);
        world.notify(update(path)).await;
        receiver.gets(&format!("put {path}")).await;
        reaches(api, &id, SubscriptionState::Current).await;
    };
    delivered("alone", &courier).await;
    let mut spare = courier.join(&["--roles=api", "cluster.lease=3s"]).await;
    delivered("beside", &spare).await;

    courier.process.signal(Signal::STOP);
    delivered("stopped", &spare).await;
    courier.process.signal(Signal::CONT);
    delivered("continued", &courier).await;
    spare.process.kill().await;
    delivered("killed", &courier).await;
    assert_eq!(
        receiver.changes(),
        ["put alone", "put beside", "put stopped", "put continued", "put killed"]
    );
}

#[tokio::test]
async fn a_subscription_begins_anew_when_its_token_reads_other_providers() {
    let (world, receiver) = (World::start().await, Receiver::start());
    let (site, provider) = world.add_site().await;
    let token = add_token(&world.cache, &["partner", "--provider", "1"]).await;
    subscribe_as(&world.cache, &token, webhook("", &receiver)).await;
    site.put("theirs", "theirs");
    provider.notify(update("theirs")).await;
    world.publish("ours", "ours").await;
    receiver.gets("put ours").await;

    world.cache.command(&["token", "set", "partner", "--provider", "2"]).await.ok();
    assert_eq!(receiver.call(1).await.json()["resync"], true);
    assert_eq!(receiver.changes(), ["put ours", "put theirs"]);
}
