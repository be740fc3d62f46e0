//! `lcc completions` and `lcc manpages`, which are made from the command line's own definition.

use std::path::{Path, PathBuf};
use std::{fs, io};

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
        let mut lcc = lcc.disable_help_subcommand(true);
        lcc.build();
        fs::create_dir_all(&self.dir)
            .and_then(|()| write_pages(&lcc, &self.dir))
            .with_context(|| format!("cannot write to {dir}"))?;
        let text = format!("Wrote the manual pages. Read the first with `man {dir}/lcc.1`.");
        terminal.result(&json!({"dir": dir}), text).map(|()| Exit::Done)
    }
}

/// Writes the page of `command`, and those of the commands under it.
fn write_pages(command: &clap::Command, dir: &Path) -> io::Result<()> {
    let (page, mut roff) = (clap_mangen::Man::new(command.clone()), Vec::new());
    page.render(&mut roff)?;
    // A long choice of flags has no space, so lines break after its bars and are not justified.
    let roff = String::from_utf8_lossy(&roff)
        .replacen(".SH NAME\n", ".ds AD l\n.ad l\n.SH NAME\n", 1)
        .replace(r"\fR|\fB\-\-", r"\fR|\:\fB\-\-");
    fs::write(dir.join(page.get_filename()), roff)?;
    command.get_subcommands().filter(|it| !it.is_hide_set()).try_for_each(|it| write_pages(it, dir))
}
