//! The state that the routes and the deliveries share.

use lcc_auth::Tokens;
use lcc_bot::Bot;
use lcc_store::Store;
use prometheus_client::metrics::counter::Counter;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use crate::{config::Config, dispatcher::Lags};

pub struct Shared {
    pub config: Config,
    pub store: Store,
    pub tokens: Tokens,
    pub bot: Bot,
    pub mails: Semaphore,
    pub lags: Lags,
    pub delivered: Counter,
    pub refused: Counter,
    pub stop: CancellationToken,
}
