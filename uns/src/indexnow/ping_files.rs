//! Pings in files, one each: those that were answered 202 and are not yet in the queue, and those
//! that are still to be passed on.

use std::path::{Path, PathBuf};
use std::{fs, io::Write};

use lcc_io::NewerFormat;
use lcc_io::{At, files};
use lcc_store::Result;
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

use super::ping::Ping;

/// The version of the files' format.
const FORMAT: u64 = 1;
const EXTENSION: &str = "json";

/// The content of a ping's file.
#[derive(Serialize, Deserialize)]
struct Record<P> {
    format: u64,
    ping: P,
}

/// Makes `ping` durable, and returns its file.
pub fn save(folder: &Path, ping: &Ping) -> Result<PathBuf> {
    files::create_folder(folder)?;
    let path = folder.join(format!("{:032x}.{EXTENSION}", rand::random::<u128>()));
    let write = || {
        let mut file = NamedTempFile::new_in(folder)?;
        file.write_all(&serde_json::to_vec(&Record { format: FORMAT, ping })?)?;
        file.as_file().sync_data()?;
        file.persist(&path).map_err(|error| error.error)
    };
    write().at("write", &path)?;
    files::sync_folder(folder)?;
    Ok(path)
}

/// Hands `visit` each ping that an earlier run left, with its file. Whatever else is there is deleted.
pub fn load(folder: &Path, mut visit: impl FnMut(Ping, PathBuf)) -> Result<()> {
    if !folder.exists() {
        return Ok(());
    }
    for entry in fs::read_dir(folder).at("list", folder)? {
        let path = entry.at("list", folder)?.path();
        // A file without the extension was cut short before its ping was answered.
        let is_whole = path.extension().is_some_and(|extension| extension == EXTENSION);
        let ping = if is_whole { read(&path)? } else { None };
        match ping {
            Some(ping) => visit(ping, path),
            None => delete(&path),
        }
    }
    Ok(())
}

/// The ping in a file. `None` if the file is damaged.
pub fn read(path: &Path) -> Result<Option<Ping>> {
    let json = fs::read(path).at("read", path)?;
    if let Ok(Record { format: found, ping: serde::de::IgnoredAny }) = serde_json::from_slice(&json)
        && found > FORMAT
    {
        return Err(NewerFormat { what: path.display().to_string(), found, known: FORMAT }.into());
    }
    match serde_json::from_slice(&json) {
        Ok(Record { ping, .. }) => Ok(Some(ping)),
        Err(error) => {
            tracing::error!(?path, %error, "a saved ping is damaged, and lost");
            Ok(None)
        }
    }
}

/// Deletes a ping's file. This is not synced, since a ping that comes back only makes the cache
/// look once more.
pub fn delete(path: &Path) {
    if let Err(error) = fs::remove_file(path) {
        tracing::warn!(?path, %error, "cannot delete a saved ping");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::indexnow::ping::Key;

    #[test]
    fn only_whole_pings_of_a_known_format_come_back() {
        let folder = tempfile::tempdir().unwrap();
        let (folder, url) = (folder.path(), "http://a.test/a".parse().unwrap());
        let key = Key { text: "0123-key".into(), file: "http://a.test/key.txt".parse().unwrap() };
        let ping = Ping { key, urls: vec![url], sender: None };
        let path = save(folder, &ping).unwrap();
        fs::copy(&path, folder.join(".tmp123")).unwrap();
        fs::write(folder.join("damaged.json"), "{").unwrap();
        let mut loaded = Vec::new();
        load(folder, |ping, path| loaded.push((ping, path))).unwrap();
        assert_eq!(loaded, [(ping, path)]);
        assert_eq!(fs::read_dir(folder).unwrap().count(), 1);

        fs::write(folder.join("newer.json"), r#"{"format": 2, "ping": 0}"#).unwrap();
        assert!(matches!(
            load(folder, |_, _| {}),
            Err(lcc_store::Error::NewerFormat(NewerFormat { found: 2, .. }))
        ));
    }
}
