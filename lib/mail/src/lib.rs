//! Sends mail through the operator's SMTP server, and finds the attachments of saved mail.

mod letter;
mod saved;

use std::{net::IpAddr, sync::Arc, time::Duration};

use lcc_net::{Limiter, network};
use lettre::message::Mailbox;
use lettre::{AsyncSmtpTransport, AsyncTransport, Tokio1Executor, transport::smtp};
use url::Url;

pub use letter::{Attachment, Letter};
pub use lettre::Address;
pub use saved::attachments;

const MINUTE: Duration = Duration::from_secs(60);
/// For mail that a request waits for.
const PATIENCE: Duration = Duration::from_secs(15);
/// What RFC 5321 gives a server to take a mail. To give up sooner would send it twice.
const FULL_PATIENCE: Duration = Duration::from_secs(600);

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
        let from: Mailbox = from.parse().map_err(|_| Error::Sender)?;
        let url =
            completed(smtp_url, from.email.domain()).map_err(|why| Error::Url(why.to_string()))?;
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(url.as_str());
        Ok(Self(Arc::new(Shared {
            transport: transport.map_err(|why| Error::Url(why.to_string()))?.build(),
            from,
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

    /// For mail that a request waits for.
    pub async fn send(&self, letter: Letter) -> Result<(), Error> {
        self.send_within(PATIENCE, letter).await
    }

    /// For mail that is tried again if this fails.
    pub async fn send_patiently(&self, letter: Letter) -> Result<(), Error> {
        self.send_within(FULL_PATIENCE, letter).await
    }

    async fn send_within(&self, patience: Duration, letter: Letter) -> Result<(), Error> {
        let message = letter.into_message(self.0.from.clone())?;
        // lettre's own time-out covers only connecting.
        let sent = tokio::time::timeout(patience, self.0.transport.send(message)).await;
        Ok(sent.map_err(|_| Error::TimedOut)?.map(drop)?)
    }
}

/// Left to itself, lettre sends a password without TLS, and greets as `[127.0.0.1]`.
fn completed(smtp_url: &str, own_domain: &str) -> Result<Url, url::ParseError> {
    let mut url = Url::parse(smtp_url)?;
    let names_tls = url.scheme() == "smtps" || url.query_pairs().any(|(key, _)| key == "tls");
    if url.password().is_some() && !names_tls {
        url.query_pairs_mut().append_pair("tls", "required");
    }
    if url.path().len() <= 1 && own_domain.is_ascii() {
        url.set_path(own_domain);
    }
    Ok(url)
}

/// The same for the spellings of an address that commonly reach one person.
fn inbox(address: &Address) -> String {
    let user = address.user().split('+').next().unwrap_or_default().replace(['.', '"', '\\'], "");
    format!("{user}@{}", address.domain()).to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_travels_only_under_tls_and_the_greeting_names_the_sender() {
        for (given, used) in [
            ("smtp://relay.test", "smtp://relay.test/own.test"),
            ("smtp://a:b@relay.test/", "smtp://a:b@relay.test/own.test?tls=required"),
            (
                "smtp://a:b@relay.test/me?tls=opportunistic",
                "smtp://a:b@relay.test/me?tls=opportunistic",
            ),
            ("smtps://a:b@relay.test", "smtps://a:b@relay.test/own.test"),
        ] {
            assert_eq!(completed(given, "own.test").unwrap().as_str(), used);
        }
    }
}
