//! The tokens of content users and of the operator.

mod edit;
pub(crate) mod token;

pub use token::{Token, TokensHandle};
