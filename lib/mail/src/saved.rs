//! Reading mail as people save it.

use lcc_model::text;
use mail_parser::{Message, MessageParser, PartType};

/// How many levels of forwarded mail are searched.
const MAX_DEPTH: usize = 8;

/// The files that are attached to a saved mail, or to each mail of an mbox, in order.
pub fn attachments(saved: &[u8]) -> Vec<Vec<u8>> {
    let text = text::decode(saved).unwrap_or_else(|| String::from_utf8_lossy(saved));
    let text = text::unix_lines(&text);
    let mails = match text.trim_start().strip_prefix("From ") {
        Some(mbox) => {
            mbox.split("\n\nFrom ").filter_map(|mail| Some(mail.split_once('\n')?.1)).collect()
        }
        None => vec![text.trim_start()],
    };
    let mut files = Vec::new();
    for mail in mails.into_iter().filter_map(|mail| MessageParser::new().parse(mail)) {
        collect(&mail, MAX_DEPTH, &mut files);
    }
    files
}

/// Adds the binary parts of `mail` to `files`, and those of forwarded mail down to `depth`.
fn collect(mail: &Message, depth: usize, files: &mut Vec<Vec<u8>>) {
    for part in &mail.parts {
        match &part.body {
            PartType::Binary(bytes) | PartType::InlineBinary(bytes) => files.push(bytes.to_vec()),
            PartType::Message(forwarded) if depth > 0 => collect(forwarded, depth - 1, files),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAIL: &str = "From: cache@site.test\nContent-Type: multipart/mixed; boundary=b\n\n--b\n\ntext\n--b\n\
        Content-Type: application/octet-stream\nContent-Transfer-Encoding: base64\n\nAAoN\n--b--\n";

    #[test]
    fn an_attachment_is_found_however_the_mail_was_saved() {
        let mbox = format!("From cache@site.test Mon Dec 21 10:00:00 2026\n{MAIL}\n");
        let forwarded = format!(
            "Content-Type: multipart/mixed; boundary=f\n\n--f\nContent-Type: message/rfc822\n\n{MAIL}\n--f--\n"
        );
        let texts = [
            MAIL.into(),
            MAIL.replace('\n', "\r\n"),
            format!("\u{feff}\n{MAIL}"),
            mbox.replace('\n', "\r\n"),
            forwarded,
        ];
        let utf16 = MAIL.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for saved in texts.map(String::into_bytes).into_iter().chain([utf16]) {
            assert_eq!(attachments(&saved), [b"\0\n\r"], "{}", String::from_utf8_lossy(&saved));
        }
        assert_eq!(attachments(mbox.repeat(2).as_bytes()).len(), 2);
    }
}
