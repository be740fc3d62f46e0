//! Running a cache from a browser or another machine.

mod browsing;
mod packaging;
mod pages;
mod remote;
mod routes;
mod states;

use reqwest::Method;
use serde_json::Value;

use crate::world::*;

/// Sends JSON with the admin token, and returns the status and the answer.
async fn send(cache: &Cache, method: Method, path: &str, body: Value) -> (u16, Value) {
    let response = cache.request(method, path).json(&body).send().await.unwrap();
    (response.status().as_u16(), response.json().await.unwrap())
}

/// Waits until a provider is in a state, and returns its details.
async fn reaches(cache: &Cache, id: &str, state: &str) -> Value {
    let mut details = Value::Null;
    until(&format!("provider {id} is {state}"), async || {
        details = cache.json(&format!("/v1/providers/{id}")).await;
        details["state"] == state
    })
    .await;
    details
}
