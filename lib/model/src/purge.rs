//! `PURGE`, which is a custom among HTTP caches rather than a standard.

/// Whether the answer says that the page is out of the cache. Some caches answer with an error if
/// it was not in there, or if its URL is too long ever to be.
pub fn is_done(status: u16) -> bool {
    matches!(status, 200..300 | 404 | 410 | 412 | 414)
}
