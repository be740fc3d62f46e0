//! Reading passwords and tokens. They come from the environment or from a file, never from a flag,
//! which other users can see.

use std::{env, fs, path::Path};

use anyhow::{Context, Result, ensure};
use lcc_model::{Secret, text};

pub const PASSWORD: &str = "LCC_PASSWORD";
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
