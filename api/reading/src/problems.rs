//! The error responses that several routes share.

use axum::http::StatusCode;
use lcc_catalog::CursorExpired;
use lcc_model::Sha256;
use lcc_net::Problem;
use lcc_store::Error;

/// The 404 for a hash that no document holds.
pub fn not_held(sha256: &Sha256) -> Problem {
    Problem::not_found(format_args!(
        "no document holds {sha256}; if the feed named it, a later change says why"
    ))
}

/// The 404 for a delta from a version that is no longer kept.
pub fn no_base(sha256: &Sha256) -> Problem {
    Problem::not_found(format_args!(
        "the version {sha256} is not kept; POST its signature list here, or leave out `from`"
    ))
}

/// Like [`unreadable`], for a body that was read through [`lcc_packs::Body::into_reader`].
pub fn unreadable_stream(error: std::io::Error) -> Problem {
    error.downcast::<lcc_packs::Error>().map_or_else(Problem::unavailable, unreadable)
}

/// The response to an error in reading a body. Damage is logged, with what to do about it.
pub fn unreadable(error: impl Into<Error>) -> Problem {
    let error = error.into();
    if !error.is_damaged_content() {
        return Problem::storage(error);
    }
    tracing::error!(%error, "run `lcc check --repair`");
    Problem::new(
        StatusCode::INTERNAL_SERVER_ERROR,
        "the stored bytes are damaged; the operator can run `lcc check --repair`",
    )
}

/// The 410 for a cursor from which the feed cannot go on.
pub fn cursor_expired(expired: CursorExpired) -> Problem {
    let advice = "start again without `since`, and drop whatever that first read does not list";
    Problem::new(StatusCode::GONE, format_args!("{expired}; {advice}"))
}
