//! The checks that every entry meets, by whichever protocol it came.

use std::{borrow::Cow, fmt::Display, str::FromStr};

use jiff::Timestamp;

use crate::{
    Action, Code, ContentType, DocumentUrl, Entry, Fingerprint, Invalid, MediaPattern, Notice,
    Refusal, Scope, Update, UrlError, WebUrl, Window, text, time,
};

/// The most bytes in a `subtype`.
const MAX_SUBTYPE: usize = 256;

/// Checks the entries of one set.
pub struct Checker {
    /// The prefixes under which the provider's URLs must lie.
    pub scope: Scope,
    /// The media types that the cache accepts.
    pub accepted: Vec<MediaPattern>,
    pub max_url_length: usize,
    /// The set's `urlprefix`, which goes in front of every relative URL.
    pub url_prefix: Option<String>,
    /// The time from which an entry's window must open.
    pub now: Timestamp,
}

/// An entry that failed its checks.
#[derive(Debug)]
pub struct Rejection {
    pub error: UrlError,
    /// The notice that stands in for the entry in a full set, so that its document is not removed.
    pub keep: Option<Notice>,
}

impl Checker {
    /// Makes a notice of an entry, or says why it is rejected.
    pub fn check(&self, entry: &Entry) -> Result<Notice, Box<Rejection>> {
        self.notice(entry).map_err(|refusal| {
            let written = self.absolute(entry.c.as_deref().unwrap_or_default());
            let url = entry.c.as_ref().and_then(|c| self.url::<DocumentUrl>("c", c).ok());
            let shown = url.as_ref().map_or(&*written, DocumentUrl::as_str);
            let error = UrlError {
                url: text::excerpt(shown, self.max_url_length).into_owned(),
                refusal,
                entry: entry.clone(),
            };
            let mime = entry.mimetype.as_ref().and_then(|mime| mime.parse().ok());
            let keep = url.map(|url| Notice { url, mime, action: Action::Keep });
            Box::new(Rejection { error, keep })
        })
    }

    fn notice(&self, entry: &Entry) -> Result<Notice, Refusal> {
        let missing =
            || Refusal::new(Code::BAD_URL, "the attribute c, the conceptual URL, is missing");
        let url: DocumentUrl = self.url("c", entry.c.as_ref().ok_or_else(missing)?)?;
        let web = url.web().map(|web| self.in_scope("c", web)).transpose()?;
        let (mime, charset) = match attribute("mimetype", &entry.mimetype, str::parse)? {
            Some(ContentType { mime, charset }) => (Some(mime), charset),
            None => (None, None),
        };
        let fetch = entry.f.as_deref().map(str::trim);
        if attribute("op", &entry.op, is_delete)? == Some(true) || fetch == Some("") {
            return Ok(Notice { url, mime, action: Action::Remove });
        }

        if let Some(mime) = &mime {
            mime.accepted_by(&self.accepted)?;
        }
        let opaque = || {
            Refusal::new(Code::BAD_URL, "c is not an http(s) URL: give f, or ./ in front of a name")
        };
        let update = Update {
            fetch: match fetch {
                Some(f) => self.in_scope("f", self.url("f", f)?)?,
                None => web.clone().ok_or_else(opaque)?,
            },
            browse: match entry.b.as_deref().map(str::trim) {
                Some("") => None,
                Some(b) => Some(self.in_scope("b", self.url("b", b)?)?),
                None => web,
            },
            subtype: entry.subtype.as_deref().and_then(subtype),
            charset,
            fingerprint: Fingerprint {
                mtime: attribute("mtime", &entry.mtime, time::parse)?,
                len: attribute("len", &entry.len, length)?,
                md5: attribute("md5", &entry.md5, str::parse)?,
            },
            window: attribute("window", &entry.window, |text| self.window(text))?,
        };
        Ok(Notice { url, mime, action: Action::Update(Box::new(update)) })
    }

    /// Puts the set's prefix in front of `text`, if that is relative.
    fn absolute<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let text = text.trim();
        match &self.url_prefix {
            Some(prefix) if !has_scheme(text) || is_wiki_name(text) => {
                let rest = text.strip_prefix('/').filter(|_| prefix.ends_with('/'));
                [prefix, rest.unwrap_or(text)].concat().into()
            }
            _ => text.into(),
        }
    }

    /// Reads the URL in the attribute `name`.
    fn url<U>(&self, name: &str, text: &str) -> Result<U, Refusal>
    where
        U: FromStr<Err = Invalid> + AsRef<str>,
    {
        let limit = self.max_url_length;
        let too_long = || {
            let reason = format!("{name} is longer than intake.max_url_length, {limit} bytes");
            Refusal::new(Code::URL_TOO_LONG, reason)
        };
        let text = self.absolute(text);
        if text.len() > limit {
            return Err(too_long());
        }
        if self.url_prefix.is_none() && !has_scheme(&text) {
            let reason = format!("{name} is a relative URL, and the set has no urlprefix");
            return Err(Refusal::new(Code::BAD_URL, reason));
        }
        let url: U = text.parse().map_err(|error| attribute_refusal(Code::BAD_URL, name, error))?;
        if url.as_ref().len() > limit { Err(too_long()) } else { Ok(url) }
    }

    fn in_scope(&self, name: &str, url: WebUrl) -> Result<WebUrl, Refusal> {
        if self.scope.contains(&url) {
            return Ok(url);
        }
        let reason = format!("{name} is outside this provider's scope, {}", self.scope.summary());
        Err(Refusal::new(Code::OUT_OF_SCOPE, reason))
    }

    fn window(&self, text: &str) -> Result<Window, Invalid> {
        text.parse::<Window>()?.that_opens(self.now)
    }
}

/// Reads an attribute. An empty one counts as absent.
fn attribute<T>(
    name: &str,
    value: &Option<String>,
    parse: impl FnOnce(&str) -> Result<T, Invalid>,
) -> Result<Option<T>, Refusal> {
    let value = value.as_deref().map(str::trim).filter(|value| !value.is_empty());
    value
        .map(parse)
        .transpose()
        .map_err(|error| attribute_refusal(Code::BAD_ATTRIBUTE, name, error))
}

/// A refusal that names the attribute at fault.
fn attribute_refusal(code: Code, name: &str, error: impl Display) -> Refusal {
    Refusal::new(code, format_args!("{name}: {error}"))
}

fn has_scheme(text: &str) -> bool {
    text.split_once(':').is_some_and(|(scheme, _)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
    })
}

/// True for a relative name such as `Talk:a.html`. It has the form of a URL, but schemes are
/// written in one case. `Urn:` and `Http:` are what a word processor makes of real schemes.
fn is_wiki_name(text: &str) -> bool {
    let (name, rest) = text.split_once(':').unwrap_or_default();
    let is_scheme = ["http", "https", "urn"].iter().any(|known| name.eq_ignore_ascii_case(known));
    name.starts_with(char::is_uppercase)
        && name.contains(char::is_lowercase)
        && !is_scheme
        && !rest.starts_with("//")
}

fn is_delete(op: &str) -> Result<bool, Invalid> {
    match op.to_ascii_lowercase().as_str() {
        "update" => Ok(false),
        "delete" => Ok(true),
        _ => Err(Invalid::new(op, "update or delete")),
    }
}

/// Reads a size, which must fit the catalog's signed integers.
fn length(text: &str) -> Result<u64, Invalid> {
    let length = text.parse::<i64>().ok().and_then(|length| length.try_into().ok());
    length.ok_or_else(|| Invalid::new(text, "a number of bytes"))
}

/// Reads a subtype. Anything that is not of the form `type:stuff` counts as absent.
fn subtype(text: &str) -> Option<String> {
    let text = text.trim();
    let (kind, stuff) = text.split_once(':')?;
    let fits = !kind.is_empty() && !stuff.is_empty() && text.len() <= MAX_SUBTYPE;
    (fits && !kind.contains(char::is_whitespace) && !text.contains(char::is_control))
        .then(|| text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(attributes: &[(&str, &str)]) -> Result<Notice, Box<Rejection>> {
        let mut entry = Entry::default();
        for (name, value) in attributes {
            *entry.attribute_mut(name).unwrap() = Some(value.to_string());
        }
        let checker = Checker {
            scope: Scope(vec!["http://a.test/blog/".parse().unwrap()]),
            accepted: vec!["text/*".parse().unwrap()],
            max_url_length: 60,
            url_prefix: Some("http://a.test/blog/".into()),
            now: Timestamp::UNIX_EPOCH,
        };
        checker.check(&entry)
    }

    fn update(attributes: &[(&str, &str)]) -> Update {
        match check(attributes).unwrap().action {
            Action::Update(update) => *update,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn fetch_and_browse_urls_default_to_the_conceptual_one() {
        assert_eq!(
            update(&[("c", "a b")]),
            Update::of("http://a.test/blog/a%20b".parse().unwrap())
        );
        assert_eq!(update(&[("c", "")]).fetch.as_str(), "http://a.test/blog/");
        assert_eq!(update(&[("c", "a"), ("b", "")]).browse, None);
        assert_eq!(update(&[("c", "urn:isbn:1"), ("f", "a")]).browse, None);
    }

    #[test]
    fn a_name_with_a_colon_is_told_from_an_opaque_id() {
        for (c, url) in [
            ("Talk:a.html", "http://a.test/blog/Talk:a.html"),
            ("./talk:a.html", "http://a.test/blog/talk:a.html"),
            ("Http://a.test/blog/a", "http://a.test/blog/a"),
            ("doi:10.1/a.html", "doi:10.1/a.html"),
            ("DOI:10.1/a", "doi:10.1/a"),
            ("Urn:isbn:1", "urn:isbn:1"),
        ] {
            for how in [("f", "Talk:a.html"), ("op", "delete")] {
                assert_eq!(check(&[("c", c), how]).unwrap().url.as_str(), url);
            }
        }
    }

    #[test]
    fn an_empty_fetch_url_or_a_delete_removes_even_a_type_that_is_not_accepted() {
        for how in [("f", ""), ("op", "delete")] {
            let notice = check(&[("c", "a"), ("mimetype", "image/png"), how]).unwrap();
            assert_eq!(notice.action, Action::Remove);
        }
    }

    #[test]
    fn a_subtype_of_another_form_is_blanked() {
        for (given, kept) in
            [("lang:en", true), ("english", false), (":en", false), ("a:\n.", false)]
        {
            assert_eq!(
                update(&[("c", "a"), ("subtype", given)]).subtype.is_some(),
                kept,
                "{given}"
            );
        }
    }

    #[test]
    fn each_fault_has_its_code() {
        for (attributes, code) in [
            (&[("f", "a")][..], Code::BAD_URL),
            (&[("c", "urn:isbn:1")], Code::BAD_URL),
            (&[("c", "a"), ("f", "file:///etc/passwd")], Code::BAD_URL),
            (&[("c", "../admin")], Code::OUT_OF_SCOPE),
            (&[("c", "http://b.test/"), ("op", "delete")], Code::OUT_OF_SCOPE),
            (&[("c", "a"), ("f", "http://b.test/")], Code::OUT_OF_SCOPE),
            (&[("c", "a"), ("b", "http://b.test/")], Code::OUT_OF_SCOPE),
            (&[("c", "a"), ("mimetype", "image/png")], Code::TYPE_NOT_ACCEPTED),
            (&[("c", "éééééééééé")], Code::URL_TOO_LONG),
            (&[("c", "a"), ("len", "-1")], Code::BAD_ATTRIBUTE),
            (&[("c", "a"), ("op", "purge")], Code::BAD_ATTRIBUTE),
            (&[("c", "a"), ("window", "!Mon-Sun")], Code::BAD_ATTRIBUTE),
        ] {
            assert_eq!(check(attributes).unwrap_err().error.refusal.code, code, "{attributes:?}");
        }
    }

    #[test]
    fn a_rejected_entry_still_names_its_document() {
        let keep = check(&[("c", "a"), ("md5", "x")]).unwrap_err().keep.unwrap();
        assert_eq!((keep.url.as_str(), keep.action), ("http://a.test/blog/a", Action::Keep));
    }
}
