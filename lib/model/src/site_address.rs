//! A site's address as people type it.

use std::{net::IpAddr, str::FromStr};

use crate::{Invalid, PageKey, Prefix, WebUrl, text};

/// The endings that mark a last segment as a file, and not as a folder without its slash.
const FILE_ENDINGS: [&str; 12] =
    ["html", "htm", "xhtml", "shtml", "php", "asp", "aspx", "jsp", "xml", "rss", "atom", "gz"];

/// A prefix that may have been given without its scheme, or as the URL of a file in it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SiteAddress {
    pub prefix: Prefix,
    /// The file that was given in place of its folder, unless it is that folder's own page.
    pub file: Option<WebUrl>,
}

impl SiteAddress {
    /// Puts a scheme before text that begins with a host. That is `https`, except for an IP address,
    /// `localhost` or an unusual port, which seldom have a certificate.
    pub fn with_scheme(text: &str) -> String {
        let text = text.trim();
        let authority = text.split('/').next().unwrap_or_default();
        let is_host = authority.contains(['.', ':']) && !authority.starts_with('.');
        if text.contains("://")
            || authority.ends_with(':')
            || !(is_host || authority == "localhost")
        {
            return text.into();
        }
        let is_plain = match text::host_and_port(authority) {
            Some((_, port)) => !matches!(port, 443 | 8443),
            None => {
                authority == "localhost"
                    || authority.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
            }
        };
        format!("{}://{text}", if is_plain { "http" } else { "https" })
    }
}

impl FromStr for SiteAddress {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let whole = Self::with_scheme(text);
        let is_file = |url: &WebUrl| {
            let ending = url.extension().unwrap_or_default().to_ascii_lowercase();
            url.query().is_none() && FILE_ENDINGS.contains(&ending.as_str())
        };
        let Some(file) = whole.parse().ok().filter(is_file) else {
            return Ok(Self { prefix: whole.parse()?, file: None });
        };
        let prefix = Prefix::folder_of(&file).as_str().parse::<Prefix>()?;
        Ok(Self { file: (PageKey::of(&file) != PageKey::of(prefix.url())).then_some(file), prefix })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_as_people_type_it() {
        for (typed, prefix) in [
            ("example.org", "https://example.org/"),
            (" example.org/docs", "https://example.org/docs/"),
            ("https://EXAMPLE.org/index.html", "https://example.org/"),
            ("http://example.org/docs/Default.ASPX#top", "http://example.org/docs/"),
            ("https://example.org/v1.2", "https://example.org/v1.2/"),
            ("https://example.org/index.php/", "https://example.org/index.php/"),
            ("example.org:8443", "https://example.org:8443/"),
            ("localhost:3000/a.html", "http://localhost:3000/"),
            ("127.0.0.1", "http://127.0.0.1/"),
        ] {
            assert_eq!(typed.parse::<SiteAddress>().unwrap().prefix.as_str(), prefix, "{typed}");
        }
        assert_ne!(
            "http:/a.test".parse::<SiteAddress>().map(|it| it.prefix.url().authority() == "http"),
            Ok(true)
        );
        for wrong in ["lsit", "./public", "https://example.org/?p=1", "ftp://example.org/"] {
            assert!(wrong.parse::<SiteAddress>().is_err(), "{wrong}");
        }
    }
}
