//! Sends mail over SMTP, within limits that keep it from being used on strangers.

use std::{net::IpAddr, sync::Arc, time::Duration};

use lcc_net::{Limiter, network};
use lettre::message::Mailbox;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Tokio1Executor};
use url::Url;

use crate::{Error, Letter};

const MINUTE: Duration = Duration::from_secs(60);
/// The time limit for mail that a request waits for.
const SHORT_TIMEOUT: Duration = Duration::from_secs(15);
/// The time that RFC 5321 gives a server to take a mail. To give up sooner could send it twice.
const LONG_TIMEOUT: Duration = Duration::from_secs(600);

/// Sends mail from one address through one server. Clones share their rate limits.
#[derive(Clone)]
pub struct Mailer(Arc<Shared>);

/// The connection settings, and the rate limits of [`Mailer::send_for`].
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
        let url = with_safe_defaults(smtp_url, from.email.domain())
            .map_err(|why| Error::Url(why.to_string()))?;
        let transport = AsyncSmtpTransport::<Tokio1Executor>::from_url(url.as_str());
        Ok(Self(Arc::new(Shared {
            transport: transport.map_err(|why| Error::Url(why.to_string()))?.build(),
            from,
            per_client: Limiter::new(10, 30 * MINUTE),
            per_recipient: Limiter::new(3, 8 * 60 * MINUTE),
            overall: Limiter::new(100, MINUTE),
        })))
    }

    /// Sends mail that an anonymous `client` asked for, to an address that nobody has confirmed. It
    /// is limited for each client's network, for each recipient, and overall. Mail that was not sent
    /// does not count against its recipient.
    pub async fn send_for(&self, client: IpAddr, letter: Letter) -> Result<(), Error> {
        let Shared { per_client, per_recipient, overall, .. } = &*self.0;
        let (client, recipient) = (network(client), recipient_key(&letter.to));
        per_client.take(client, 1).map_err(|_| Error::TooMany)?;
        per_recipient.take(recipient.clone(), 1).map_err(|_| Error::TooMany)?;
        let sent = match overall.take((), 1) {
            Ok(()) => self.send(letter).await,
            Err(_) => Err(Error::TooMany),
        };
        // After a time-out, the mail may have gone.
        if let Err(error) = &sent
            && !matches!(error, Error::TimedOut)
        {
            per_recipient.give_back(&recipient);
            // A client that names addresses which do not exist still pays for them.
            if !error.is_permanent() {
                per_client.give_back(&client);
                if !matches!(error, Error::TooMany) {
                    overall.give_back(&());
                }
            }
        }
        sent
    }

    /// Sends mail with a short time limit, for a request that waits for it.
    pub async fn send(&self, letter: Letter) -> Result<(), Error> {
        self.send_within(SHORT_TIMEOUT, letter).await
    }

    /// Sends mail with a long time limit, for a caller that tries again after a failure.
    pub async fn send_patiently(&self, letter: Letter) -> Result<(), Error> {
        self.send_within(LONG_TIMEOUT, letter).await
    }

    async fn send_within(&self, timeout: Duration, letter: Letter) -> Result<(), Error> {
        let message = letter.into_message(self.0.from.clone())?;
        // lettre's own time-out covers only connecting.
        let sent = tokio::time::timeout(timeout, self.0.transport.send(message)).await;
        sent.map_err(|_| Error::TimedOut)??;
        Ok(())
    }
}

/// Adds safer defaults to the operator's URL. Left to itself, lettre sends a password without TLS,
/// and greets as `[127.0.0.1]`.
fn with_safe_defaults(smtp_url: &str, own_domain: &str) -> Result<Url, url::ParseError> {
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

/// The key of a recipient's limit. It is the same for the spellings of an address that commonly
/// reach one person.
fn recipient_key(address: &Address) -> String {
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
            assert_eq!(with_safe_defaults(given, "own.test").unwrap().as_str(), used);
        }
    }
}
