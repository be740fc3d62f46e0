//! A bucket that hangs or is not there, and the ways in which its keys are found.

use axum::{Router, http::StatusCode};
use tokio_util::sync::CancellationToken;

use super::*;

/// Starts a server that gives one answer to every request.
fn answering(status: StatusCode, body: &'static str) -> SocketAddr {
    let listener = lcc_net::Listener::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let (address, answer) =
        (listener.address().unwrap(), axum::routing::any(async move || (status, body)));
    let router = Router::new().route("/{*path}", answer);
    tokio::spawn(lcc_net::http::serve(listener, router, Vec::new(), CancellationToken::new()));
    address
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn a_bucket_that_is_missing_or_hangs_is_an_outage_and_no_damage() {
    let services = Services::start().await;
    let bucket = Relay::to(services.s3_address()).await;
    let world =
        World::around(services.cache_at(services.postgres.address(), bucket.address, &[]).await)
            .await;
    world.publish("a", "a").await;
    let content = world.cache.documents().await.remove(0).content;

    for (status, body) in [
        (StatusCode::NOT_FOUND, "<Error><Code>NoSuchBucket</Code></Error>"),
        (StatusCode::NOT_FOUND, "<html>default backend - 404</html>"),
        (StatusCode::OK, "<html>maintenance</html>"),
    ] {
        bucket.lead_to(answering(status, body));
        assert_eq!(world.cache.get(&content).await.status(), 503, "{body}");
        assert_ne!(world.cache.command(&["check", "--repair"]).await.status, 0, "{body}");
    }

    bucket.hang();
    world.site.put("b", "b");
    world.notify(update("b")).await;
    assert_eq!(world.cache.get(&content).await.status(), 503);
    assert_eq!(world.cache.unready().await["detail"], "not ready: content");
    assert_eq!(world.cache.status().await.documents, 1);

    bucket.lead_to(services.s3_address());
    world.idle().await;
    assert_eq!([world.stored("a").await.unwrap(), world.stored("b").await.unwrap()], ["a", "b"]);
    assert_eq!(world.site.requests(), ["a", "b"]);
}

#[tokio::test]
async fn the_keys_of_a_web_identity_or_a_container_are_used_with_any_endpoint() {
    const CONTAINER: &str = r#"{"AccessKeyId": "LENT", "SecretAccessKey": "s", "Token": "t",
                                "Expiration": "2999-01-01T00:00:00Z"}"#;
    const ROLE: &str = "<AssumeRoleWithWebIdentityResponse><AssumeRoleWithWebIdentityResult>\
        <Credentials><AccessKeyId>LENT</AccessKeyId><SecretAccessKey>s</SecretAccessKey>\
        <SessionToken>t</SessionToken><Expiration>2999-01-01T00:00:00Z</Expiration></Credentials>\
        </AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>";
    let [container, sts] =
        [CONTAINER, ROLE].map(|keys| format!("http://{}/keys", answering(StatusCode::OK, keys)));
    let folder = tempfile::tempdir().unwrap();
    let token = folder.path().join("token").display().to_string();
    std::fs::write(&token, "token").unwrap();

    let data = folder.path().join("data");
    Output::of(lcc(&["token", "add", "first", "--data"]).arg(&data).env_clear()).await.ok();

    let full_uri = ("AWS_CONTAINER_CREDENTIALS_FULL_URI", &*container);
    let role =
        [("AWS_WEB_IDENTITY_TOKEN_FILE", &*token), ("AWS_ROLE_ARN", "arn:aws:iam::1:role/a")];
    for variables in [
        &[role[0], role[1], ("AWS_ENDPOINT_URL_STS", &*sts)][..],
        &[full_uri, ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", &*token)],
        &[full_uri, ("AWS_CONTAINER_AUTHORIZATION_TOKEN", "token")],
        &[full_uri],
    ] {
        let s3 = Site::start().await;
        let mut check = lcc(&["check", "--content=s3://test/lcc"]);
        check.arg("--data").arg(&data).env_clear().envs(variables.iter().copied());
        let output = Output::of(check.env("AWS_ENDPOINT_URL", s3.url(""))).await;
        let listing = s3.requests().pop().unwrap_or_else(|| panic!("{variables:?}: {output:?}"));
        let signature = s3.visits(&listing)[0].headers["authorization"].clone();
        assert!(signature.to_str().unwrap().contains("Credential=LENT/"), "{variables:?}");
    }
}
