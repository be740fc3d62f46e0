//! The two steps of registration.

use std::path::PathBuf;

use lcc_model::{Prefix, ProviderId, WebUrl};
use serde::Deserialize;
use serde_json::json;

use super::http::Http;
use crate::Error;

/// A provider that has yet to prove control of its site. It has no `Debug`, since it holds a
/// password.
#[derive(Clone, Deserialize)]
pub struct Registration {
    pub id: ProviderId,
    pub password: String,
    /// What the site must serve at `secret_url`.
    pub secret: String,
    pub secret_url: WebUrl,
    /// The account that the site has already, if this would be a second one.
    pub registered_to: Option<ProviderId>,
}

impl Registration {
    /// The name of the secret file, if it is one that is safe to create in the site's folder.
    pub fn file_name(&self) -> Option<&str> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        (self.secret_url.path().rsplit('/').next())
            .filter(|name| name.starts_with("lcc-") && name.ends_with(".txt"))
            .filter(|name| name.bytes().all(is_plain))
    }
}

/// A client of the cache's registration routes.
pub struct Registrar(Http);

impl Registrar {
    pub fn new(server: &Prefix, ca_files: &[PathBuf]) -> Result<Self, Error> {
        Http::new(server, ca_files).map(Self)
    }

    /// Asks for a new provider, and for the secret with which it can prove control of `prefix`.
    pub async fn begin(&self, prefix: &Prefix, email: Option<&str>) -> Result<Registration, Error> {
        let mut body = json!({"url_prefix": prefix});
        if let Some(email) = email {
            body["email"] = email.into();
        }
        self.0.post_json("v1/registrations", &body).await
    }

    /// Has the cache look for the secret. Returns the prefix that this proves.
    pub async fn verify(&self, registration: &Registration) -> Result<Prefix, Error> {
        #[derive(Deserialize)]
        struct Verified {
            url_prefix: Prefix,
        }
        let route = format!("v1/registrations/{}/verify", registration.id);
        let body = json!({"password": registration.password});
        self.0.post_json(&route, &body).await.map(|verified: Verified| verified.url_prefix)
    }
}
