//! A snapshot test of the command line. Scripts rely on it, so any change has to show in a
//! committed file.

use std::{env, fs};

use clap::{Arg, ArgAction, Command, CommandFactory};

use super::Cli;

const SNAPSHOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/compatibility/command-line.txt");

/// The text of the snapshot for `command`, whose full name is `path`, and for its subcommands.
fn describe(command: &Command, path: &str) -> String {
    let is_own = |arg: &&Arg| !matches!(arg.get_action(), ArgAction::Help);
    let arguments = command.get_arguments().filter(is_own);
    let arguments: String = arguments.map(|arg| format!("  {}\n", line(command, arg))).collect();
    let subcommands =
        command.get_subcommands().filter(|subcommand| subcommand.get_name() != "help");
    let subcommands = subcommands
        .map(|subcommand| describe(subcommand, &format!("{path} {}", subcommand.get_name())));
    let aliases: String = command.get_all_aliases().map(|alias| format!(" | {alias}")).collect();
    format!("{path}{aliases}\n{arguments}{}", subcommands.collect::<String>())
}

/// Everything about one argument that a script could rely on.
fn line(command: &Command, arg: &Arg) -> String {
    let mut facts = vec![arg.to_string()];
    facts.extend(arg.get_short().map(|short| format!("-{short}")));
    facts.extend(arg.get_all_aliases().into_iter().flatten().map(|alias| format!("--{alias}")));
    facts.extend(arg.is_required_set().then(|| "required".into()));
    facts.extend(matches!(arg.get_action(), ArgAction::Append).then(|| "repeats".into()));
    facts.extend(arg.get_value_delimiter().map(|mark| format!("split at {mark}")));
    facts.extend(arg.get_env().map(|name| format!("env {}", name.display())));
    if arg.get_action().takes_values() {
        facts.extend(default(arg).map(|value| format!("default {value}")));
        let values = arg.get_possible_values();
        let values: Vec<_> = values.iter().map(|value| value.get_name()).collect();
        facts.extend((!values.is_empty()).then(|| format!("one of {}", values.join("|"))));
    }
    let conflicts = command.get_arg_conflicts_with(arg);
    facts.extend(conflicts.iter().map(|other| format!("not with {other}")));
    facts.join("; ")
}

/// An argument's default. One that the command applies itself is read from the help text.
fn default(arg: &Arg) -> Option<String> {
    let declared = arg.get_default_values().first().map(|value| value.display().to_string());
    declared.or_else(|| {
        Some(arg.get_help()?.to_string().split_once("[default: ")?.1.split_once(']')?.0.into())
    })
}

#[test]
fn the_command_line_is_the_committed_one() {
    let mut command = Cli::command();
    command.build();
    let present = describe(&command, "lcc");
    if env::var_os("UPDATE_COMMAND_LINE").is_some() {
        fs::write(SNAPSHOT, &present).unwrap();
    }
    let committed = fs::read_to_string(SNAPSHOT).unwrap();
    let difference = committed.lines().zip(present.lines()).find(|(old, new)| old != new);
    assert!(
        committed == present,
        "the command line has changed, first at {difference:?}. If that breaks no script, run \
         `UPDATE_COMMAND_LINE=1 cargo test --bin lcc`"
    );
}
