//! Releases: their files, their rollout, and their pruning.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use rand::{RngExt, SeedableRng};

use crate::*;

const TIMEOUT: Timeout = Timeout(Duration::from_secs(600));
const AT_ONCE: Rollout = Rollout { quorum: Quorum::NONE, timeout: TIMEOUT };

type Site = BTreeMap<String, Sha256>;

impl Cache {
    fn order(&self, at: Option<Timestamp>, quorum: Quorum, timeout: Timeout) -> Ordered {
        self.store
            .catalog
            .releases()
            .order(self.provider, Order { at, quorum, timeout }, lcc_catalog::IfEmpty::RollOut)
            .unwrap()
    }

    pub fn release(&self) -> ReleaseId {
        match self.order(Some(Timestamp::now()), Quorum::ALL, TIMEOUT) {
            Ordered::Made(release) => release.id,
            later => panic!("{later:?}"),
        }
    }

    /// What a mirror that has `base` ends up with.
    pub fn catch_up(&self, id: ReleaseId, base: Option<(ReleaseId, &Site)>) -> Site {
        let (mut site, mut next) =
            (base.map(|(_, site)| site.clone()).unwrap_or_default(), Some(0));
        while let Some(after) = next {
            let base = base.map(|(id, _)| id);
            let page =
                self.store.catalog.releases().files(self.provider, id, base, after, 7).unwrap();
            for ReleaseFile { url, body, .. } in page.files {
                let path = url.as_str().replace(SITE, "");
                site.remove(&path);
                site.extend(body.map(|body| (path, body.sha256)));
            }
            next = page.next;
        }
        site
    }

    pub fn prune(&self, keep: usize) {
        self.store.catalog.releases().prune(keep, &|| true).unwrap();
    }

    fn kept(&self) -> Vec<Release> {
        self.store.catalog.releases().overview(self.provider).unwrap().releases
    }

    fn states(&self) -> String {
        let state = |it: &Release| format!("{} {}", it.number, it.state.as_str());
        self.kept().iter().map(state).collect::<Vec<_>>().join(", ")
    }

    fn report(&self, name: &str, staged: Option<ReleaseId>) -> Plan {
        let report =
            MirrorReport { name: name.parse().unwrap(), installed: None, staged, failure: None };
        self.store.catalog.releases().record_mirror(self.provider, &report, None).unwrap()
    }

    fn do_chores(&self) {
        self.store.catalog.releases().decide_due().unwrap();
        self.store.catalog.releases().make_due(&|| true).unwrap();
    }
}

#[test]
fn every_kept_release_stays_as_it_was_made_and_is_reached_from_every_earlier_one() {
    let (mut cache, mut dice) = (Cache::new(), rand::rngs::SmallRng::seed_from_u64(1));
    let (mut site, mut made) = (Site::new(), BTreeMap::new());
    for _ in 0..250 {
        let path = dice.random_range(0..12).to_string();
        match dice.random_range(0..20) {
            0..10 => {
                let body = [dice.random_range(0..40)];
                cache.put(&path, &body);
                site.insert(path, Sha256::of(&body));
            }
            10..14 => {
                cache.notify(&[&format!("{path} op=delete")]);
                site.remove(&path);
            }
            14 => while cache.store.catalog.expiry().purge_tombstones(Timestamp::MAX).unwrap() {},
            15 => {
                let to = cache.kept().last().map(|oldest| oldest.number);
                if let Some(to) = to {
                    cache
                        .store
                        .catalog
                        .releases()
                        .roll_back(cache.provider, Some(to), AT_ONCE)
                        .unwrap();
                }
            }
            _ => {
                made.insert(cache.release(), site.clone());
                cache.prune(3);
                let kept: Vec<_> = cache.kept().iter().map(|release| release.id).collect();
                assert!(kept.len() <= 6, "{kept:?}");
                for (index, id) in kept.iter().enumerate() {
                    let bases = kept[index..].iter().map(|base| Some((*base, &made[base])));
                    for base in bases.chain([None]) {
                        assert_eq!(cache.catch_up(*id, base), made[id], "{id} from {base:?}");
                    }
                }
            }
        }
    }
}

#[test]
fn a_release_holds_its_bytes_until_it_is_pruned_or_its_provider_goes() {
    let mut cache = Cache::new();
    cache.put("a", b"first");
    cache.put("b", b"second");
    cache.release();
    cache.notify(&["a op=delete"]);
    cache.release();
    cache.notify(&["b op=delete"]);
    cache.compact();
    assert!(cache.content(b"first").is_some());
    assert!(
        cache.store.bodies.open(&Sha256::of(b"first"), Some(&[cache.provider])).unwrap().is_some()
    );

    cache.prune(1);
    assert!(cache.content(b"first").is_none() && cache.content(b"second").is_some());
    cache.store.catalog.transfer().dismiss(cache.provider).unwrap();
    assert!(cache.content(b"second").is_none());
}

#[test]
fn a_release_of_more_changes_than_one_step_takes_is_made_and_erased_whole() {
    let mut cache = Cache::new();
    cache.put("0", b"same");
    let names: Vec<_> = (1..1200).map(|n| n.to_string()).collect();
    cache.notify(&names.iter().map(String::as_str).collect::<Vec<_>>());
    let (jobs, digests) = (cache.jobs(), Digests::of(b"same"));
    let (content_type, validators) = ("text/html".parse().unwrap(), Validators::default());
    let version = FetchedVersion {
        digests,
        content_type,
        validators,
        modified: None,
        noindex: false,
        response: None,
    };
    let stored = Outcome::Store(version);
    let fetches: Vec<_> = jobs.iter().map(|job| (job, &stored)).collect();
    cache.write(|tx| tx.commit_fetches(&fetches));
    assert_eq!(cache.catch_up(cache.release(), None).len(), 1200);

    cache.notify_full(&[]);
    cache.release();
    cache.prune(1);
    let rows = cache.db().one::<u64>("SELECT COUNT(*) FROM release_files", &[]);
    assert_eq!((rows.unwrap(), cache.content(b"same")), (0, None));
}

#[test]
fn a_release_waits_for_its_quorum_which_forgetting_a_mirror_can_complete() {
    let cache = Cache::new();
    for name in ["a", "gone"] {
        cache.report(name, None);
    }
    let (superseded, id) = (cache.release(), cache.release());
    assert_eq!(cache.report("gone", Some(superseded)).staging, Some(id));
    assert_eq!(cache.report("a", Some(id)).installed, None);

    cache.store.catalog.releases().forget_mirror(cache.provider, &"gone".parse().unwrap()).unwrap();
    assert_eq!(cache.states(), "2 installed, 1 cancelled");
}

#[test]
fn releases_that_time_out_push_out_none_that_a_rollback_needs() {
    let cache = Cache::new();
    cache.release();
    cache.release();
    cache.report("silent", None);
    for _ in 0..3 {
        cache.order(Some(Timestamp::now()), Quorum::ALL, Timeout(Duration::from_micros(1)));
        cache.do_chores();
    }
    cache.prune(2);
    assert_eq!(cache.states(), "5 timed out, 4 timed out, 2 installed, 1 replaced");
}

#[test]
fn a_rollback_passes_over_releases_that_were_rolled_back() {
    let cache = Cache::new();
    let roll_back = || cache.store.catalog.releases().roll_back(cache.provider, None, AT_ONCE);
    for _ in 0..2 {
        cache.release();
        cache.release();
        roll_back().unwrap();
    }
    roll_back().unwrap();
    assert_eq!(cache.states(), "4 rolled back, 3 rolled back, 2 rolled back, 1 installed");
    assert!(matches!(roll_back(), Err(Error::Release(ReleaseError::NothingEarlier))));
}

#[test]
fn a_standing_order_waits_for_a_change_the_queue_the_spool_and_the_last_release() {
    let mut cache = Cache::new();
    cache.report("a", None);
    cache.order(None, Quorum::ALL, TIMEOUT);
    cache.order(Some(Timestamp::now() + SignedDuration::from_hours(1)), Quorum::ALL, TIMEOUT);
    let after_chores = |cache: &Cache| {
        cache.do_chores();
        cache.states()
    };
    assert_eq!(after_chores(&cache), "");

    cache.put("a", b"a");
    cache.notify(&["b"]);
    assert_eq!(after_chores(&cache), "");
    cache.notify(&["b op=delete"]);
    let replay = ReplayProgress { set: SetNumber::default(), offset: 0, absorbed: 0 };
    cache.write(|tx| tx.save_replay(cache.provider, "large", replay));
    assert_eq!(after_chores(&cache), "");
    cache.store.catalog.spools().forget_replay("large").unwrap();
    assert_eq!(after_chores(&cache), "1 staging");

    cache.put("a", b"edited");
    assert_eq!(after_chores(&cache), "1 staging");
    cache.report("a", Some(cache.kept()[0].id));
    assert_eq!(after_chores(&cache), "2 staging, 1 installed");
    cache.report("a", Some(cache.kept()[0].id));
    assert_eq!(after_chores(&cache), "2 installed, 1 replaced");
}

#[test]
fn a_check_finds_releases_that_have_lost_bytes_or_files() {
    let mut cache = Cache::new();
    cache.put("a", b"a");
    cache.put("b", b"b");
    cache.release();
    cache.notify(&["a op=delete"]);
    let blob = cache.store.catalog.content().blob(&Sha256::of(b"a")).unwrap().unwrap();
    cache.store.catalog.maintenance().mark_lost(&[blob]).unwrap();
    let findings = check(&cache.store, &mut |_, _| {}).unwrap();
    assert_eq!(
        (findings.incomplete_releases, findings.awaiting_refetch),
        (vec![(cache.provider, 1)], 0)
    );

    cache.db().execute("DELETE FROM release_files WHERE blob <> ?1", &[&blob.id]).unwrap();
    let findings = check(&cache.store, &mut |_, _| {}).unwrap();
    assert!(findings.damage[0].to_string().contains("releases"), "{findings:?}");
    repair(&cache.store, &findings).unwrap();
    assert_eq!(cache.states(), "");
    assert_eq!(cache.catch_up(cache.release(), None), Site::from([("b".into(), Sha256::of(b"b"))]));
}
