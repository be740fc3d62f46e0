//! The header fields by which a site can say that a page is unchanged.

/// A response's `ETag` and `Last-Modified`, which make the next request conditional. Each is sent
/// back exactly as it was received.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Validators {
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

impl Validators {
    pub fn is_empty(&self) -> bool {
        self.etag.is_none() && self.last_modified.is_none()
    }
}
