//! Nodes: the processes of a cluster. Each reports what only it knows, so that any can give the
//! whole status.

use lcc_model::Machine;
use lcc_sql::{Column, Param, Value, insert};

use crate::Result;
use crate::database::handles;
use crate::schema::random_id;

handles! {
    /// Reports this node's gauges to the others.
    pub struct NodesHandle;
}

/// The id of a data folder, and so of a spool. It stays the same over restarts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NodeId(pub i64);

impl NodeId {
    /// The only node of a catalog that is not shared.
    pub const SOLE: Self = Self(0);
    /// The id of a process that has no part in the catalog that it reads.
    pub const OUTSIDE: Self = Self(-1);

    pub fn random() -> Self {
        Self(random_id())
    }
}

impl Param for NodeId {
    fn value(&self) -> Value<'_> {
        self.0.value()
    }
}

impl Column for NodeId {
    fn read(value: Value) -> Option<Self> {
        i64::read(value).map(Self)
    }
}

/// What a node, or all of them together, has in hand: URLs in its spool, URLs being fetched, and
/// robots.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct NodeGauges {
    pub spooled: u64,
    pub fetching: u64,
    pub robots: Vec<Machine>,
}

impl NodesHandle {
    /// Stores what a node is fetching. It does not wait for other writers.
    pub fn report_fetching(&self, node: NodeId, fetching: u64, robots: &[Machine]) -> Result<()> {
        let robots = serde_json::to_string(robots)
            .map_err(|error| lcc_sql::Error::Rejected(error.to_string()))?;
        self.0.write_unlocked(|db| {
            insert!(
                db,
                node_reports {
                    id: node,
                    fetching: fetching,
                    robots: robots,
                    reported_at: db.now()?
                },
                "ON CONFLICT (id) DO UPDATE SET fetching = excluded.fetching,
                     robots = excluded.robots, reported_at = excluded.reported_at"
            )?;
            Ok(())
        })
    }
}
