use std::time::Duration;

use jiff::Timestamp;

use super::*;

const LEASE: Duration = Duration::from_secs(600);

fn leased(cache: &Cache, member: Member) -> Vec<ProviderId> {
    let (providers, _) = cache.store.catalog.touched_since(member, 0).unwrap();
    providers
        .into_iter()
        .filter(|id| !cache.store.catalog.queue_head(*id, 1).unwrap().yielding)
        .collect()
}

#[test]
fn managers_share_the_providers_evenly_and_never_both_hold_one() {
    let mut cache = Cache::new();
    for _ in 0..4 {
        cache.add_provider();
        cache.notify(&["a"]);
    }
    let catalog = &cache.store.catalog;
    let first = catalog.join(None, LEASE).unwrap();
    catalog.balance(first).unwrap();
    let all = leased(&cache, first);

    let second = catalog.join(None, LEASE).unwrap();
    [first, second].into_iter().for_each(|member| catalog.balance(member).unwrap());
    let kept = leased(&cache, first);
    assert_eq!((all.len(), kept.len(), leased(&cache, second).len()), (4, 2, 0));

    for provider in all.iter().filter(|id| !kept.contains(id)) {
        cache.write(|tx| tx.release_lease(first, *provider));
    }
    catalog.balance(second).unwrap();
    assert!(leased(&cache, second).iter().filter(|id| !kept.contains(id)).count() == 2);
}

#[test]
fn a_manager_that_fails_to_renew_is_fenced_off_and_loses_its_providers() {
    let cache = Cache::new();
    cache.notify(&["a"]);
    let catalog = &cache.store.catalog;
    let (slow, heir) = (catalog.join(None, LEASE).unwrap(), catalog.join(None, LEASE).unwrap());
    catalog.balance(slow).unwrap();
    assert!(cache.write(|tx| tx.is_member(slow)) && catalog.renew(slow, Duration::ZERO).unwrap());

    assert!(!cache.write(|tx| tx.is_member(slow)) && !catalog.renew(slow, LEASE).unwrap());
    assert_eq!(catalog.expel_the_dead().unwrap(), Some(heir));
    catalog.balance(heir).unwrap();
    assert_eq!(leased(&cache, heir), [cache.provider]);
}

#[test]
fn an_overtaken_set_undoes_nothing() {
    let mut cache = Cache::new();
    cache.put("removed-since", b"1");
    let acknowledged = cache.page(&Selection::default(), None, 1).items[0].change.changed_at();
    cache.put("updated-since f=new", b"2");
    cache.notify(&["removed-since op=delete"]);

    cache.account(|account| {
        let (set, old) = (
            account.begin_set(SetKind::Partial)?,
            ["removed-since", "updated-since op=delete", "unknown"],
        );
        account.absorb_overtaken(set, acknowledged, &notices(&old))
    });
    assert_eq!(cache.queued(), ["new", "unknown"]);
    assert_eq!(cache.feed(), ["put updated-since text/html", "delete removed-since text/html"]);
}

#[test]
fn a_commit_that_comes_after_its_pack_was_deleted_points_at_nothing() {
    let mut cache = Cache::new();
    cache.notify(&["a"]);
    let digests = Digests::of(b"slow");
    let packed = cache.store.pack(digests, &b"slow"[..]).unwrap();
    let staged = cache.packer.stage([&packed]).unwrap();
    let (pack, _) = staged.packs().next().unwrap();
    assert!(cache.write(|tx| tx.retire_pack(pack, true)));

    let (content_type, validators) = ("text/html".parse().unwrap(), Validators::default());
    let version = Version {
        digests,
        content_type,
        validators,
        modified: Some(Timestamp::UNIX_EPOCH),
        noindex: false,
    };
    let job = cache.jobs().remove(0);
    cache.write(|tx| {
        tx.record_packs(&staged)?;
        tx.account(job.provider, |account| {
            account.commit_fetch(&job, &Outcome::Store(version), &staged)
        })
    });
    assert_eq!((cache.feed(), cache.queued()), (vec![], vec!["a".into()]));
}
