//! Merging a provider's notices into its queue.

use jiff::Timestamp;
use lcc_model::{
    Action, Code, DocumentUrl, Entry, Fingerprint, Notice, Refusal, SetKind, Update, UrlError,
    Validators, units,
};

use crate::documents::write::Announce;
use crate::providers::full_sets::count_full_set;
use crate::queue::merge::{Step, lists, plan};
use crate::queue::views::{QueueRow, StoredDocument, View};
use crate::url_log::UrlEvent;
use crate::{NodeId, ProviderTx, Result, SetNumber, SweepPosition};

/// The most distinct windows in a provider's queue. Each is a lane that the scheduler holds in
/// memory.
const MAX_WINDOWS: usize = 64;
/// The most views of one URL. Each notice reads all views of its URL.
const MAX_VIEWS: usize = 64;

/// A set that went into the queue whole.
#[derive(Debug, Default)]
pub struct Absorbed {
    pub set: SetNumber,
    /// The notices for which there was no room.
    pub refused: Vec<UrlError>,
}

/// When a set was acknowledged, and by whom.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Receipt {
    pub at: Timestamp,
    pub node: NodeId,
}

/// Where a set stands among its provider's sets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SetOrder {
    InOrder,
    /// A set that another node acknowledged later has been applied first. This one must not undo it.
    Overtaken,
}

impl ProviderTx<'_, '_> {
    /// Records that a set is being applied, and says whether it comes in order.
    pub fn record_receipt(&mut self, Receipt { at, node }: Receipt) -> Result<SetOrder> {
        self.noticed_at = at.min(self.tx.now);
        let sql = "UPDATE providers SET newest_set_at = ?2, newest_set_node = ?3
                   WHERE id = ?1 AND (newest_set_at <= ?2 OR newest_set_node = ?3)";
        let updated = self.tx.db.count(sql, &[&self.id, &at, &node])?;
        Ok(if updated == 0 { SetOrder::Overtaken } else { SetOrder::InOrder })
    }

    /// Applies notices of an overtaken set: the site is asked about what the cache has, and what
    /// is new is fetched unless it has been removed since.
    pub fn absorb_overtaken(
        &mut self,
        set: SetNumber,
        at: Timestamp,
        notices: &[Notice],
    ) -> Result<Vec<UrlError>> {
        let mut harmless = Vec::new();
        for notice in notices.iter().filter(|notice| notice.action != Action::Keep) {
            let sql = "SELECT COUNT(*) FROM documents WHERE url = ?1 AND provider = ?2 AND changed_at >= ?3";
            if !self.views(&notice.url)?.is_empty() {
                harmless.push(Notice { action: Action::Ping, ..notice.clone() });
            } else if !self.tx.db.one::<bool>(sql, &[&notice.url, &self.id, &at])? {
                harmless.push(notice.clone());
            }
        }
        self.absorb(set, &harmless)
    }

    /// Applies a whole set in this transaction.
    pub fn absorb_set(&mut self, kind: SetKind, notices: &[Notice]) -> Result<Absorbed> {
        let set = self.begin_set(kind)?;
        if kind == SetKind::Full {
            self.mark(set, notices)?;
            let mut sweep = Some(SweepPosition::default());
            while let Some(from) = sweep {
                sweep = self.sweep(set, &from)?;
            }
        }
        self.absorb(set, notices).map(|refused| Absorbed { set, refused })
    }

    /// Numbers a set that is to be applied in steps. A full one is marked, swept and absorbed, in
    /// that order, so that what it drops makes room in the quota for what it adds.
    pub fn begin_set(&mut self, kind: SetKind) -> Result<SetNumber> {
        if kind == SetKind::Full {
            count_full_set(self.tx, self.id)?;
        }
        self.counters.last_set += 1;
        Ok(SetNumber(self.counters.last_set))
    }

    /// Notes that a full set lists these documents, so that its sweep spares them.
    pub fn mark(&mut self, set: SetNumber, notices: &[Notice]) -> Result<()> {
        for notice in notices {
            for view in self.views(&notice.url)?.into_iter().filter(|view| lists(notice, view)) {
                self.take_step(set, notice, view, Step::Confirm)?;
            }
        }
        Ok(())
    }

    /// Applies notices in order. Returns those for which the provider has no room.
    pub fn absorb(&mut self, set: SetNumber, notices: &[Notice]) -> Result<Vec<UrlError>> {
        self.cause = Some(set);
        let mut refused = Vec::new();
        if !self.closed {
            for notice in notices {
                refused.extend(self.apply(set, notice)?);
            }
        }
        Ok(refused)
    }

    /// Applies one notice. Returns its error if the provider has no room for it.
    fn apply(&mut self, set: SetNumber, notice: &Notice) -> Result<Option<UrlError>> {
        let views = self.views(&notice.url)?;
        let (steps, is_new) = plan(notice, &views);
        let pinged = (is_new && notice.action == Action::Ping).then(|| notice.url.web());
        let pinged = pinged.flatten().map(Update::of);
        let update = match &notice.action {
            Action::Update(update) => Some(&**update),
            _ => pinged.as_ref(),
        };

        if let Some(update) = update
            && let Err(refusal) = self.check_limits(update, is_new.then_some(views.len()))
        {
            let entry = Entry::of_update(&notice.url, notice.mime.as_ref(), update);
            return Ok(Some(UrlError { url: notice.url.to_string(), refusal, entry }));
        }
        for (view, step) in views.into_iter().zip(steps) {
            self.take_step(set, notice, view, step)?;
        }
        if is_new && let Some(update) = update {
            let row = self.new_row(set, &notice.url, notice.mime.clone(), update.clone(), true);
            self.enqueue_new(row)?;
        }
        Ok(None)
    }

    /// All that the provider has of a URL, stored or queued.
    pub(crate) fn views(&self, url: &DocumentUrl) -> Result<Vec<View>> {
        let (db, counters) = (self.tx.db, &self.counters);
        let stored =
            if counters.documents > 0 { StoredDocument::of(db, self.id, url)? } else { vec![] };
        let mut pending =
            if counters.waiting > 0 { QueueRow::of(db, self.id, url)? } else { vec![] };
        self.complete_windows(&mut pending);
        Ok(View::pair(stored, pending))
    }

    /// Checks the limits. `siblings` is the number of other views, if the update is for a new one.
    fn check_limits(&self, update: &Update, siblings: Option<usize>) -> Result<(), Refusal> {
        if update.window.is_some() && self.lanes.iter().all(|lane| lane.window != update.window) {
            let windows = self.lanes.iter().filter(|lane| lane.window.is_some() && !lane.retries);
            if windows.count() >= MAX_WINDOWS {
                let reason = format!("the queue holds at most {MAX_WINDOWS} windows per provider");
                return Err(Refusal::new(Code::TOO_MANY_WINDOWS, reason));
            }
        }
        let Some(siblings) = siblings else { return Ok(()) };
        if siblings >= MAX_VIEWS {
            let reason = format!("a URL has at most {MAX_VIEWS} views");
            return Err(Refusal::new(Code::TOO_LARGE, reason));
        }
        let files = self.counters.documents + self.counters.arriving;
        if let Some(limit) = self.quota.files.filter(|limit| files >= *limit) {
            let reason = format!("the quota of {limit} files (quota.files) is used up");
            return Err(Refusal::new(Code::FILE_QUOTA, reason));
        }
        self.check_space(update.fingerprint.len.unwrap_or(1))
    }

    /// Refuses `more` bytes that the space quota has no room for.
    pub(crate) fn check_space(&self, more: u64) -> Result<(), Refusal> {
        match self.quota.space {
            Some(limit) if more > 0 && self.counters.bytes.saturating_add(more) > limit => {
                let limit = units::size(limit);
                let reason = format!("it does not fit in the space quota of {limit} (quota.space)");
                Err(Refusal::new(Code::SPACE_QUOTA, reason))
            }
            _ => Ok(()),
        }
    }

    fn take_step(&mut self, set: SetNumber, notice: &Notice, view: View, step: Step) -> Result<()> {
        let mime = match step {
            Step::Fetch(_) => notice.mime.as_ref().or(view.declared_mime()).cloned(),
            _ => view.declared_mime().cloned(),
        };
        if let (Some(stored), Step::Confirm | Step::Fetch(_) | Step::Revisit) =
            (&view.stored, &step)
        {
            self.confirm(stored, set)?;
        }
        match (step, view.stored, view.pending) {
            (Step::Remove, stored, pending) => {
                if let Some(pending) = pending {
                    self.cancel(&pending)?;
                }
                stored.map_or(Ok(()), |stored| self.remove(&stored))
            }
            (Step::Describe(update), Some(stored), _) => {
                self.describe(&stored, set, notice, update)
            }
            (Step::Confirm, _, Some(pending)) => self.confirm_pending(&pending, set),
            (Step::Exclude(mime), _, Some(pending)) => self.exclude(&pending, mime),
            (Step::Fetch(update), _, Some(pending)) => {
                let merged =
                    QueueRow { mime, update: update.clone(), excluded: None, ..pending.clone() };
                self.merge(&pending, merged, set)
            }
            (Step::Revisit, stored, pending) if notice.action == Action::Ping => {
                self.ping(stored, pending, set)
            }
            (Step::Revisit, _, Some(pending)) => self.merge(&pending, pending.clone(), set),
            (Step::Fetch(update), Some(stored), None) => {
                let pending = self.new_row(set, &stored.url, mime, update.clone(), false);
                self.enqueue_new(QueueRow { repair: stored.lost, ..pending })
            }
            (Step::Revisit, Some(stored), None) => self.revisit(&stored, set),
            _ => Ok(()),
        }
    }

    /// Queues a stored document with the attributes that it has, for a conditional request.
    pub(crate) fn revisit(&mut self, stored: &StoredDocument, set: SetNumber) -> Result<()> {
        self.enqueue_new(self.revisit_row(stored, set))
    }

    /// The row with which [`Self::revisit`] queues a document.
    pub(crate) fn revisit_row(&self, stored: &StoredDocument, set: SetNumber) -> QueueRow {
        let update = Update { fingerprint: Fingerprint::default(), ..stored.update.clone() };
        let mime = stored.declared.then(|| stored.mime.clone());
        let pending = self.new_row(set, &stored.url, mime, update, false);
        QueueRow { repair: stored.lost, ..pending }
    }

    /// Stores a notice's attributes for a document whose bytes are the ones that it means.
    fn describe(
        &mut self,
        old: &StoredDocument,
        set: SetNumber,
        notice: &Notice,
        update: &Update,
    ) -> Result<()> {
        self.note(UrlEvent::Skipped, &old.url);
        let declared = old.declared || notice.mime.is_some();
        if (declared, update) == (old.declared, &old.update) {
            return self.confirm(old, set);
        }
        let confirmed_at = self.tx.now;
        let mut new =
            StoredDocument { update: update.clone(), declared, set, confirmed_at, ..old.clone() };
        // A notice that matched by mtime says nothing against the last md5.
        new.update.fingerprint.md5 = update.fingerprint.md5.or(old.update.fingerprint.md5);
        if update.fetch != old.update.fetch {
            new.served.validators = Validators::default();
        }
        self.put(Some(old), &new, Announce::IfChanged)
    }
}
