//! Writes the messages of the provider protocol, each part appended to `out`.
//!
//! The output is well-formed whatever text it is given. Replies also stay under the cap on a tag,
//! by cutting what they echo. Requests are never cut, since that would name another URL.

use lcc_model::{Entry, ProviderId, ProviderStatus, Refusal, Secret, StatusRequest, UrlError};

use crate::{MAX_TOKEN, NAMESPACE, SetStart};

/// The room for echoed text in one tag or text run. The rest is for names and numbers.
const MAX_ECHO: usize = MAX_TOKEN - 1024;

/// Writes a provider's whole login.
pub fn init(out: &mut String, id: ProviderId, password: &Secret, asks: &StatusRequest) {
    open_root(out, "init");
    *out += &format!(">\n  <provider id=\"{id}\"");
    attribute(out, "passwd", password.reveal(), usize::MAX);
    if let Some(number) = asks.last_error {
        *out += &format!(" last_error=\"{number}\"");
    }
    if asks.prefixes {
        *out += " prefixes=\"yes\"";
    }
    if asks.retrying {
        *out += " retrying=\"yes\"";
    }
    if let Some(prefix) = &asks.within {
        attribute(out, "within", prefix.as_str(), usize::MAX);
    }
    if let Some(url) = &asks.sample {
        attribute(out, "sample", url.as_str(), usize::MAX);
    }
    *out += "/>\n</lococa:init>\n";
}

/// Opens a set. [`url`] writes each entry, and [`set_end`] closes it.
pub fn set_start(out: &mut String, SetStart { kind, url_prefix, within }: &SetStart) {
    open_root(out, "set");
    attribute(out, "set", kind.as_str(), usize::MAX);
    for (name, prefix) in [("urlprefix", url_prefix), ("within", within)] {
        if let Some(prefix) = prefix {
            attribute(out, name, prefix, usize::MAX);
        }
    }
    *out += ">\n";
}

pub fn url(out: &mut String, entry: &Entry) {
    *out += "  <url";
    for (name, value) in entry.attributes() {
        attribute(out, name, value, usize::MAX);
    }
    *out += "/>\n";
}

pub fn set_end(out: &mut String) {
    *out += "</lococa:set>\n";
}

/// Writes the whole answer to a login that succeeded.
pub fn init_accepted(out: &mut String, status: &ProviderStatus) {
    let ProviderStatus { seq, files, space, full_sets_allowed, processing, error_count, .. } =
        status;
    let last_ip = status.last_ip.map(|ip| ip.to_string()).unwrap_or_default();
    open_root(out, "init_accepted");
    *out += &format!(">\n  <connect_info seq=\"{seq}\" lastConnectIP=\"{last_ip}\"/>\n");
    for pattern in &status.accepted {
        *out += "  <mime>";
        escape(out, pattern.as_str(), out.len() + MAX_ECHO);
        *out += "</mime>\n";
    }
    for prefix in &status.prefixes {
        *out += "  <prefix";
        attribute(out, "url", prefix.as_str(), out.len() + MAX_ECHO);
        *out += "/>\n";
    }
    let within =
        status.files_within.map(|count| format!(" within=\"{count}\"")).unwrap_or_default();
    let sample = status.has_sample.map(|has| format!(" has_sample=\"{has}\"")).unwrap_or_default();
    *out += "  <quota>\n";
    *out +=
        &format!("    <files used=\"{}\" free=\"{}\"{within}{sample}/>\n", files.used, files.free);
    *out += &format!("    <space used=\"{}\" free=\"{}\"/>\n", space.used, space.free);
    *out += &format!("    <fullset allowed=\"{full_sets_allowed}\" ");
    *out += &match status.full_set_wanted {
        Some(reason) => format!("wanted=\"yes\" reason=\"{reason}\"/>\n"),
        None => "wanted=\"no\"/>\n".into(),
    };
    *out += "  </quota>\n";
    *out += &format!("  <processing_status errors=\"{error_count}\" processing=\"{processing}\"");
    *out += &format!(" last_error=\"{}\"", status.last_error);
    if status.held > 0 {
        *out += &format!(" held=\"{}\"", status.held);
    }
    if let Some(reason) = &status.paused {
        attribute(out, "paused", reason, out.len() + MAX_ECHO);
    }
    *out += ">\n";
    url_errors(out, "errors", &status.errors);
    if !status.retrying.is_empty() {
        url_errors(out, "retrying", &status.retrying);
    }
    *out += "  </processing_status>\n</lococa:init_accepted>\n";
}

fn url_errors(out: &mut String, element: &str, errors: &[UrlError]) {
    *out += &format!("    <{element}>\n");
    for error in errors {
        *out += "  ";
        url_error(out, error);
    }
    *out += &format!("    </{element}>\n");
}

/// Writes the whole answer to a login that failed.
pub fn init_rejected(out: &mut String, refusal: &Refusal) {
    open_root(out, "init_rejected");
    *out += ">\n";
    refusal_element(out, "reason", refusal);
    *out += "</lococa:init_rejected>\n";
}

/// Opens `set_result` and its `errors`.
pub fn result_start(out: &mut String) {
    open_root(out, "set_result");
    *out += ">\n  <errors>\n";
}

/// Writes a rejected entry or a failed fetch, inside `errors`.
pub fn url_error(out: &mut String, error: &UrlError) {
    let limit = out.len() + MAX_ECHO;
    *out += &format!("    <url code=\"{}\"", error.refusal.code);
    attribute(out, "url", &error.url, limit);
    for (name, value) in error.entry.attributes() {
        attribute(out, name, value, limit);
    }
    out.push('>');
    escape(out, &error.refusal.reason, out.len() + MAX_ECHO);
    *out += "</url>\n";
}

/// Closes what [`result_start`] opened, and says that the set is stored.
pub fn result_accepted(out: &mut String, received: u64, unlisted_errors: u64, warnings: &[String]) {
    *out += &format!("  </errors>\n  <set_accepted received=\"{received}\"");
    if unlisted_errors > 0 {
        *out += &format!(" unlisted_errors=\"{unlisted_errors}\"");
    }
    if !warnings.is_empty() {
        attribute(out, "warning", &warnings.join("; "), out.len() + MAX_ECHO);
    }
    *out += "/>\n</lococa:set_result>\n";
}

/// Closes what [`result_start`] opened, and says why none of the set is stored.
pub fn result_rejected(out: &mut String, refusal: &Refusal) {
    *out += "  </errors>\n";
    refusal_element(out, "set_rejected", refusal);
    *out += "</lococa:set_result>\n";
}

/// Writes a root's start tag with its namespace, and leaves it unclosed for attributes.
pub(crate) fn open_root(out: &mut String, name: &str) {
    *out += &format!("<lococa:{name} xmlns:lococa=\"{NAMESPACE}\"");
}

fn refusal_element(out: &mut String, name: &str, refusal: &Refusal) {
    *out += &format!("  <{name} code=\"{}\">", refusal.code);
    escape(out, &refusal.reason, out.len() + MAX_ECHO);
    *out += &format!("</{name}>\n");
}

/// Appends an attribute, whose value is cut short once `out` is `limit` bytes long.
pub(crate) fn attribute(out: &mut String, name: &str, value: &str, limit: usize) {
    out.extend([" ", name, "=\""]);
    escape(out, value, limit);
    out.push('"');
}

/// `text` as it may stand in an attribute or between tags.
pub fn escaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    escape(&mut out, text, usize::MAX);
    out
}

/// Appends `text`, and cuts it short with `…` once `out` is `limit` bytes long.
fn escape(out: &mut String, text: &str, limit: usize) {
    for character in text.chars() {
        if out.len() >= limit {
            out.push('…');
            return;
        }
        match character {
            '&' => *out += "&amp;",
            '<' => *out += "&lt;",
            '>' => *out += "&gt;",
            '"' => *out += "&quot;",
            // A parser would turn these into spaces.
            '\t' => *out += "&#9;",
            '\n' => *out += "&#10;",
            '\r' => *out += "&#13;",
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
            _ => out.push(character),
        }
    }
}
