//! What a notifier is asked to do.

use std::{path::PathBuf, time::Duration};

use lcc_model::{Prefix, ProviderStatus, SetKind};
use tokio::task::block_in_place;

use crate::listing::{Key, Listing};
use crate::plan::{Extent, Plan};
use crate::rules::{RuleSettings, Rules};
use crate::state::State;
use crate::{Error, Event, Hooks, Observer, Op, PlannedNotice, Source, Summary};

/// What to tell the cache about, and how.
#[derive(Debug, Clone)]
pub struct Job {
    pub source: Source,
    /// The URL of the site's folder. A list of absolute URLs needs none.
    pub prefix: Option<Prefix>,
    pub rules: RuleSettings,
    /// The folder of the notifier's state.
    pub state: PathBuf,
    /// Insists on one kind of set. Otherwise it is full the first time and when the cache asks.
    pub set: Option<SetKind>,
    /// Allows the removal of most of the site.
    pub force: bool,
    pub wait: Option<Wait>,
    pub hooks: Hooks,
    /// PEM files of authorities to trust beside the system's.
    pub ca_files: Vec<PathBuf>,
}

/// Waiting until the cache has finished with the set.
#[derive(Debug, Clone, Copy, Default)]
pub struct Wait {
    pub timeout: Option<Duration>,
}

impl Job {
    /// A job with the default rules, which does not wait.
    pub fn new(source: Source, prefix: Option<Prefix>, state: PathBuf) -> Self {
        Self {
            source,
            prefix,
            rules: RuleSettings::default(),
            state,
            set: None,
            force: false,
            wait: None,
            hooks: Hooks::default(),
            ca_files: Vec::new(),
        }
    }

    /// What a run would send if the cache asked for nothing. Runs no hook and records nothing.
    pub async fn dry_run(
        &self,
        observer: Observer<'_>,
    ) -> Result<(Vec<PlannedNotice>, Summary), Error> {
        let rules = self.checked_rules()?;
        let open = || block_in_place(|| State::open(&self.state, None, observer));
        let state = State::exists(&self.state).then(open).transpose()?;
        let (ledger, synced) =
            state.map(|state| (state.ledger, state.header.synced)).unwrap_or_default();
        let listing = self.source.read(self, &rules, &ledger, observer).await?;
        let plan = Plan::new(&listing, &ledger, self.extent(&listing, synced, None), None);
        if let (Err(refusal), false) = (plan.check_removals(0), self.force) {
            observer(Event::Warning(format!("a real run would stop: {refusal}")));
        }
        let notice = |op, key: &Key| PlannedNotice {
            op,
            url: key.url().into(),
            mimetype: key.view().map(Into::into),
        };
        let removals = plan.removals.iter().map(|key| notice(Op::Delete, key));
        let updates = plan.updates.iter().map(|item| &item.key).chain(&plan.resends);
        let notices = removals.chain(updates.map(|key| notice(Op::Update, key))).collect();
        let mut summary = Summary::default();
        plan.summarise(&mut summary);
        Ok((notices, summary))
    }

    pub(crate) fn checked_rules(&self) -> Result<Rules, Error> {
        self.source.check(self)?;
        Rules::new(self.prefix.clone(), &self.rules)
    }

    pub(crate) fn extent(
        &self,
        listing: &Listing,
        synced: bool,
        status: Option<&ProviderStatus>,
    ) -> Extent {
        let demanded =
            self.set == Some(SetKind::Full) || status.is_some_and(|s| s.full_set_wanted.is_some());
        let possible = listing.is_whole() && self.set != Some(SetKind::Partial);
        let allowed = status.is_none_or(|status| status.full_sets_allowed > 0);
        match (demanded, possible) {
            (true, true) => Extent::Full,
            (true, false) => Extent::Everything,
            (false, true) if !synced && allowed => Extent::Full,
            (false, _) => Extent::Changes,
        }
    }
}
