//! The user's commands before and after a run.

use std::{io, process::Stdio};

use tokio::process::Command;

use crate::{Error, Summary};

/// Shell commands. They learn about the run from their environment, never from their text.
#[derive(Debug, Clone, Default)]
pub struct Hooks {
    pub before: Option<String>,
    pub after: Option<String>,
}

impl Hooks {
    /// Runs the "before" hook.
    pub(crate) async fn before(&self) -> Result<(), Error> {
        run("before", self.before.as_deref(), &[]).await
    }

    /// Runs the "after" hook. `summary` is `None` if the run failed.
    pub(crate) async fn after(&self, summary: Option<&Summary>) -> Result<(), Error> {
        let outcome =
            summary.map_or("failed", |run| if run.is_clean() { "done" } else { "partly" });
        let count = |count: fn(&Summary) -> u64| summary.map_or(0, count).to_string();
        let variables = [
            ("LCC_OUTCOME", outcome.to_owned()),
            ("LCC_UPDATES", count(|run| run.updates)),
            ("LCC_REMOVALS", count(|run| run.removals)),
            ("LCC_ERRORS", count(|run| run.rejected + run.unusable + run.failed)),
        ];
        run("after", self.after.as_deref(), &variables).await
    }
}

/// Runs `script` in a shell, if there is one to run. `name` is for messages.
async fn run(
    name: &'static str,
    script: Option<&str>,
    variables: &[(&str, String)],
) -> Result<(), Error> {
    let Some(script) = script else { return Ok(()) };
    let mut command = Command::new("sh");
    command.args(["-c", script]).envs(variables.iter().cloned()).env_remove("LCC_PASSWORD");
    // Standard input may be the URL list, and standard output is for the result.
    command.stdin(Stdio::null()).stdout(io::stderr()).kill_on_drop(true);
    match command.status().await {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(Error::Hook { name, cause: status.to_string() }),
        Err(error) => Err(Error::Hook { name, cause: error.to_string() }),
    }
}
