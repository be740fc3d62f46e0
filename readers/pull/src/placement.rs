//! Puts one document's file into the folder, or takes one out, and records that in the state.
//!
//! The disk is asked which names are free. So its own rules for letter case hold, and the user's
//! files and links are seen. Both steps may be repeated after a crash that rolled the state back.

use lcc_io::At;

use crate::batch::Arrival;
use crate::local::folder::{Folder, Found};
use crate::local::name::{DocumentKey, FileName};
use crate::state::{FileChange, Record, State};
use crate::{Error, staging::Staging};

/// The folder, the staged bodies and the state, for the length of one transaction.
pub struct Placement<'a, 't> {
    pub folder: &'a Folder,
    pub staging: &'a Staging,
    pub state: &'a mut State<'t>,
    /// Whether changes are listed for the hook.
    pub report: bool,
}

impl Placement<'_, '_> {
    /// Removes a document, its file, and the folders that a pull made and that are now empty. A
    /// file that the user made or edited stays. Returns `false` if the document was unknown.
    pub fn remove(&mut self, id: DocumentKey) -> Result<bool, Error> {
        let Some(Record { name, sha256, ours, .. }) = self.state.take(id)? else {
            return Ok(false);
        };
        if ours && self.folder.holds(&name, sha256)? {
            self.folder.take_out(&name, &self.staging.removed(sha256))?;
        } else if ours && matches!(self.folder.entry_at(&name)?, Found::File { .. }) {
            tracing::warn!("keeping {:?}, which was edited after it was pulled", name.as_ref());
        }
        self.state.vacate(&name)?;
        for folder in name.folders().rev() {
            if !self.state.owns_folder(&folder)? {
                break;
            }
            let is_gone = self.folder.remove_if_empty(&folder)?;
            if !is_gone {
                break;
            }
            self.state.forget_folder(&folder)?;
        }
        self.note_change(&name, FileChange::Removed)?;
        Ok(true)
    }

    /// Moves a document's staged bytes into the folder. Returns `false` if they have vanished, in
    /// which case the document must be read from the feed again.
    pub fn install(&mut self, arrival: &Arrival, pass: u64) -> Result<bool, Error> {
        let Some((name, ours)) = self.place(arrival)? else { return Ok(false) };
        self.note_change(&name, FileChange::Written)?;
        let (url, sha256) = (arrival.url.clone(), arrival.sha256);
        self.state.put(arrival.id, &Record { url, name, sha256, pass, ours })?;
        Ok(true)
    }

    /// Puts the bytes in place of the document's old file if it can, and else under a new name.
    /// Returns the same as [`Self::add`].
    fn place(&mut self, arrival: &Arrival) -> Result<Option<(FileName, bool)>, Error> {
        if let Some(old) = self.state.take(arrival.id)? {
            if old.ours {
                let is_replaced = self.replace(arrival, &old)?;
                if is_replaced {
                    return Ok(Some((old.name, true)));
                }
            }
            self.note_change(&old.name, FileChange::Removed)?;
        }
        self.add(arrival)
    }

    /// Replaces the document's file, and puts it aside if the user has edited it. Returns `false` if
    /// its name can no longer be used.
    fn replace(
        &mut self,
        arrival: &Arrival,
        Record { name, sha256, .. }: &Record,
    ) -> Result<bool, Error> {
        if !self.staging.has(arrival.id)? {
            return Ok(self.folder.holds(name, arrival.sha256)?);
        }
        match self.folder.entry_at(name)? {
            Found::Obstacle { .. } => return Ok(false),
            Found::Nothing { folders } => self.state.claim_folders(name, folders)?,
            Found::File { .. }
                if self.folder.holds(name, *sha256)?
                    || self.folder.holds(name, arrival.sha256)? => {}
            Found::File { .. } => {
                let aside = self.staging.edited(arrival.id)?;
                self.folder.take_out(name, &aside)?;
                tracing::warn!(
                    "replacing {:?}, which was edited; that version is now {aside:?}",
                    name.as_ref()
                );
            }
        }
        Ok(self.folder.install(&self.staging.path(arrival.id), name)?)
    }

    /// Moves the staged bytes to the first name that is free. Returns that name and whether a pull
    /// wrote the file, or `None` if the bytes have vanished.
    fn add(&mut self, arrival: &Arrival) -> Result<Option<(FileName, bool)>, Error> {
        let (id, staged) = (arrival.id, self.staging.has(arrival.id)?);
        let mut name = self.state.plain_name(&arrival.url);
        loop {
            let found = self.folder.entry_at(&name)?;
            let last = name.parts().count() - 1;
            name = match found {
                Found::Obstacle { depth } => {
                    // A `~` folder is ours even if it exists: a crash may have lost the claim.
                    let detour = name.avoiding(depth, id);
                    self.state.claim_folders(&detour, depth)?;
                    detour
                }
                _ if self.is_taken(&name, &found)? => name.avoiding(last, id),
                // With nothing staged, this is the file that was moved here before a crash.
                Found::File { .. } if self.folder.holds(&name, arrival.sha256)? => {
                    return Ok(Some((name, !staged)));
                }
                Found::File { .. } => name.avoiding(last, id),
                Found::Nothing { .. } if !staged => return Ok(None),
                Found::Nothing { folders } => {
                    self.state.claim_folders(&name, folders)?;
                    if self.folder.install(&self.staging.path(id), &name)? {
                        return Ok(Some((name, true)));
                    }
                    if name == FileName::last_resort(id) {
                        let refused = Err(std::io::ErrorKind::InvalidFilename);
                        return Ok(refused.at("use", self.folder.path.join(name))?);
                    }
                    FileName::last_resort(id)
                }
            };
        }
    }

    /// True if a document has this name, or has this very file under another spelling.
    fn is_taken(&self, name: &FileName, found: &Found) -> Result<bool, Error> {
        for taken in self.state.names_like(name)? {
            let is_file = matches!(found, Found::File { .. });
            if taken == *name || (is_file && self.folder.entry_at(&taken)? == *found) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Remembers a changed file for the hook, if changes are being listed.
    fn note_change(&mut self, name: &FileName, change: FileChange) -> Result<(), Error> {
        if self.report { self.state.report(name, change) } else { Ok(()) }
    }
}
