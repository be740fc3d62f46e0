//! Sends mail through the operator's SMTP server, and finds the attachments of saved mail.

mod letter;
mod saved;

use std::{net::IpAddr, sync::Arc, time::Duration};

use lcc_net::{Limiter, network};
use lettre::message::Mailbox;
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor, transport::smtp};

pub use letter::{Attachment, Letter};
pub use lettre::Address;
pub use saved::attachments;

const TIMEOUT: Duration = Duration::from_secs(10);
/// The bytes a second at which the mail server must take an attachment.
const SLOWEST: u64 = 64 << 10;
const MINUTE: Duration = Duration::from_secs(60);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("mail.smtp_url is not a URL such as smtps://user:password@mail.example.org: {0}")]
    Url(String),
    #[error("mail.from is not an address such as `Cache <cache@example.org>`")]
    Sender,
    #[error("too much mail was asked for lately")]
    TooMany,
    #[error("cannot write the mail: {0}")]
    Message(#[from] lettre::error::Error),
    #[error("the mail server did not take it: {0}")]
    Smtp(#[from] smtp::Error),
    #[error("the mail server did not answer in time")]
    TimedOut,
}

impl Error {
    /// Whether the mail server said that it will never take this mail.
    pub fn is_permanent(&self) -> bool {
        matches!(self, Self::Smtp(error) if error.is_permanent())
    }

    pub fn is_too_large(&self) -> bool {
        matches!(self, Self::Smtp(error) if error.status().is_some_and(|code| u16::from(code) == 552))
    }
}

/// Clones share their limits.
#[derive(Clone)]
pub struct Mailer(Arc<Shared>);

struct Shared {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
    per_client: Limiter<IpAddr>,
    per_recipient: Limiter<String>,
    overall: Limiter<()>,
}

impl Mailer {
    pub fn new(smtp_url: &str, from: &str) -> Result<Self, Error> {
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(smtp_url);
        Ok(Self(Arc::new(Shared {
            transport: transport.map_err(|error| Error::Url(error.to_string()))?.build(),
            from: from.parse().map_err(|_| Error::Sender)?,
            per_client: Limiter::new(10, 30 * MINUTE),
            per_recipient: Limiter::new(3, 8 * 60 * MINUTE),
            overall: Limiter::new(100, MINUTE),
        })))
    }

    /// For mail that anyone can cause, to an address that nobody has confirmed.
    pub async fn send_for(&self, client: IpAddr, letter: Letter) -> Result<(), Error> {
        let Shared { per_client, per_recipient, overall, .. } = &*self.0;
        (per_client.take(network(client), 1))
            .and_then(|()| per_recipient.take(inbox(&letter.to), 1))
            .and_then(|()| overall.take((), 1))
            .map_err(|_| Error::TooMany)?;
        self.send(letter).await
    }

    pub async fn send(&self, letter: Letter) -> Result<(), Error> {
        let size = letter.attachment.as_ref().map_or(0, |file| file.bytes.len() as u64);
        let (patience, message) = (
            TIMEOUT + Duration::from_secs(size / SLOWEST),
            letter.into_message(self.0.from.clone())?,
        );
        let sent = tokio::time::timeout(patience, self.0.transport.send(message)).await;
        Ok(sent.map_err(|_| Error::TimedOut)?.map(drop)?)
    }
}

/// The same for the spellings of an address that commonly reach one person.
fn inbox(address: &Address) -> String {
    let user = address.user().split('+').next().unwrap_or_default().replace(['.', '"', '\\'], "");
    format!("{user}@{}", address.domain()).to_lowercase()
}
