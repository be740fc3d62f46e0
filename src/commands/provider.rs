//! `lcc provider`: adds, shows, changes and removes providers.

mod listing;

use anyhow::Result;
use lcc_capi::internal::Method;
use lcc_console::admin::{
    AddProvider, Admin, ProviderChanges, ProviderDetails, ProviderPage, ProviderQuery,
    ProviderView, ReExtraction, Typed,
};
use lcc_model::{HealthFilter, Prefix, ProviderId};
use serde_json::json;

use crate::administered::{Administered, Place, explain_locally};
use crate::selectors::{Selector, joined};
use crate::{data::IfMissing, exit::Exit, terminal::Terminal};

#[derive(clap::Args)]
pub struct Providers {
    #[command(flatten)]
    place: Place,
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
    /// List the providers, each with its state
    List {
        /// Only those in this state, such as failing. `attention` is all that need it
        #[arg(long)]
        state: Option<HealthFilter>,
        /// Only those with this id, with this text in a prefix, or with this URL under one
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
    },
    /// Show a provider's terms, queue and latest errors
    Show { id: ProviderId },
    /// Change how a provider is fetched from, its quota, or how its Markdown is made
    Set {
        id: ProviderId,
        #[command(flatten)]
        changes: Box<Changes>,
    },
    /// Stop fetching. Its notices are still accepted
    Pause { id: ProviderId },
    /// Fetch again, also from a site that was paused for failing
    Resume { id: ProviderId },
    /// Try its failing URLs now, and poll its site if that is tracked
    TryNow { id: ProviderId },
    /// Remove now the pages that a site has said to be gone, and that are being held
    ConfirmRemovals { id: ProviderId },
    /// Make the Markdown of all a provider's pages again, as after an upgrade of lcc
    ReExtract { id: ProviderId },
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
    priority: Option<String>,
    /// Such as 500KiB. `none` or 0 is no limit
    #[arg(long, value_name = "BYTES_PER_SECOND")]
    bandwidth: Option<String>,
    /// When to fetch, such as "Mon-Fri 22:00-06:00 Europe/Paris; !Sun". `none` is always
    #[arg(long, value_name = "SPEC")]
    window: Option<String>,
    /// Requests at a time [at first: 1]
    #[arg(long, value_name = "N")]
    connections: Option<String>,
    /// The wait between two requests, such as 500ms
    #[arg(long, value_name = "DURATION")]
    delay: Option<String>,
    /// `none` is no limit
    #[arg(long, value_name = "N")]
    max_files: Option<String>,
    /// Such as 10GiB. `none` is no limit
    #[arg(long, value_name = "SIZE")]
    max_space: Option<String>,
    /// How many edits of each document to keep. `default` is the setting history.versions
    #[arg(long, value_name = "N|all|default")]
    history_versions: Option<String>,
    /// How long to keep the versions of a removed document, such as 30d. It also applies to those
    /// that are being kept. `default` is the setting history.keep_removed
    #[arg(long, alias = "keep-removed", value_name = "DURATION|forever|default")]
    history_keep_removed: Option<String>,
    /// The space for earlier versions, such as 5GiB. `none` is no limit, and `default` is as much as
    /// --max-space
    #[arg(long, value_name = "SIZE|none|default")]
    history_space: Option<String>,
    /// What to do about the site's robots.txt [at first: obey]
    #[arg(long, value_name = "obey|ignore")]
    robots: Option<String>,
    /// The main content of its pages, for their Markdown. `none` has the cache find that
    #[arg(long, value_name = "CSS")]
    select: Option<Vec<Selector>>,
    /// What to leave out of their Markdown, such as '.ad, .related'. `none` is nothing more
    #[arg(long, value_name = "CSS")]
    ignore: Option<Vec<Selector>>,
    /// Whether to make Markdown of its pages. `default` is the setting text.extract
    #[arg(long, alias = "extract", value_name = "true|false|default")]
    text_extract: Option<String>,
}

impl From<Changes> for ProviderChanges {
    fn from(flags: Changes) -> Self {
        let selectors =
            |values: Option<Vec<Selector>>| values.map(|it| joined(&it).unwrap_or_default()).into();
        Self {
            paused: Typed::Absent,
            priority: flags.priority.into(),
            bandwidth: flags.bandwidth.into(),
            window: flags.window.into(),
            connections: flags.connections.into(),
            delay: flags.delay.into(),
            robots: flags.robots.into(),
            max_files: flags.max_files.into(),
            max_space: flags.max_space.into(),
            history_versions: flags.history_versions.into(),
            history_keep_removed: flags.history_keep_removed.into(),
            history_space: flags.history_space.into(),
            text_extract: flags.text_extract.into(),
            select: selectors(flags.select),
            ignore: selectors(flags.ignore),
        }
    }
}

impl Providers {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let if_missing = if matches!(self.action, Action::Add { .. }) {
            IfMissing::Create
        } else {
            IfMissing::Fail
        };
        self.action
            .perform(&self.place.open(if_missing, terminal).await?, terminal)
            .await
            .map(|()| Exit::Done)
    }
}

impl Action {
    async fn perform(self, cache: &Administered, terminal: &Terminal) -> Result<()> {
        // A request about one provider that has no body.
        macro_rules! call {
            ($method:ident, $route:literal, $id:ident, $local:path) => {
                cache
                    .call((Method::$method, &format!($route, $id)), (), move |admin, ()| {
                        $local(admin, $id)
                    })
                    .await?
            };
        }
        match self {
            Self::Add { prefixes } => {
                let added = cache
                    .call(
                        (Method::POST, "providers"),
                        AddProvider { prefixes },
                        Admin::add_provider,
                    )
                    .await?;
                if let Some(other) = added.shares_prefix_with {
                    terminal.note(format_args!(
                        "warning: provider {other} has that prefix too, so what both send is \
                         stored twice. If only its password is lost, remove this one, and run \
                         `lcc provider reset-password {other}`."
                    ));
                }
                terminal.result(&added, listing::credentials(&added))
            }
            Self::List { state, search } => {
                let is_filtered = state.is_some() || search.is_some();
                let providers = find(cache, state, search).await?;
                terminal.result(&providers, listing::list(&providers, is_filtered))
            }
            Self::Show { id } => {
                let details = call!(GET, "providers/{}", id, Admin::provider);
                terminal.result(&details, listing::show(&details))
            }
            Self::Set { id, changes } => {
                let details = change(cache, id, (*changes).into()).await?;
                terminal.result(&details, listing::show(&details))
            }
            Self::Pause { id } | Self::Resume { id } => {
                let paused = matches!(self, Self::Pause { .. });
                change(
                    cache,
                    id,
                    ProviderChanges {
                        paused: Typed::Text(paused.to_string()),
                        ..Default::default()
                    },
                )
                .await?;
                let text =
                    format!("Provider {id} is {}.", if paused { "paused" } else { "resumed" });
                terminal.result(&json!({"id": id, "paused": paused}), text)
            }
            Self::TryNow { id } => {
                let details = call!(POST, "providers/{}/try-now", id, Admin::try_now);
                cache.wake_server();
                terminal.result(&details, listing::tried(&details.provider))
            }
            Self::ConfirmRemovals { id } => {
                let confirmed =
                    call!(POST, "providers/{}/confirm-removals", id, Admin::confirm_removals);
                terminal.result(&confirmed, listing::confirmed(&confirmed))
            }
            Self::ReExtract { id } => {
                let begun: ReExtraction =
                    call!(POST, "providers/{}/re-extract", id, Admin::extract_again);
                let text = format!(
                    "Documents that the server will extract again, unless text.extract is off: \
                     {}. Readers hear only of those whose Markdown then differs.",
                    begun.documents
                );
                terminal.result(&begun, text)
            }
            Self::ResetPassword { id } => {
                let credentials =
                    call!(POST, "providers/{}/reset-password", id, Admin::reset_password);
                terminal.result(&credentials, listing::credentials(&credentials))
            }
            Self::Remove { id } => {
                let removed = call!(DELETE, "providers/{}", id, Admin::remove_provider);
                terminal.result(
                    &removed,
                    format!(
                        "Provider {id} is removed. The server takes its documents out of the feed."
                    ),
                )
            }
        }
    }
}

async fn change(
    cache: &Administered,
    id: ProviderId,
    changes: ProviderChanges,
) -> Result<ProviderDetails> {
    changes.check().map_err(explain_locally)?;
    let route = format!("providers/{id}");
    cache
        .call((Method::PATCH, &route), changes, move |admin, changes| {
            admin.change_provider(id, &changes)
        })
        .await
}

/// All the providers that a filter and a search select.
pub async fn find(
    cache: &Administered,
    state: Option<HealthFilter>,
    search: Option<String>,
) -> Result<Vec<ProviderView>> {
    let (mut query, mut all) =
        (ProviderQuery { search, state, since: None, limit: 1000 }, Vec::new());
    loop {
        let page: ProviderPage =
            cache.call((Method::GET, "providers"), query.clone(), Admin::list_providers).await?;
        all.extend(page.providers);
        query.since = page.cursor;
        if query.since.is_none() {
            return Ok(all);
        }
    }
}
