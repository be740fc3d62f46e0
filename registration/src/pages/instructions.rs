//! Telling a site's owner which file to publish, and reading where they say that it is.

use askama::{Template, filters::HtmlSafe};
use lcc_catalog::Registration;
use lcc_model::{Invalid, Secret, WebUrl, text::shell_word};

use crate::Registrar;

/// The secret and the address of one pending registration.
#[derive(Template)]
#[template(path = "instructions.html")]
pub struct Instructions {
    pub registration: Registration,
    secret: Option<Secret>,
}

impl HtmlSafe for Instructions {}

impl Instructions {
    pub fn new(registrar: &Registrar, registration: Registration) -> Self {
        Self { secret: registrar.secret_of(&registration), registration }
    }

    pub fn file_name(&self) -> &str {
        self.registration.secret_url.path().rsplit('/').next().unwrap_or_default()
    }

    /// Reads where the file was put instead: its URL or its path, or those of its folder.
    pub fn parse_place(&self, text: &str) -> Result<WebUrl, Invalid> {
        let offered = &self.registration.secret_url;
        let place = match text.strip_prefix(offered.authority()) {
            Some(path) => format!("{}{path}", offered.origin_str()).parse()?,
            None => offered.join(text)?,
        };
        match place.path().rsplit('/').next().unwrap_or_default() {
            "" => place.join(self.file_name()),
            _ if place.extension().is_some() || place.query().is_some() => Ok(place),
            _ => format!("{place}/{}", self.file_name()).parse(),
        }
    }
}
