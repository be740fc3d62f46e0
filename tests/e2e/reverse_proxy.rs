//! A cache under a path of nginx, which is configured as the operators' guide says.

use std::fs;

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::subscriptions::{inbox::Inbox, receiver::Receiver};
use crate::world::*;

/// Where nginx connects from. The tests themselves come from 127.0.0.1.
const PROXY: &str = "127.0.0.2";

struct Proxied {
    world: World,
    public_url: String,
    _nginx: Nginx,
}

impl Proxied {
    async fn start(settings: &[&str]) -> Self {
        let guide = include_str!("../../docs/operators.md");
        let location = guide.split("```nginx").nth(1).unwrap().split("```").next().unwrap();
        let mut world = World::with(settings).await;
        // Each has to know the other's port, and a restart may find its own taken.
        loop {
            let inner = world.cache.url("");
            let location = location.replace("http://127.0.0.1:8470", &inner);
            let directives = format!("proxy_bind {PROXY}; {location}");
            let nginx = Nginx::start(&world.cache.path("none"), &directives).await;
            let (public_url, cache) = (nginx.url("lcc"), &mut world.cache);
            cache.arguments.retain(|argument| !argument.starts_with("--public-url"));
            cache.arguments.push(format!("--public-url={public_url}/"));
            cache.kill_and_restart().await;
            if cache.url("") == inner {
                return Self { world, public_url, _nginx: nginx };
            }
        }
    }

    fn url(&self, path: &str) -> String {
        format!("{}{path}", self.public_url)
    }

    fn request(&self, method: Method, url: &str) -> RequestBuilder {
        assert!(url.starts_with(&self.url("/")), "{url} is not under {}", self.public_url);
        http().request(method, url).bearer_auth(&self.world.cache.token)
    }

    /// What a public URL gives, which must not name the cache's own address.
    async fn text(&self, url: &str) -> String {
        let response = self.request(Method::GET, url).send().await.unwrap();
        assert_eq!(response.status(), 200, "{url}");
        let text = response.text().await.unwrap();
        assert!(!text.contains(&self.world.cache.url("/")), "{text}");
        text
    }

    async fn post(&self, path: &str, body: Value) -> reqwest::Response {
        let response = self.request(Method::POST, &self.url(path)).json(&body).send().await;
        response.unwrap().error_for_status().unwrap()
    }

    /// The address that the cache records for a provider who claims to be 192.0.2.7.
    async fn address_seen(&self, server: &str) -> String {
        let Provider { id, password, .. } = &self.world.provider;
        let request = http().post(format!("{server}/v1/connections"));
        let request = request.basic_auth(id, Some(password)).header("x-forwarded-for", "192.0.2.7");
        assert_eq!(request.send().await.unwrap().status(), 200);
        self.world.provider.status().await.last_ip.unwrap().to_string()
    }
}

/// Each text that stands between `start` and `end`.
fn between<'a>(text: &'a str, start: &'a str, end: char) -> impl Iterator<Item = &'a str> {
    text.split(start).skip(1).map(move |rest| rest.split(end).next().unwrap())
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn only_a_trusted_proxy_names_the_client() {
    let trusting = Proxied::start(&[&format!("http.trusted_proxies={PROXY}")]).await;
    assert_eq!(trusting.address_seen(&trusting.public_url).await, "127.0.0.1");
    assert_eq!(trusting.address_seen(&trusting.world.cache.url("")).await, "127.0.0.1");
    let wary = Proxied::start(&[]).await;
    assert_eq!(wary.address_seen(&wary.public_url).await, PROXY);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn the_commands_work_and_readers_can_follow_every_link() {
    let proxied = Proxied::start(&[]).await;
    let Proxied { world: World { cache, site, provider }, public_url, .. } = &proxied;
    fs::create_dir(cache.path("site")).unwrap();
    fs::write(cache.path("site/a"), "page").unwrap();
    site.put("a", "page");
    let mut notify = lcc(&["notify", "site", "--wait", "--state=state", "--server", public_url]);
    notify.args(["--provider", &provider.id, "--url-prefix", &provider.prefix]);
    Output::of(notify.env("LCC_PASSWORD", &provider.password).current_dir(cache.path("")))
        .await
        .ok();
    let mut pull = lcc(&["pull", "copy", "--server", public_url]);
    Output::of(pull.env("LCC_TOKEN", &cache.token).current_dir(cache.path(""))).await.ok();
    assert!(cache.path("copy").join(site.url("a").replace("http://", "")).exists());

    let api: Value = proxied.text(&proxied.url("/openapi.json")).await.parse().unwrap();
    assert_eq!(api["servers"], json!([{"url": public_url}]));

    let (mut links, mut pages) = (vec![proxied.url("/.well-known/resourcesync")], 0);
    while let Some(link) = links.pop() {
        let text = proxied.text(&link).await;
        pages += usize::from(text == "page");
        links.extend(between(&text, "<loc>", '<').map(String::from));
        for up in between(&text, r#"rel="up" href=""#, '"') {
            proxied.text(up).await;
        }
    }
    assert_eq!(pages, 2, "one from each ResourceSync list");

    proxied.world.publish("x%2Fy", "escaped").await;
    let index = proxied.text(&proxied.url("/drp/1.xml")).await;
    let index_url = url::Url::parse(&proxied.url("/drp/1.xml")).unwrap();
    let base = index_url.join(between(&index, "base=\"", '"').next().unwrap()).unwrap();
    assert_eq!(proxied.text(base.join("x%2Fy").unwrap().as_str()).await, "escaped");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn pages_and_their_redirects_stay_under_the_path() {
    let proxied = Proxied::start(&[]).await;
    let World { cache, provider, .. } = &proxied.world;
    let origin = proxied.public_url.strip_suffix("/lcc").unwrap();
    let resolve = |page: &str, link: &str| {
        url::Url::parse(&proxied.url(page)).unwrap().join(link).unwrap().to_string()
    };
    let mut pages = Vec::new();
    for page in ["/", "/register", "/recover", "/verify", "/login"] {
        pages.push((page, proxied.text(&proxied.url(page)).await));
    }
    for (page, form) in [
        ("/login", format!("id={}&password={}", provider.id, provider.password)),
        ("/operator", format!("do=log-in&token={}", cache.token)),
    ] {
        let login = http().post(proxied.url(page)).header("origin", origin).body(form);
        let response = login.send().await.unwrap();
        let header = |name| response.headers()[name].to_str().unwrap();
        let cookie = header("set-cookie").split(';').next().unwrap();
        let next = http().get(resolve(page, header("location"))).header("cookie", cookie);
        let next = next.send().await.unwrap();
        assert_eq!(next.status(), 200, "{page}");
        pages.push((page, next.text().await.unwrap()));
    }
    assert!(pages[0].1.contains(&proxied.url("/indexnow")));
    for (page, html) in &pages {
        for link in between(html, " href=\"", '"').chain(between(html, " action=\"", '"')) {
            assert!(
                link == "data:," || resolve(page, link).starts_with(&proxied.url("/")),
                "{link}"
            );
        }
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn mail_and_websub_link_to_the_public_url() {
    let (inbox, receiver) = (Inbox::start().await, Receiver::start());
    let proxied = Proxied::start(&[&inbox.setting(), "mail.from=cache@cache.example"]).await;
    let (world, page) = (&proxied.world, proxied.world.site.url("a"));
    world.publish("a", "old").await;

    let wish = json!({"url": page, "deliver": "email", "target": "ada@site.test"});
    let made = proxied.post("/v1/subscriptions", wish).await;
    proxied.text(made.headers()["location"].to_str().unwrap()).await;
    let question = inbox.mail(0).await.text;
    let confirm = question.lines().find(|line| line.contains("/confirm?")).unwrap();
    assert_eq!(proxied.request(Method::POST, confirm).send().await.unwrap().status(), 200);

    let topic = proxied.url(&format!("/v1/document?url={page}"));
    let document = proxied.request(Method::GET, &topic).send().await.unwrap();
    let hub = between(document.headers()["link"].to_str().unwrap(), "<", '>').next().unwrap();
    let intent = url::form_urlencoded::Serializer::new(String::new())
        .extend_pairs([("hub.mode", "subscribe"), ("hub.topic", &topic)])
        .append_pair("hub.callback", &receiver.url("back"))
        .finish();
    assert_eq!(proxied.request(Method::POST, hub).body(intent).send().await.unwrap().status(), 202);
    until("the hub has verified it", async || {
        proxied.text(&proxied.url("/v1/subscriptions")).await.contains("websub")
    })
    .await;

    world.publish("a", "new").await;
    assert!(receiver.call(1).await.headers["link"].to_str().unwrap().contains(hub));
    proxied.text(&inbox.mail(1).await.unsubscribe_url).await;

    let site = json!({"url_prefix": world.site.url("new/"), "email": "bob@site.test"});
    proxied.post("/v1/registrations", site).await;
    assert!(
        inbox
            .raw(2)
            .await
            .replace("=\r\n", "")
            .replace("=\n", "")
            .contains(&proxied.url("/verify"))
    );
}
