//! Puts one file into the folder, or takes one out.
//!
//! The disk itself says which names are free, so its rules for letter case hold, and the user's own
//! files and links are seen. Both steps may be repeated after a crash that rolled the state back.

use lcc_io::At;

use crate::batch::Arrival;
use crate::local::folder::{Folder, Found};
use crate::local::name::{Id, Name};
use crate::state::{Record, State};
use crate::{Error, staging::Staging};

pub struct Placement<'a, 't> {
    pub folder: &'a Folder,
    pub staging: &'a Staging,
    pub state: &'a mut State<'t>,
    /// Whether changes are listed for the hook.
    pub report: bool,
}

impl Placement<'_, '_> {
    /// Whether there was such a document.
    pub fn remove(&mut self, id: Id) -> Result<bool, Error> {
        let Some(Record { name, sha256, ours, .. }) = self.state.take(id)? else {
            return Ok(false);
        };
        if ours && self.folder.holds(&name, sha256)? {
            self.folder.take_out(&name, &self.staging.removed(sha256))?;
        } else if ours && matches!(self.folder.look(&name)?, Found::File { .. }) {
            tracing::warn!("keeping {:?}, which was edited after it was pulled", name.as_ref());
        }
        self.state.vacate(&name)?;
        for folder in name.folders().rev() {
            if !self.state.made_folder(&folder)? || !self.folder.remove_if_empty(&folder)? {
                break;
            }
            self.state.forget_folder(&folder)?;
        }
        self.changed(&name, false).map(|()| true)
    }

    /// `false` if the staged bytes have vanished, so that the document must be read again.
    pub fn install(&mut self, arrival: &Arrival, pass: u64) -> Result<bool, Error> {
        let placed = match self.state.take(arrival.id)? {
            Some(old) if old.ours && self.replace(arrival, &old.name)? => Some((old.name, true)),
            Some(old) => self.changed(&old.name, false).and_then(|()| self.add(arrival))?,
            None => self.add(arrival)?,
        };
        let Some((name, ours)) = placed else { return Ok(false) };
        self.changed(&name, true)?;
        let (url, sha256) = (arrival.url.clone(), arrival.sha256);
        self.state.put(arrival.id, &Record { url, name, sha256, pass, ours }).map(|()| true)
    }

    fn replace(&mut self, arrival: &Arrival, name: &Name) -> Result<bool, Error> {
        if !self.staging.has(arrival.id)? {
            return Ok(self.folder.holds(name, arrival.sha256)?);
        }
        match self.folder.look(name)? {
            Found::Obstacle { .. } => return Ok(false),
            Found::Nothing { folders } => self.state.claim_folders(name, folders)?,
            Found::File { .. } => {}
        }
        Ok(self.folder.install(&self.staging.path(arrival.id), name)?)
    }

    /// Finds a name. Returns it, and whether the file is ours.
    fn add(&mut self, arrival: &Arrival) -> Result<Option<(Name, bool)>, Error> {
        let (id, staged) = (arrival.id, self.staging.has(arrival.id)?);
        let mut name = Name::plain(&arrival.url);
        loop {
            let found = self.folder.look(&name)?;
            let last = name.parts().count() - 1;
            name = match found {
                Found::Obstacle { depth } => {
                    // A `~` folder is ours even if it exists: a crash may have lost the claim.
                    let detour = name.avoiding(depth, id);
                    self.state.claim_folders(&detour, depth)?;
                    detour
                }
                _ if self.is_held(&name, &found)? => name.avoiding(last, id),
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
                    if name == Name::last_resort(id) {
                        let refused = Err(std::io::ErrorKind::InvalidFilename);
                        return Ok(refused.at("use", self.folder.path.join(name))?);
                    }
                    Name::last_resort(id)
                }
            };
        }
    }

    /// Whether a document has this name, or this very file under another spelling.
    fn is_held(&self, name: &Name, found: &Found) -> Result<bool, Error> {
        for held in self.state.names_like(name)? {
            let is_file = matches!(found, Found::File { .. });
            if held == *name || (is_file && self.folder.look(&held)? == *found) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn changed(&mut self, name: &Name, exists: bool) -> Result<(), Error> {
        if self.report { self.state.report(name, exists) } else { Ok(()) }
    }
}
