//! Finding damage, without changing anything.

use std::{fmt, sync::Arc};

use lcc_model::{DocumentUrl, ProviderId, Sha256};

use crate::catalog::{Blob, select_blobs};
use crate::{Body, Error, Result, Store, content::Pack};

const STEP: usize = 1000;
/// Documents named for each damaged body.
const NAMED: usize = 5;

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

impl Store {
    /// Checks the catalog and hashes every body. `progress` is told how many bodies of how many.
    pub fn check(&self, progress: &mut dyn FnMut(u64, u64)) -> Result<Findings> {
        let mut findings = Findings::default();
        let checked = self.catalog.audit().and_then(|faults| {
            findings.damage.extend(faults.into_iter().map(|fault| Damage::Catalog { fault }));
            findings.incomplete_releases = self.catalog.incomplete_releases()?;
            self.check_bodies(&mut findings, progress)
        });
        match checked {
            Err(Error::CatalogDamaged(fault)) => findings.damage.push(Damage::Catalog { fault }),
            other => other?,
        }
        Ok(findings)
    }

    fn check_bodies(
        &self,
        findings: &mut Findings,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<()> {
        let sql = "SELECT COUNT(*), COALESCE(MAX(id), 0) FROM blobs";
        let (total, last): (u64, i64) = self.catalog.read(|db| db.one(sql, &[]))?;
        let (mut after, mut last_pack) = (0, None);
        loop {
            let sql = select_blobs!("WHERE b.id > ?1 AND b.id <= ?2 ORDER BY b.id LIMIT ?3");
            let blobs: Vec<Blob> = self.catalog.read(|db| db.all(sql, &[&after, &last, &STEP]))?;
            let Some(end) = blobs.last() else { return Ok(()) };
            after = end.id;
            for blob in blobs {
                self.check_body(blob, &mut last_pack, findings)?;
            }
            progress(findings.bodies, total);
        }
    }

    fn check_body(
        &self,
        blob: Blob,
        last_pack: &mut Option<Arc<Pack>>,
        findings: &mut Findings,
    ) -> Result<()> {
        let Some(location) = blob.location else {
            let sql = "SELECT COUNT(*) FROM documents WHERE blob = ?1";
            let is_wanted: bool = self.catalog.read(|db| db.one(sql, &[&blob.id]))?;
            findings.awaiting_refetch += u64::from(is_wanted);
            return Ok(());
        };
        findings.bodies += 1;
        findings.bytes += blob.digests.size;
        let body = self.open_blob(Some(blob), last_pack);
        let fault = match body.and_then(|body| body.map_or(Ok(()), Body::verify)) {
            Err(Error::ContentDamaged { fault, .. }) => fault,
            Err(error @ Error::Disk { action: "read", .. }) => error.to_string(),
            other => return other,
        };
        let (sha256, pack) = (blob.digests.sha256, location.pack.to_string());
        findings.damage.push(Damage::Content {
            sha256,
            pack,
            fault,
            urls: self.holder_urls(&blob)?,
        });
        Ok(())
    }

    fn holder_urls(&self, blob: &Blob) -> Result<Vec<DocumentUrl>> {
        let sql = "SELECT COALESCE(long_url, url) FROM documents WHERE blob = ?1
                   UNION SELECT COALESCE(long_url, url) FROM release_files WHERE blob = ?1 LIMIT ?2";
        self.catalog.read(|db| db.all(sql, &[&blob.id, &NAMED]))
    }
}
