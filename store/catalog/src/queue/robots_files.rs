//! What each origin's robots.txt last said: its rules, whose use RFC 9309 allows while it fails, and
//! what it allows to be done with the site's pages.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;
use lcc_model::{Origin, UsageRules, WebUrl};
use lcc_sql::{Db, batch, insert};

use crate::database::Database;
use crate::working_set::url_state::Version;
use crate::{Provider, QueueHandle, QueueTx, Result};

/// A robots.txt that has just been read.
pub struct RobotsFile<'a> {
    /// All that it says to the cache, as a robots.txt.
    pub rules: String,
    pub usage: &'a UsageRules,
}

impl QueueHandle {
    /// The rules that were saved for an origin, as a robots.txt.
    pub fn saved_robots(&self, origin: &Origin) -> Result<Option<String>> {
        let sql = "SELECT rules FROM robots_files WHERE origin = ?1 AND rules IS NOT NULL";
        self.0.optional(sql, &[origin])
    }

    /// Saves what a robots.txt allows, and leaves its rules for fetching as they are.
    pub fn save_usage_rules(&self, origin: &Origin, usage: &UsageRules) -> Result<()> {
        let rules = usage.to_string();
        let sql = "SELECT COUNT(*) FROM robots_files WHERE origin = ?1 AND usage_rules <> ?2";
        let has_changed: bool = self.0.one(sql, &[origin, &rules])?;
        if !has_changed {
            return Ok(());
        }
        self.0.write(|tx| {
            let sql = "UPDATE robots_files SET usage_rules = ?2 WHERE origin = ?1";
            tx.db.execute(sql, &[origin, &rules])?;
            await_new_usage(tx.db, origin)
        })
    }
}

impl QueueTx<'_, '_> {
    pub fn save_robots(&mut self, files: &HashMap<&Origin, RobotsFile>) -> Result<()> {
        let (db, now) = (self.0.db, self.0.now);
        let SiteUsage(before) = SiteUsage::ask_for(db, files.keys().map(|it| (*it).clone()))?()?;
        for (origin, file) in files {
            if before.get(origin.as_str()).unwrap_or(&UsageRules::default()) != file.usage {
                await_new_usage(db, origin)?;
            }
        }
        let rows = batch!(for (origin, RobotsFile { rules, usage }) in files => {
            origin: origin, rules: rules, usage_rules: usage.to_string(), checked_at: now, read_at: now,
        });
        let on_conflict = "ON CONFLICT (origin) DO UPDATE SET rules = excluded.rules,
            usage_rules = excluded.usage_rules, checked_at = excluded.checked_at,
            read_at = excluded.read_at";
        Ok(db.insert_all("robots_files", rows, on_conflict)?)
    }
}

/// Has the documents of an origin's providers looked over: see [`crate::ExpiryHandle::apply_new_usage`].
fn await_new_usage(db: &Db, origin: &Origin) -> Result<()> {
    let sql = "UPDATE providers SET usage_after = 0
               WHERE id IN (SELECT provider FROM prefixes WHERE authority = ?1) AND documents > 0";
    Ok(db.execute(sql, &[&origin.robots_txt().authority()])?)
}

pub(crate) fn is_robots_txt(url: &WebUrl) -> bool {
    url.path_and_query() == "/robots.txt"
}

/// Has each of these URLs that is a robots.txt read again soon, since its provider says that it changed.
pub(crate) fn mark_robots_due<'u>(db: &Db, urls: impl Iterator<Item = &'u WebUrl>) -> Result<()> {
    for url in urls.filter(|url| is_robots_txt(url)) {
        db.execute("UPDATE robots_files SET checked_at = 0 WHERE origin = ?1", &[&url.origin()])?;
    }
    Ok(())
}

/// Gives a provider's new home the robots.txt of its sites, and has what they allow applied there.
/// A copy that it has may be from long ago, so that is read again.
pub(crate) fn copy_robots_files(from: &Database, to: &Database, provider: &Provider) -> Result<()> {
    let sites = provider.scope.0.iter().map(|prefix| prefix.url().authority());
    let origins: BTreeSet<_> =
        sites.flat_map(|it| [format!("http://{it}"), format!("https://{it}")]).collect();
    let sql = "SELECT rules, usage_rules, checked_at, read_at FROM robots_files WHERE origin = ?1";
    for origin in origins.into_iter().map(Origin::from_stored) {
        let file: Option<(Option<String>, String, Timestamp, Timestamp)> =
            from.optional(sql, &[&origin])?;
        let Some((rules, usage_rules, checked_at, read_at)) = file else { continue };
        to.write(|tx| {
            insert!(
                tx.db,
                robots_files {
                    origin: origin,
                    rules: rules,
                    usage_rules: usage_rules,
                    checked_at: checked_at,
                    read_at: read_at
                },
                "ON CONFLICT (origin) DO UPDATE SET usage_rules = excluded.usage_rules, checked_at = 0"
            )?;
            await_new_usage(tx.db, &origin)
        })?;
    }
    Ok(())
}

/// What the robots.txt of some origins allows. One that has never been read is missing.
#[derive(Default)]
pub(crate) struct SiteUsage(HashMap<String, UsageRules>);

impl SiteUsage {
    /// Asks for that of these URLs' origins. The result reads it.
    pub fn ask<'d, 'u, I: Iterator<Item = &'u WebUrl>>(
        db: &'d Db,
        urls: I,
    ) -> Result<impl FnOnce() -> Result<Self> + use<'d, I>> {
        let origins: BTreeSet<_> = urls.map(WebUrl::origin_str).collect();
        let origins: Vec<_> =
            origins.into_iter().map(|it| Origin::from_stored(it.into())).collect();
        Self::ask_for(db, origins.into_iter())
    }

    fn ask_for<'d, I: Iterator<Item = Origin>>(
        db: &'d Db,
        origins: I,
    ) -> Result<impl FnOnce() -> Result<Self> + use<'d, I>> {
        let sql = "SELECT origin AS site, usage_rules FROM robots_files WHERE origin = ?1";
        let asked = db.ask_for(sql, batch!(for origin in origins => { origin: origin }))?;
        Ok(move || {
            let mut all = HashMap::new();
            asked.each(&mut |_, row| {
                let rules = UsageRules::from_stored(&row.get::<String>("usage_rules")?);
                all.insert(row.get("site")?, rules);
                Ok(())
            })?;
            Ok(Self(all))
        })
    }

    /// Gives a version what robots.txt allows for it now, if that is known.
    pub fn apply_to(&self, version: &mut Version) {
        let url = &version.update.fetch;
        if let Some(rules) = self.0.get(url.origin_str()) {
            version.served.robots_usage = rules.usage_of(url);
        }
    }
}
