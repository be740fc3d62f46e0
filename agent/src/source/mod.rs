//! Every way of learning what a site holds. Each gives a [`Listing`].

mod collector;
mod drp;
mod folder;
mod loader;
mod manifest;
mod markup;
mod sitemap;
#[cfg(test)]
mod tests;

use std::collections::{HashSet, VecDeque};
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use lcc_model::SetKind;
use tokio::task::block_in_place;

pub use self::loader::Location;
use self::{collector::Collector, loader::Loader};
use crate::rules::{Rules, is_hidden};
use crate::{Error, Job, Observer, ledger::Ledger, listing::Listing};

/// The limits of the sitemap protocol: the size of one file, and the children of an index.
const MAX_SITEMAP: u64 = 50 << 20;
const MAX_SITEMAPS: usize = 50_000;
const MAX_LIST: u64 = 256 << 20;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Source {
    Folder(PathBuf),
    /// A sitemap, an index of sitemaps, or a feed.
    Sitemap(Location),
    /// URLs that have changed or, for a full set, all that there are.
    Urls(Location),
    Manifest(Location),
    Drp(Location),
}

impl Source {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Folder(_) => "folder",
            Self::Sitemap(_) => "sitemap",
            Self::Urls(_) => "urls",
            Self::Manifest(_) => "manifest",
            Self::Drp(_) => "drp",
        }
    }

    pub(crate) fn location(&self) -> Option<&Location> {
        match self {
            Self::Folder(_) => None,
            Self::Sitemap(at) | Self::Urls(at) | Self::Manifest(at) | Self::Drp(at) => Some(at),
        }
    }

    /// Tells the states of different sources apart. Links stay unresolved, so that a `current` that
    /// points at each release in turn is one source. So are all lists of changes, by any name.
    pub(crate) fn identity(&self) -> String {
        let place = match self {
            Self::Folder(path)
            | Self::Sitemap(Location::File(path))
            | Self::Drp(Location::File(path)) => {
                let path = path::absolute(path).unwrap_or_else(|_| path.clone());
                path.components().collect::<PathBuf>().display().to_string()
            }
            Self::Sitemap(location) | Self::Drp(location) => location.to_string(),
            Self::Urls(_) | Self::Manifest(_) => String::new(),
        };
        format!("{} {place}", self.kind())
    }

    /// Refuses options that make no sense for this source.
    pub(crate) fn check(&self, job: &Job) -> Result<(), Error> {
        let mistake = match self {
            Self::Folder(_) | Self::Manifest(_) if job.prefix.is_none() => {
                "give --url-prefix, the URL at which the site's folder is served"
            }
            Self::Folder(dir) if is_published(&job.state, dir) => {
                "the state would be published with the site: give a --state outside its folder"
            }
            Self::Folder(_) => return Ok(()),
            Self::Manifest(_) if job.set == Some(SetKind::Full) => {
                "a manifest lists only changes, so it cannot be sent with --full"
            }
            _ if !job.rules.view.is_empty() => "--view needs a folder, to see which files exist",
            _ => return Ok(()),
        };
        Err(Error::Usage(mistake.into()))
    }

    pub(crate) async fn read(
        &self,
        job: &Job,
        rules: &Rules,
        ledger: &Ledger,
        observer: Observer<'_>,
    ) -> Result<Listing, Error> {
        let mut collector = Collector::new(rules, observer);
        let mut loader = Loader::new(job);
        match self {
            Self::Folder(dir) => {
                return block_in_place(|| folder::scan(dir, rules, ledger, observer));
            }
            Self::Sitemap(location) => sitemaps(location, &mut loader, &mut collector).await?,
            Self::Urls(location) | Self::Manifest(location) | Self::Drp(location) => {
                let list = loader.load(location, MAX_LIST).await?;
                block_in_place(|| match self {
                    Self::Manifest(_) => manifest::read(&list, &mut collector),
                    Self::Drp(_) => drp::read(&list, location, &mut collector),
                    _ => sitemap::read_lines(&list, &mut collector),
                });
            }
        }
        if matches!(self, Self::Urls(_)) && job.set != Some(SetKind::Full) {
            collector.listing.leave_open();
        }
        Ok(block_in_place(|| collector.listing.finish()))
    }
}

/// Reads a sitemap and all that it leads to. Only the first one's failure ends the run.
async fn sitemaps(
    first: &Location,
    loader: &mut Loader<'_>,
    collector: &mut Collector<'_>,
) -> Result<(), Error> {
    let list = loader.load(first, MAX_SITEMAP).await?;
    let mut waiting = VecDeque::from(block_in_place(|| sitemap::read(&list, collector)));
    let mut seen = HashSet::new();
    while let Some(url) = waiting.pop_front() {
        if !seen.insert(url.clone()) {
            continue;
        }
        if seen.len() + waiting.len() > MAX_SITEMAPS {
            collector.lose(format_args!("{first} leads to over {MAX_SITEMAPS} sitemaps"));
            break;
        }
        match loader.load(&Location::Url(url), MAX_SITEMAP).await {
            Ok(list) => waiting.extend(block_in_place(|| sitemap::read(&list, collector))),
            Err(error) => collector.lose(error),
        }
    }
    Ok(())
}

/// Whether `path`, which need not exist yet, is a part of the site in `dir`.
fn is_published(path: &Path, dir: &Path) -> bool {
    let resolve = |path: &Path| {
        let path = path::absolute(path).ok()?;
        let resolved =
            |base: &Path| Some(base.canonicalize().ok()?.join(path.strip_prefix(base).ok()?));
        path.ancestors().find_map(resolved)
    };
    resolve(path).zip(resolve(dir)).is_some_and(|(path, dir)| {
        path.strip_prefix(dir).is_ok_and(|rest| !is_hidden(rest.as_os_str().as_bytes()))
    })
}
