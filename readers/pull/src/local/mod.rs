//! What any reader needs to keep documents as files on this machine. `lcc-mirror` uses it too.
//!
//! - [`name`] turns a URL into a safe relative path.
//! - [`folder`] works inside the user's folder without following links, and locks it.
//! - [`disk`] looks after lcc's own files in that folder.
//! - [`shell`] prepares a user's command, which is told of the changed files.

pub mod disk;
pub mod folder;
pub mod name;
pub mod shell;
