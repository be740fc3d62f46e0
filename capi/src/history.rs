//! The requests about a document's past.

use jiff::Timestamp;
use lcc_model::{ContentUsage, Diff, DocumentUrl, MediaPattern, ProviderId, VersionPage};
use reqwest::header::{ACCEPT, HeaderName};
use serde::Serialize;

use crate::transport::TIMEOUT;
use crate::{Client, Error};

/// The largest answer that holds a diff, a text or a page of versions. JSON may take six bytes for one.
const LARGEST: usize = 64 << 20;

/// What names one document.
#[derive(Debug, Clone, Serialize)]
pub struct DocumentName {
    pub url: DocumentUrl,
    pub provider: Option<ProviderId>,
    pub mime: Option<MediaPattern>,
}

/// What a diff is to show. The fields are the parameters of `/v1/diff`.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct DiffRequest {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    pub context: Option<u8>,
    pub nearest: bool,
}

#[doc(hidden)]
impl Client {
    /// One page of a document's versions, the newest first, from the start or from a cursor.
    pub async fn versions(
        &self,
        name: &DocumentName,
        since: Option<&str>,
    ) -> Result<VersionPage, Error> {
        self.json(self.get("versions").query(name).query(&[("since", since)]), TIMEOUT, LARGEST)
            .await
    }

    /// A document's Markdown as it is, or as it was at a time, and what its site allows.
    pub async fn markdown(
        &self,
        name: &DocumentName,
        at: Option<Timestamp>,
    ) -> Result<(String, ContentUsage), Error> {
        let request = self.get("document").query(name).query(&[("as", "markdown")]);
        let reply = self.send(request.query(&[("at", at)]), TIMEOUT).await?;
        let usage = reply.header(HeaderName::from_static("content-signal"));
        let usage = ContentUsage::parse(usage.unwrap_or_default());
        Ok((String::from_utf8_lossy(&reply.bytes(LARGEST).await?).into_owned(), usage))
    }

    pub async fn diff(&self, name: &DocumentName, request: DiffRequest) -> Result<Diff, Error> {
        let request =
            self.get("diff").query(name).query(&request).header(ACCEPT, "application/json");
        self.json(request, TIMEOUT, LARGEST).await
    }
}
