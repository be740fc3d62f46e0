//! liblcc: a thin, blocking layer over `lcc-capi` for C.
//!
//! The comments on public items become `../include/lcc.h`. That header's opening, which is in
//! `cbindgen.toml`, is every function's safety contract.
//!
//! - `cache`, `feed` and `content` have the exported functions, one module for each kind of handle.
//! - `selection` and `change` are the structs that C passes in and gets back.
//! - `status` turns errors and panics into a status.
//! - `arguments`, `c_string` and `handle` carry pointers and strings across the boundary.

#![expect(unsafe_code, reason = "this is the C boundary")]
#![expect(clippy::missing_safety_doc, reason = "lcc.h states the contract once for all")]

mod arguments;
mod c_string;
mod cache;
mod change;
mod content;
mod feed;
mod handle;
mod selection;
mod status;

pub use cache::*;
pub use change::{Change, Op};
pub use content::*;
pub use feed::*;
pub use selection::Selection;
pub use status::{Status, lcc_last_error};
