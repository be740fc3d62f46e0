//! Which handles on the store each part is given. No part gets the store itself.

use std::time::Duration;

use lcc_auth::{LoginStore, Passwords, Tokens};
use lcc_catalog::{Catalog, LeaseKind, NodeId};
use lcc_console::admin::Admin;
use lcc_io::Blocking;
use lcc_model::Secret;
use lcc_store::{Error, Store};

/// An open store, with what its parts' handles are made of.
#[derive(Clone)]
pub struct HandleSource {
    pub store: Store,
    /// How long a process that has died keeps a lease.
    lease: Duration,
    session_key: Vec<u8>,
    /// The token in `LCC_ADMIN_TOKEN`.
    admin_token: Option<Secret>,
}

impl HandleSource {
    pub async fn new(
        store: Store,
        lease: Duration,
        admin_token: Option<Secret>,
    ) -> lcc_catalog::Result<Self> {
        let session_key = store.run(|store| store.catalog.session_key()).await?;
        Ok(Self { store, lease, session_key, admin_token })
    }

    pub fn qm(&self, node: NodeId) -> lcc_qm::Handles {
        let catalog = &self.store.catalog;
        lcc_qm::Handles {
            queue: catalog.queue(),
            bodies: self.store.bodies.clone(),
            space: self.store.space.clone(),
            lease: catalog.lease_keeper(LeaseKind::QueueManager, self.lease),
            assignment: catalog.assignment(),
            node,
            nodes: catalog.nodes(),
        }
    }

    pub fn text(&self) -> lcc_text::Handles {
        lcc_text::Handles {
            texts: self.store.catalog.texts(),
            feed: self.store.catalog.feed(),
            bodies: self.store.bodies.clone(),
            space: self.store.space.clone(),
        }
    }

    pub fn tracker(&self, queue: lcc_qm::Queue) -> lcc_tracker::Handles {
        let (tracks, bodies) = (self.store.catalog.tracks(), self.store.bodies.clone());
        lcc_tracker::Handles { tracks, bodies, queue }
    }

    pub fn uns(&self, node: NodeId) -> lcc_uns::Handles {
        let catalog = &self.store.catalog;
        lcc_uns::Handles {
            providers: catalog.providers(),
            queue_status: catalog.queue_status(),
            spools: catalog.spools(),
            node,
            folder: self.store.folder().into(),
            spool_folder: self.store.spool_folder(),
            space: self.store.space.clone(),
        }
    }

    pub fn registration(&self) -> lcc_registration::Handles {
        lcc_registration::Handles {
            providers: self.store.catalog.providers(),
            reader: self.store.reader(),
            logins: self.logins(),
        }
    }

    pub fn reading(&self, tokens: Tokens) -> lcc_reading::Handles {
        lcc_reading::Handles {
            reader: self.store.reader(),
            releases: self.store.sharded(Catalog::releases),
            tokens,
            passwords: self.passwords(),
        }
    }

    pub fn subscriptions(&self) -> lcc_subscriptions::Handles {
        lcc_subscriptions::Handles {
            reader: self.store.reader(),
            subscriptions: self.store.catalog.subscriptions(),
            pings: self.store.sharded(Catalog::pings),
            courier: self.store.catalog.lease_keeper(LeaseKind::Courier, self.lease),
            session_key: self.session_key.clone(),
        }
    }

    pub fn console(&self) -> lcc_console::Handles {
        let catalog = &self.store.catalog;
        lcc_console::Handles {
            reader: self.store.reader(),
            admin: Admin::new(catalog, self.store.reader()),
            subscriptions: catalog.subscriptions(),
            logins: self.logins(),
        }
    }

    pub fn front(&self) -> lcc_front::Handles {
        lcc_front::Handles { reader: self.store.reader(), map: self.store.catalog.shard_map() }
    }

    pub fn tokens(&self) -> Tokens {
        Tokens::new(self.store.catalog.tokens(), self.admin_token.as_ref())
    }

    fn logins(&self) -> LoginStore {
        LoginStore { key: self.session_key.clone(), ended: self.store.catalog.logins() }
    }

    pub fn passwords(&self) -> Passwords {
        let providers = self.store.sharded(Catalog::providers);
        Passwords::new(move |id| match providers.home_of(id) {
            Err(Error::Catalog(lcc_catalog::Error::NoProvider(_))) => Ok(None),
            home => Ok(Some(home?)),
        })
    }
}
