//! Reading passwords and tokens. They come from the environment or from a file, never from a flag,
//! which other users can see.

use std::{env, fs, path::Path};

use anyhow::{Context, Result, anyhow, ensure};
use lcc_model::{Secret, text};

use crate::exit::Exit;

pub const PASSWORD: &str = "LCC_PASSWORD";
pub const ADMIN_TOKEN: &str = "LCC_ADMIN_TOKEN";
pub const CLUSTER_TOKEN: &str = "LCC_CLUSTER_TOKEN";
pub const INDEX_KEY: &str = "LCC_INDEX_KEY";
pub const TOKEN: &str = "LCC_TOKEN";
pub const WEBHOOK: &str = "LCC_WEBHOOK_SECRET";

/// The secret in `file` if one is named, else the one in the environment `variable`, if any.
pub fn read(variable: &str, file: Option<&Path>) -> Result<Option<Secret>> {
    let text = match file {
        Some(file) => {
            let bytes =
                fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
            let text = text::decode(&bytes);
            let text = text.with_context(|| format!("{} is not a text file", file.display()))?;
            ensure!(!Secret::new(&text).reveal().is_empty(), "{} is empty", file.display());
            text.into_owned()
        }
        None => env::var(variable).unwrap_or_default(),
    };
    Ok(Some(Secret::new(&text)).filter(|secret| !secret.reveal().is_empty()))
}

/// The token with which robots and multiplexers authenticate. It is an error if none is set.
pub fn cluster_token() -> Result<Secret> {
    let advice = "set LCC_CLUSTER_TOKEN to the same long random text here and for each robot, \
                  as from `openssl rand -hex 16`";
    read(CLUSTER_TOKEN, None)?.context(advice)
}

/// The admin token that a server is started with, if any. Only a fast hash guards it, so it must be
/// too long to guess.
pub fn admin_token() -> Result<Option<Secret>> {
    const SHORTEST: usize = 32;
    let token = read(ADMIN_TOKEN, None)?;
    let is_usable =
        |text: &str| text.len() >= SHORTEST && text.bytes().all(|it| (b' '..=b'~').contains(&it));
    if token.as_ref().is_some_and(|token| !is_usable(token.reveal())) {
        return Err(Exit::Usage.because(anyhow!(
            "{ADMIN_TOKEN} needs at least {SHORTEST} characters, all of them ASCII; \
             `openssl rand -hex 16` makes such a text"
        )));
    }
    Ok(token)
}
