//! Answers the requests of peers. The listener's TLS has already turned away everyone else.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::{Router, http::StatusCode, routing::post};
use lcc_io::try_unblock;
use lcc_net::Problem;
use tokio::time::Instant;

use crate::{node::Node, wire};

pub fn routes(node: Arc<Node>) -> Router {
    Router::new()
        .route(wire::AVAILABILITY_ROUTE, post(availability))
        .route(wire::PARTS_ROUTE, post(parts))
        .with_state(node)
}

async fn availability(State(node): State<Arc<Node>>, request: Request) -> Result<Vec<u8>, Problem> {
    let hashes = read(&node, request, wire::read_hashes).await?;
    let answer = move || wire::write_availability(node.id, node.bodies.availability(&hashes));
    try_unblock(answer).await.map_err(Problem::unavailable)
}

async fn parts(State(node): State<Arc<Node>>, request: Request) -> Result<Vec<u8>, Problem> {
    let parts = read(&node, request, wire::read_parts).await?;
    let permit = node.uploads.clone().try_acquire_owned().map_err(|_| declined())?;
    let answer = move || {
        let (_permit, mut reply) = (permit, Vec::new());
        for bytes in node.bodies.read(&parts) {
            reply.push(bytes.is_some().into());
            reply.append(&mut bytes.unwrap_or_default());
        }
        reply
    };
    try_unblock(answer).await.map_err(Problem::unavailable)
}

/// Reads and parses a peer's request, and notes its time. It declines if the node is unwilling.
async fn read<T>(
    node: &Node,
    request: Request,
    parse: fn(&[u8]) -> Option<T>,
) -> Result<T, Problem> {
    let body = lcc_net::body(request, wire::MAX_REQUEST_BYTES).await?;
    if !node.is_willing() {
        return Err(declined());
    }
    *node.last_asked.lock() = Some(Instant::now());
    parse(&body).ok_or_else(|| Problem::bad_request("the request is malformed or too large"))
}

fn declined() -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, "this node is busy or on battery")
}
