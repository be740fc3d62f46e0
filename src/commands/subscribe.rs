//! `lcc subscribe`: makes, lists and ends subscriptions, with which the cache pushes its changes.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use clap::{ArgGroup, Args, Subcommand};
use jiff::Timestamp;
use lcc_capi::Client;
use lcc_model::{
    Channel, DocumentUrl, Interval, Rendition, Subscribed, SubscriptionId, SubscriptionRequest,
    SubscriptionStatus, units,
};
use serde_json::json;

use crate::cache_access::{CacheAccess, explain};
use crate::{exit::Exit, secrets, table::table, terminal::Terminal};

const AFTER_HELP: &str = "\
A subscription begins with the next change, and ends with the token that made it.

  lcc subscribe --prefix https://example.org/ --webhook https://search.example/changes
  lcc subscribe --url https://example.org/prices.html --email ada@example.net --interval 1d
  lcc subscribe --prefix https://example.org/ --purge http://varnish.example:6081";

#[derive(Args)]
#[command(after_help = AFTER_HELP, subcommand_negates_reqs = true)]
pub struct Subscribe {
    #[command(flatten)]
    cache: CacheAccess,

    #[command(subcommand)]
    action: Option<Action>,

    #[command(flatten)]
    new: NewSubscription,
}

#[derive(Subcommand)]
enum Action {
    /// List the token's subscriptions with their state. An admin's token lists all
    List,
    /// Show one subscription
    Show { id: SubscriptionId },
    /// End a subscription
    End { id: SubscriptionId },
}

#[derive(Args)]
#[command(group = ArgGroup::new("what").args(["prefix", "url"]).required(true))]
#[command(group = ArgGroup::new("how").args(["webhook", "email", "purge"]).required(true))]
struct NewSubscription {
    /// The documents whose URL begins like this. '' is all of them
    #[arg(long, value_name = "URL")]
    prefix: Option<String>,

    /// The documents with exactly this URL
    #[arg(long)]
    url: Option<DocumentUrl>,

    /// `markdown` delivers each document's text, and only the changes to that
    #[arg(long = "as", value_name = "markdown|bytes", default_value_t)]
    rendition: Rendition,

    /// POST the changes there as signed JSON
    #[arg(long, value_name = "URL")]
    webhook: Option<String>,

    /// Mail a summary, with an update for `lcc apply`. The address confirms first
    #[arg(long, value_name = "ADDRESS")]
    email: Option<String>,

    /// Send a PURGE for each changed or removed URL to the cache there, such as Varnish
    #[arg(long, value_name = "URL")]
    purge: Option<String>,

    /// Gather changes for this long, such as 10m or 1d [default: deliver at once]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    interval: Option<Duration>,

    /// Begin at this cursor of the feed
    #[arg(long, value_name = "CURSOR")]
    since: Option<String>,

    /// Send the webhook the diff with each change. It implies --as markdown
    #[arg(long, conflicts_with_all = ["email", "purge"])]
    diff: bool,
    /// Mail only the summary
    #[arg(long, conflicts_with_all = ["webhook", "purge"])]
    no_attachment: bool,

    /// Read the webhook's secret from this file instead of LCC_WEBHOOK_SECRET. Without either, the
    /// cache makes one
    #[arg(long, value_name = "FILE", conflicts_with_all = ["email", "purge"])]
    secret_file: Option<PathBuf>,
}

impl Subscribe {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let client = self.cache.client()?;
        match self.action {
            None => self.new.subscribe(&client, terminal).await?,
            Some(Action::List) => {
                let list = client.subscriptions().await.map_err(explain)?;
                let heading = ["ID", "CHANGES TO", "BY", "TARGET", "STATE"].map(String::from);
                terminal.result(
                    &list,
                    table([heading].into_iter().chain(list.subscriptions.iter().map(row))),
                )?;
            }
            Some(Action::Show { id }) => {
                let status = client.subscription(id).await.map_err(explain)?;
                terminal.result(&status, details(&status))?;
            }
            Some(Action::End { id }) => {
                client.unsubscribe(id).await.map_err(explain)?;
                terminal.result(
                    &json!({"id": id, "ended": true}),
                    format_args!("Subscription {id} has ended."),
                )?;
            }
        }
        Ok(Exit::Done)
    }
}

impl NewSubscription {
    async fn subscribe(self, client: &Client, terminal: &Terminal) -> Result<()> {
        let (deliver, target, secret) = match (self.webhook, self.email) {
            (Some(url), _) => (
                Channel::Webhook,
                url,
                secrets::read(secrets::WEBHOOK, self.secret_file.as_deref())?,
            ),
            (_, Some(address)) => (Channel::Email, address, None),
            _ => (Channel::Purge, self.purge.unwrap_or_default(), None),
        };
        let request = SubscriptionRequest {
            prefix: self.prefix,
            url: self.url,
            rendition: if self.diff { Rendition::Markdown } else { self.rendition },
            diff: self.diff,
            deliver,
            target,
            interval: self.interval.map(|interval| Interval::Text(units::duration(interval))),
            secret: secret.map(|secret| secret.reveal().into()),
            attach: self.no_attachment.then_some(false),
            since: self.since,
        };
        let subscribed = client.subscribe(&request).await.map_err(explain)?;
        let Subscribed { status, secret } = &subscribed;
        let secret_line =
            secret.as_ref().map(|secret| format!("secret  {secret}")).unwrap_or_default();
        terminal.result(&subscribed, format_args!("id      {}\n{secret_line}", status.id))?;
        if secret.is_some() {
            terminal.note("Keep the secret: it signs each delivery, and cannot be shown again.");
        } else if deliver == Channel::Email
            && status.state != lcc_model::SubscriptionState::Unconfirmed
        {
            terminal.note(format_args!("{} is subscribed to this already.", status.target));
        } else if deliver == Channel::Email {
            terminal.note(format_args!(
                "Mail begins once the link that was sent to {} is confirmed.",
                status.target
            ));
        }
        Ok(())
    }
}

/// A subscription's line in `lcc subscribe list`.
fn row(status: &SubscriptionStatus) -> [String; 5] {
    let SubscriptionStatus { id, watched, rendition, deliver, target, .. } = status;
    [
        id.to_string(),
        watched.describe(*rendition),
        deliver.to_string(),
        target.clone(),
        status.describe(),
    ]
}

/// The output of `lcc subscribe show`.
fn details(status: &SubscriptionStatus) -> String {
    let time = |time: Option<Timestamp>| time.map(|time| format!("{time:.0}"));
    let always =
        ["id", "changes to", "by", "target", "state"].into_iter().zip(row(status).map(Some));
    let sometimes = [
        ("interval", Some(status.interval.clone())),
        ("diffs", status.diff.then(|| "with each change".into())),
        ("token", status.token.clone()),
        ("last delivery", time(status.delivered_at)),
        ("next attempt", time(status.next_attempt_at)),
        ("expires", time(status.expires_at)),
    ];
    table(always.chain(sometimes).filter_map(|(name, value)| Some([name.into(), value?])))
}
