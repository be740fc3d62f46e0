use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use lcc_model::{Invalid, Prefix, ProviderId, RobotsPolicy, Scope, Secret, Terms, Window, units};
use lcc_store::{Error, NewProvider, Provider, Quota, Store};
use serde_json::{Value, json};

use crate::{
    data::{Data, refuse_front},
    exit::Exit,
    table::table,
    terminal::Terminal,
};

#[derive(clap::Args)]
pub struct Providers {
    #[command(flatten)]
    data: Data,

    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add a provider, with no proof of control and no quota, and print its password
    Add {
        /// The folders of the web that it may notify, such as https://example.org/
        #[arg(value_name = "URL_PREFIX", required = true)]
        prefixes: Vec<Prefix>,
    },
    /// List the providers
    List,
    /// Show a provider's terms, queue and latest errors
    Show { id: ProviderId },
    /// Change how a provider is fetched from, or its quota
    Set {
        id: ProviderId,
        #[command(flatten)]
        changes: Changes,
    },
    /// Stop fetching. Its notices are still accepted
    Pause { id: ProviderId },
    /// Fetch again, also from a site that was paused for failing
    Resume { id: ProviderId },
    /// Replace a provider's password, and print the new one
    ResetPassword { id: ProviderId },
    /// Remove a provider and all its documents
    Remove { id: ProviderId },
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Changes {
    /// A larger priority goes first [at first: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    priority: Option<i32>,
    /// Such as 500KiB. `none` or 0 is no limit
    #[arg(long, value_name = "BYTES_PER_SECOND", value_parser = |text: &str| or_none(text.trim_end_matches("/s"), units::parse_size))]
    bandwidth: Option<Limit<u64>>,
    /// When to fetch, such as "Mon-Fri 22:00-06:00 Europe/Paris; !Sun". `none` is always
    #[arg(long, value_name = "SPEC", value_parser = |text: &str| or_none(text, str::parse::<Window>))]
    window: Option<Limit<Window>>,
    /// Requests at a time [at first: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(Terms::MAX_CONNECTIONS)))]
    connections: Option<u32>,
    /// The wait between two requests, such as 500ms
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    delay: Option<Duration>,
    /// `none` is no limit
    #[arg(long, value_name = "N", value_parser = |text: &str| or_none(text, units::parse_count::<u64>))]
    max_files: Option<Limit<u64>>,
    /// Such as 10GiB. `none` is no limit
    #[arg(long, value_name = "SIZE", value_parser = |text: &str| or_none(text, units::parse_size))]
    max_space: Option<Limit<u64>>,
    /// What to do about the site's robots.txt [at first: obey]
    #[arg(long, value_name = "obey|ignore")]
    robots: Option<RobotsPolicy>,
}

#[derive(Clone)]
struct Limit<T>(Option<T>);

fn or_none<T>(text: &str, parse: fn(&str) -> Result<T, Invalid>) -> Result<Limit<T>, Invalid> {
    (!matches!(text.trim(), "" | "none")).then(|| parse(text)).transpose().map(Limit)
}

impl Changes {
    fn apply(self, terms: &mut Terms, quota: &mut Quota) {
        terms.priority = self.priority.unwrap_or(terms.priority);
        terms.bandwidth =
            self.bandwidth.map_or(terms.bandwidth, |limit| limit.0.filter(|rate| *rate > 0));
        terms.window = self.window.map_or(terms.window.take(), |limit| limit.0);
        terms.connections = self.connections.unwrap_or(terms.connections);
        terms.delay = self.delay.unwrap_or(terms.delay);
        terms.robots = self.robots.unwrap_or(terms.robots);
        quota.files = self.max_files.map_or(quota.files, |limit| limit.0);
        quota.space = self.max_space.map_or(quota.space, |limit| limit.0);
    }
}

impl Providers {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let (document, text) = self.data.with(|store| self.action.perform(store)).await?;
        terminal.result(&document, text).map(|()| Exit::Done)
    }
}

impl Action {
    fn perform(self, store: &Store) -> Result<(Value, String)> {
        refuse_front(store)?;
        let (catalog, password) = (&store.catalog, Secret::generate());
        match self {
            Self::Add { prefixes } => {
                let new = NewProvider {
                    scope: Scope(prefixes),
                    password_hash: Some(password.hash()),
                    ..NewProvider::default()
                };
                let id = catalog.write(|tx| {
                    let id = tx.allot_provider_id();
                    tx.add_provider(id, &new).map(|()| id)
                })?;
                Ok(credentials(id, &password))
            }
            Self::List => Ok(list(&catalog.providers()?)),
            Self::Show { id } => show(store, id),
            Self::Set { id, changes } => {
                catalog.write(|tx| {
                    tx.amend_provider(id, |terms, quota| changes.apply(terms, quota))
                })?;
                show(store, id)
            }
            Self::Pause { id } | Self::Resume { id } => {
                let paused = matches!(self, Self::Pause { .. });
                catalog.write(|tx| tx.set_paused(id, paused))?;
                let state = if paused { "paused" } else { "running" };
                Ok((json!({"id": id, "paused": paused}), format!("Provider {id} is {state}.")))
            }
            Self::ResetPassword { id } => {
                catalog.write(|tx| tx.set_password(id, password.hash()))?;
                Ok(credentials(id, &password))
            }
            Self::Remove { id } => {
                catalog.write(|tx| tx.close_provider(id))?;
                let text = format!(
                    "Provider {id} is removed. The server takes its documents out of the feed."
                );
                Ok((json!({"id": id, "removed": true}), text))
            }
        }
    }
}

fn credentials(id: ProviderId, password: &Secret) -> (Value, String) {
    let password = password.reveal();
    let advice =
        "Keep the password: it cannot be shown again. `lcc notify` reads it from LCC_PASSWORD.";
    (
        json!({"id": id, "password": password}),
        format!("provider  {id}\npassword  {password}\n\n{advice}"),
    )
}

fn describe(provider: &Provider) -> Value {
    let Provider { terms, quota, .. } = provider;
    json!({
        "id": provider.id,
        "prefixes": provider.scope,
        "email": provider.email,
        "created_at": provider.created_at,
        "paused": terms.paused,
        "priority": terms.priority,
        "bandwidth": terms.bandwidth,
        "window": terms.window,
        "own_bandwidth": provider.own_limits.bandwidth,
        "own_window": provider.own_limits.window,
        "connections": terms.connections,
        "delay": units::duration(terms.delay),
        "robots": terms.robots.as_str(),
        "max_files": quota.files,
        "max_space": quota.space,
        "documents": provider.documents,
        "bytes": provider.bytes,
        "waiting": provider.waiting,
        "full_set_wanted": provider.full_set_wanted,
    })
}

fn list(providers: &[Provider]) -> (Value, String) {
    let row = |p: &Provider| {
        let state = if p.terms.paused { "paused" } else { "running" };
        [
            p.id.to_string(),
            p.documents.to_string(),
            units::size(p.bytes),
            p.waiting.to_string(),
            state.into(),
            p.scope.to_string(),
        ]
    };
    let heading = ["ID", "DOCUMENTS", "SIZE", "WAITING", "STATE", "PREFIXES"].map(String::from);
    let text = match providers {
        [] => "No providers yet. Add one with `lcc provider add URL_PREFIX`.".into(),
        _ => table(std::iter::once(heading).chain(providers.iter().map(row))),
    };
    (providers.iter().map(describe).collect(), text)
}

fn show(store: &Store, id: ProviderId) -> Result<(Value, String)> {
    let provider = store.catalog.provider(id)?.ok_or(Error::NoProvider(id))?;
    let waits_because = store.catalog.why_waiting(&provider, Timestamp::now())?;
    let errors = store.catalog.latest_errors(id, 10)?;

    let (terms, quota) = (provider.terms_in_force(), provider.quota);
    let or = |value: Option<String>, absent: &str| value.unwrap_or_else(|| absent.into());
    let facts = [
        ("provider", id.to_string()),
        ("prefixes", provider.scope.to_string()),
        (
            "documents",
            format!(
                "{} of {}",
                provider.documents,
                or(quota.files.map(|n| n.to_string()), "any number")
            ),
        ),
        (
            "size",
            format!(
                "{} of {}",
                units::size(provider.bytes),
                or(quota.space.map(units::size), "any size")
            ),
        ),
        (
            "waiting",
            format!(
                "{}{}",
                provider.waiting,
                or(waits_because.as_ref().map(|why| format!(", since {why}")), "")
            ),
        ),
        ("priority", terms.priority.to_string()),
        ("connections", terms.connections.to_string()),
        ("delay", units::duration(terms.delay)),
        (
            "bandwidth",
            or(terms.bandwidth.map(|rate| format!("{}/s", units::size(rate))), "no limit"),
        ),
        ("window", or(terms.window.as_ref().map(ToString::to_string), "always")),
        ("robots.txt", terms.robots.as_str().into()),
        (
            "full set",
            or(provider.full_set_wanted.map(|why| format!("wanted: {why}")), "not wanted"),
        ),
    ];
    let failures = errors.iter().map(|past| {
        ("error", format!("{:.0} {}: {}", past.happened_at, past.error.url, past.error.refusal))
    });
    let text = table(facts.into_iter().chain(failures).map(|(name, value)| [name.into(), value]));

    let mut document = describe(&provider);
    (document["waits_because"], document["errors"]) = (json!(waits_because), json!(errors));
    Ok((document, text))
}
