//! Which subscriptions a change concerns, and which of them have a run. No I/O.

use std::collections::HashMap;

use lcc_catalog::Cursors;
use lcc_model::{DocumentUrl, PrefixIndex, SubscriptionId, Watched};

/// A run that is to begin.
#[derive(Debug, PartialEq, Eq)]
pub struct Start {
    pub id: SubscriptionId,
    /// The feed holds nothing for the subscription before this cursor, so the run may skip to it.
    pub quiet_until: Cursors,
}

/// Whether a subscription has a run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// The subscription has been delivered all that the matcher has been shown.
    Idle,
    /// The subscription has a run. `look_again` is set by a change that comes meanwhile, since the
    /// run may already have read the feed for the last time.
    Running { look_again: bool },
}

/// An index of the subscriptions by what they watch, with the phase of each.
#[derive(Default)]
pub struct Matcher {
    phases: HashMap<SubscriptionId, Phase>,
    by_url: HashMap<String, Vec<SubscriptionId>>,
    by_prefix: PrefixIndex<SubscriptionId>,
}

impl Matcher {
    /// Takes the present list of subscriptions, and returns a run to start for each new one.
    pub fn replace(&mut self, entries: Vec<(SubscriptionId, Watched)>) -> Vec<Start> {
        let (old, mut starts) = (std::mem::take(self), Vec::new());
        for (id, watched) in entries {
            if !old.phases.contains_key(&id) {
                starts.push(Start { id, quiet_until: Cursors::default() });
            }
            let phase =
                old.phases.get(&id).copied().unwrap_or(Phase::Running { look_again: false });
            self.phases.insert(id, phase);
            match watched {
                Watched::Url(url) => self.by_url.entry(url.to_string()).or_default().push(id),
                Watched::Prefix(prefix) => self.by_prefix.insert(&prefix, id),
            }
        }
        starts
    }

    /// Takes the URLs of the page of the feed that begins at `since`, and returns the runs to
    /// start.
    pub fn wake_matching<'u>(
        &mut self,
        urls: impl Iterator<Item = &'u DocumentUrl>,
        since: &Cursors,
    ) -> Vec<Start> {
        let (mut prefixes, mut concerned) = (HashMap::new(), Vec::new());
        for url in urls.map(DocumentUrl::as_str) {
            concerned.extend(self.by_url.get(url).into_iter().flatten());
            prefixes.extend(self.by_prefix.matching(url));
        }
        concerned.extend(prefixes.into_values().flatten());
        self.wake(concerned, since)
    }

    /// Wakes every subscription, because the feed after `since` could not be read.
    pub fn wake_all(&mut self, since: &Cursors) -> Vec<Start> {
        self.wake(self.phases.keys().copied().collect(), since)
    }

    /// Returns a run to start for each of these that is idle, and has the others look again.
    fn wake(&mut self, mut ids: Vec<SubscriptionId>, since: &Cursors) -> Vec<Start> {
        ids.sort_unstable();
        ids.dedup();
        let mut starts = Vec::new();
        for id in ids {
            let was_idle = self.phases.get(&id) == Some(&Phase::Idle);
            self.phases.insert(id, Phase::Running { look_again: !was_idle });
            if was_idle {
                starts.push(Start { id, quiet_until: since.clone() });
            }
        }
        starts
    }

    /// Notes the end of a run, and returns another to start if a change came meanwhile.
    pub fn run_ended(&mut self, id: SubscriptionId) -> Option<Start> {
        let phase = self.phases.get_mut(&id)?;
        let again = *phase == Phase::Running { look_again: true };
        *phase = if again { Phase::Running { look_again: false } } else { Phase::Idle };
        again.then(|| Start { id, quiet_until: Cursors::default() })
    }

    pub fn idle(&self) -> Vec<SubscriptionId> {
        self.phases.iter().filter(|(_, phase)| **phase == Phase::Idle).map(|(id, _)| *id).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entries(watched: &[&str]) -> Vec<(SubscriptionId, Watched)> {
        let read = |text: &&str| match text.strip_suffix('*') {
            Some(prefix) => Watched::prefix(prefix).unwrap(),
            None => Watched::Url(text.parse().unwrap()),
        };
        (0..).map(SubscriptionId).zip(watched.iter().map(read)).collect()
    }

    fn idle(watched: &[&str]) -> Matcher {
        let mut matcher = Matcher::default();
        for start in matcher.replace(entries(watched)) {
            assert_eq!(matcher.run_ended(start.id), None);
        }
        matcher
    }

    fn woken(matcher: &mut Matcher, urls: &[&str]) -> Vec<i64> {
        let urls: Vec<DocumentUrl> = urls.iter().map(|url| url.parse().unwrap()).collect();
        matcher
            .wake_matching(urls.iter(), &Cursors::default())
            .iter()
            .map(|start| start.id.0)
            .collect()
    }

    #[test]
    fn a_change_wakes_only_those_whom_it_concerns() {
        let mut matcher =
            idle(&["http://a/", "http://a/*", "http://a/x/1", "http://a/y/*", "http://b/*", "*"]);
        assert_eq!(woken(&mut matcher, &["http://a/x/1", "http://a/x/2"]), [1, 2, 5]);
        assert_eq!(matcher.idle().len(), 3);
    }

    #[test]
    fn a_change_during_a_run_is_followed_by_one_more_and_never_by_two_at_once() {
        let (mut matcher, id) = (idle(&["http://a/*"]), SubscriptionId(0));
        assert_eq!(woken(&mut matcher, &["http://a/1"]), [0]);
        assert_eq!(woken(&mut matcher, &["http://a/2"]), [0; 0]);
        assert_eq!(matcher.replace(entries(&["http://a/*"])), []);
        assert!(matcher.run_ended(id).is_some() && matcher.idle().is_empty());
        assert_eq!(matcher.run_ended(id), None);
        assert_eq!(matcher.idle(), [id]);
    }

    #[test]
    fn one_that_has_ended_is_forgotten() {
        let mut matcher = idle(&["http://a/*"]);
        woken(&mut matcher, &["http://a/1"]);
        matcher.replace(Vec::new());
        assert_eq!(woken(&mut matcher, &["http://a/2"]), [0; 0]);
        assert_eq!(matcher.run_ended(SubscriptionId(0)), None);
    }
}
