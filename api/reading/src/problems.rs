//! The error responses that several routes share.

use lcc_net::Problem;
use lcc_store::Error;

/// The response to an error of the store.
pub fn storage(error: Error) -> Problem {
    match &error {
        Error::SubCache { name, .. } => Problem::sub_cache_down(name, &error),
        _ => Problem::unavailable(error),
    }
}
