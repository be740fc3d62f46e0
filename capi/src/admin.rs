//! The operator's requests. Their types are the console's, so any JSON is passed through.

use reqwest::Method;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Client, Error, transport::TIMEOUT};

/// The largest answer, which is a list of tokens or a page of providers.
const MAX_ANSWER: usize = 256 << 20;

#[doc(hidden)]
impl Client {
    /// Sends `given` to a route under `/v1/`: as the query of a GET, and otherwise as the body.
    pub async fn administer<T: DeserializeOwned>(
        &self,
        method: Method,
        route: &str,
        given: &impl Serialize,
    ) -> Result<T, Error> {
        let request = match method {
            Method::GET => self.get(route).query(given),
            Method::DELETE => self.request(method, route),
            _ => self.request(method, route).json(given),
        };
        // Confirming very many removals takes its time.
        self.json(request, 10 * TIMEOUT, MAX_ANSWER).await
    }
}
