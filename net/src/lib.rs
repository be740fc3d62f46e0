//! What every listener shares: accepting connections, HTTP plumbing, the look of the pages, and
//! rate limits.

mod extract;
pub mod http;
mod limiter;
mod listener;
mod page;
mod problem;

pub use extract::{ClientIp, Form, JsonBody, NoQuery, Params, Query, body};
pub use limiter::{Limiter, network};
pub use listener::{Connection, Listener, Seat, Stream, raise_file_limit};
pub use page::page;
pub use problem::Problem;
