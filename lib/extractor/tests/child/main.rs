//! Tests of the extractor with real child processes. This program is its own child, in which a
//! `script` stands in for the extraction.

mod rules;
mod script;

use std::{env, panic, process::ExitCode};

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.first().map(String::as_str) {
        Some(lcc_extractor::ARGUMENT) => lcc_extractor::serve_with(script::perform),
        Some(rules::DELETE_SELF) => rules::delete_self_and_extract(),
        _ => run_tests(&arguments),
    }
}

/// Runs the tests that the arguments name, as the usual harness would.
fn run_tests(arguments: &[String]) -> ExitCode {
    let has = |flag: &str| arguments.iter().any(|argument| argument == flag);
    let filters: Vec<_> = arguments.iter().filter(|argument| !argument.starts_with('-')).collect();
    let is_chosen = |name: &str| {
        !has("--ignored")
            && (filters.is_empty() || filters.iter().any(|filter| name.contains(*filter)))
    };

    let mut exit = ExitCode::SUCCESS;
    for (name, test) in rules::ALL.iter().filter(|(name, _)| is_chosen(name)) {
        if has("--list") {
            println!("{name}: test");
        } else if panic::catch_unwind(test).is_ok() {
            println!("test {name} ... ok");
        } else {
            println!("test {name} ... FAILED");
            exit = ExitCode::FAILURE;
        }
    }
    exit
}
