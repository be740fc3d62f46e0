//! What each action says once it is done. The next page's address names the action, and so no link
//! can put words of its own there.

use lcc_model::units::count;
use lcc_net::pages::Entries;

/// The message for a query's `done`, with its `count`.
pub fn message(query: &Entries) -> Option<String> {
    let documents = count(query.get("count").parse().unwrap_or(0), "document");
    Some(match query.get("done") {
        "pause" => "Fetching is paused. Its notices are still accepted.".into(),
        "resume" => "Fetching is resumed.".into(),
        "try-now" => "Whatever waited to be retried is due now. A URL that was given up needs a \
             new notice. Reload in a moment to see the result."
            .into(),
        "set-terms" => "The terms are saved.".into(),
        "confirm-removals" => format!("Removed {documents}. Any redirects are being followed."),
        "re-extract" => format!("The Markdown of {documents} is being made again."),
        "remove" => {
            "The provider is removed. Its documents are being taken out of the feed.".into()
        }
        "track" => "The site is tracked. Reload in a moment to see what the visit finds.".into(),
        "stop-track" => format!("The site is no longer tracked, and keeps its {documents}."),
        "revoke" => "The token is revoked, and its subscriptions are ended.".into(),
        "unsubscribe" => "The subscription is ended.".into(),
        "log-out" => "You are logged out.".into(),
        _ => return None,
    })
}
