//! One HTTP/1.1 connection.
//!
//! It has no task of its own: whoever waits for the response drives it. That saves a wake-up across
//! threads for each message, and means that a paced or dropped fetch reads nothing further.

use std::future::poll_fn;
use std::pin::{Pin, pin};

use bytes::Bytes;
use hyper::body::{Body, Incoming};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use lcc_model::Origin;

use crate::stream::Stream;
use crate::{Failure, Payload};

/// The size of the read buffer, which bounds a response's head and each piece of its body.
const BUFFER: usize = 128 << 10;

/// hyper's future that does a connection's reading and writing. It must be polled for any progress.
type Driver = Pin<Box<dyn Future<Output = hyper::Result<()>> + Send>>;

/// An open connection to one origin, which takes one request at a time.
pub struct Connection {
    pub origin: Origin,
    sender: http1::SendRequest<Payload>,
    /// `None` once the connection has ended.
    driver: Option<Driver>,
}

impl Connection {
    /// Starts HTTP on `stream`, as lenient with a response's header fields as browsers are.
    pub async fn over(origin: Origin, stream: impl Stream) -> Result<Self, Failure> {
        let handshake = http1::Builder::new()
            .title_case_headers(true)
            .allow_spaces_after_header_name_in_responses(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .ignore_invalid_headers_in_responses(true)
            .max_headers(256)
            .max_buf_size(BUFFER)
            .handshake(TokioIo::new(stream));
        let (sender, driver) = handshake.await.map_err(Failure::broken)?;
        Ok(Self { origin, sender, driver: Some(Box::pin(driver)) })
    }

    /// Sends a request, and waits for the head of its response.
    pub async fn send(
        &mut self,
        request: http::Request<Payload>,
    ) -> hyper::Result<http::Response<Incoming>> {
        drive(&mut self.driver, self.sender.ready()).await?;
        drive(&mut self.driver, self.sender.send_request(request)).await
    }

    /// The next piece of `body`, or `None` at its end.
    pub async fn read(&mut self, body: &mut Incoming) -> hyper::Result<Option<Bytes>> {
        let frame = poll_fn(|context| Pin::new(&mut *body).poll_frame(context));
        let frame = drive(&mut self.driver, frame).await.transpose()?;
        Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
    }

    pub fn is_open(&self) -> bool {
        self.driver.is_some()
    }
}

/// Waits for `work`, and polls the `driver` meanwhile.
async fn drive<T>(driver: &mut Option<Driver>, work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    poll_fn(|context| {
        // Dropping the driver fails the work that waits on it, which is where errors are reported.
        if driver.as_mut().is_some_and(|driver| driver.as_mut().poll(context).is_ready()) {
            *driver = None;
        }
        work.as_mut().poll(context)
    })
    .await
}
