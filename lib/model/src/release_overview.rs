//! The overview of one provider's releases, orders and mirrors, in the shape of the JSON API.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Mirror, Order, Release};

/// All there is to know about one provider's releases.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Releases {
    /// The releases that are kept, the newest first.
    pub releases: Vec<Release>,
    pub orders: Vec<Order>,
    pub mirrors: Vec<Mirror>,
}
