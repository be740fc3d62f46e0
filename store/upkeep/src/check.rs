//! Finding damage, without changing anything.

use std::fmt;
use std::sync::Arc;

use lcc_catalog::{Blob, MaintenanceHandle};
use lcc_model::{DocumentUrl, ProviderId, Sha256};
use lcc_packs::{Body, Pack};
use lcc_store::{Bodies, Store};

use crate::{Error, Result};

/// How many blobs' rows are read at once.
const STEP: usize = 1000;
/// How many documents are named for each damaged body.
const NAMED: usize = 5;

/// What a check found.
#[derive(Debug, Default, serde::Serialize)]
pub struct Findings {
    /// The bodies that were read and hashed, and their size.
    pub bodies: u64,
    pub bytes: u64,
    /// Bodies that an earlier repair gave up, and that wait to be fetched again.
    pub awaiting_refetch: u64,
    /// Releases, by provider and number, that hold a body which a repair gave up.
    pub incomplete_releases: Vec<(ProviderId, u64)>,
    pub damage: Vec<Damage>,
}

/// One fault, by the part of the store that has it.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
#[serde(tag = "part", rename_all = "lowercase")]
pub enum Damage {
    Catalog { fault: String },
    Content { sha256: Sha256, pack: String, fault: String, urls: Vec<DocumentUrl> },
    Spool { file: String, fault: String },
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Catalog { fault } => write!(f, "catalog: {fault}"),
            Self::Spool { file, fault } => write!(f, "spool file {file}: {fault}"),
            Self::Content { sha256, pack, fault, urls } => {
                write!(f, "content {sha256} in {pack}: {fault}")?;
                urls.iter().try_for_each(|url| write!(f, "\n  held by {url}"))
            }
        }
    }
}

/// Checks the catalog and hashes every body. `progress` is told how many bodies of how many.
pub fn check(store: &Store, progress: &mut dyn FnMut(u64, u64)) -> Result<Findings> {
    let mut run = Check {
        catalog: store.catalog.maintenance(),
        bodies: &store.bodies,
        last_pack: None,
        findings: Findings::default(),
    };
    match run.check_catalog().and_then(|()| run.check_bodies(progress)) {
        Err(Error::Catalog(lcc_catalog::Error::Sql(lcc_sql::Error::Damaged(fault)))) => {
            run.findings.damage.push(Damage::Catalog { fault });
        }
        other => other?,
    }
    Ok(run.findings)
}

/// A check in progress.
struct Check<'a> {
    catalog: MaintenanceHandle,
    bodies: &'a Bodies,
    last_pack: Option<Arc<Pack>>,
    findings: Findings,
}

impl Check<'_> {
    fn check_catalog(&mut self) -> Result<()> {
        let faults = self.catalog.audit()?;
        self.findings.damage.extend(faults.into_iter().map(|fault| Damage::Catalog { fault }));
        self.findings.incomplete_releases = self.catalog.incomplete_releases()?;
        Ok(())
    }

    fn check_bodies(&mut self, progress: &mut dyn FnMut(u64, u64)) -> Result<()> {
        let (total, last) = self.catalog.count_blobs()?;
        let mut after = 0;
        loop {
            let blobs = self.catalog.blobs(after, last, STEP)?;
            let Some(end) = blobs.last() else { return Ok(()) };
            after = end.id;
            for blob in blobs {
                self.check_body(blob)?;
            }
            progress(self.findings.bodies, total);
        }
    }

    fn check_body(&mut self, blob: Blob) -> Result<()> {
        let Some(location) = blob.location else {
            self.findings.awaiting_refetch += u64::from(self.catalog.is_current(&blob)?);
            return Ok(());
        };
        self.findings.bodies += 1;
        self.findings.bytes += blob.digests.size;
        let fault = match self.verify(blob) {
            Err(Error::Packs(lcc_packs::Error::Damaged { fault, .. })) => fault,
            Err(Error::Packs(lcc_packs::Error::File(error))) if error.action == "read" => {
                error.to_string()
            }
            other => return other,
        };
        let (sha256, pack) = (blob.digests.sha256, location.pack.to_string());
        let urls = self.catalog.urls_holding(&blob, NAMED)?;
        self.findings.damage.push(Damage::Content { sha256, pack, fault, urls });
        Ok(())
    }

    fn verify(&mut self, blob: Blob) -> Result<()> {
        let body = self.bodies.open_blob(Some(blob), &mut self.last_pack)?;
        Ok(body.map_or(Ok(()), Body::verify)?)
    }
}
