//! The cache's routes, each with its entry in `/openapi.json`.

use std::sync::{Arc, OnceLock};

use axum::extract::State;
use axum::http::{HeaderValue, Uri, header};
use axum::middleware::{from_fn, map_response};
use axum::response::{IntoResponse, Response};
use axum::{body::Bytes, routing::MethodRouter};
use utoipa::openapi::OpenApi;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter, UtoipaMethodRouterExt};

use crate::http::{App, no_method, no_route};
use crate::pages::browser::{problems_as_pages, without_final_slash};
use crate::{NoQuery, metrics::Responses, openapi};

/// A router that takes no route without its description.
pub struct Routes<S = ()> {
    router: OpenApiRouter<S>,
    /// The heading under which newly added routes are listed in the description.
    tag: &'static str,
}

impl<S: Clone + Send + Sync + 'static> Default for Routes<S> {
    fn default() -> Self {
        Self::about("")
    }
}

impl<S: Clone + Send + Sync + 'static> Routes<S> {
    /// An empty router, whose routes will be listed under `tag`.
    pub fn about(tag: &'static str) -> Self {
        Self { router: OpenApiRouter::default(), tag }
    }

    /// Adds the handlers of one path, as `routes!` gives them.
    pub fn with(self, (schemas, mut paths, handlers): UtoipaMethodRouter<S>) -> Self {
        for (path, item) in &mut paths.paths {
            openapi::complete_operations(path, item, self.tag);
        }
        Self { router: self.router.routes((schemas, paths, handlers)), ..self }
    }

    /// Like [`Self::with`], under a second path.
    pub fn with_alias(self, path: &str, mut route: UtoipaMethodRouter<S>) -> Self {
        route.1.paths = route.1.paths.into_values().map(|item| (path.into(), item)).collect();
        self.with(route)
    }

    /// A router that gives every path in `described` to one handler, as a proxy needs.
    pub fn passing_on(described: OpenApi, handler: MethodRouter<S>) -> Self {
        let paths: Vec<_> = described.paths.paths.keys().cloned().collect();
        let add = |router: OpenApiRouter<S>, path: &String| router.route(path, handler.clone());
        Self { router: paths.iter().fold(OpenApiRouter::with_openapi(described), add), tag: "" }
    }

    /// Marks these routes' responses `no-cache`, so that no HTTP cache reuses one without asking.
    pub fn always_fresh(self) -> Self {
        let mark = async |mut response: Response| {
            let no_cache = HeaderValue::from_static("no-cache");
            response.headers_mut().entry(header::CACHE_CONTROL).or_insert(no_cache);
            response
        };
        Self { router: self.router.layer(map_response(mark)), ..self }
    }

    pub fn merge(self, other: Self) -> Self {
        Self { router: self.router.merge(other.router), ..self }
    }

    pub fn with_state(self, state: S) -> Routes {
        Routes { router: self.router.with_state(state), tag: self.tag }
    }

    pub fn into_description(self) -> OpenApi {
        self.router.into_openapi()
    }
}

impl Routes {
    /// Adds `/openapi.json`, which describes exactly these routes, and the answers to any other
    /// request. `responses` counts the routes' own.
    pub fn finish(self, public_url: &str, public_read: bool, responses: Responses) -> App {
        let text = Arc::new(OnceLock::new());
        let own = utoipa_axum::routes!(description).with_state(text.clone());
        let (router, described) =
            self.merge(Self::about("Monitoring").with(own)).router.split_for_parts();
        let paths: Arc<[String]> = described.paths.paths.keys().cloned().collect();
        let document = openapi::document(described, public_url, public_read);
        text.get_or_init(|| document.to_json().expect("every key is a string").into());
        let elsewhere = async move |uri: Uri| match without_final_slash(&uri, &paths) {
            Some(redirect) => redirect,
            None => no_route(uri).await.into_response(),
        };
        let router =
            responses.of(router).fallback(elsewhere).method_not_allowed_fallback(no_method);
        App(router.layer(from_fn(problems_as_pages)))
    }
}

/// This description, of the routes that this process serves
#[utoipa::path(get, path = "/openapi.json", security(()),
    responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
async fn description(State(text): State<Arc<OnceLock<Bytes>>>, _: NoQuery) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], text.get().cloned().unwrap_or_default())
}
