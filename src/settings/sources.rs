//! Where settings come from: `--set`, else the environment, else a file, else the default.

use std::{env, fs, path::Path, path::PathBuf};

use anyhow::{Context, Result, anyhow};
use lcc_io::SyntaxError;
use lcc_model::text;
use toml::{Table, Value};

use super::Settings;
use crate::exit::Exit;

#[derive(clap::Args, Default)]
pub struct Sources {
    /// A TOML file of settings
    #[arg(long, value_name = "FILE", env = "LCC_CONFIG")]
    config: Option<PathBuf>,

    /// Change one setting, as in queue.retry_first=10s. It wins over LCC_QUEUE_RETRY_FIRST, which
    /// wins over the file
    #[arg(long = "set", value_name = "KEY=VALUE")]
    sets: Vec<String>,
}

impl Sources {
    /// Reads the settings from every source, and switches the log to the format that they name.
    pub fn load(&self) -> Result<Settings> {
        let variables = env::vars_os().filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        let settings = self.load_with(variables).map_err(|error| Exit::Usage.because(error))?;
        settings.log.format.activate();
        Ok(settings)
    }

    /// Applies the file, then `variables`, then each `--set`, so that the later ones win.
    fn load_with(&self, variables: impl Iterator<Item = (String, String)>) -> Result<Settings> {
        let mut settings = Settings::default();
        if let Some(file) = &self.config {
            apply_file(&mut settings, file).with_context(|| format!("in {}", file.display()))?;
        }
        for (name, value) in variables {
            if let Some(key) = key_of_variable(&name) {
                apply(&mut settings, &key, &value)
                    .with_context(|| format!("in the variable {name}"))?;
            }
        }
        for set in &self.sets {
            let (key, value) = set
                .split_once('=')
                .with_context(|| format!("--set takes KEY=VALUE, not {set:?}"))?;
            apply(&mut settings, key.trim(), value)?;
        }
        Ok(settings)
    }
}

/// Sets one key. For an unknown key, the error suggests the nearest known one.
fn apply(settings: &mut Settings, key: &str, text: &str) -> Result<()> {
    let unknown = || {
        let keys = Settings::ALL.iter().map(|(key, _)| *key);
        let distance = |known: &&str| {
            let bare = known.split_once('.').map_or(*known, |(_, bare)| bare);
            strsim::damerau_levenshtein(key, known).min(strsim::damerau_levenshtein(key, bare) + 1)
        };
        anyhow!(
            "unknown setting {key:?}; did you mean {}?",
            keys.min_by_key(distance).unwrap_or_default()
        )
    };
    let Some(parsed) = settings.set(key, text) else { return Err(unknown()) };
    parsed.with_context(|| format!("bad value for {key}"))
}

/// The setting that a variable names: `LCC_QUEUE_RETRY_MAX` is `queue.retry_max`. Variables outside
/// the sections are not settings.
fn key_of_variable(name: &str) -> Option<String> {
    let name =
        name.strip_prefix("LCC_").filter(|name| *name != "CLUSTER_TOKEN")?.to_ascii_lowercase();
    let (section, key) = name.split_once('_')?;
    let known = Settings::ALL.iter().any(|(known, _)| known.split('.').next() == Some(section));
    known.then(|| format!("{section}.{key}"))
}

fn apply_file(settings: &mut Settings, file: &Path) -> Result<()> {
    let bytes = fs::read(file)?;
    let text =
        text::decode(&bytes).context("the file is neither UTF-8 nor UTF-16; save it as UTF-8")?;
    let text = text::unix_lines(&text);
    let table: Table = text
        .parse()
        .map_err(|error: toml::de::Error| SyntaxError::new(&text, error.span(), error.message()))?;
    for (section, keys) in table {
        match keys {
            Value::Table(keys) => {
                for (key, value) in keys {
                    apply(settings, &format!("{section}.{key}"), &value_text(value))?;
                }
            }
            value => apply(settings, &section, &value_text(value))?,
        }
    }
    Ok(())
}

/// A TOML value as the text that `--set` would be given.
fn value_text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        Value::Array(items) => items.into_iter().map(value_text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use lcc_model::VersionLimit;

    use super::*;

    fn load(file: &[u8], variables: &[(&str, &str)], sets: &[&str]) -> Result<Settings> {
        let config = tempfile::NamedTempFile::new().unwrap();
        fs::write(&config, file).unwrap();
        let sources = Sources {
            config: Some(config.path().into()),
            sets: sets.iter().map(|s| s.to_string()).collect(),
        };
        sources
            .load_with(variables.iter().map(|(name, value)| (name.to_string(), value.to_string())))
    }

    #[test]
    fn a_syntax_error_names_its_line_without_showing_it() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "[mail]\rsmtp_url = smtps://me:hidden@a.test").unwrap();
        let error = apply_file(&mut Settings::default(), file.path()).unwrap_err().to_string();
        assert!(error.starts_with("line 2: ") && !error.contains("hidden"), "{error}");
    }

    #[test]
    fn a_flag_wins_over_a_variable_which_wins_over_the_file() {
        let file = b"\xef\xbb\xbf[queue]\r\nattempts = 1\r\nhigh_water = 1\r\nretry_max = '1s'\r\n";
        let variables =
            [("LCC_QUEUE_ATTEMPTS", "2"), ("LCC_QUEUE_HIGH_WATER", "2"), ("LCC_TOKEN", "x")];
        let queue = load(file, &variables, &["queue.attempts=3"]).unwrap().queue;
        assert_eq!((queue.attempts.0, queue.high_water, queue.retry_max.0.as_secs()), (3, 2, 1));
    }

    #[test]
    fn a_list_reads_the_same_in_every_source() {
        let from_file =
            load(b"intake.mime = ['text/*', 'image/png']", &[], &[]).unwrap().intake.mime;
        assert_eq!(from_file.len(), 2);
        for set in ["intake.mime=text/*,image/png", r#"intake.mime=["text/*", "image/png"]"#] {
            assert_eq!(load(b"", &[], &[set]).unwrap().intake.mime, from_file);
        }
    }

    #[test]
    fn the_versions_to_keep_are_a_number_or_all() {
        let read = |file| load(file, &[], &[]).map(|settings| settings.history.versions);
        assert_eq!(read(b"").unwrap(), VersionLimit::default());
        assert_eq!(read(b"history.versions = 5").unwrap(), VersionLimit::Last(5));
        assert_eq!(read(b"history.versions = 'all'").unwrap(), VersionLimit::All);
        assert!(read(b"history.versions = -1").is_err());
    }

    #[test]
    fn a_mistake_names_the_key_that_was_meant() {
        for (result, expected) in [
            (load(b"", &[], &["queue.atempts=1"]), "did you mean queue.attempts?"),
            (load(b"max_body = 1", &[], &[]), "did you mean fetch.max_body?"),
            (load(b"", &[("LCC_FETCH_TIMOUT", "1s")], &[]), "did you mean fetch.timeout?"),
            (
                load(b"", &[], &["fetch.concurrency=0"]),
                "fetch.concurrency: it must be more than zero",
            ),
        ] {
            let error = format!("{:#}", result.unwrap_err());
            assert!(error.contains(expected), "{error}");
        }
    }
}
