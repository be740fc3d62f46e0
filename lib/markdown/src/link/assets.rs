//! The hashes and versions that a build adds to the URLs of images, styles and scripts.

use super::parameters::is_any;

const EXTENSIONS: &[&str] =
    &["avif", "css", "gif", "ico", "jpeg", "jpg", "js", "png", "svg", "webp", "woff", "woff2"];

/// Names of parameters that only keep caches from serving an old file.
#[rustfmt::skip]
const VERSIONS: &[&str] = &[
    "_", "build", "cache", "cachebust", "cb", "dpl", "hash", "itok", "rev", "t", "time",
    "timestamp", "ts", "v", "ver", "version",
];

pub(super) fn is_asset(path: &str) -> bool {
    path.rsplit_once('.').is_some_and(|(_, extension)| is_any(extension, EXTENSIONS))
}

/// True for a parameter such as `v=3`, or a bare number or hash.
pub(super) fn is_version(pair: &str) -> bool {
    match pair.split_once('=') {
        Some((name, _)) => is_any(name, VERSIONS),
        None => pair.bytes().all(|byte| byte.is_ascii_hexdigit()),
    }
}

/// `path` without the hash in its file's name: `logo.3f9a1c.png` gives `logo.png`.
pub(super) fn without_hash(path: &str) -> String {
    let (folder, file) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
    if let Some((stem, extension)) = file.rsplit_once('.')
        && let Some(end) = stem.rfind(['.', '-', '_']).filter(|end| *end > 0)
        && is_hash(&stem[end + 1..], stem[end..].starts_with('.'))
    {
        return format!("{folder}{}.{extension}", &stem[..end]);
    }
    path.to_owned()
}

/// After a dash, digits alone are more likely a date or a serial number than a hash.
fn is_hash(word: &str, follows_dot: bool) -> bool {
    let count = |test: fn(&u8) -> bool| word.bytes().filter(test).count();
    let digits = count(u8::is_ascii_digit);
    if count(u8::is_ascii_hexdigit) == word.len() {
        return word.len() >= 6 && (follows_dot || (1..word.len()).contains(&digits));
    }
    // Bundlers also write base 36, or eight characters of base 64.
    let (upper, lower) = (count(u8::is_ascii_uppercase), count(u8::is_ascii_lowercase));
    let is_mixed = upper > 0 && lower > 0 && upper + digits >= 3;
    // A size such as `1200x630` has one letter.
    let is_long = follows_dot && word.len() >= 8 && digits > 0 && upper + lower > 1;
    upper + lower + digits == word.len() && ((word.len() == 8 && is_mixed) || is_long)
}
