//! The providers' HTTP routes and pages, passed on to their sub-cache.

use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode};
use axum::{response::Response, routing::any};
use futures_util::{StreamExt, stream};
use hyper_util::rt::TokioIo;
use lcc_net::{ClientIp, Problem, Routes, openapi::OpenApi};

use crate::{connect::connect, hint::Hint};

/// How much of a set is read to learn where it goes.
const START_OF_A_SET: usize = 64 << 10;
/// How much of any other body is read. A ping is routed by its JSON, which must be whole.
const START_OF_OTHERS: usize = 4 << 20;
/// How long that start of a body may take to arrive.
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

/// Routes that pass on every path in `described`, which has those that a sub-cache serves to
/// providers.
pub fn routes(handles: crate::Handles, described: OpenApi) -> Routes {
    Routes::passing_on(described, any(pass_on)).with_state(handles)
}

/// Sends a request to its sub-cache, and streams the response back.
async fn pass_on(
    State(handles): State<crate::Handles>,
    ClientIp(client): ClientIp,
    request: Request,
) -> Result<Response, Problem> {
    let (mut head, body) = request.into_parts();
    let (mut rest, mut start) = (body.into_data_stream(), Vec::new());
    let enough = if head.uri.path() == "/v1/sets" { START_OF_A_SET } else { START_OF_OTHERS };
    let read = tokio::time::timeout(BODY_TIMEOUT, async {
        while start.len() < enough
            && let Some(piece) = rest.next().await
        {
            start.extend(piece.map_err(Problem::bad_request)?);
        }
        Ok::<_, Problem>(())
    });
    read.await.map_err(|_| {
        Problem::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time")
    })??;

    let unavailable = |detail: String| Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail);
    let home = connect(&handles, Hint::of_request(&head, &start), |sub| &sub.http)
        .await
        .map_err(unavailable)?;
    head.headers.remove("expect");
    if let Ok(client) = HeaderValue::try_from(client.to_string()) {
        head.headers.insert("x-forwarded-for", client);
    }
    let body = if start.len() < enough {
        start.into()
    } else {
        Body::from_stream(stream::iter([Ok(start.into())]).chain(rest))
    };

    let exchange = async {
        let (mut sender, connection) =
            hyper::client::conn::http1::handshake(TokioIo::new(home)).await?;
        tokio::spawn(connection);
        sender.send_request(Request::from_parts(head, body)).await
    };
    let response = exchange.await.map_err(|error| {
        unavailable(format!("the sub-cache did not answer ({error}); try again later"))
    })?;
    Ok(response.map(Body::new))
}
