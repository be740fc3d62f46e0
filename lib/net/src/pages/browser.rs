//! What a browser is spared: errors in JSON, and a 404 for a slash too many.

use askama::Template;
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};

use super::{Frame, entries::sentence};
use crate::Problem;

/// The page that stands for a [`Problem`].
#[derive(Template)]
#[template(path = "problem.html")]
struct ProblemPage<'a> {
    detail: String,
    root: &'a str,
    is_operators: bool,
}

/// True if the client asks for HTML. Java's own client does so unasked, but lists GIF beside it.
pub fn is_browser(headers: &HeaderMap) -> bool {
    let accept =
        headers.get(header::ACCEPT).and_then(|types| types.to_str().ok()).unwrap_or_default();
    accept.starts_with("text/html") && !accept.contains("image/gif") && !accept.contains("json")
}

/// Replaces the body of a problem with a page, if the client is a browser.
pub(crate) async fn problems_as_pages(request: Request, next: Next) -> Response {
    let uri = is_browser(request.headers()).then(|| request.uri().clone());
    let mut response = next.run(request).await;
    let (Some(uri), Some(problem)) = (uri, response.extensions_mut().remove::<Problem>()) else {
        return response;
    };
    let title = match problem.status {
        StatusCode::NOT_FOUND => "Not found",
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "Not allowed",
        status if status.is_server_error() => "Not available now",
        _ => "That did not work",
    };
    let (frame, is_operators) = (Frame::at(&uri), uri.path().starts_with("/operator"));
    let content =
        ProblemPage { detail: sentence(&problem.detail), root: &frame.root, is_operators };
    let (page, body) = frame.show(title, &content).into_parts();
    response.headers_mut().remove(header::CONTENT_LENGTH);
    response.headers_mut().extend(page.headers);
    *response.body_mut() = body;
    response
}

/// The redirect to the route that `uri` names but for its final slashes, if one of `paths` does.
pub(crate) fn without_final_slash(uri: &Uri, paths: &[String]) -> Option<Response> {
    let path = uri.path().trim_end_matches('/');
    let is_route = |route: &String| {
        let (wanted, given) = (route.split('/'), path.split('/'));
        wanted.clone().count() == given.clone().count()
            && wanted.zip(given).all(|(wanted, given)| wanted == given || wanted.starts_with('{'))
    };
    let slashes =
        Some(uri.path().len() - path.len()).filter(|it| *it > 0 && paths.iter().any(is_route))?;
    let (name, query) = (path.rsplit('/').next()?, uri.query().map(|query| format!("?{query}")));
    let target = format!("{}{name}{}", "../".repeat(slashes), query.unwrap_or_default());
    Some(Redirect::permanent(&target).into_response())
}
