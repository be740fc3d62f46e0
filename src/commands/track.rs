//! `lcc track`: has the cache keep a site fresh whose owner sends no notices.
//!
//! It only writes to the catalog. The running server makes every request, under its own address
//! guard, and `waiting` follows it there.

mod listing;
mod waiting;

use std::time::Duration;

use anyhow::{Result, anyhow};
use lcc_catalog::{ProviderKind, TrackOptions};
use lcc_model::{Invalid, PageKey, Prefix, ProviderId, WebUrl, units};
use lcc_store::Store;
use serde_json::json;

pub use self::waiting::log_first_visits;
use self::waiting::{Ending, Until};
use crate::data::{Data, refuse_front};
use crate::settings::{Period, Setting};
use crate::terminal::count;
use crate::{exit::Exit, terminal::Terminal};

#[derive(clap::Args)]
#[command(subcommand_negates_reqs = true)]
pub struct Track {
    /// The folder of the web to keep fresh, such as https://example.org/docs/. Run it again to
    /// change how
    #[arg(value_name = "URL_PREFIX", required = true, value_parser = parse_site)]
    prefix: Option<Site>,

    #[command(flatten)]
    data: Data,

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
    #[arg(long, value_name = "DURATION", value_parser = Period::read)]
    every: Option<Period>,
    /// How often a page is rechecked that no dated list covers [at first: the setting track.recheck]
    #[arg(long, value_name = "DURATION", value_parser = Period::read)]
    recheck: Option<Period>,
    /// The wait between two requests [at first: the setting track.delay]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    delay: Option<Duration>,
    /// A sitemap or a feed that is not in a usual place. `none` takes back the earlier ones
    #[arg(long, value_name = "URL")]
    sitemap: Option<Vec<String>>,
    /// Only these pages, as in .gitignore: 'guide/*' or '*.pdf'. `none` is all
    #[arg(long, value_name = "GLOB", value_parser = parse_pattern)]
    include: Option<Vec<String>>,
    /// Not these pages, such as 'drafts/*' or '*sort=*'. `none` takes back the earlier ones
    #[arg(long, value_name = "GLOB", value_parser = parse_pattern)]
    exclude: Option<Vec<String>>,
    /// Fetch images, styles and scripts too. `--assets=false` ends that
    #[arg(long, value_name = "true|false", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", hide_possible_values = true)]
    assets: Option<bool>,
    /// The most documents [at first: the setting track.max_files]
    #[arg(long, value_name = "N", value_parser = parse_max_files)]
    max_files: Option<u64>,
}

/// A site as the operator names it.
#[derive(Clone)]
pub struct Site {
    prefix: Prefix,
    /// The page that was given in place of its folder.
    page: Option<WebUrl>,
}

/// Reads a prefix as people type it: also without its scheme, or as the URL of a page in it.
pub fn parse_site(text: &str) -> Result<Site, Invalid> {
    let text = text.trim();
    let host = text.split('/').next().unwrap_or_default();
    let lacks_scheme = !text.contains("://") && host.contains(['.', ':']) && !host.starts_with('.');
    let whole = if lacks_scheme { format!("https://{text}") } else { text.into() };
    let url = whole.parse::<WebUrl>().ok().filter(|url| url.query().is_none());
    match url.as_ref().and_then(|url| Some((url, url.extension()?))) {
        Some((url, "html" | "htm" | "php")) => {
            let prefix = Prefix::folder_of(url);
            Ok(Site {
                page: (PageKey::of(url) != PageKey::of(prefix.url())).then(|| url.clone()),
                prefix,
            })
        }
        Some((url, "xml" | "rss" | "atom" | "gz")) => {
            let folder = Prefix::folder_of(url);
            Err(Invalid::new(text, format_args!("a folder; give {folder} --sitemap {url}")))
        }
        _ => Ok(Site { prefix: whole.parse()?, page: None }),
    }
}

fn parse_max_files(text: &str) -> Result<u64, Invalid> {
    match text.trim() {
        "none" => Ok(u32::MAX.into()),
        _ => units::parse_count(text)
            .ok()
            .filter(|count| *count > 0)
            .ok_or_else(|| Invalid::new(text, "a number from 1 up, or `none`")),
    }
}

fn parse_pattern(text: &str) -> Result<String, String> {
    let pattern = text.trim().to_owned();
    lcc_tracker::check_patterns(std::slice::from_ref(&pattern)).map(|()| pattern)
}

/// The values of a flag that repeats, without the word that stands for none.
fn listed(values: Vec<String>) -> Vec<String> {
    values.into_iter().filter(|value| !matches!(value.trim(), "" | "none")).collect()
}

impl Choices {
    /// What changes a track's options. A flag that was not given changes nothing.
    fn amendment(
        self,
        Site { prefix, page }: Site,
    ) -> Result<impl FnOnce(&mut TrackOptions) + use<>, Invalid> {
        let resolve = |urls| listed(urls).iter().map(|url| prefix.url().join(url.trim())).collect();
        let sitemaps: Option<Vec<WebUrl>> = self.sitemap.map(resolve).transpose()?;
        let Self { every, recheck, include, exclude, assets, max_files, .. } = self;
        Ok(move |options: &mut TrackOptions| {
            options.first_pages.extend(page.filter(|page| !options.first_pages.contains(page)));
            options.every = every.map(|period| period.0).or(options.every);
            options.recheck = recheck.map(|period| period.0).or(options.recheck);
            options.max_files = max_files.or(options.max_files);
            options.assets = assets.unwrap_or(options.assets);
            options.sitemaps = sitemaps.unwrap_or(options.sitemaps.clone());
            options.include = include.map_or(options.include.clone(), listed);
            options.exclude = exclude.map_or(options.exclude.clone(), listed);
        })
    }
}

impl Track {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let (Self { prefix, data, choices, wait, action }, terminal) = (self, terminal.clone());
        let work = move |store: &Store| {
            refuse_front(store)?;
            match (prefix, action) {
                (Some(site), None) => start(store, &site, choices, wait, &terminal),
                (None, Some(Action::List)) => listing::list(store, &terminal),
                (None, Some(Action::Stop { id, remove })) => {
                    stop(store, find(store, &id)?, remove, &terminal)
                }
                _ => Err(Exit::Usage.because(anyhow!("give either a prefix, or `list` or `stop`"))),
            }
        };
        data.with(work).await
    }
}

/// Tracks the prefixes of `lcc serve --track`. One that is being tracked is left as it is.
pub fn start_all(store: &Store, sites: Vec<Site>) -> Result<Vec<ProviderId>> {
    let start = |site: Site| {
        let amend = Choices::default().amendment(site.clone())?;
        Ok(store.catalog.tracks().start(&site.prefix, None, amend)?.provider)
    };
    sites.into_iter().map(start).collect()
}

fn start(
    store: &Store,
    site: &Site,
    choices: Choices,
    wait: bool,
    terminal: &Terminal,
) -> Result<Exit> {
    let (tracks, prefix, delay) = (store.catalog.tracks(), &site.prefix, choices.delay);
    let amend = choices
        .amendment(site.clone())
        .map_err(|error| Exit::Usage.because(anyhow!("--sitemap: {error}")))?;
    let started = tracks.start(prefix, delay, amend)?;
    crate::doorbell::ring(store.folder());
    let until = if wait { Until::VisitEnds } else { Until::SiteAnswers };
    let (report, ending) = waiting::follow(store, started.provider, until, terminal)?;
    let waits = match ending {
        Ending::Done => None,
        Ending::Refused(why) => {
            // A site that was being tracked may only be down for now.
            if !started.was_running {
                tracks.take_back(&started)?;
            }
            return Err(anyhow!(why));
        }
        Ending::NoServer => Some(format!(
            "no server is running on this cache, so nothing is fetched until `lcc serve` starts on {}",
            if store.catalog.is_shared() {
                "its --store".into()
            } else {
                store.folder().display().to_string()
            }
        )),
        Ending::Stalled(why) => {
            Some(format!("it goes on in the background, but has to wait: {why}"))
        }
    };
    listing::started(store, &report, terminal)?;
    let has_failures = report.failed.count + report.retried.count > 0;
    waits.iter().for_each(|why| terminal.note(format_args!("{prefix} is tracked; {why}")));
    Ok(match waits {
        Some(_) if wait => Exit::TryLater,
        _ if wait && has_failures => Exit::Partly,
        _ => Exit::Done,
    })
}

/// The provider that an id or a prefix names.
fn find(store: &Store, text: &str) -> Result<ProviderId> {
    let by_prefix = || {
        let prefix = parse_site(text).ok()?.prefix;
        let owners = store
            .catalog
            .providers()
            .owners(prefix.with_https().url())
            .map_err(anyhow::Error::from);
        owners
            .map(|all| all.into_iter().find(|(_, own)| prefix.holds_folder(own)).map(|(id, _)| id))
            .transpose()
    };
    let unknown =
        || anyhow!("no site is tracked as {text:?}; give an ID that `lcc track list` shows");
    text.parse().ok().map(Ok).or_else(by_prefix).unwrap_or_else(|| Err(unknown()))
}

fn stop(store: &Store, id: ProviderId, remove: bool, terminal: &Terminal) -> Result<Exit> {
    let (tracks, providers) = (store.catalog.tracks(), store.catalog.providers());
    let provider = tracks.report(id)?.ok_or(lcc_catalog::Error::NoTrack(id))?.provider;
    if remove && provider.kind != ProviderKind::Tracked {
        return Err(anyhow!(
            "provider {id} has an owner, whose documents these are; stop it without --remove, or \
             remove the owner too with `lcc provider remove {id}`"
        ));
    }
    let stopped = tracks.stop(id)?;
    let documents = count(provider.documents, "document");
    let mut text = if remove {
        providers.edit(|editor| editor.close(id))?;
        format!(
            "Provider {id} is no longer tracked. The server takes its {documents} out of the feed."
        )
    } else {
        format!("Provider {id} is no longer tracked, and keeps its {documents}.")
    };
    for other in &stopped[1..] {
        text += &format!("\nSo is provider {other}, which had taken over a part of the site.");
    }
    terminal.result(&json!({"id": id, "stopped": stopped, "removed": remove}), text)?;
    Ok(Exit::Done)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_read_as_people_type_it() {
        for typed in [
            " example.org/docs",
            "https://EXAMPLE.org/docs/index.html",
            "https://example.org/docs/#top",
        ] {
            assert_eq!(parse_site(typed).unwrap().prefix.as_str(), "https://example.org/docs/");
        }
        let advice = parse_site("https://example.org/sitemap.xml").err().unwrap().to_string();
        assert!(advice.ends_with("https://example.org/ --sitemap https://example.org/sitemap.xml"));
        for wrong in ["lsit", "./public", "https://example.org/?p=1", "ftp://example.org/"] {
            assert!(parse_site(wrong).is_err(), "{wrong}");
        }
    }
}
