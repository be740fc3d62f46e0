//! Sends mail through the operator's SMTP server, and finds the attachments of saved mail.
//!
//! - `letter`: a mail that is to be sent.
//! - `mailer` and `error`: sending it.
//! - `saved`: reading mail that a user has saved, for `lcc apply`.

mod error;
mod letter;
mod mailer;
mod saved;

pub use error::Error;
pub use letter::{Attachment, Letter};
pub use lettre::Address;
pub use mailer::Mailer;
pub use saved::attachments;
