//! What the web pages share. They run no script, load nothing from elsewhere, and link relatively,
//! so that they work under any path.
//!
//! - `frame` goes around every page, and `browser` gives a browser a page for any error.
//! - `entries` is what was typed into a form, and `input` one field with its label and its error.
//! - `chart`, `state` and `when` draw figures, a provider's state with its failing URLs, and times.
//! - `session` handles logins.

pub(crate) mod browser;
mod chart;
mod entries;
mod frame;
mod input;
mod session;
mod state;
mod when;

pub use browser::is_browser;
pub use chart::{Bar, Chart};
pub use entries::Entries;
pub use frame::{Frame, LogOut, MenuItem, page};
pub use input::Input;
pub use session::{Claim, Session, Sessions, SetCookie, claimed_subject, cookies};
pub use state::{Badge, Cause, Failures};
pub use when::When;
