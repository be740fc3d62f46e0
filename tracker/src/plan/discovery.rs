//! Learning from pages: their links, and what became of the requests for them.

use jiff::Timestamp;
use lcc_catalog::{
    Errand, Family, Finding, ListKind, ListSource, OwnersWord, Result, Stage, TrackedList,
    TrackedPage,
};
use lcc_model::{PageKey, WebUrl, text::excerpt};

use super::Turn;
use super::rechecks::SELDOM_AFTER;
use super::traps::{COUNTING_COST, FAMILY_LIMIT, FURTHEST, Suspicion, family_of};
use crate::bounds::Link;
use crate::events::PageReading;
use crate::rows::Rows;

/// What a redirect or an alias counts as, in links.
const MOVE_COST: u32 = 100;
/// How often a page may send the tracker to another spelling of itself.
const MOST_RESPELLINGS: u32 = 4;
/// How much is kept of why a page is missing. It stands in an index, beside the URL.
const LONGEST_FAILURE: usize = 250;
/// How many pages beyond the first ones count as home pages.
const MOST_HOMES: usize = 16;

impl<R: Rows> Turn<'_, R> {
    pub(super) fn stored(&mut self, link: Link, reading: PageReading) -> Result<()> {
        self.reached();
        let page = self.page_of(&link);
        page.errand.take_if(|it| matches!(it, Errand::FollowUp | Errand::New | Errand::Suspect));
        (page.misses, page.failure) = (0, None);
        self.read(link, reading)
    }

    /// Before its track began, only an owner can have wanted a page removed.
    pub(super) fn removed(&mut self, link: Link, at: Timestamp) {
        if self.situation.has_owner && at < self.track.started_at {
            let owner = Some(OwnersWord::Removed);
            self.pages
                .now
                .entry(link.key)
                .or_insert(TrackedPage { owner, ..TrackedPage::new(link.key, link.url) });
        }
    }

    pub(super) fn answered(
        &mut self,
        link: Link,
        finding: Finding,
        reading: Option<PageReading>,
    ) -> Result<()> {
        let (now, is_home) = (self.now, self.track.traits.homes.contains(&link.key));
        let Some(page) = self.pages.now.get_mut(&link.key).filter(|page| page.url == link.url)
        else {
            return Ok(());
        };
        let is_missing = matches!(finding, Finding::Gone(_) | Finding::Failed(_));
        page.errand.take_if(|errand| *errand == Errand::FollowUp && !is_missing);
        // Many sites refuse to list a folder that has no page.
        page.is_gone =
            matches!(finding, Finding::Gone(_)) || (is_home && page.text_checksum.is_none());
        match finding {
            Finding::Gone(why) | Finding::Failed(why) => {
                page.misses += 1;
                if let Some(other) =
                    page.other_url.take_if(|_| page.is_gone && page.owner.is_none())
                {
                    (page.url, page.errand, page.due) = (other, Some(Errand::Visit), now);
                } else {
                    page.failure = Some(excerpt(&why, LONGEST_FAILURE).into());
                }
                if is_home && !self.track.state.is_reached {
                    self.track.state.refusal = Some(why);
                }
            }
            Finding::Redirect(target) => self.succeeded_by(&link, target, Succession::Redirect),
            Finding::Alias(target, _) => self.succeeded_by(&link, target, Succession::Alias),
            Finding::List => {
                page.misses = page.misses.max(SELDOM_AFTER) + 1;
                self.add_linked_list(link.url.clone(), ListKind::Feed);
            }
            Finding::Asset => page.misses = page.misses.max(SELDOM_AFTER) + 1,
            Finding::Content(_) | Finding::Unchanged => page.misses = 0,
        }
        let Some(reading) = reading else { return Ok(()) };
        self.reached();
        self.read(link, reading)
    }

    /// Notes that the site gives pages. Lists that were asked for while it did not are asked again.
    fn reached(&mut self) {
        let state = &mut self.track.state;
        if !state.is_reached && state.stage == Stage::KeepingUp {
            self.lists.now.values_mut().for_each(|list| list.asked_at = None);
        }
        (state.is_reached, state.moved_to, state.refusal) = (true, None, None);
    }

    fn succeeded_by(&mut self, link: &Link, target: WebUrl, how: Succession) {
        let (now, is_home) = (self.now, self.track.traits.homes.contains(&link.key));
        let is_within = self.bounds.contains(&target);
        let (target, page) = (Link::to(target), self.page_of(link));
        if target.key == link.key && is_within {
            page.misses += 1;
            // One spelling may redirect to the other, which names the first as canonical.
            page.is_own_document = how == Succession::Alias && page.misses > 1;
            if page.misses <= MOST_RESPELLINGS {
                (page.errand, page.due) = (Some(Errand::Visit), now);
                page.url = if page.is_own_document { link.url.clone() } else { target.url };
            }
            return;
        }
        let distance = page.distance + MOVE_COST;
        page.stands_for = Some(target.url.clone());
        match how {
            Succession::Redirect => page.misses += 1,
            Succession::Alias => {
                (page.misses, page.errand, page.due) = (0, Some(Errand::Alias), now)
            }
        }
        if is_home && is_within {
            self.visit_home(target);
        } else if is_home && how == Succession::Redirect && !self.track.state.is_reached {
            self.track.state.moved_to = Some(target.url);
        } else if let Some(target) = self.bounds.link(target.url).filter(|_| distance <= FURTHEST) {
            self.found(target, Errand::New, distance);
        }
    }

    /// Has a first page, or one that it leads to, asked for before all others.
    pub(super) fn visit_home(&mut self, home: Link) {
        let (now, homes) = (self.now, &mut self.track.traits.homes);
        let (is_known, is_first) =
            (homes.contains(&home.key), self.track.state.stage == Stage::Unseen);
        if !is_known && homes.len() >= MOST_HOMES + self.track.options.prefixes.len() && !is_first {
            return self.found(home, Errand::New, 0);
        }
        if !is_known {
            homes.push(home.key);
        }
        // Two home pages may lead to each other.
        if is_first || !is_known || !self.pages.now.contains_key(&home.key) {
            let page = self.page_of(&home);
            (page.errand, page.due) = (Some(Errand::Visit), now);
        }
    }

    /// The row of a page, which is added if need be.
    fn page_of(&mut self, link: &Link) -> &mut TrackedPage {
        self.pages.now.entry(link.key).or_insert_with(|| {
            self.track.state.pages += 1;
            TrackedPage::new(link.key, link.url.clone())
        })
    }

    /// Takes in what a page says.
    fn read(&mut self, link: Link, reading: PageReading) -> Result<()> {
        let page = self.page_of(&link);
        let (before, distance) = (page.text_checksum.replace(reading.checksum), page.distance);
        let has_changed = before != Some(reading.checksum);
        if before.is_none() {
            self.track.state.pages_read += u64::from(reading.words > 0 || reading.needs_scripts);
            self.track.state.blank_pages += u64::from(reading.needs_scripts);
        } else if has_changed {
            self.text_changed(link.key);
        }
        reading.feeds.into_iter().for_each(|feed| self.add_linked_list(feed, ListKind::Feed));
        let mut is_repetitive = None;
        for target in reading.links {
            if self.pages.now.contains_key(&target.key) {
                self.linked_again(target, has_changed);
                continue;
            }
            let mut suspicion = Suspicion::of(&link.url, &target.url);
            if matches!(
                suspicion,
                Some(Suspicion::Repeat | Suspicion::Calendar | Suspicion::Counting)
            ) {
                if is_repetitive.is_none() {
                    let last = self.family(family_of(&link.url))?.words.replace(reading.words);
                    is_repetitive = Some(last == Some(reading.words));
                }
                suspicion = suspicion.filter(|_| is_repetitive == Some(true));
            }
            self.follow(target, suspicion, distance)?;
        }
        Ok(())
    }

    /// Adds the target of a new link, unless it is in a trap.
    fn follow(
        &mut self,
        link: Link,
        suspicion: Option<Suspicion>,
        from_distance: u32,
    ) -> Result<()> {
        let distance =
            from_distance + if suspicion == Some(Suspicion::Counting) { COUNTING_COST } else { 1 };
        let trap = match suspicion {
            _ if distance > FURTHEST => Some(Suspicion::Counting),
            None | Some(Suspicion::Counting) => None,
            Some(Suspicion::Spiral) => suspicion,
            Some(counted) => {
                let family = self.family(counted.family(&link.url))?;
                let is_full = family.admitted >= FAMILY_LIMIT;
                family.admitted += u32::from(!is_full);
                suspicion.filter(|_| is_full)
            }
        };
        match (trap, suspicion) {
            (Some(trap), _) => self.note_trap(trap.name(), link.url),
            (None, Some(_)) => self.found(link, Errand::Suspect, distance),
            (None, None) => self.found(link, Errand::New, distance),
        }
        Ok(())
    }

    /// Remembers the first URL that was left out for each cause.
    pub(super) fn note_trap(&mut self, name: &str, url: WebUrl) {
        if self.track.state.traps.iter().all(|(known, _)| known != name) {
            self.track.state.traps.push((name.into(), url));
        }
    }

    fn family(&mut self, key: PageKey) -> Result<&mut Family> {
        if !self.families.now.contains_key(&key) {
            let saved = self.rows.families(&[key])?.pop();
            self.families.add(key, saved.unwrap_or(Family { key, ..Family::default() }));
        }
        Ok(self.families.now.entry(key).or_default())
    }

    /// Has a page fetched, if it is new and there is room for it.
    pub(super) fn found(&mut self, link: Link, errand: Errand, distance: u32) {
        if self.pages.now.contains_key(&link.key) {
            return self.linked_again(link, true);
        }
        if let Some(kind) = kind_by_name(&link.url) {
            return self.add_linked_list(link.url, kind);
        }
        // Suspects leave room for the real pages that are found later.
        let most = self.most_pages() / if errand == Errand::Suspect { 2 } else { 1 };
        if self.track.state.pages >= most {
            self.track.state.is_full = true;
        } else if !self.lists.now.contains_key(&TrackedList::key_of(&link.url)) {
            let (now, page) = (self.now, self.page_of(&link));
            (page.errand, page.due, page.distance) = (Some(errand), now, distance);
        }
    }

    /// Takes a link to a page that is known. One on a page that has changed may mean that a missing
    /// page is there now.
    fn linked_again(&mut self, link: Link, is_news: bool) {
        let (now, respite) = (self.now, self.respite());
        let Some(page) = self.pages.now.get_mut(&link.key).filter(|page| page.owner.is_none())
        else {
            return;
        };
        let is_other_spelling = page.url.path() != link.url.path()
            && page.url.path().len().abs_diff(link.url.path().len()) >= "index.htm".len();
        if page.failure.is_none() {
            if is_other_spelling && page.text_checksum.is_none() && page.misses == 0 {
                page.other_url.get_or_insert(link.url);
            }
        } else if is_other_spelling && page.misses == 1 {
            (page.url, page.errand, page.due) = (link.url, Some(Errand::Visit), now);
        } else if is_news && page.errand.is_none() {
            (page.errand, page.due) =
                (Some(Errand::Visit), now.max(page.due + respite).min(now + respite));
        }
    }

    /// Adds a list that a page links to, up to a few.
    fn add_linked_list(&mut self, url: WebUrl, kind: ListKind) {
        const MOST_LINKED: usize = 4;
        if self.lists.now.values().filter(|list| list.source == ListSource::Linked).count()
            < MOST_LINKED
        {
            self.add_list(url, kind, ListSource::Linked);
        }
    }
}

/// The kind of a list whose bytes would not show that it is one.
fn kind_by_name(url: &WebUrl) -> Option<ListKind> {
    match url.path().rsplit('/').next()? {
        "llms.txt" => Some(ListKind::LlmsTxt),
        "sitemap.txt" | "sitemap.xml.gz" => Some(ListKind::Sitemap),
        _ => None,
    }
}

/// How a page names the one that takes its place.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Succession {
    Redirect,
    Alias,
}
