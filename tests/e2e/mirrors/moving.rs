//! Releases of a provider that moves between the sub-caches of a front.

use super::*;

#[tokio::test]
async fn releases_orders_and_mirrors_move_with_their_provider_there_and_back() {
    let (subs, site) = ([Cache::start(&[]).await, Cache::start(&[]).await], Site::start().await);
    let cache = Cache::front(&subs).await;
    let Provider { id, password, prefix, .. } = subs[0].add_provider(&site.url("")).await;
    let world = World { provider: cache.provider(&id, &password, &prefix), cache, site };
    let mut early = world.mirror("early", &[]).await;
    world.roll_out(&[("kept", "0"), ("edited", "1"), ("removed", "x")]).await;
    let first = early.files();
    world.release(&["create", "--at=1h"]).await;

    for (to, text) in [("b", "2"), ("a", "3")] {
        // No release has these changes yet.
        world.notify(remove("removed")).await;
        world.edit(&[("edited", text)]).await;
        early.process.kill().await;
        let before = world.releases().await;
        world.cache.command(&["front", "move", &id, "--to", to]).await.ok();
        assert_eq!(world.releases().await, before);

        early = world.mirror("early", &[]).await;
        let late = world.mirror(to, &[]).await;
        world.release(&["rollback", "--to=1", "--wait"]).await;
        assert_eq!(late.files(), first);
        world.release(&["create", "--wait"]).await;
        let now = [("edited", text), ("kept", "0")].map(|(path, text)| (path.into(), text.into()));
        assert_eq!(
            [early.files(), late.files()],
            [now.clone().into(), now.into()] as [BTreeMap<_, _>; 2]
        );
        drop(late);
        world.release(&["forget", to]).await;
        for sub in &subs {
            sub.command(&["check"]).await.ok();
        }
    }
}
