//! Beginning, showing and ending subscriptions over HTTP.

mod actions;
mod consent;
mod hub;
mod hub_form;
mod intent;
mod json;
mod publish;
mod request;

use std::sync::Arc;

use lcc_net::Routes;

use crate::state::Shared;

/// The JSON routes, the pages behind the links in mail, and the WebSub hub.
pub fn all(shared: Arc<Shared>) -> Routes {
    json::routes().merge(consent::routes()).with_state(shared.clone()).merge(hub::routes(shared))
}
