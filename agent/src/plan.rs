//! Decides what to send, and what that means for the ledger. No I/O.

use lcc_model::{Code, Entry, MediaPattern, ProviderStatus, Reach, SetKind, UrlError, units};

use crate::ledger::{Ledger, Record, SendState};
use crate::listing::{Item, Key, Listing};
use crate::{Summary, rules::HTML};

/// How often a URL that no source lists any more is sent again, if each answer is a final one.
const MAX_RESENDS: u8 = 3;

/// The extensions of server-side programs, which say nothing of the type that they serve.
const SCRIPTS: [&str; 10] = ["asp", "aspx", "cfm", "cgi", "do", "jsp", "php", "phtml", "pl", "py"];

/// How much of a listing is sent.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Extent {
    /// Only what differs from the ledger, as a partial set.
    Changes,
    /// Every listed document, as a partial set.
    Everything,
    /// Every listed document, as a full set, so that the cache removes all others in its reach.
    Full(Reach),
}

/// One set to send: the difference between a listing and the ledger.
pub struct Plan<'a> {
    listing: &'a Listing,
    /// The media types that the cache accepts. `None` stands for all.
    accepted: Option<&'a [MediaPattern]>,
    pub reach: Reach,
    pub updates: Vec<&'a Item>,
    /// Those of the updates of which the ledger knows nothing.
    pub additions: Vec<&'a Item>,
    /// Documents that are due, in a part of the site that the listing does not cover.
    pub resends: Vec<Key>,
    pub removals: Vec<Key>,
    /// The number of listed documents whose type the cache does not accept.
    left_out: u64,
    /// Records to drop without telling the cache: those of vanished files that it never heard of,
    /// and those of pages that are now listed under their [`alternate_key`].
    obsolete: Vec<Key>,
    /// The number of documents that the cache has been told of.
    known: u64,
    /// The number of updates that add a document.
    new_files: u64,
    /// The change in the site's size, in bytes.
    growth: i128,
}

impl<'a> Plan<'a> {
    /// Compares `listing` with `ledger`. Without a list of `accepted` types, every type is
    /// accepted.
    pub fn new(
        listing: &'a Listing,
        ledger: &Ledger,
        extent: &Extent,
        accepted: Option<&'a [MediaPattern]>,
    ) -> Self {
        let mut plan = Self {
            listing,
            accepted: accepted.filter(|types| types.iter().all(|each| each.as_str() != "*/*")),
            reach: if let Extent::Full(reach) = extent { reach.clone() } else { Reach::Partial },
            updates: Vec::new(),
            additions: Vec::new(),
            resends: Vec::new(),
            removals: listing.removed.clone(),
            left_out: 0,
            obsolete: Vec::new(),
            known: ledger.records().filter(|old| old.state != SendState::LeftOut).count() as u64,
            new_files: 0,
            growth: 0,
        };
        for item in &listing.items {
            let old = ledger.get(&item.key).filter(|old| old.state != SendState::LeftOut);
            let is_current =
                |old: &Record| old.state == SendState::Sent && old.content.is_same(&item.content);
            if !plan.accepts(&item.key) {
                plan.left_out += 1;
                plan.removals.extend(old.map(|old| old.key.clone()));
            } else if *extent != Extent::Changes || !old.is_some_and(is_current) {
                plan.updates.push(item);
                plan.additions.extend(old.is_none().then_some(item));
                plan.new_files += u64::from(old.is_none());
                plan.growth += i128::from(item.len.unwrap_or(0));
                plan.growth -= i128::from(old.map_or(0, |old| old.len));
            }
        }
        let is_named = |key| listing.has(key) || listing.removed.binary_search(key).is_ok();
        for Record { key, state, len, .. } in ledger.records().filter(|old| !is_named(&old.key)) {
            match (state, listing.covers(key)) {
                (SendState::LeftOut, true) => plan.obsolete.push(key.clone()),
                _ if alternate_key(key).is_some_and(|other| listing.has(&other)) => {
                    plan.obsolete.push(key.clone());
                    plan.new_files = plan.new_files.saturating_sub(1);
                    plan.growth -= i128::from(*len);
                }
                (SendState::Removing, _) | (_, true) => {
                    plan.removals.push(key.clone());
                    plan.growth -= i128::from(*len);
                }
                // A view's fetch URL is known only while it is listed.
                (SendState::Due, false) if key.view().is_none() && plan.accepts(key) => {
                    plan.resends.push(key.clone());
                }
                _ => {}
            }
        }
        plan.removals.sort_unstable();
        plan
    }

    /// True unless the document's name shows a type that the cache does not accept.
    fn accepts(&self, key: &Key) -> bool {
        let Some(patterns) = self.accepted else { return true };
        let accepted = |mime: &str| {
            mime.parse().is_ok_and(|mime| patterns.iter().any(|each| each.matches(&mime)))
        };
        if let Some(mime) = key.view() {
            return accepted(mime);
        }
        let name = key.url().rsplit('/').next().filter(|_| !key.url().contains('?'));
        let extension = name.and_then(|name| Some(name.rsplit_once('.')?.1));
        let extension = extension.filter(|extension| !SCRIPTS.contains(extension));
        let guesses = mime_guess::from_ext(extension.unwrap_or_default());
        guesses.is_empty() || guesses.iter_raw().any(accepted)
    }

    /// True if there is nothing to send. A full set is sent even without entries.
    pub fn is_empty(&self) -> bool {
        self.reach == Reach::Partial && self.len() == 0
    }

    /// The number of entries in the set.
    pub fn len(&self) -> u64 {
        (self.explicit_removals().count() + self.updates.len() + self.resends.len()) as u64
    }

    /// Copies the plan's counts into `summary`. `stored` is as for [`Self::sizes`].
    pub fn summarise(&self, stored: u64, summary: &mut Summary) {
        summary.set = (!self.is_empty()).then_some(self.reach.kind());
        summary.listed = self.listing.items.len() as u64;
        summary.unusable = self.listing.unusable;
        summary.updates = (self.updates.len() + self.resends.len()) as u64;
        summary.removals = self.removals.len() as u64;
        if self.reach != Reach::Partial {
            // A full set also removes what the cache has and the ledger does not.
            summary.removals =
                summary.removals.max(stored.saturating_sub(self.updates.len() as u64));
            summary.removes_unknown = stored > self.known;
        }
        summary.within = self.reach.within().cloned();
        summary.left_out = self.left_out;
    }

    /// The entries of the set. Removals come first, since one without a type removes every view of
    /// its URL.
    pub fn entries(&self) -> impl Iterator<Item = Entry> + Send {
        (self.explicit_removals().map(Key::removal))
            .chain(self.updates.iter().map(|item| item.entry()))
            .chain(self.resends.iter().map(Key::entry))
    }

    /// The removals that need an entry. A full set removes by omission, except beyond its reach, and
    /// for a view whose page it lists without a type.
    fn explicit_removals(&self) -> impl Iterator<Item = &Key> {
        self.removals.iter().filter(|key| {
            key.view().is_some()
                || match &self.reach {
                    Reach::Partial => true,
                    Reach::Full => false,
                    Reach::Within(prefix) => !prefix.contains(&key.web_url()),
                }
        })
    }

    pub fn lists_everything(&self) -> bool {
        self.listing.is_complete()
    }

    /// The number of the site's documents before and after the set. `stored` is the cache's own count
    /// of those that are in the set's reach.
    pub fn sizes(&self, stored: u64) -> (u64, u64) {
        if self.reach != Reach::Partial {
            return (self.known.max(stored), self.updates.len() as u64);
        }
        // A list of changes knows only the part of the site that it has mentioned.
        let before = if self.lists_everything() { self.known } else { self.known.max(stored) };
        (before, (before + self.new_files).saturating_sub(self.removals.len() as u64))
    }

    /// Says how the set would overflow a quota, if it would.
    pub fn overflow(&self, status: &ProviderStatus) -> Option<String> {
        let (mut files, mut space) = (status.files.free, status.space.free);
        let (mut more_files, mut more_space) = (
            self.new_files.saturating_sub(self.removals.len() as u64),
            u64::try_from(self.growth).unwrap_or(0),
        );
        if self.reach.kind() == SetKind::Full {
            files = files.saturating_add(status.files.used);
            space = space.saturating_add(status.space.used);
            more_files = self.updates.len() as u64;
            more_space =
                self.updates.iter().filter_map(|item| item.len).fold(0, u64::saturating_add);
        }
        let (needed, room) = if more_files > files {
            (format!("{more_files} files"), files.to_string())
        } else if more_space > space {
            (units::size(more_space), units::size(space))
        } else {
            return None;
        };
        Some(format!(
            "this set needs {needed} and the quota has room for {room}; \
             use --exclude, or ask the operator for more"
        ))
    }

    /// Marks the set's documents as due, which must be saved before the set is sent. If the run
    /// then dies, the next one sends them as they are by then, even one that has gone back to the
    /// version in the ledger.
    pub fn record_intent(&self, ledger: &mut Ledger) {
        for item in &self.updates {
            ledger.mark(&item.key, SendState::Due);
        }
        for key in &self.removals {
            // Absence is judged afresh by each run. An order to remove has to be remembered.
            let is_absent = self.listing.covers(key) || self.listing.has(key);
            ledger.mark(key, if is_absent { SendState::Due } else { SendState::Removing });
        }
    }

    /// Makes the ledger agree with the listing, once the cache has accepted the set.
    pub fn record_acceptance(&self, ledger: &mut Ledger) {
        for key in self.removals.iter().chain(&self.obsolete) {
            ledger.forget(key);
        }
        for key in &self.resends {
            ledger.mark(key, SendState::Resent);
        }
        for Item { key, content, len, .. } in &self.listing.items {
            let state = if self.accepts(key) { SendState::Sent } else { SendState::LeftOut };
            let len = len.unwrap_or(0);
            ledger.put(Record { key: key.clone(), content: *content, len, state, resends: 0 });
        }
    }
}

/// The key that a page has before or after `--view` makes its type explicit. To the cache, the two
/// are one document, so removing the old key would take the page from its readers for a while.
fn alternate_key(key: &Key) -> Option<Key> {
    match key.view() {
        None => Some(Key::new(key.url(), Some(HTML))),
        Some(HTML) => Some(Key::new(key.url(), None)),
        Some(_) => None,
    }
}

/// A rejected entry or a failed fetch, reduced to what the ledger needs.
pub struct UrlFailure {
    key: Key,
    code: Code,
}

impl UrlFailure {
    pub fn of(error: &UrlError) -> Self {
        Self {
            key: Key::new(&error.url, error.entry.mimetype.as_deref()),
            code: error.refusal.code,
        }
    }

    /// Makes the document due. A URL that no source lists any more gets only a few further tries if
    /// the answer is final, or it would be sent for ever. Returns true if it has had its last.
    pub fn record(&self, ledger: &mut Ledger) -> bool {
        let is_final = matches!(self.code.0, 301 | 404 | 410 | 1100..1200);
        let mut is_given_up = false;
        for key in [&self.key, &Key::new(self.key.url(), None)] {
            match ledger.get(key).map(|old| (old.state, old.resends)) {
                Some((SendState::Resent, MAX_RESENDS..)) if is_final => {
                    ledger.forget(key);
                    is_given_up = true;
                }
                Some((SendState::Sent | SendState::Resent, _)) => ledger.mark(key, SendState::Due),
                _ => {}
            }
        }
        is_given_up
    }
}
