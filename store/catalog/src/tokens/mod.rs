//! The tokens of content users and of the operator, and the logins to the web pages.

pub(crate) mod edit;
mod logins;
pub(crate) mod token;

pub use logins::LoginsHandle;
pub use token::{Token, TokensHandle};
