//! A front's record of its sub-caches, and of which one is each provider's home.

use std::path::PathBuf;

use lcc_model::ProviderId;

use super::{Catalog, Transaction};
use crate::sql::{Db, FromRow, Row};
use crate::{Error, Place, Result};

/// Sub-cache N gives its new providers the ids from N times this, so no two give the same.
const IDS_EACH: i64 = 1_000_000_000;

#[derive(Clone)]
pub struct SubCache {
    /// From 0, in the order in which they were added.
    pub number: i64,
    pub name: String,
    /// Its two ports, as `HOST:PORT`.
    pub http: String,
    pub uns: String,
    pub place: Place,
}

impl FromRow for SubCache {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (number, name, http, uns) = row.take()?;
        let (folder, catalog): (String, _) = row.take()?;
        Ok(Self {
            number,
            name,
            http,
            uns,
            place: Place { folder: PathBuf::from(folder), catalog, content: None },
        })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Home {
    pub cache: i64,
    /// Set until a move is finished.
    pub moving_from: Option<i64>,
}

fn home(db: &Db, provider: ProviderId) -> Result<Home> {
    let listed =
        db.optional("SELECT cache, moving_from FROM homes WHERE provider = ?1", &[&provider])?;
    let (cache, moving_from) = listed.unwrap_or((provider.0 / IDS_EACH, None));
    Ok(Home { cache, moving_from })
}

impl Catalog {
    pub fn sub_caches(&self) -> Result<Vec<SubCache>> {
        self.read(|db| {
            db.all(
                "SELECT number, name, http, uns, folder, catalog FROM sub_caches ORDER BY number",
                &[],
            )
        })
    }

    pub fn home(&self, provider: ProviderId) -> Result<Home> {
        self.read(|db| home(db, provider))
    }

    /// A provider whose move has begun and not ended.
    pub fn moving_provider(&self) -> Result<Option<ProviderId>> {
        self.read(|db| {
            db.optional("SELECT provider FROM homes WHERE moving_from IS NOT NULL LIMIT 1", &[])
        })
    }

    /// Whether it is behind a front, which cannot see into its spool.
    pub fn is_sub_cache(&self) -> Result<bool> {
        self.read(|db| db.one("SELECT is_sub_cache FROM cache", &[]))
    }

    /// Adds a sub-cache to this front, or notes the new addresses of the one with that name.
    /// Only the first may have providers already, since their ids would meet the others'.
    pub fn add_sub_cache(&self, sub: &SubCache, theirs: &Self) -> Result<()> {
        let SubCache { name, http, uns, place, .. } = sub;
        let (id, refuse) = (theirs.first_id()?, |why: String| Err(Error::Front(why)));
        if id == self.first_id()? {
            return refuse("a front needs a data folder of its own".into());
        }
        self.write(|tx| {
            let known: Vec<(i64, String, i64)> =
                tx.db.all("SELECT number, name, id FROM sub_caches", &[])?;
            let number = match known
                .iter()
                .find(|(_, known_name, known_id)| known_name == name || *known_id == id)
            {
                Some((number, known_name, known_id)) if (known_name, *known_id) == (name, id) => {
                    *number
                }
                Some((_, known_name, _)) => {
                    return refuse(format!(
                        "that name or that cache is in use, by the sub-cache {known_name:?}"
                    ));
                }
                None => known.len() as i64,
            };
            theirs.write(|theirs| {
                let (first, last) = (number * IDS_EACH, theirs.totals.last_provider);
                if last > 0 && last / IDS_EACH != number {
                    return refuse(
                        "only the first sub-cache may have providers already; add an empty one"
                            .into(),
                    );
                }
                theirs.totals.last_provider = last.max(first);
                theirs.db.execute("UPDATE cache SET is_sub_cache = 1", &[])
            })?;
            tx.db.execute("DELETE FROM sub_caches WHERE number = ?1", &[&number])?;
            let folder = place.folder.to_string_lossy().into_owned();
            let sql = "INSERT INTO sub_caches VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
            tx.db.execute(sql, &[&number, name, &id, http, uns, &folder, &place.catalog])
        })
    }
}

impl Transaction<'_> {
    pub fn set_home(
        &mut self,
        provider: ProviderId,
        Home { cache, moving_from }: Home,
    ) -> Result<()> {
        let sql = "INSERT INTO homes VALUES (?1, ?2, ?3) ON CONFLICT (provider) DO UPDATE SET cache = ?2, moving_from = ?3";
        self.db.execute(sql, &[&provider, &cache, &moving_from])
    }

    pub(super) fn is_front(&self) -> Result<bool> {
        self.db.one("SELECT COUNT(*) FROM sub_caches", &[])
    }
}
