//! The mail that registration sends.

use std::net::IpAddr;

use lcc_catalog::Provider;
use lcc_mail::{Address, Error, Letter};
use lcc_net::pages::When;

use crate::{Config, ticket::Ticket};

/// What is said of a mail that has gone.
pub const SENT: &str = "sent";

/// Mails a ticket, and returns a few words on what became of the mail. A failure does not stop the
/// registration, since the reply holds the ticket too.
pub async fn send_ticket(config: &Config, ticket: &Ticket, to: Address, from: IpAddr) -> String {
    let Some(mailer) = &config.mailer else { return "not sent: this cache sends no mail".into() };
    let (Ticket { id, secret_url, .. }, cache) = (ticket, &config.public_url);
    let password = ticket.password.as_ref().map_or("unchanged", |password| password.reveal());
    let (secret, expires_at) = (ticket.secret.reveal(), When(ticket.expires_at).date());
    let text = format!(
        "Someone asked the cache at {cache} to register a site,
and gave this address. If it was not you, ignore this mail.

Provider id: {id}
Password: {password}

1. Publish a file that holds only this secret, at this address.

Secret: {secret}
Address: {secret_url}

2. Finish by {expires_at} at {cache}/verify
"
    );
    let letter = Letter::plain(to, "Your registration with the cache", text);
    match mailer.send_for(from, letter).await {
        Ok(()) => SENT.into(),
        Err(error @ Error::TooMany) => format!("not sent: {error}"),
        Err(error) => {
            tracing::warn!(%error, "cannot send a registration's mail");
            "not sent: the mail server did not take it".into()
        }
    }
}

/// Tells a provider's address that its password was replaced. `from` is the client that did it.
pub async fn warn_of_new_password(config: &Config, provider: &Provider, from: IpAddr) {
    let to = provider.email.as_ref().and_then(|email| email.parse().ok());
    let (Some(mailer), Some(to)) = (&config.mailer, to) else { return };
    let (Provider { id, scope, .. }, cache) = (provider, &config.public_url);
    let text = format!(
        "Someone proved control of {scope}
and replaced the password of provider {id}.

If it was not you, find out who can publish files on the site.
Then replace the password again at {cache}/recover
"
    );
    let letter = Letter::plain(to, "Your password for the cache was replaced", text);
    if let Err(error) = mailer.send_for(from, letter).await {
        tracing::warn!(provider = %id, %error, "cannot tell a provider of its new password");
    }
}
