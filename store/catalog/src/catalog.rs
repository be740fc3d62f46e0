//! Opening a catalog, and giving out its handles.

use std::time::Duration;

use lcc_sql::{Address, OpenAs};

use crate::database::Database;
use crate::totals::Totals;
use crate::{
    AssignmentHandle, ClockHandle, CompactionHandle, ContentHandle, DocumentsHandle, ExpiryHandle,
    FeedHandle, HistoryHandle, HistorySettings, IfOlder, LeaseKeeper, LeaseKind, LeasesHandle,
    LoginsHandle, MaintenanceHandle, NodesHandle, PingsHandle, ProvidersHandle, QueueHandle,
    QueueStatusHandle, ReleasesHandle, Result, ShardMapHandle, SpoolsHandle, SubscriptionsHandle,
    TextsHandle, TokensHandle, TracksHandle, TransferHandle,
};

/// An open catalog. It only gives out handles, so only the code that wires a process together
/// should hold one. Clones share their connections.
#[derive(Clone)]
pub struct Catalog(Database);

macro_rules! accessors {
    ($($name:ident: $handle:ident,)+) => {$(
        pub fn $name(&self) -> $handle {
            $handle(self.0.clone())
        }
    )+};
}

impl Catalog {
    /// Opens the catalog at `address`, making its tables if it has none, and upgrading those of an
    /// older format.
    pub fn open(address: Address, open_as: OpenAs) -> Result<Self> {
        Self::open_with(address, open_as, IfOlder::Upgrade)
    }

    pub fn open_with(address: Address, open_as: OpenAs, if_older: IfOlder) -> Result<Self> {
        Database::open(address, open_as, if_older).map(Self)
    }

    /// True if the database at `address` has a catalog's tables. It creates none.
    pub fn exists(address: &Address) -> Result<bool> {
        Ok(lcc_sql::Db::open(address, OpenAs::Command)?.has_table("cache")?)
    }

    /// The format of its tables. It is [`crate::FORMAT`], unless an older one was kept.
    pub fn format(&self) -> u64 {
        self.0.format()
    }

    accessors! {
        providers: ProvidersHandle,
        tokens: TokensHandle,
        logins: LoginsHandle,
        queue: QueueHandle,
        queue_status: QueueStatusHandle,
        spools: SpoolsHandle,
        pings: PingsHandle,
        feed: FeedHandle,
        documents: DocumentsHandle,
        history: HistoryHandle,
        texts: TextsHandle,
        tracks: TracksHandle,
        expiry: ExpiryHandle,
        content: ContentHandle,
        compaction: CompactionHandle,
        releases: ReleasesHandle,
        subscriptions: SubscriptionsHandle,
        leases: LeasesHandle,
        assignment: AssignmentHandle,
        nodes: NodesHandle,
        shard_map: ShardMapHandle,
        transfer: TransferHandle,
        maintenance: MaintenanceHandle,
        clock: ClockHandle,
    }

    /// What takes a lease of this kind, for `duration` at a time, and keeps it alive.
    pub fn lease_keeper(&self, kind: LeaseKind, duration: Duration) -> LeaseKeeper {
        LeaseKeeper::new(self.leases(), kind, duration)
    }

    /// Makes these the settings of this process's writes. Each write records them, for the processes
    /// that have none, such as the operator's commands. So they hold even if this call fails.
    pub fn use_history_settings(&self, settings: HistorySettings) -> Result<()> {
        self.0.set_history_settings(settings);
        if self.0.read(Totals::read)?.history() != settings {
            self.0.write(|_| Ok(()))?;
        }
        Ok(())
    }

    /// True if servers on other machines may be using it.
    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    /// The key with which every process on this catalog signs cookies and links.
    pub fn session_key(&self) -> Result<Vec<u8>> {
        self.0.one("SELECT session_key FROM cache", &[])
    }
}
