//! Sends plain-text mail through the operator's SMTP server.

use std::{net::IpAddr, sync::Arc, time::Duration};

use lcc_net::{Limiter, network};
use lettre::message::{Mailbox, header::ContentType};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor, transport::smtp};

pub use lettre::Address;

const TIMEOUT: Duration = Duration::from_secs(10);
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

pub struct Letter {
    pub to: Address,
    pub subject: String,
    pub text: String,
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

    pub async fn send(&self, Letter { to, subject, text }: Letter) -> Result<(), Error> {
        let message = (Message::builder().from(self.0.from.clone()).to(to.into()))
            .subject(subject)
            .message_id(None)
            .header(ContentType::TEXT_PLAIN)
            .body(text)?;
        let sent = tokio::time::timeout(TIMEOUT, self.0.transport.send(message)).await;
        Ok(sent.map_err(|_| Error::TimedOut)?.map(drop)?)
    }
}

/// The same for the spellings of an address that commonly reach one person.
fn inbox(address: &Address) -> String {
    let user = address.user().split('+').next().unwrap_or_default().replace(['.', '"', '\\'], "");
    format!("{user}@{}", address.domain()).to_lowercase()
}
