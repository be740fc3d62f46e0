//! What each process of a cluster knows and the others do not, so that any can give the status.

use std::fs;
use std::io::{ErrorKind, Write};

use jiff::{SignedDuration, Timestamp};
use lcc_model::{Machine, ProviderId};

use super::{Catalog, random_id};
use crate::disk::At;
use crate::place::NODE_ID;
use crate::sql::{Column, Param, Value};
use crate::{Error, Result, Store};

/// A process that has been silent this long is fetching nothing. Its spool is still there.
const SILENT: SignedDuration = SignedDuration::from_secs(15);

/// A data folder, and with it a spool. It stays the same over restarts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct NodeId(i64);

impl NodeId {
    /// For a process that has no part in the catalog that it reads.
    pub const OUTSIDE: Self = Self(-1);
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

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Gauges {
    pub spooled: u64,
    pub fetching: u64,
    pub robots: Vec<Machine>,
}

impl Store {
    pub fn node_id(&self) -> Result<NodeId> {
        if !self.catalog.is_shared() {
            return Ok(NodeId(0));
        }
        let path = self.folder().join(NODE_ID);
        match fs::read_to_string(&path).map(|text| text.trim().parse()) {
            Ok(Ok(id)) => return Ok(NodeId(id)),
            Err(error) if error.kind() != ErrorKind::NotFound => {
                return Err(error).at("read", &path);
            }
            _ => {}
        }
        let id = random_id();
        fs::File::create(&path)
            .and_then(|mut file| writeln!(file, "{id}").and_then(|()| file.sync_all()))
            .at("write", &path)?;
        crate::disk::sync_folder(self.folder()).map(|()| NodeId(id))
    }

    /// The URLs in the spools of all data folders but this one.
    pub(crate) fn spooled_on_other_nodes(&self) -> Result<u64> {
        let is_node = !self.catalog.is_shared() || self.folder().join(NODE_ID).exists();
        let node = if is_node { self.node_id()? } else { NodeId::OUTSIDE };
        Ok(self.catalog.add_other_nodes(node, Gauges::default())?.spooled)
    }
}

impl Catalog {
    /// It does not wait for other writers.
    pub fn report_fetching(&self, node: NodeId, fetching: u64, robots: &[Machine]) -> Result<()> {
        let robots =
            serde_json::to_string(robots).map_err(|error| Error::Catalog(error.to_string()))?;
        let sql = "INSERT INTO nodes VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT (id) DO UPDATE SET fetching = ?2, robots = ?3, reported_at = ?4";
        self.read(|db| db.execute(sql, &[&node, &fetching, &robots, &db.now()?]))
    }

    /// How many URLs of a provider are in a node's spool. It does not wait for other writers.
    pub fn report_spooled(&self, node: NodeId, provider: ProviderId, urls: u64) -> Result<()> {
        let sql = "INSERT INTO spools VALUES (?1, ?2, ?3) ON CONFLICT (provider, node) DO UPDATE SET urls = ?3";
        self.read(|db| match urls {
            0 => db.execute(
                "DELETE FROM spools WHERE provider = ?1 AND node = ?2",
                &[&provider, &node],
            ),
            _ => db.execute(sql, &[&node, &provider, &urls]),
        })
    }

    /// The providers for which a node has reported spooled URLs.
    pub fn reported_by(&self, node: NodeId) -> Result<Vec<ProviderId>> {
        self.read(|db| db.all("SELECT provider FROM spools WHERE node = ?1", &[&node]))
    }

    /// A provider's URLs in the spools of all nodes but one.
    pub fn spooled_elsewhere(&self, node: NodeId, provider: ProviderId) -> Result<u64> {
        let sql = "SELECT CAST(COALESCE(SUM(urls), 0) AS BIGINT) FROM spools WHERE provider = ?1 AND node <> ?2";
        if self.is_shared() || node == NodeId::OUTSIDE {
            self.read(|db| db.one(sql, &[&provider, &node]))
        } else {
            Ok(0)
        }
    }

    pub fn spooled_anywhere(&self, provider: ProviderId) -> Result<u64> {
        self.spooled_elsewhere(NodeId::OUTSIDE, provider)
    }

    /// Adds to a node's own gauges those that the others have reported.
    pub fn add_other_nodes(&self, node: NodeId, mut gauges: Gauges) -> Result<Gauges> {
        if !self.is_shared() && node != NodeId::OUTSIDE {
            return Ok(gauges);
        }
        self.read(|db| {
            let sql = "SELECT CAST(COALESCE(SUM(urls), 0) AS BIGINT) FROM spools WHERE node <> ?1";
            gauges.spooled += db.one::<u64>(sql, &[&node])?;
            let sql = "SELECT fetching, robots FROM nodes WHERE id <> ?1 AND reported_at > ?2 ORDER BY id";
            let recently: Timestamp = db.now()? - SILENT;
            for (fetching, robots) in db.all::<(u64, String)>(sql, &[&node, &recently])? {
                gauges.fetching += fetching;
                gauges.robots.extend(serde_json::from_str::<Vec<_>>(&robots).map_err(|e| Error::CatalogDamaged(e.to_string()))?);
            }
            Ok(gauges)
        })
    }
}
