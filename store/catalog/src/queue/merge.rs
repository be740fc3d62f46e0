//! Deciding what a notice means for the views that its URL already has. These are pure functions.

use lcc_model::{Action, Fingerprint, MediaType, Notice, Update};

use crate::working_set::url_state::{StoredDocument, View};

/// What to do with one view.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Step<'n> {
    Leave,
    /// The set listed it, and that is all.
    Confirm,
    /// The stored bytes are the ones meant: record the attributes, and make no request.
    Describe(&'n Update),
    /// Queue it with these attributes.
    Fetch(&'n Update),
    /// Fetch it with the attributes that it has.
    Revisit,
    Remove,
    /// Its type is not yet known. If it turns out to be this one, it was removed.
    Exclude(&'n MediaType),
}

/// A step for each of `views`, and whether the notice also asks for a new view.
pub(super) fn plan<'n>(notice: &'n Notice, views: &[View]) -> (Vec<Step<'n>>, bool) {
    let steps: Vec<_> = views.iter().map(|view| step(notice, view, views)).collect();
    let applied = steps.iter().any(|step| matches!(step, Step::Describe(_) | Step::Fetch(_)));
    let is_new = match (&notice.action, &notice.mime) {
        (Action::Update(_), Some(_)) => !applied,
        (Action::Update(_), None) => !applied && views.iter().all(|view| view.stored.is_none()),
        (Action::Ping, _) => views.is_empty(),
        (Action::Remove | Action::Keep, _) => false,
    };
    (steps, is_new)
}

fn step<'n>(notice: &'n Notice, view: &View, views: &[View]) -> Step<'n> {
    let named = notice.mime.is_none() || notice.mime.as_ref() == view.mime();
    let untyped = view.mime().is_none();
    match (&notice.action, &notice.mime) {
        (Action::Update(update), _) if is_meant(notice, update, view, views) => {
            let held = view.stored.as_ref().is_some_and(|stored| is_unchanged(stored, update));
            if held && view.pending.is_none() {
                Step::Describe(update)
            } else {
                Step::Fetch(update)
            }
        }
        (Action::Update(_), None) if view.stored.is_none() => Step::Confirm,
        (Action::Update(_), None) | (Action::Ping, _) => Step::Revisit,
        (Action::Keep, _) if lists(notice, view) => Step::Confirm,
        (Action::Remove, _) if named => Step::Remove,
        (Action::Remove, Some(mime)) if untyped => Step::Exclude(mime),
        _ => Step::Leave,
    }
}

/// Whether a full set's entry stands for this view, which its sweep must then spare.
pub(super) fn lists(notice: &Notice, view: &View) -> bool {
    match (&notice.action, view.mime()) {
        (Action::Remove, _) => false,
        _ if notice.mime.is_none() => true,
        (_, Some(mime)) => notice.mime.as_ref() == Some(mime),
        (Action::Update(update), None) => view.is_fetched_from(&update.fetch),
        (Action::Keep | Action::Ping, None) => true,
    }
}

/// Whether an update's attributes are this view's. An untyped one stands for every view, but must
/// not make the Markdown view of a page fetch the HTML.
fn is_meant(notice: &Notice, update: &Update, view: &View, views: &[View]) -> bool {
    let same_source = view.is_fetched_from(&update.fetch);
    match &notice.mime {
        // A document that a response typed can stand beside a queued row that declares that type.
        Some(mime) if views.iter().any(|view| view.declared_mime() == Some(mime)) => {
            view.declared_mime() == Some(mime)
        }
        Some(mime) if views.iter().any(|view| view.mime() == Some(mime)) => {
            view.mime() == Some(mime)
        }
        Some(_) => view.mime().is_none() && same_source,
        None => {
            let names_a_source = update.fetch.as_str() != notice.url.as_str();
            let only_document = views.len() == 1 && view.stored.is_some();
            same_source || view.declared_mime().is_none() || (names_a_source && only_document)
        }
    }
}

/// Whether the fingerprint of `update` shows that the stored bytes are the ones meant.
fn is_unchanged(stored: &StoredDocument, update: &Update) -> bool {
    let stored = &stored.version;
    let last = stored.update.fingerprint;
    let same = match update.fingerprint {
        // The md5 of the last notice is not enough: the site may have served a fallback page for it.
        Fingerprint { md5: Some(md5), .. } => md5 == stored.digests.md5,
        Fingerprint { mtime: None, .. } => false,
        Fingerprint { mtime, len, .. } => {
            (mtime, len) == (last.mtime, last.len) && update.fetch == stored.update.fetch
        }
    };
    same && !stored.lost
}
