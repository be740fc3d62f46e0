//! The binary of the last release, for the tests of what must go on working with it.

use tokio::process::Command;

use super::process::lcc_at;

/// Like [`super::lcc`], but runs the released binary, which the variable `LCC_RELEASED` names.
pub fn released_lcc(arguments: &[&str]) -> Command {
    let program = std::env::var_os("LCC_RELEASED");
    lcc_at(program.expect("LCC_RELEASED is not set; .ci/released prints its value"), arguments)
}
