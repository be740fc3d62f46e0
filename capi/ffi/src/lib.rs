//! liblcc: a thin, blocking layer over `lcc-capi` for C. The comments on public items become
//! `../include/lcc.h`, whose opening (in `cbindgen.toml`) is every function's safety contract.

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
