//! `lcc track`: has the cache keep a site fresh whose owner sends no notices.
//!
//! The running server makes every request to the site, under its own address guard, and `waiting`
//! follows how far it is.

mod listing;
mod waiting;

use anyhow::{Result, anyhow};
use lcc_capi::internal::Method;
use lcc_console::admin::{
    Admin, StopTrack, TrackPage, TrackQuery, TrackRequest, TrackStarted, TrackStopped,
};
use lcc_model::{Prefix, ProviderId, SiteAddress};

pub use self::waiting::log_first_visits;
use self::waiting::{Ending, Until};
use crate::administered::{Administered, Place, explain_locally};
use crate::commands::provider;
use crate::terminal::{Terminal, count};
use crate::{data::IfMissing, exit::Exit};

#[derive(clap::Args)]
#[command(subcommand_negates_reqs = true)]
pub struct Track {
    /// The folder of the web to keep fresh, such as https://example.org/docs/. Run it again to
    /// change how
    #[arg(value_name = "URL_PREFIX", required = true)]
    prefix: Option<String>,

    #[command(flatten)]
    place: Place,

    #[command(flatten)]
    choices: Choices,

    /// Show the first visit's progress, and end by saying what it found
    #[arg(long)]
    wait: bool,

    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show each tracked site's pages, signals, polls, requests and problems
    List,
    /// Stop tracking a site, and keep its documents
    Stop {
        /// Its provider's id, or its prefix
        id: String,
        /// Remove its documents too
        #[arg(long)]
        remove: bool,
    },
}

#[derive(clap::Args, Default)]
struct Choices {
    /// How often its sitemaps and feeds are polled [at first: the setting track.every]
    #[arg(long, value_name = "DURATION")]
    every: Option<String>,
    /// How often a page is rechecked that no dated list covers [at first: the setting track.recheck]
    #[arg(long, value_name = "DURATION")]
    recheck: Option<String>,
    /// The wait between two requests [at first: the setting track.delay]
    #[arg(long, value_name = "DURATION")]
    delay: Option<String>,
    /// A sitemap or a feed that is not in a usual place. `none` takes back the earlier ones
    #[arg(long, value_name = "URL")]
    sitemap: Option<Vec<String>>,
    /// Only these pages, as in .gitignore: 'guide/*' or '*.pdf'. `none` is all
    #[arg(long, value_name = "GLOB")]
    include: Option<Vec<String>>,
    /// Not these pages, such as 'drafts/*' or '*sort=*'. `none` takes back the earlier ones
    #[arg(long, value_name = "GLOB")]
    exclude: Option<Vec<String>>,
    /// Fetch images, styles and scripts too. `--assets=false` ends that
    #[arg(long, value_name = "true|false", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", hide_possible_values = true)]
    assets: Option<bool>,
    /// The most documents [at first: the setting track.max_files]
    #[arg(long, value_name = "N")]
    max_files: Option<String>,
}

impl Choices {
    fn for_site(self, prefix: String) -> TrackRequest {
        let Self { every, recheck, delay, sitemap: sitemaps, include, exclude, assets, max_files } =
            self;
        let [every, recheck, delay, max_files] = [every, recheck, delay, max_files].map(Into::into);
        TrackRequest {
            prefix,
            every,
            recheck,
            delay,
            max_files,
            sitemaps,
            include,
            exclude,
            assets,
        }
    }
}

/// Reads a site for `lcc serve --track`.
pub fn parse_site(text: &str) -> Result<TrackRequest> {
    let request = Choices::default().for_site(text.into());
    request.check().map(|_| request).map_err(explain_locally)
}

impl Track {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let Self { prefix, place, choices, wait, action } = self;
        match (prefix, action) {
            (Some(prefix), None) => {
                let request = choices.for_site(prefix);
                let prefix = request.check().map_err(explain_locally)?;
                start(
                    &place.open(IfMissing::Create, terminal).await?,
                    request,
                    &prefix,
                    wait,
                    terminal,
                )
                .await
            }
            (None, Some(Action::List)) => {
                list(&place.open(IfMissing::Fail, terminal).await?, terminal).await
            }
            (None, Some(Action::Stop { id, remove })) => {
                let cache = place.open(IfMissing::Fail, terminal).await?;
                let stopped = stop(&cache, find(&cache, &id).await?, remove).await?;
                terminal.result(&stopped, describe(&stopped)).map(|()| Exit::Done)
            }
            _ => Err(Exit::Usage.because(anyhow!("give either a prefix, or `list` or `stop`"))),
        }
    }
}

async fn start(
    cache: &Administered,
    request: TrackRequest,
    prefix: &Prefix,
    wait: bool,
    terminal: &Terminal,
) -> Result<Exit> {
    let TrackStarted { id, is_new, was_running } = cache
        .call((Method::POST, "tracks"), request, |admin, request| admin.start_track(&request))
        .await?;
    cache.wake_server();
    let until = if wait { Until::VisitEnds } else { Until::SiteAnswers };
    let (track, ending) = waiting::follow(cache, id, until, terminal).await?;
    let waits = match ending {
        Ending::Done => None,
        Ending::Refused(why) => {
            // A site that was being tracked may only be down for now.
            if !was_running {
                stop(cache, id, is_new && track.pages == 0).await?;
            }
            return Err(anyhow!(why));
        }
        Ending::NoServer => {
            Some("no server is running on this cache, so nothing is fetched until `lcc serve` starts on it".into())
        }
        Ending::Stalled(why) => Some(format!("it goes on in the background, but has to wait: {why}")),
    };
    terminal.result(&track, listing::started(&track))?;
    waits.iter().for_each(|why| terminal.note(format_args!("{prefix} is tracked; {why}")));
    Ok(match waits {
        Some(_) if wait => Exit::TryLater,
        _ if wait && track.failed > 0 => Exit::Partly,
        _ => Exit::Done,
    })
}

async fn list(cache: &Administered, terminal: &Terminal) -> Result<Exit> {
    let (mut query, mut tracks) = (TrackQuery { since: None, limit: 1000 }, Vec::new());
    loop {
        let page: TrackPage =
            cache.call((Method::GET, "tracks"), query, Admin::list_tracks).await?;
        tracks.extend(page.tracks);
        query.since = page.cursor;
        if query.since.is_none() {
            break;
        }
    }
    terminal.result(&tracks, listing::list(&tracks))?;
    if tracks.first().is_some_and(|track| !track.visit.is_served) {
        terminal.note("No server is running on this cache, so no site is being polled.");
    }
    Ok(Exit::Done)
}

/// The provider that an id or a prefix names.
async fn find(cache: &Administered, text: &str) -> Result<ProviderId> {
    if let Ok(id) = text.parse() {
        return Ok(id);
    }
    let unknown =
        || anyhow!("no site is tracked as {text:?}; give an ID that `lcc track list` shows");
    let prefix = text.parse::<SiteAddress>().map_err(|_| unknown())?.prefix.with_https();
    let found = provider::find(cache, None, Some(prefix.to_string())).await?;
    let holder = found.iter().rfind(|it| it.prefixes.iter().any(|own| own.with_https() == prefix));
    holder.map(|it| it.id).ok_or_else(unknown)
}

async fn stop(cache: &Administered, id: ProviderId, remove: bool) -> Result<TrackStopped> {
    let route = format!("tracks/{id}/stop");
    cache
        .call((Method::POST, &route), StopTrack { remove }, move |admin, request| {
            admin.stop_track(id, request)
        })
        .await
}

fn describe(TrackStopped { id, stopped, removed, documents }: &TrackStopped) -> String {
    let documents = count(*documents, "document");
    let mut text = if *removed {
        format!(
            "Provider {id} is no longer tracked. The server takes its {documents} out of the feed."
        )
    } else {
        format!("Provider {id} is no longer tracked, and keeps its {documents}.")
    };
    for other in stopped.iter().skip(1) {
        text += &format!("\nSo is provider {other}, which had taken over a part of the site.");
    }
    text
}
