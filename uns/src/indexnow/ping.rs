//! What can be checked about a ping without asking its site.

use std::fmt::Display;

use axum::http::StatusCode;
use lcc_model::{Prefix, WebUrl, text::excerpt};
use lcc_net::Problem;
use serde::de::{Deserializer, Error, SeqAccess, Visitor};
use serde::{Deserialize, Serialize};

/// IndexNow's limit on the URLs of one ping.
pub const MOST_URLS: usize = 10_000;

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RawPing {
    pub host: Option<String>,
    #[schema(pattern = "^[A-Za-z0-9-]{8,128}$")]
    pub key: String,
    pub key_location: Option<String>,
    #[serde(deserialize_with = "url_list")]
    #[schema(value_type = Vec<WebUrl>, min_items = 1, max_items = 10_000)]
    pub url_list: Vec<String>,
}

/// A ping that is well-formed, though its key may not be on its site. Held pings are stored in this
/// form.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Ping {
    pub key: Key,
    pub urls: Vec<WebUrl>,
    /// `None` if it must not be passed on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sender: Option<Sender>,
}

/// How a ping named its site and its key, for passing it on as it came.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Sender {
    pub host: String,
    pub key: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_location: Option<WebUrl>,
}

/// The claim that `file` holds `text`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Key {
    pub text: String,
    pub file: WebUrl,
}

impl RawPing {
    /// Checks the key's form, and that every URL lies in the folder of the key's file.
    pub fn check(self, max_url_length: usize) -> Result<Ping, Problem> {
        let text = self.key.trim().to_owned();
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
        if !(8..=128).contains(&text.len()) || !text.bytes().all(is_plain) {
            return Err(Problem::bad_request("a key is 8 to 128 letters, digits and dashes"));
        }
        let parse = |text: &str| match text.parse::<WebUrl>().map_err(Problem::bad_request)? {
            url if url.as_str().len() <= max_url_length => Ok(url),
            _ => Err(Problem::bad_request(format_args!(
                "a URL is longer than intake.max_url_length, {max_url_length} bytes"
            ))),
        };
        let urls = self.url_list.iter().map(|url| parse(url)).collect::<Result<Vec<_>, _>>()?;
        // A key file under http speaks for https too, but not the reverse.
        let site = urls.iter().min_by_key(|url| url.is_https());
        let site = site.ok_or_else(|| Problem::bad_request("urlList is empty"))?;
        if let Some(host) = given(&self.host).filter(|host| !is_host_of(host, site)) {
            return Err(outside(format_args!(
                "{site} is not on the host {:?}",
                excerpt(host, 100)
            )));
        }
        let file = match given(&self.key_location) {
            Some(location) => parse(site.join(location).map_err(Problem::bad_request)?.as_str())?,
            None => parse(&format!("{}/{text}.txt", site.origin_str()))?,
        };
        if file.query().is_some() {
            return Err(outside("keyLocation must be a file, with no query"));
        }
        check_scope(&Prefix::folder_of(&file), &urls)?;
        let sender = Sender {
            host: excerpt(given(&self.host).unwrap_or(site.authority()), 300).into(),
            key: text.clone(),
            key_location: given(&self.key_location).map(|_| file.clone()),
        };
        Ok(Ping { key: Key { text, file }, urls, sender: Some(sender) })
    }
}

/// Refuses the first URL that lies outside `scope`.
pub fn check_scope(scope: &Prefix, urls: &[WebUrl]) -> Result<(), Problem> {
    match urls.iter().find(|url| !scope.contains(url)) {
        Some(url) => Err(outside(format_args!("{url} is outside the key file's folder, {scope}"))),
        None => Ok(()),
    }
}

/// An optional field, trimmed. An empty one counts as absent.
fn given(field: &Option<String>) -> Option<&str> {
    field.as_deref().map(str::trim).filter(|text| !text.is_empty())
}

/// True if `host` names the URL's host. Clients write it with or without its port, and some with a
/// scheme.
fn is_host_of(host: &str, url: &WebUrl) -> bool {
    let name = |url: &str| url::Url::parse(url).ok()?.host_str().map(str::to_owned);
    name(&format!("http://{}", host.rsplit("://").next().unwrap_or(host))) == name(url.as_str())
}

/// The 422 for a ping whose URLs, host and key file do not belong together.
fn outside(detail: impl Display) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
}

/// Reads `urlList`, and stops at the limit, so that a body of millions of empty strings takes no
/// memory.
fn url_list<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    struct List;

    impl<'de> Visitor<'de> for List {
        type Value = Vec<String>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a list of URLs")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<String>, A::Error> {
            let mut urls = Vec::new();
            while let Some(url) = list.next_element()? {
                if urls.len() == MOST_URLS {
                    return Err(Error::custom(format_args!("urlList has over {MOST_URLS} URLs")));
                }
                urls.push(url);
            }
            Ok(urls)
        }
    }
    from.deserialize_seq(List)
}
