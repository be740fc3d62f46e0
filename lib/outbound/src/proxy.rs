//! The proxy that a client's environment names. The cache's own fetches use only `fetch.proxy`.

use std::{fmt, net::IpAddr};

use hyper_util::client::proxy::matcher::Matcher;
use lcc_model::WebUrl;

/// The proxy that a variable names. It is shown as that variable, since its URL may hold a password.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct EnvironmentProxy {
    variable: &'static str,
    value: String,
}

impl EnvironmentProxy {
    /// Its URL, or what is wrong with that.
    pub fn url(&self) -> Result<String, String> {
        let scheme = if self.value.contains("://") { "" } else { "http://" };
        let text = format!("{scheme}{}", self.value);
        let is_web = |url: url::Url| matches!(url.scheme(), "http" | "https");
        if text.parse().is_ok_and(is_web) {
            return Ok(text);
        }
        Err(format!("{} must be http(s)://[USER:PASSWORD@]HOST:PORT", self.variable))
    }
}

impl fmt::Display for EnvironmentProxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the proxy in {}", self.variable)
    }
}

/// The proxy through which a client reaches `url`: `HTTPS_PROXY` for https, and `HTTP_PROXY` for
/// http to another machine, unless `NO_PROXY` names the host. As in curl, the variables in lower
/// case come first.
pub fn proxy_for(url: &WebUrl) -> Option<EnvironmentProxy> {
    choose(url, |name| std::env::var(name).ok())
}

fn choose(url: &WebUrl, environment: impl Fn(&str) -> Option<String>) -> Option<EnvironmentProxy> {
    let read = |name: &str| {
        let values = [&name.to_ascii_lowercase(), name].map(&environment);
        values.into_iter().flatten().map(|value| value.trim().to_owned()).find(|it| !it.is_empty())
    };
    let target = url.origin_str().parse().ok()?;
    let exceptions = read("NO_PROXY").unwrap_or_default();
    // The matcher is asked only about the exceptions, in which it takes no port, and `*` for names alone.
    let matcher = Matcher::builder().all("http://proxy").no(exceptions.clone()).build();
    if exceptions.split(',').any(|host| ["*", url.authority()].contains(&host.trim()))
        || matcher.intercept(&target).is_none()
    {
        return None;
    }
    if !url.is_https() && target.host().is_some_and(is_this_machine) {
        return None;
    }
    let variable = if url.is_https() { "HTTPS_PROXY" } else { "HTTP_PROXY" };
    Some(EnvironmentProxy { variable, value: read(variable)? })
}

fn is_this_machine(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    host == "localhost" || address.is_ok_and(|address| address.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_scheme_has_its_variable_and_both_have_the_exceptions() {
        for (url, exceptions, expected) in [
            ("https://a.test/", "", Some("secure")),
            ("https://127.0.0.1/", "b.test", Some("secure")),
            ("http://a.test/", "", Some("plain")),
            ("http://localhost:8470/", "", None),
            ("http://[::1]/", "", None),
            ("https://www.a.test/", "b.test, .a.test", None),
            ("https://127.0.0.1/", "127.0.0.0/8", None),
            ("https://127.0.0.1/", "*", None),
            ("https://a.test:8470/", "a.test:8470", None),
        ] {
            let environment = |name: &str| match name {
                "https_proxy" => Some(String::new()),
                "HTTPS_PROXY" => Some("secure".into()),
                "http_proxy" => Some("plain".into()),
                "NO_PROXY" => Some(exceptions.into()),
                _ => None,
            };
            let chosen = choose(&url.parse().unwrap(), environment).map(|proxy| proxy.value);
            assert_eq!(chosen.as_deref(), expected, "{url}");
        }
    }
}
