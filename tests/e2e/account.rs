//! The provider's account page: logging in, and the forms on it.

use reqwest::{RequestBuilder, Response};

use crate::world::*;

struct Login {
    url: String,
    cookie: String,
}

fn form(url: &str, fields: &[(&str, &str)]) -> RequestBuilder {
    let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    http().post(url).body(body)
}

impl Login {
    async fn of(World { cache, provider, .. }: &World) -> Self {
        let fields = [("id", &*provider.id), ("password", &provider.password)];
        let response = form(&cache.url("/login"), &fields).send().await.unwrap();
        let cookie = response.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
        Self { url: cache.url("/account"), cookie: cookie.into() }
    }

    async fn get(&self, url: &str) -> Response {
        http()
            .get(&self.url)
            .query(&[("url", url)])
            .header("cookie", &self.cookie)
            .send()
            .await
            .unwrap()
    }

    async fn look_up(&self, url: &str) -> String {
        self.get(url).await.text().await.unwrap()
    }

    async fn form(&self, fields: &[(&str, &str)]) -> RequestBuilder {
        let page = self.look_up("").await;
        let token = &page.split(r#"name="form_token" value=""#).nth(1).unwrap()[..64];
        form(&self.url, &[fields, &[("form_token", token)]].concat()).header("cookie", &self.cookie)
    }

    async fn submit(&self, fields: &[(&str, &str)]) -> u16 {
        self.form(fields).await.send().await.unwrap().status().as_u16()
    }
}

#[tokio::test]
async fn the_look_up_tells_what_became_of_each_url() {
    let world = World::start().await;
    world.publish("stored", "a").await;
    world.publish("removed", "a").await;
    world.notify(remove("removed") + &update("missing")).await;
    world.idle().await;
    world.operate("pause", &[]).await;
    world.notify(update("waiting")).await;

    let login = Login::of(&world).await;
    for (url, answer) in [
        ("stored", "<b>Stored"),
        (&world.site.url("removed"), "<b>Removed"),
        ("/missing", "<b>Failed"),
        ("waiting", "<b>Waiting"),
        ("\"><script>", "<b>Unknown"),
        ("http://other.example/", "not a URL that you can notify"),
    ] {
        let page = login.look_up(url).await;
        assert!(
            page.contains(answer) && page.contains("has paused") && !page.contains("<script"),
            "{page}"
        );
    }
}

#[tokio::test]
async fn only_the_page_s_own_forms_change_anything() {
    let world = World::start().await;
    let login = Login::of(&world).await;
    let close = [("do", "close"), ("confirm", &*world.provider.id)];
    for forged in [
        form(&login.url, &close).header("cookie", &login.cookie),
        login.form(&close).await.header("origin", "http://other.example"),
    ] {
        assert_eq!(forged.send().await.unwrap().status(), 403);
    }
    assert_eq!(login.submit(&[("do", "limit"), ("window", "soon")]).await, 400);
    assert_eq!(
        login.submit(&[("do", "limit"), ("bandwidth", "2 KiB/s"), ("window", "Sat,Sun")]).await,
        303
    );
    let shown = world.cache.command(&["provider", "show", "1", "--json"]).await.json();
    assert_eq!(
        (shown["own_bandwidth"].as_u64(), shown["own_window"].as_str()),
        (Some(2048), Some("Sat,Sun"))
    );

    world.operate("reset-password", &[]).await;
    assert_eq!(login.get("").await.headers()["location"], "login");
}

#[tokio::test]
async fn a_provider_cannot_lift_the_operators_limits() {
    let world = World::start().await;
    let now = jiff::Timestamp::now();
    let later = |hours: i64| (now + jiff::SignedDuration::from_hours(hours)).strftime("%H:%M");
    let window = format!("{}-{}", later(2), later(3));
    world.operate("set", &["--bandwidth", "1KiB", "--window", &window]).await;
    let login = Login::of(&world).await;
    let never = format!("!{window}");
    assert_eq!(login.submit(&[("do", "limit"), ("window", &never)]).await, 400);
    let wider = [("do", "limit"), ("bandwidth", "1GiB"), ("window", "Mon-Sun")];
    assert_eq!(login.submit(&wider).await, 303);

    world.notify(update("a")).await;
    let shown = world.cache.command(&["provider", "show", "1"]).await.stdout;
    assert!(shown.contains("1 KiB/s") && shown.contains(&format!("{window} is closed")), "{shown}");
    assert!(login.get("").await.text().await.unwrap().contains("at most 1 KiB/s"));
}

#[tokio::test]
async fn closing_an_account_removes_its_content() {
    let world = World::start().await;
    world.publish("a", "a").await;
    let login = Login::of(&world).await;
    assert_eq!(login.submit(&[("do", "close"), ("confirm", "yes")]).await, 400);
    assert_eq!(login.submit(&[("do", "close"), ("confirm", &world.provider.id)]).await, 200);
    until("the documents are gone", async || world.documents().await.is_empty()).await;
    world.provider.send("partial", "").await.refused();
}

#[tokio::test]
async fn a_held_removal_is_shown_and_the_provider_or_the_operator_confirms_it() {
    let world = World::start().await;
    world.notify(world.site.put_many(6)).await;
    world.idle().await;
    (0..6).for_each(|page| world.site.serve(&page.to_string(), [Page::status(404)]));
    let hold = async |path| {
        world.notify(update(path)).await;
        until("it is held", async || world.provider.status().await.held == 1).await;
    };
    let login = Login::of(&world).await;

    hold("0").await;
    let page = login.look_up("0").await;
    assert!(page.contains("<b>Held") && page.contains("remove them now"), "{page}");
    assert_eq!(login.submit(&[("do", "confirm-removals")]).await, 303);
    assert_eq!(world.documents().await.len(), 5);

    hold("1").await;
    assert!(world.cache.get("/operator").await.text().await.unwrap().contains("confirm-removals"));
    let fields = [("do", "confirm-removals"), ("provider", &world.provider.id)];
    let confirm = form(&world.cache.url("/operator"), &fields).bearer_auth(&world.cache.token);
    assert_eq!(confirm.send().await.unwrap().status(), 303);
    assert_eq!(world.documents().await.len(), 4);
}

#[tokio::test]
async fn a_provider_corrects_its_markdown_and_sees_which_pages_have_none() {
    let world = World::start().await;
    world.publish("a", "<main><p>Open. <b class=ad>Buy!</b></main>").await;
    world.publish("empty", "<script></script>").await;
    let login = Login::of(&world).await;
    assert_eq!(login.submit(&[("do", "selectors"), ("ignore", "b[")]).await, 400);
    assert_eq!(login.submit(&[("do", "selectors"), ("ignore", ".ad")]).await, 303);

    world.cache.extracted().await;
    let route = format!("/v1/document?as=markdown&url={}", world.site.url("a"));
    assert_eq!(world.cache.get(&route).await.text().await.unwrap(), "Open.\n");
    let page = login.look_up("").await;
    let row = format!("<td>{}</td><td>it has no text</td>", world.site.url("empty"));
    assert!(page.contains(r#"value=".ad""#) && page.contains(&row), "{page}");
}
