//! Finding *witnesses*: stored pages that can show whether a site still answers.

use std::collections::BTreeSet;

use lcc_model::{Prefix, ProviderId, Scope};
use lcc_sql::{Db, Params};
use rand::seq::IndexedRandom;

use crate::documents::live::{changes, is_live};
use crate::queue::head::job_for;
use crate::working_set::load::WorkingSet;
use crate::working_set::url_state::{UrlId, UrlState};
use crate::{Job, Provider, QueueHandle, Result};

/// How many candidates are read from each end of a site.
const CANDIDATES: usize = 500;
/// How many of those are loaded, for each witness that is wanted. Some turn out to be lists.
const LOADED: usize = 4;

/// The stored pages of the provider `?1` whose own URLs are from `?2` and before `?3`.
const BY_URL: &str =
    "SELECT u.id FROM urls u WHERE u.url >= ?2 AND u.url < ?3 AND u.provider + 0 = ?1
    AND (SELECT 1 FROM heads WHERE url_id = u.id AND version IS NOT NULL LIMIT 1) IS NOT NULL";
/// Those of them that are in HTML.
const HTML_BY_URL: &str =
    "SELECT u.id FROM urls u WHERE u.url >= ?2 AND u.url < ?3 AND u.provider + 0 = ?1
    AND (SELECT 1 FROM heads WHERE url_id = u.id AND mime = 'text/html' AND version IS NOT NULL) IS NOT NULL";
/// All by their fetch URLs, which no index has.
const BY_FETCH_URL: &str = concat!(
    "SELECT u.id FROM",
    changes!(),
    "WHERE f.provider = ?1 AND v.fetch_url >= ?2 AND v.fetch_url < ?3 AND",
    is_live!()
);
const IS_NOT_QUEUED: &str =
    "(SELECT 1 FROM queue_rows WHERE provider = ?1 AND url_id = u.id LIMIT 1) IS NULL";

impl QueueHandle {
    /// Up to `limit` of a provider's stored pages under a prefix that are not in the queue. The first
    /// and the last of the site are among them, since pages tend to go by the folder. The jobs have
    /// no rows, so nothing that comes of them may be committed.
    pub fn witnesses(
        &self,
        provider: ProviderId,
        under: &Prefix,
        limit: usize,
    ) -> Result<Vec<Job>> {
        self.0.snapshot(|db| {
            let Some(Provider { scope, .. }) = Provider::read(db, provider)? else {
                return Ok(Vec::new());
            };
            for (select, order) in
                [(HTML_BY_URL, "u.url"), (BY_URL, "u.url"), (BY_FETCH_URL, "f.position")]
            {
                let ids = candidates(db, (select, order), provider, under, &scope)?;
                let mut jobs = jobs_for(db, provider, &sample(&ids, limit * LOADED))?;
                jobs.retain(|job| {
                    job.is_page() && scope.prefix_of(&job.update.fetch) == Some(under)
                });
                jobs.sort_by_key(Job::is_asset);
                jobs.truncate(limit);
                if !jobs.is_empty() {
                    return Ok(jobs);
                }
            }
            Ok(Vec::new())
        })
    }
}

/// The ids of the URLs at both ends of what a statement selects under a prefix, in its order.
fn candidates(
    db: &Db,
    (select, order): (&str, &str),
    provider: ProviderId,
    under: &Prefix,
    scope: &Scope,
) -> Result<Vec<UrlId>> {
    let mut ids = Vec::new();
    for (from, to) in ranges(under, scope) {
        let params: Params = &[&provider, &from, &to, &CANDIDATES];
        let end = |way| {
            db.all(&format!("{select} AND {IS_NOT_QUEUED} ORDER BY {order} {way} LIMIT ?4"), params)
        };
        let first: Vec<UrlId> = end("ASC")?;
        let last = if first.len() == CANDIDATES { end("DESC")? } else { Vec::new() };
        ids.extend(first.into_iter().chain(last.into_iter().rev()));
    }
    Ok(ids)
}

/// The ranges of URLs that lie under a prefix, and under none of the provider's narrower ones.
fn ranges(under: &Prefix, scope: &Scope) -> Vec<(String, String)> {
    let starts =
        |prefix: &Prefix| BTreeSet::from([prefix.to_string(), prefix.with_https().to_string()]);
    let narrower = scope.0.iter().filter(|other| *other != under && under.contains(other.url()));
    let holes: BTreeSet<_> = narrower.flat_map(starts).collect();
    let mut ranges = Vec::new();
    for start in starts(under) {
        let mut from = start.clone();
        for hole in holes.iter().filter(|hole| hole.starts_with(&start)) {
            let next = format!("{hole}\x7f").max(from.clone());
            ranges.push((std::mem::replace(&mut from, next), hole.clone()));
        }
        ranges.push((from, format!("{start}\x7f")));
    }
    ranges.retain(|(from, to)| from < to);
    ranges
}

/// The first and the last of `ids`, and then others at random.
fn sample(ids: &[UrlId], size: usize) -> Vec<UrlId> {
    let ends = ids.first().into_iter().chain(ids.last());
    let mut seen = BTreeSet::new();
    ends.chain(ids.sample(&mut rand::rng(), size)).copied().filter(|id| seen.insert(*id)).collect()
}

/// A conditional request for one view of each of these URLs, in their order.
fn jobs_for(db: &Db, provider: ProviderId, ids: &[UrlId]) -> Result<Vec<Job>> {
    let mut set = WorkingSet::read(db, &[provider])?;
    let indexes = set.load_ids(db, ids.iter().copied())?;
    let mut jobs = Vec::new();
    for index in ids.iter().filter_map(|id| indexes.get(id)) {
        let edit = set.edit(*index);
        let Some(document) = edit.state.documents.first() else { continue };
        let row = edit.revisit_row(document, document.head.set);
        let empty = UrlState::empty(edit.state.id, provider, edit.state.url.clone());
        jobs.push(job_for(row, std::mem::replace(edit.state, empty)));
    }
    Ok(jobs)
}

impl Job {
    /// False for robots.txt, and for what is named like a sitemap or a feed. Those are often served
    /// apart from the pages, so they show nothing about them.
    pub fn is_page(&self) -> bool {
        let path = self.update.fetch.path().trim_end_matches('/');
        let name = path.rsplit('/').next().unwrap_or_default();
        let ends = [".xml", ".xml.gz", ".rss", ".atom"];
        let is_list = ["robots.txt", "llms.txt", "feed", "rss", "atom"].contains(&name)
            || name.starts_with("sitemap")
            || ends.iter().any(|end| name.ends_with(end));
        !is_list
    }

    /// True for what is named like a style, a script, an image, a font or an IndexNow key. A firewall
    /// or a maintenance rule often lets those pass, so they show only that their like are served.
    pub fn is_asset(&self) -> bool {
        let name = self.update.fetch.path().rsplit('/').next().unwrap_or_default();
        let Some((stem, extension)) = name.rsplit_once('.') else { return false };
        let is_key = stem.len() >= 8 && stem.bytes().filter(u8::is_ascii_digit).count() >= 4;
        self.update.fetch.is_named_like_asset() || (is_key && extension == "txt")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrower_prefix_is_left_out_of_the_wider_one() {
        let prefixes = ["https://a.test/", "https://a.test/b/", "https://a.test/b/c/"];
        let scope = Scope(prefixes.map(|prefix| prefix.parse().unwrap()).into());
        let expected = [
            ("https://a.test/", "https://a.test/b/"),
            ("https://a.test/b/\x7f", "https://a.test/\x7f"),
        ];
        assert_eq!(
            ranges(&scope.0[0], &scope),
            expected.map(|(from, to)| (from.into(), to.into()))
        );
    }
}
