//! Changing a provider's terms, quota, history and extraction.

use lcc_catalog::{HistoryLimits, Provider, Quota, TextSettings};
use lcc_markdown::{BadSelector, Selectors};
use lcc_model::{Invalid, Terms, units};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Result, Typed};

/// The words that lift a limit, and the one that leaves a value to the cache's setting.
const NONE: &[&str] = &["", "none"];
const DEFAULT: &[&str] = &["default"];

macro_rules! changes {
    ($($field:ident),+) => {
        /// What to change. Each value is that of the flag of `lcc provider set` with its name.
        #[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct ProviderChanges {$(
            #[serde(skip_serializing_if = "Typed::is_absent")]
            pub $field: Typed,
        )+}

        impl ProviderChanges {
            pub(crate) const FIELDS: &[&str] = &[$(stringify!($field)),+];

            /// Asks `value` for each field, by its name.
            pub(crate) fn from_fields(value: impl Fn(&str) -> Typed) -> Self {
                Self { $($field: value(stringify!($field))),+ }
            }
        }
    };
}

changes!(
    paused,
    priority,
    bandwidth,
    window,
    connections,
    delay,
    robots,
    max_files,
    max_space,
    history_versions,
    history_keep_removed,
    history_space,
    text_extract,
    select,
    ignore
);

/// All that the operator decides about a provider.
#[derive(Default)]
pub(super) struct ProviderSettings {
    pub terms: Terms,
    pub quota: Quota,
    pub history: HistoryLimits,
    pub text: TextSettings,
}

impl From<Provider> for ProviderSettings {
    fn from(Provider { terms, quota, history, text, .. }: Provider) -> Self {
        Self { terms, quota, history, text }
    }
}

impl ProviderChanges {
    /// Fails if a value cannot be read.
    pub fn check(&self) -> Result<()> {
        self.applied_to(ProviderSettings::default()).map(drop)
    }

    pub(super) fn applied_to(&self, mut settings: ProviderSettings) -> Result<ProviderSettings> {
        let (ProviderSettings { terms, quota, history, text }, first) =
            (&mut settings, Terms::default());
        self.paused.assign("paused", &mut terms.paused, first.paused, units::parse_flag)?;
        self.priority.assign(
            "priority",
            &mut terms.priority,
            first.priority,
            units::parse_count,
        )?;
        self.connections.assign(
            "connections",
            &mut terms.connections,
            first.connections,
            parse_connections,
        )?;
        self.delay.assign("delay", &mut terms.delay, first.delay, units::parse_duration)?;
        self.robots.assign("robots", &mut terms.robots, first.robots, str::parse)?;
        self.window.assign_optional("window", &mut terms.window, NONE, str::parse)?;
        self.bandwidth.assign_optional(
            "bandwidth",
            &mut terms.bandwidth,
            NONE,
            units::parse_rate,
        )?;
        terms.bandwidth.take_if(|rate| *rate == 0);

        self.max_files.assign_optional("max_files", &mut quota.files, NONE, parse_files)?;
        self.max_space.assign_optional("max_space", &mut quota.space, NONE, units::parse_size)?;

        let HistoryLimits { versions, keep_removed, space } = history;
        self.history_versions.assign_optional("history_versions", versions, DEFAULT, str::parse)?;
        self.history_keep_removed.assign_optional(
            "history_keep_removed",
            keep_removed,
            DEFAULT,
            str::parse,
        )?;
        self.history_space.assign_optional("history_space", space, DEFAULT, parse_allowance)?;

        self.text_extract.assign_optional(
            "text_extract",
            &mut text.extract,
            DEFAULT,
            units::parse_flag,
        )?;
        self.select.assign_optional("select", &mut text.select, NONE, parse_selector)?;
        self.ignore.assign_optional("ignore", &mut text.ignore, NONE, parse_selector)?;
        Ok(settings)
    }
}

fn parse_connections(text: &str) -> Result<u32, Invalid> {
    let count = text.parse().ok().filter(|count| (1..=Terms::MAX_CONNECTIONS).contains(count));
    count.ok_or_else(|| {
        Invalid::new(text, format_args!("a number from 1 to {}", Terms::MAX_CONNECTIONS))
    })
}

/// The catalog's integers are signed, so a larger count is as good as the largest.
fn parse_files(text: &str) -> Result<u64, Invalid> {
    units::parse_count(text).map(|count: u64| count.min(i64::MAX as u64))
}

fn parse_selector(css: &str) -> Result<String, BadSelector> {
    Selectors::parse(Some(css), None).map(|_| css.into())
}

/// Parses the space for earlier versions. It needs a unit: `50` for `50GiB` would drop them all.
fn parse_allowance(text: &str) -> Result<u64, Invalid> {
    let invalid = || Invalid::new(text, "a size with its unit, such as 5GiB, `none` or `default`");
    match text.to_ascii_lowercase().as_str() {
        "none" | "all" => Ok(HistoryLimits::UNLIMITED),
        "0" => Ok(0),
        size if size.ends_with(char::is_alphabetic) => {
            units::parse_size(size).map_err(|_| invalid())
        }
        _ => Err(invalid()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_allowance_needs_its_unit_and_can_be_lifted_under_a_quota() {
        let allowance = |text: &str| {
            let changes =
                ProviderChanges { history_space: Typed::Text(text.into()), ..Default::default() };
            let history = changes.applied_to(ProviderSettings::default()).ok()?.history;
            Some(history.allowance(Quota { space: Some(7), files: None }))
        };
        assert_eq!(["50", "1.5", "", "5 parsecs"].map(allowance), [None; 4]);
        assert_eq!(
            ["2KiB", "0", " DEFAULT", "None"].map(allowance),
            [Some(2048), Some(0), Some(7), None].map(Some)
        );
    }
}
