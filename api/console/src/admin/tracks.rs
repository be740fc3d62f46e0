//! Starting, listing and stopping the tracking of sites. The server makes every request.

use std::time::Duration;

use lcc_catalog::{Error::NoTrack, ProviderKind, Started, TrackOptions};
use lcc_model::{Invalid, Prefix, ProviderId, SiteAddress, units};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::providers::check_length;
use super::{Admin, Error, Result, TrackView, Typed};

/// A site to track, or changes to how it is tracked. Each value is that of a flag of `lcc track`.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TrackRequest {
    /// A folder of the web, or a page in it.
    #[schema(example = "https://example.org/docs/")]
    pub prefix: String,
    #[serde(default, skip_serializing_if = "Typed::is_absent")]
    pub every: Typed,
    #[serde(default, skip_serializing_if = "Typed::is_absent")]
    pub recheck: Typed,
    #[serde(default, skip_serializing_if = "Typed::is_absent")]
    pub delay: Typed,
    #[serde(default, skip_serializing_if = "Typed::is_absent")]
    pub max_files: Typed,
    pub sitemaps: Option<Vec<String>>,
    pub include: Option<Vec<String>>,
    pub exclude: Option<Vec<String>>,
    pub assets: Option<bool>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct TrackStarted {
    /// The provider that has the track.
    pub id: ProviderId,
    /// True if that provider was added for it.
    pub is_new: bool,
    pub was_running: bool,
}

/// Which page of the tracked sites is wanted.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct TrackQuery {
    pub since: Option<ProviderId>,
    pub limit: usize,
}

/// Some tracked sites, by id.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct TrackPage {
    pub tracks: Vec<TrackView>,
    /// The `since` of the next page, if there is one.
    pub cursor: Option<ProviderId>,
    pub more: bool,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct StopTrack {
    /// Removes its documents too.
    #[serde(default)]
    pub remove: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct TrackStopped {
    pub id: ProviderId,
    /// That provider, and those that had taken over parts of its site.
    pub stopped: Vec<ProviderId>,
    pub removed: bool,
    pub documents: u64,
}

impl TrackRequest {
    /// Fails if a value cannot be read. Returns the prefix that is to be tracked.
    pub fn check(&self) -> Result<Prefix> {
        let site = self.site()?;
        self.delay()?;
        self.apply(&site, &mut TrackOptions::default()).map(|()| site.prefix)
    }

    fn site(&self) -> Result<SiteAddress> {
        let site: SiteAddress = self.prefix.parse().map_err(|why| Error::invalid("prefix", why))?;
        check_length("prefix", &site.prefix)?;
        if let Some(list) = &site.file
            && matches!(list.extension(), Some("xml" | "rss" | "atom" | "gz"))
        {
            let better = format_args!("a folder; give {} --sitemap {list}", site.prefix);
            return Err(Error::invalid("prefix", Invalid::new(&self.prefix, better)));
        }
        Ok(site)
    }

    fn delay(&self) -> Result<Option<Duration>> {
        let mut delay = None;
        self.delay.assign_optional("delay", &mut delay, &[], units::parse_duration).map(|()| delay)
    }

    /// Changes a track's options. A value that was not given changes nothing.
    fn apply(
        &self,
        SiteAddress { prefix, file }: &SiteAddress,
        options: &mut TrackOptions,
    ) -> Result<()> {
        options.first_pages.extend(file.clone().filter(|page| !options.first_pages.contains(page)));
        self.every.assign_optional("every", &mut options.every, &[], units::parse_period)?;
        self.recheck.assign_optional("recheck", &mut options.recheck, &[], units::parse_period)?;
        self.max_files.assign_optional(
            "max_files",
            &mut options.max_files,
            &[],
            parse_max_files,
        )?;
        options.assets = self.assets.unwrap_or(options.assets);
        if let Some(urls) = &self.sitemaps {
            let urls = listed(urls)
                .map(|url| prefix.url().join(&url).map_err(|why| Error::invalid("sitemaps", why)));
            options.sitemaps = urls.collect::<Result<_>>()?;
        }
        for (field, given, patterns) in [
            ("include", &self.include, &mut options.include),
            ("exclude", &self.exclude, &mut options.exclude),
        ] {
            if let Some(given) = given {
                *patterns = listed(given).collect();
                lcc_tracker::check_patterns(patterns).map_err(|why| Error::invalid(field, why))?;
            }
        }
        Ok(())
    }
}

/// The values of a list, without the word that stands for none.
fn listed(values: &[String]) -> impl Iterator<Item = String> {
    values
        .iter()
        .map(|value| value.trim().to_owned())
        .filter(|value| !matches!(&**value, "" | "none"))
}

fn parse_max_files(text: &str) -> Result<u64, Invalid> {
    let count = if text == "none" { Some(u32::MAX) } else { units::parse_count(text).ok() };
    count
        .filter(|count| *count > 0)
        .map(u64::from)
        .ok_or_else(|| Invalid::new(text, "a number from 1 up, or `none`"))
}

impl Admin {
    /// Tracks a site, or changes how it is tracked.
    pub fn start_track(&self, request: &TrackRequest) -> Result<TrackStarted> {
        request.check()?;
        let (site, delay, mut applied) = (request.site()?, request.delay()?, Ok(()));
        let amend = |options: &mut TrackOptions| applied = request.apply(&site, options);
        let Started { provider, is_new, was_running } =
            self.change(|| Ok(self.tracks.start(&site.prefix, delay, amend)?))?;
        applied.map(|()| TrackStarted { id: provider, is_new, was_running })
    }

    pub fn list_tracks(&self, TrackQuery { since, limit }: TrackQuery) -> Result<TrackPage> {
        self.refuse_front()?;
        let mut ids = self.tracks.list(since, limit + 1)?;
        let more = ids.len() > limit;
        ids.truncate(limit);
        let tracks =
            ids.iter().filter_map(|id| self.track_of(*id).transpose()).collect::<Result<_>>()?;
        Ok(TrackPage { tracks, cursor: ids.last().copied().filter(|_| more), more })
    }

    pub fn track(&self, id: ProviderId) -> Result<TrackView> {
        self.refuse_front()?;
        Ok(self.track_of(id)?.ok_or(NoTrack(id))?)
    }

    /// `None` if the provider has no track.
    pub(crate) fn track_of(&self, id: ProviderId) -> Result<Option<TrackView>> {
        let Some(report) = self.tracks.report(id)? else { return Ok(None) };
        let why = self.reader.why_waiting(&report.provider)?;
        Ok(Some(TrackView::new(report, why, self.reader.is_served()?)))
    }

    pub fn stop_track(
        &self,
        id: ProviderId,
        StopTrack { remove }: StopTrack,
    ) -> Result<TrackStopped> {
        self.change(|| {
            let provider = self.tracks.report(id)?.ok_or(NoTrack(id))?.provider;
            if remove && provider.kind != ProviderKind::Tracked {
                return Err(Error::HasOwner(id));
            }
            let stopped = self.tracks.stop(id)?;
            if remove {
                self.providers.edit(|editor| editor.close(id))?;
            }
            Ok(TrackStopped { id, stopped, removed: remove, documents: provider.documents })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sitemap_in_place_of_its_site_is_pointed_to_its_flag() {
        let request =
            TrackRequest { prefix: "https://example.org/sitemap.xml".into(), ..Default::default() };
        let advice = request.check().unwrap_err().to_string();
        assert!(advice.ends_with("https://example.org/ --sitemap https://example.org/sitemap.xml"));
    }
}
