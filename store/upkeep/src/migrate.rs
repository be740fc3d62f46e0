//! Moving a one-machine cache into PostgreSQL and a bucket.
//!
//! The target refuses to be used until the move is done, and the source once it is nearly so.
//! The move can thus be interrupted anywhere and run again, and the two never both serve.

use std::collections::HashMap;

use crate::content::{Bucket, Content};
use crate::{Catalog, Error, Opener, Place, Result, Store};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Migrated {
    pub packs: u64,
    pub rows: u64,
}

/// Copies the cache in `place.folder` to the other two places. No server may be running on it.
/// `progress` is told what is being copied, and how many so far.
pub fn migrate(place: &Place, progress: &mut dyn FnMut(&str, u64)) -> Result<Migrated> {
    let (Some(_), Some(url)) = (&place.catalog, &place.content) else {
        return Err(Error::Migration("it needs both --store and --content".into()));
    };
    if !place.sqlite_file().exists() {
        return Err(Error::Migration(format!("there is no cache in {}", place.folder.display())));
    }
    let source = Store::open_in_any_state(
        &Place { folder: place.folder.clone(), ..Place::default() },
        Opener::Command,
    )?;
    let (address, id) = (place.address()?, source.catalog.identity()?.0);
    let (name, bucket) = (address.to_string(), Bucket::new(url, id)?);
    bucket.probe()?;
    let target = Catalog::open(address, Opener::Command)?;
    if !target.begin_arrival(&source.catalog, &name)? {
        return Ok(Migrated::default());
    }

    let mut done = Migrated::default();
    source.catalog.depart(&name, |rows| {
        if let Content::Bucket(theirs, _) = &source.content {
            if theirs.url != bucket.url {
                return Err(Error::ContentElsewhere(theirs.url.clone()));
            }
        } else {
            done.packs = upload(&source.content, &bucket, progress)?;
        }
        done.rows = rows.copy_to(&target, progress)?;
        Ok(())
    })?;
    target.end_arrival(&bucket.url).map(|()| done)
}

/// Packs only grow, so one of the same size was uploaded whole by an earlier run.
fn upload(from: &Content, bucket: &Bucket, progress: &mut dyn FnMut(&str, u64)) -> Result<u64> {
    let there: HashMap<_, _> = bucket.list()?.into_iter().map(|(id, size, _)| (id, size)).collect();
    let mut count = 0;
    for listed in from.list()? {
        if there.get(&listed.id) != Some(&listed.size)
            && let Some(pack) = from.read(listed.id)?
        {
            bucket.upload(listed.id, pack.file()?)?;
        }
        count += 1;
        progress("packs", count);
    }
    Ok(count)
}
