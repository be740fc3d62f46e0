//! A mail that is to be sent, and its MIME form.

use lcc_model::Secret;
use lettre::message::header::{ContentTransferEncoding, ContentType, HeaderName, HeaderValue};
use lettre::message::{Body, Mailbox, MultiPart, SinglePart};
use lettre::{Address, Message, error::Error};

/// A mail in plain text, with at most one attachment.
pub struct Letter {
    pub to: Address,
    pub subject: String,
    pub text: String,
    /// The URL to which a POST ends the subscription that this mail belongs to (RFC 8058).
    pub unsubscribe_url: Option<String>,
    pub attachment: Option<Attachment>,
}

/// A file that goes with a letter.
pub struct Attachment {
    pub name: String,
    pub bytes: Vec<u8>,
}

impl Letter {
    /// A letter with neither an attachment nor a way to unsubscribe.
    pub fn plain(to: Address, subject: &str, text: String) -> Self {
        Self { to, subject: subject.into(), text, unsubscribe_url: None, attachment: None }
    }

    pub(crate) fn into_message(self, from: Mailbox) -> Result<Message, Error> {
        let header = |name, value: &str| {
            HeaderValue::new(HeaderName::new_from_ascii_str(name), value.into())
        };
        let id = format!("<{}@{}>", Secret::generate().reveal(), from.email.domain());
        let mut message = (Message::builder().from(from).to(self.to.into()).subject(self.subject))
            .message_id(Some(id))
            // Keeps out-of-office replies away (RFC 3834).
            .raw_header(header("Auto-Submitted", "auto-generated"));
        if let Some(url) = self.unsubscribe_url {
            message = (message.raw_header(header("List-Unsubscribe", &format!("<{url}>"))))
                .raw_header(header("List-Unsubscribe-Post", "List-Unsubscribe=One-Click"));
        }
        let text = SinglePart::plain(self.text);
        let Some(Attachment { name, bytes }) = self.attachment else {
            return message.singlepart(text);
        };
        // In any other encoding, a mail program may change what look like line ends.
        let body = Body::new_with_encoding(bytes, ContentTransferEncoding::Base64)
            .unwrap_or_else(Body::new);
        let kind = ContentType::parse("application/octet-stream").expect("it is a valid type");
        let file = lettre::message::Attachment::new(name).body(body, kind);
        message.multipart(MultiPart::mixed().singlepart(text).singlepart(file))
    }
}
