//! Judging a response from a tracked site before it is stored, so that a "not found" page, an alias
//! or a feed never reaches a reader.

use std::{borrow::Cow, io::Read, sync::Arc};

use lcc_bot::{Body, Failure, Fetch, Page, Response};
use lcc_catalog::{Content, Finding, Job, Poll, Traits};
use lcc_links::{Served, clean, not_found};
use lcc_lists::sitemap::{Form, MAX_BYTES};
use lcc_model::{NotFound, PageKey, Scope, WebUrl, robots_tag::Directive};

use crate::scheduler::{Role, Ticket};

/// The most that a body takes in the catalog, compressed, until the tracker has read it.
const LARGEST_PACKED: usize = 16 << 20;
/// A larger body is judged on a blocking thread.
const INLINE_BYTES: usize = 256 << 10;

/// What one fetch from a tracked site is judged by.
pub struct Inspector {
    url: WebUrl,
    poll: Option<Poll>,
    is_new: bool,
    scope: Arc<Scope>,
    traits: Arc<Traits>,
}

impl Inspector {
    /// `None` for a document whose URL its provider has chosen, which is stored as it is served.
    pub fn of(ticket: &Ticket, job: &Job, scope: &Arc<Scope>) -> Option<Self> {
        let traits = ticket.traits.clone().or_else(|| job.is_look().then(Arc::default));
        Some(Self {
            traits: traits.filter(|_| job.pinged || job.is_look())?,
            url: job.update.fetch.clone(),
            // A witness that only sends its reader on does not show that its site is well.
            poll: job.poll.clone().or((ticket.role == Role::Witness).then_some(Poll::Page)),
            is_new: job.known.is_none(),
            scope: scope.clone(),
        })
    }

    /// Gives the fetch back, with what is found in place of a document.
    pub async fn inspect(self, fetch: Fetch) -> (Fetch, Option<Finding>) {
        let is_large = matches!(&fetch.result, Ok(Response::Page(page)) if page.digests.size > INLINE_BYTES as u64);
        let judge = move || match self.judge(&fetch) {
            Ok(finding) => (fetch, finding),
            Err(failure) => (Fetch { result: Err(failure), ..fetch }, None),
        };
        if is_large { lcc_io::unblock(judge).await } else { judge() }
    }

    fn judge(&self, fetch: &Fetch) -> Result<Option<Finding>, Failure> {
        let is_look = self.poll.as_ref().is_some_and(Poll::is_look);
        let page = match &fetch.result {
            Ok(Response::Page(page)) => page,
            Ok(Response::NotModified { .. }) => return Ok(is_look.then_some(Finding::Unchanged)),
            Err(Failure::OutOfScope(target)) => {
                let target = WebUrl::from_stored(target.clone());
                let is_told = self.poll.is_some() && self.is_new;
                return Ok(self
                    .missing_by(&target)
                    .or(is_told.then_some(Finding::Redirect(target))));
            }
            Err(_) => return Ok(None),
        };
        let landing = page.response.as_ref().and_then(|head| head.final_url.as_ref());
        if matches!(self.poll, Some(Poll::List(_) | Poll::Probe)) {
            return self.content(page, landing, Finding::Content).map(Some);
        }
        if let Some(gone) = landing.and_then(|landing| self.missing_by(landing)) {
            return Ok(Some(gone));
        }
        if let Some(target) = self.successor_by_redirect(fetch.moved_to.as_ref(), landing) {
            return Ok(Some(Finding::Redirect(target)));
        }
        let (start, mime) = (start_of(&page.body)?, &page.content_type.mime);
        let (url, charset) = (landing.unwrap_or(&self.url), page.content_type.charset.as_deref());
        let served = Served { url, mime, charset, bytes: &start };
        if let Some(NotFound::Page(learnt)) = &self.traits.not_found
            && !self.is_home()
            && not_found::is_same(learnt, &served, page.digests.sha256)
        {
            return Ok(Some(Finding::Gone("the site gives its \"not found\" page for it".into())));
        }
        let is_found = self.poll.is_some() && self.is_new;
        Ok(match self.alias(&served) {
            _ if is_found && Form::of(&start).is_some() => Some(Finding::List),
            _ if is_found && mime.is_asset() && !self.traits.takes_assets => Some(Finding::Asset),
            _ if is_look && !mime.is_html() => Some(Finding::Asset),
            _ if is_look => Some(self.content(page, landing, Finding::Content)?),
            Some(target) => Some(self.content(page, landing, |it| Finding::Alias(target, it))?),
            None => None,
        })
    }

    fn is_home(&self) -> bool {
        self.traits.homes.contains(&PageKey::of(&self.url))
    }

    /// The finding for a redirect that ends where the site sends those who ask for a missing page.
    fn missing_by(&self, landing: &WebUrl) -> Option<Finding> {
        let Some(NotFound::Redirect(learnt)) = &self.traits.not_found else { return None };
        // The query of that page often names the missing one. That of a home page names another page.
        let is_same = (learnt.authority(), learnt.path()) == (landing.authority(), landing.path())
            && learnt.query().is_some() == clean(landing.clone()).query().is_some();
        let is_page = !matches!(self.poll, Some(Poll::List(_) | Poll::Probe));
        let is_itself = self.is_home() || PageKey::of(landing) == PageKey::of(&self.url);
        (is_same && is_page && !is_itself).then(|| {
            Finding::Gone(format!("it redirects to {landing}, as the site does for a missing page"))
        })
    }

    /// The page that a redirect makes the document. A temporary one counts only for a page that is
    /// not stored yet, since it may be a mishap.
    fn successor_by_redirect(
        &self,
        moved_to: Option<&WebUrl>,
        landing: Option<&WebUrl>,
    ) -> Option<WebUrl> {
        let is_free = self.is_new && matches!(self.poll, Some(Poll::Page | Poll::Links));
        let target = clean(if is_free { landing } else { moved_to }?.clone());
        (self.poll.is_some() && target != self.url && self.scope.contains(&target))
            .then_some(target)
    }

    fn alias(&self, served: &Served) -> Option<WebUrl> {
        let target = (self.poll == Some(Poll::Page)).then(|| lcc_links::alias(served))??;
        (target != self.url && self.scope.contains(&target)).then_some(target)
    }

    /// A finding that has the body, unless that is too large.
    fn content(
        &self,
        page: &Page,
        landing: Option<&WebUrl>,
        finding: impl FnOnce(Content) -> Finding,
    ) -> Result<Finding, Failure> {
        // One byte more tells the reader that it is cut off.
        let packed = match &page.body {
            Body::Memory(bytes) => Content::pack(&bytes[..]),
            Body::File(scratch) => Content::pack(scratch.rewound()?.take(MAX_BYTES + 1)),
        };
        let packed = packed.map_err(|error| Failure::Scratch(error.to_string()))?;
        if packed.len() > LARGEST_PACKED {
            return Ok(Finding::Failed("it is too large to be read for links".into()));
        }
        let headers = page.response.as_ref().map(|head| &head.headers);
        Ok(finding(Content {
            url: landing.unwrap_or(&self.url).clone(),
            mime: page.content_type.mime.to_string(),
            charset: page.content_type.charset.clone(),
            validators: page.validators.clone().without_placeholders(),
            sha256: page.digests.sha256,
            is_nofollow: headers.is_some_and(|it| Directive::NoFollow.is_in_headers(it)),
            packed,
        }))
    }
}

/// As much of a body as is needed to judge it. A file is left at its start.
fn start_of(body: &Body) -> Result<Cow<'_, [u8]>, Failure> {
    let scratch = match body {
        Body::Memory(bytes) => return Ok(bytes.into()),
        Body::File(scratch) => scratch,
    };
    let mut start = Vec::new();
    let read = scratch.rewound()?.take(not_found::COMPARED as u64).read_to_end(&mut start);
    read.map_err(|error| Failure::Scratch(error.to_string()))?;
    scratch.rewound().map(|_| start.into())
}
