//! Which document stands for a URL that has several views, or several providers.

use std::cmp::Reverse;

use lcc_catalog::Selection;
use lcc_model::{Change, Document, DocumentUrl};

use crate::{Result, StoreReader};

impl StoreReader {
    /// The one live document that stands for a selection. It belongs to the provider with the
    /// longest prefix, and is that provider's HTML view, or else its oldest view.
    pub fn preferred_view(&self, selection: Selection) -> Result<Option<Document>> {
        let web = selection.url.as_ref().and_then(DocumentUrl::web);
        let selection = Selection { live_only: true, ..selection };
        let (mut owners, mut documents) = (Vec::new(), Vec::new());
        self.each_shard(|shard| {
            if let Some(url) = &web {
                owners.extend(shard.owners(url)?);
            }
            let page = shard.feed().changes_since(&selection, None, 10_000)?;
            for entry in page.into_iter().flat_map(|page| page.entries) {
                if let Change::Put(document) = entry.change {
                    documents.push((entry.id, document));
                }
            }
            Ok(())
        })?;
        owners.sort_by_key(|(_, prefix)| Reverse(prefix.url().path().len()));
        let rank = |(id, document): &(u64, Document)| {
            let owner = owners.iter().position(|(provider, _)| *provider == document.provider);
            (owner.unwrap_or(usize::MAX), document.mime.as_str() != "text/html", *id)
        };
        Ok(documents.into_iter().min_by_key(rank).map(|(_, document)| document))
    }
}
