//! Takes the steps of the agenda. It alone writes to the mirror's folder.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lcc_model::{Plan, ReleaseId, text::printable};
use tokio::time::timeout_at;

use crate::Error;
use crate::agenda::{Setback, Step, retained};
use crate::hooks::{self, Moment};
use crate::{history::History, purges, site::Site, stage::stage, tree::Tree};

/// With no news, it wakes this often to drop the releases that only cookies kept.
const LONGEST_REST: Duration = Duration::from_secs(30);

pub struct Installer<'a> {
    site: &'a Arc<Site>,
    history: History,
}

impl<'a> Installer<'a> {
    pub fn new(site: &'a Arc<Site>, history: History) -> Self {
        Self { site, history }
    }

    pub async fn run(mut self) {
        let (site, mut heard) = (self.site, self.site.heard.subscribe());
        loop {
            heard.mark_unchanged();
            let step = site.plan().map_or(Step::Rest, |plan| self.next_step(&plan));
            match step {
                Step::Install(id) => {
                    let outcome = self.install(id).await;
                    let installed = self.history.installed(site.live().as_deref());
                    site.progress.send_modify(|progress| progress.installed = installed);
                    note(site, id, outcome);
                }
                Step::Stage(id) => note(site, id, self.prepare(id).await.map(drop)),
                Step::Purge => self.purge().await,
                Step::Rest => {
                    self.tidy().await;
                    let retry = site.progress.borrow().next_retry();
                    let wake = retry.unwrap_or(Instant::now() + LONGEST_REST);
                    timeout_at(wake.into(), heard.changed()).await.ok();
                }
            }
        }
    }

    fn next_step(&self, plan: &Plan) -> Step {
        self.site.progress.send_modify(|progress| progress.narrow_to(plan));
        self.site.progress.borrow().next_step(plan, !self.history.purges.is_empty(), Instant::now())
    }

    async fn prepare(&mut self, id: ReleaseId) -> Result<Arc<Tree>, Error> {
        let site = self.site;
        if site.progress.borrow().staged == Some(id)
            && let Some(tree) = site.holdings.tree(id)
        {
            return Ok(tree);
        }
        self.tidy().await;
        let tree = stage(site, id).await?;
        hooks::run(site, Moment::Before, &tree, self.settled()).await?;
        site.progress.send_modify(|progress| progress.staged = Some(id));
        Ok(tree)
    }

    /// Whichever hook fails, the mirror is left on the release that it had.
    async fn install(&mut self, id: ReleaseId) -> Result<(), Error> {
        let (site, tree, previous) = (self.site, self.prepare(id).await?, self.settled());
        if site.plan().is_none_or(|plan| plan.installed != Some(id)) {
            return Err(Error::Unwanted);
        }
        hooks::run(site, Moment::During, &tree, previous.clone()).await?;
        self.swap(Some(tree.clone())).await?;
        if let Err(error) = hooks::run(site, Moment::After, &tree, previous.clone()).await {
            return self.swap(previous).await.and(Err(error));
        }
        self.history.settled = Some(id);
        tracing::info!("installed release {}", id.number);
        self.save().await
    }

    fn settled(&self) -> Option<Arc<Tree>> {
        self.site.holdings.tree(self.history.settled?)
    }

    /// The history is saved first, so that a crash loses no purge notice and no kept release.
    async fn swap(&mut self, to: Option<Arc<Tree>>) -> Result<(), Error> {
        let (from, History { retired, purges, .. }) = (self.site.live(), &mut self.history);
        let id = to.as_ref().map(|tree| tree.id);
        if let Some(from) = &from {
            retired.retain(|(retired, _)| *retired != from.id);
            retired.insert(0, (from.id, Timestamp::now()));
        }
        retired.retain(|(retired, _)| Some(*retired) != id);
        if !self.site.options.purgers.is_empty() {
            purges.extend(purges::between(from.as_deref(), to.as_deref()));
        }
        self.save().await?;
        self.site.blocking(move |site| site.shelf.swap(id).map(|()| *site.live.write() = to)).await
    }

    async fn save(&self) -> Result<(), Error> {
        let history = self.history.clone();
        self.site.blocking(move |site| site.shelf.save_history(&history)).await
    }

    async fn purge(&mut self) {
        let mut sent =
            purges::send_some(&self.site.options.purgers, &mut self.history.purges).await;
        if self.history.purges.is_empty() {
            sent = sent.and(self.save().await);
        }
        self.site.progress.send_modify(|progress| {
            let last = progress.purge_setback.take();
            progress.purge_setback = sent.err().map(|error| setback(last.as_ref(), &error));
            progress.purge_setback.take_if(|_| self.history.purges.is_empty());
        });
    }

    /// Removes the releases that are neither live, planned nor kept.
    async fn tidy(&mut self) {
        let (site, History { retired, settled, .. }) = (self.site, &mut self.history);
        let (options, Some(plan)) = (&site.options, site.plan()) else { return };
        retired.truncate(retained(retired, options.keep, options.cookie_time, Timestamp::now()));
        let retired = retired.iter().map(|(id, _)| *id);
        let kept: Vec<_> = retired.chain(*settled).chain(plan.releases()).collect();
        let is_idle = plan.releases().all(|id| site.holdings.tree(id).is_some());
        let tidied = site.blocking(move |site| {
            let live = site.shelf.current()?;
            for id in site.shelf.stocked()? {
                if !kept.contains(&id) && Some(id) != live {
                    site.holdings.forget(id);
                    site.shelf.discard(id)?;
                }
            }
            if is_idle { site.clear_staging() } else { Ok(()) }
        });
        if let Err(error) = tidied.await {
            tracing::warn!("cannot remove an old release: {}", printable(&error.to_string()));
        }
    }
}

/// Records how an attempt at a release ended, for the next report.
fn note(site: &Site, id: ReleaseId, outcome: Result<(), Error>) {
    site.progress.send_modify(|progress| {
        let last = progress.setbacks.remove(&id);
        if let Some(error) = outcome.err().filter(|error| !matches!(error, Error::Unwanted)) {
            let _release = tracing::warn_span!("release", number = id.number).entered();
            progress.setbacks.insert(id, setback(last.as_ref(), &error));
            progress.staged.take_if(|staged| *staged == id);
        }
    });
}

fn setback(last: Option<&Setback>, error: &Error) -> Setback {
    let (reason, may_pass) = (error.to_string(), !matches!(error, Error::InstallHook { .. }));
    if last.is_none_or(|last| last.reason != reason) {
        tracing::warn!("{}", printable(&reason));
    }
    Setback::after(last, reason, may_pass, Instant::now())
}
