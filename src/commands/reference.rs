//! `lcc completions` and `lcc manpages`, which are made from the command line's own definition.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use clap_complete::Shell;
use serde_json::json;

use crate::{exit::Exit, terminal::Terminal};

#[derive(clap::Args)]
#[command(after_help = "\
To install them for yourself:
  lcc completions bash > ~/.local/share/bash-completion/completions/lcc
  lcc completions fish > ~/.config/fish/completions/lcc.fish
  lcc completions zsh > ~/.zfunc/_lcc     (with ~/.zfunc in fpath)")]
pub struct Completions {
    /// The shell to write them for
    shell: Shell,
}

#[derive(clap::Args)]
pub struct Manpages {
    /// Where to write lcc.1 and a page for each command
    dir: PathBuf,
}

impl Completions {
    pub fn run(self, mut lcc: clap::Command, terminal: &Terminal) -> Result<Exit> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut lcc, "lcc", &mut script);
        let script = String::from_utf8(script)?;
        let document = json!({"shell": self.shell.to_string(), "script": script});
        terminal.result(&document, script).map(|()| Exit::Done)
    }
}

impl Manpages {
    pub fn run(self, lcc: clap::Command, terminal: &Terminal) -> Result<Exit> {
        let dir = self.dir.display().to_string();
        fs::create_dir_all(&self.dir)
            .and_then(|()| clap_mangen::generate_to(lcc, &self.dir))
            .with_context(|| format!("cannot write to {dir}"))?;
        let text = format!("Wrote the manual pages. Read the first with `man {dir}/lcc.1`.");
        terminal.result(&json!({"dir": dir}), text).map(|()| Exit::Done)
    }
}
