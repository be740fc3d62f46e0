//! `lcc erase`: takes one URL out of the cache with all its versions, directly in the catalog.

use anyhow::{Result, bail};
use lcc_catalog::Erased;
use lcc_model::DocumentUrl;
use serde_json::{Value, json};

use crate::data::{Data, IfMissing, refuse_front};
use crate::{exit::Exit, terminal::Terminal, terminal::count};

const AFTER_HELP: &str = "\
It works whatever history.keep_removed says, and cannot be undone. Readers get a removal, and the
tracker does not fetch the URL again. A notice or a ping from the site's owner still brings it back.

    lcc erase https://example.org/leaked.html && lcc compact";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Erase {
    /// The URL, as `lcc query` lists it
    url: DocumentUrl,
    #[command(flatten)]
    data: Data,
}

impl Erase {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        self.data.look_for_cache(IfMissing::Fail).await?;
        let url = self.url.clone();
        let erased = self.data.with(move |store| {
            refuse_front(store)?;
            let erased = store.catalog.expiry().erase(&url)?;
            if erased.versions > 0 && !store.catalog.is_shared() && store.reader().is_served()? {
                // So that nothing of it is served once this command has ended.
                std::thread::sleep(lcc_reading::BODY_CACHE_LIFETIME);
            }
            Ok(erased)
        });
        let erased = erased.await?;
        if erased == Erased::default() {
            bail!(
                "the cache has nothing of {}; `lcc query --prefix` shows how it spells URLs",
                self.url
            );
        }
        terminal.result(&to_json(&self.url, &erased), describe(&self.url, &erased))?;
        // Any URL of a tracked site can be barred, so that alone may be a misspelling.
        let was_found = erased.versions + erased.cancelled > 0 || !erased.releases.is_empty();
        Ok(if was_found { Exit::Done } else { Exit::Partly })
    }
}

fn to_json(url: &DocumentUrl, erased: &Erased) -> Value {
    let releases = erased
        .releases
        .iter()
        .map(|(provider, number)| json!({"provider": provider, "release": number}));
    json!({
        "url": url,
        "documents": erased.documents,
        "versions": erased.versions,
        "cancelled": erased.cancelled,
        "other_spellings": erased.other_spellings,
        "tracks": erased.tracks,
        "releases": Vec::from_iter(releases),
    })
}

fn describe(
    url: &DocumentUrl,
    Erased { versions, cancelled, tracks, other_spellings, releases, .. }: &Erased,
) -> String {
    let mut lines = vec![match (versions, cancelled) {
        (0, 0) if !releases.is_empty() => format!("The cache has no version of {url} left."),
        (0, 0) => {
            format!("The cache has no version of {url}. If you expected one, check its spelling.")
        }
        (0, _) => format!("The cache has no version of {url}, and will not fetch it now."),
        _ => format!("Erased {url}: {}, with any Markdown.", count(*versions, "version")),
    }];
    lines.extend(
        other_spellings.iter().map(|other| format!("The tracker had that page as {other}.")),
    );
    if !tracks.is_empty() {
        lines.push("The tracker will not fetch it again.".into());
    }
    for (provider, number) in releases {
        lines.push(format!("It is still in release {number} of provider {provider}."));
    }
    if !releases.is_empty() {
        lines.push(
            "A release never changes, and goes once newer ones push it out (releases.keep).".into(),
        );
    }
    if *versions > 0 {
        lines.push("`lcc compact` takes its bytes off the disk. Backups keep them.".into());
    }
    lines.join("\n")
}
