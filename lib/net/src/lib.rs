//! What every listener shares: accepting connections, TLS, HTTP plumbing, the look of the pages,
//! logins and rate limits.

mod chart;
mod declare;
mod extract;
pub mod http;
mod limiter;
mod listener;
pub mod metrics;
pub mod openapi;
mod page;
mod params;
mod problem;
pub mod range;
mod routes;
mod session;
mod stream;
mod tls;
mod websub;

pub use chart::{Bar, Chart};
pub use extract::{ClientIp, Form, JsonBody, NoQuery, Path, Query, body};
pub use limiter::{Limiter, network};
pub use listener::{Admission, Connection, Listener, raise_file_limit};
pub use page::page;
pub use params::{Field, Params};
pub use problem::Problem;
pub use routes::Routes;
pub use session::{Claim, Session, Sessions, SetCookie, claimed_subject, cookies};
pub use stream::Stream;
pub use tls::{Tls, TlsError};
pub use websub::hub_links;
