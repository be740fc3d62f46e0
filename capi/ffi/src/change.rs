//! A change as C sees it.

use std::ffi::{CString, c_char};
use std::{fmt::Display, ptr};

use lcc_model::{Document, Removal};

use crate::c_string::c_string;

#[repr(C)]
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Op {
    /// The document is new or has changed.
    LccPut = 1,
    /// The document is removed.
    LccDelete = 2,
}

/// The latest state of the document that `provider`, `url` and `mime` name. Only the library
/// makes these. Strings are UTF-8, and times are seconds since 1970. In a removal, the fields
/// after `changed_at` are NULL or 0.
#[repr(C)]
pub struct Change {
    /// Tells a later program which fields this library fills in.
    pub struct_size: usize,
    pub op: Op,
    pub provider: *const c_char,
    pub url: *const c_char,
    pub mime: *const c_char,
    /// When the cache committed this change.
    pub changed_at: i64,
    /// NULL if it is unknown.
    pub charset: *const c_char,
    /// Where people see the document, or NULL if they can't.
    pub browse_url: *const c_char,
    /// NULL if it has none.
    pub subtype: *const c_char,
    /// In lower-case hex, like `sha256`.
    pub md5: *const c_char,
    pub sha256: *const c_char,
    pub size: u64,
    pub modified_at: i64,
    pub fetched_at: i64,
    /// The site asks search engines to leave it out.
    pub noindex: bool,
    /// What the site allows, as in "ai-train=no, search=yes". NULL if it says nothing.
    pub usage: *const c_char,
    /// These three are NULL unless Markdown is read, and the first two also if they are unknown.
    pub title: *const c_char,
    pub language: *const c_char,
    /// The hash of the bytes that gave the Markdown.
    pub source_sha256: *const c_char,
}

/// Owns the strings that a [`Change`] points to.
#[derive(Default)]
pub(crate) struct Strings(Vec<CString>);

impl Strings {
    /// Converts a change for C. The strings of the previous result are freed.
    pub(crate) fn convert(&mut self, change: &lcc_model::Change) -> Change {
        use lcc_model::Change::{Delete, Put};
        self.0.clear();
        let (Put(Document { provider, mime, .. }) | Delete(Removal { provider, mime, .. })) =
            change;
        let put = if let Put(document) = change { Some(document) } else { None };
        let text = put.and_then(|put| put.text.as_ref());
        Change {
            struct_size: size_of::<Change>(),
            op: if put.is_some() { Op::LccPut } else { Op::LccDelete },
            provider: self.keep(Some(provider)),
            url: self.keep(Some(change.url())),
            mime: self.keep(Some(mime)),
            changed_at: change.changed_at().as_second(),
            charset: self.keep(put.and_then(|put| put.charset.as_ref())),
            browse_url: self.keep(put.and_then(|put| put.browse_url.as_ref())),
            subtype: self.keep(put.and_then(|put| put.subtype.as_ref())),
            md5: self.keep(put.map(|put| put.md5)),
            sha256: self.keep(put.map(|put| put.sha256)),
            size: put.map_or(0, |put| put.size),
            modified_at: put.map_or(0, |put| put.modified_at.as_second()),
            fetched_at: put.map_or(0, |put| put.fetched_at.as_second()),
            noindex: put.is_some_and(|put| put.noindex),
            usage: self.keep(put.map(|put| &put.usage).filter(|usage| !usage.is_empty())),
            title: self.keep(text.and_then(|text| text.title.as_ref())),
            language: self.keep(text.and_then(|text| text.language.as_ref())),
            source_sha256: self.keep(text.map(|text| text.source_sha256)),
        }
    }

    /// Stores `text`, and returns a pointer to it. `None` gives NULL.
    fn keep(&mut self, text: Option<impl Display>) -> *const c_char {
        let Some(text) = text else { return ptr::null() };
        self.0.push_mut(c_string(&text.to_string())).as_ptr()
    }
}
