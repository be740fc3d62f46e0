//! Taking a backup beside a running server.
//!
//! The packs are held first, so each that the catalog names at the backup's moment stays. Packs
//! only grow, so that moment's part of one can be copied at leisure.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::Path;

use jiff::Timestamp;

use super::draft::{Draft, has_entry};
use super::inventory::{self, Inventory, Measure, PIECE, copy, measure, pieces_of};
use super::{BackupError, FORMAT, SUMMARY, Summary};
use crate::catalog::PackId;
use crate::content::unless_gone;
use crate::disk::At;
use crate::place::{CATALOG, PACKS, SPOOL, spooled_sets};
use crate::sql::Address;
use crate::{Catalog, Error, Opener, Result, Store};

const STEP: usize = 1000;

impl Store {
    /// Writes a backup to `folder`, which must be new or empty. It is on disk when this returns.
    /// `progress` is told how many bytes of the packs are copied, and of how many.
    pub fn back_up(&self, folder: &Path, progress: &mut dyn FnMut(u64, u64)) -> Result<Summary> {
        let draft = Draft::begin(folder, || match has_entry(folder, |it| it != "lost+found")? {
            true => Err(BackupError::NotEmpty(folder.into()).into()),
            false => Ok(()),
        })?;
        let summary = self.catalog.holding_packs(|| self.fill(&draft.folder, progress))?;
        let json = serde_json::to_string_pretty(&summary).expect("its keys are strings") + "\n";
        draft.finish(Some((SUMMARY, json.as_bytes()))).map(|()| summary)
    }

    fn fill(&self, folder: &Path, progress: &mut dyn FnMut(u64, u64)) -> Result<Summary> {
        let (file, mut inventory) = (folder.join(CATALOG), Inventory::create(folder)?);
        let mut spool = SpoolCopy { from: &self.spool_folder(), folder, copied: BTreeMap::new() };
        spool.copy_ahead()?;
        inventory::create(&file)?;
        let (taken_at, sets) = self
            .catalog
            .copy_moment(&file, || spool.open_the_rest().map(|sets| (Timestamp::now(), sets)))?;
        let spooled_sets = spool.finish(sets, &mut inventory)?;

        let catalog = Catalog::open(Address::Sqlite(file.clone()), Opener::Command)?;
        let status = catalog.status()?;
        let spooled_elsewhere = self.spooled_on_other_nodes()?;
        self.copy_packs(&catalog, folder, &mut inventory, &mut |done| {
            progress(done, status.stored_bytes)
        })?;
        catalog.close()?;
        File::open(&file).and_then(|file| file.sync_all()).at("sync", &file)?;
        inventory.add(CATALOG, measure(&file)?)?;
        Ok(Summary {
            format: FORMAT,
            taken_at,
            providers: status.providers,
            documents: status.documents,
            spooled_sets,
            spooled_elsewhere,
            files: inventory.files,
            bytes: inventory.bytes,
            inventory_sha256: inventory.finish()?,
        })
    }

    /// Copies what `moment`, the backup's catalog, knows of each pack.
    fn copy_packs(
        &self,
        moment: &Catalog,
        folder: &Path,
        inventory: &mut Inventory,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let sql = "SELECT id, size, live FROM packs WHERE id > ?1 ORDER BY id LIMIT ?2";
        let (mut after, mut done) = (PackId(0), 0);
        loop {
            let packs: Vec<(PackId, u64, u64)> = moment.read(|db| db.all(sql, &[&after, &STEP]))?;
            let Some((last, ..)) = packs.last() else { return Ok(()) };
            after = *last;
            for (id, size, live) in packs {
                progress(done);
                let name = format!("{PACKS}/{id}");
                match self.copy_pack(id, size, &folder.join(&name)) {
                    // A repair has given it up.
                    Err(Error::PackGone(_)) if live == 0 => {}
                    Err(Error::PackGone(pack)) => return Err(BackupError::PackMissing(pack).into()),
                    copied => inventory.add(&name, copied?)?,
                }
                done += size;
            }
        }
    }

    fn copy_pack(&self, id: PackId, size: u64, to: &Path) -> Result<Measure> {
        let pack = self.content.read(id)?.ok_or_else(|| Error::PackGone(id.to_string()))?;
        let piece_at = |offset| match size.saturating_sub(offset).min(PIECE as u64) {
            0 => Ok(Vec::new()),
            length => pack.read_at(offset, length as usize),
        };
        copy(piece_at, to)
    }
}

/// The spool must be of the catalog's moment: a set that had gone by then would be applied twice,
/// and one that went just after would be lost. So it is listed while writers wait. To keep that
/// short, its files, which never change, are copied beforehand.
struct SpoolCopy<'a> {
    from: &'a Path,
    folder: &'a Path,
    copied: BTreeMap<String, Measure>,
}

/// The sets of one moment, each with its file if it has yet to be copied.
type Sets = Vec<(String, Option<File>)>;

impl SpoolCopy<'_> {
    fn copy_ahead(&mut self) -> Result<()> {
        for name in spooled_sets(self.from)? {
            if let Some(file) = self.open(&name)? {
                let measure = self.copy(&name, file)?;
                self.copied.insert(name, measure);
            }
        }
        Ok(())
    }

    /// A set that goes while writers wait had been absorbed to its end.
    fn open_the_rest(&self) -> Result<Sets> {
        let mut sets = Vec::new();
        for name in spooled_sets(self.from)? {
            if self.copied.contains_key(&name) {
                sets.push((name, None));
            } else if let Some(file) = self.open(&name)? {
                sets.push((name, Some(file)));
            }
        }
        Ok(sets)
    }

    /// Leaves exactly `sets` in the backup, and returns their number.
    fn finish(mut self, sets: Sets, inventory: &mut Inventory) -> Result<u64> {
        let count = sets.len() as u64;
        for (name, file) in sets {
            let fresh = file.map(|file| self.copy(&name, file)).transpose()?;
            if let Some(measure) = fresh.or(self.copied.remove(&name)) {
                inventory.add(&format!("{SPOOL}/{name}"), measure)?;
            }
        }
        for absorbed in self.copied.keys().map(|name| self.folder.join(SPOOL).join(name)) {
            fs::remove_file(&absorbed).at("delete", &absorbed)?;
        }
        Ok(count)
    }

    fn open(&self, name: &str) -> Result<Option<File>> {
        let path = self.from.join(name);
        unless_gone(File::open(&path)).at("open", &path)
    }

    fn copy(&self, name: &str, file: File) -> Result<Measure> {
        copy(pieces_of(file, &self.from.join(name)), &self.folder.join(SPOOL).join(name))
    }
}
