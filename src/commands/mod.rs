//! One module per command. Each reads its arguments, calls a library crate and prints the result.
//!
//! Doc comments on the argument types and their fields become the text of `--help`.

pub mod apply;
pub mod backup;
pub mod check;
pub mod compact;
pub mod demo;
pub mod diff;
pub mod erase;
pub mod export;
pub mod extract;
pub mod front;
pub mod history;
pub mod index;
pub mod mcp;
pub mod migrate;
pub mod mirror;
pub mod notify;
pub mod provider;
pub mod pull;
pub mod query;
pub mod reference;
pub mod register;
pub mod release;
pub mod robots;
pub mod search;
pub mod serve;
pub mod status;
pub mod subscribe;
pub mod token;
pub mod track;
