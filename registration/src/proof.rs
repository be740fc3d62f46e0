//! Looking for a secret on a site.

use lcc_bot::{Bot, Probe};
use lcc_model::{Prefix, Secret, Sha256, WebUrl, text};

/// How much of a file is read. One that holds only a secret is far smaller, and this is enough to
/// find a page's title.
const MOST_BYTES: usize = 16 << 10;

/// Whether an error message may quote the start of the file that was fetched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quoting {
    /// The cache chose the file's name, so the file holds nobody's private data.
    Allowed,
    /// The user chose the name. Quoting would let them read any file that the cache can reach.
    Forbidden,
}

/// Fetches `file`. If it holds the secret and nothing else, returns the folder that this proves;
/// otherwise says what was fetched and what came back.
pub async fn prove(
    bot: &Bot,
    file: &WebUrl,
    secret: &Sha256,
    quoting: Quoting,
) -> Result<Prefix, String> {
    let folder = Prefix::folder_of(file);
    let probe = bot.probe(file, MOST_BYTES, |hop| folder.contains(hop)).await;
    let probe = probe.map_err(|failure| format!("GET {file} failed: {failure}"))?;
    let body = text::decode(&probe.body).unwrap_or_else(|| String::from_utf8_lossy(&probe.body));
    if probe.status == 200 && Secret::new(&body).matches(secret) {
        // After a redirect, the file proves only the folder in which it really lies.
        let lies_at = WebUrl::from_stored(format!("{}{}", file.origin_str(), probe.url.path()));
        return Ok(Prefix::folder_of(&lies_at));
    }
    Err(describe(file, &probe, &body, quoting))
}

/// Says what came back instead of the secret.
fn describe(file: &WebUrl, probe: &Probe, body: &str, quoting: Quoting) -> String {
    let redirect =
        if probe.url == *file { String::new() } else { format!(" (redirected to {})", probe.url) };
    let mime = probe.content_type.as_ref().map_or("no media type", |given| given.mime.as_str());
    let content = match title(body) {
        Some(title) => format!("a page titled {:?}", text::excerpt(title, 80)),
        None if body.trim().is_empty() => "an empty body".into(),
        None if quoting == Quoting::Allowed => {
            format!("a body that begins {:?}", text::excerpt(body.trim(), 80))
        }
        None => "a body that is not the secret".into(),
    };
    let status = probe.status;
    format!(
        "GET {file}{redirect} answered {status} ({mime}) with {content}; \
         it must answer 200 with the secret alone"
    )
}

fn title(html: &str) -> Option<&str> {
    let lower = html.to_ascii_lowercase();
    let start = lower.find("<title>")? + "<title>".len();
    Some(html[start..start + lower[start..].find('<')?].trim())
}
