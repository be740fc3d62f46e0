//! The commands with which a provider notifies, ready to be copied.

use askama::{Template, filters::HtmlSafe};
use lcc_model::{Prefix, ProviderId, text::shell_word};

use crate::Config;

#[derive(Template)]
#[template(path = "commands.html")]
pub struct Commands<'a> {
    pub config: &'a Config,
    pub id: ProviderId,
    pub prefix: &'a Prefix,
    /// The password, or a word that stands for it.
    pub password: &'a str,
}

impl HtmlSafe for Commands<'_> {}

impl Commands<'_> {
    fn example_set(&self) -> String {
        serde_json::json!({"urls": [self.prefix]}).to_string()
    }
}
