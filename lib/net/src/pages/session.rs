//! Logins to the web pages, and their protection against requests from other sites.
//!
//! Only logouts are stored, by `lcc-auth`, so every process that shares a catalog accepts the same cookies. A cookie
//! names who logged in and until when. Its signature also covers the hash of their password or
//! token, so changing that ends every session.

use axum::http::{HeaderMap, HeaderName, header};
use jiff::{SignedDuration, Timestamp};
use lcc_model::{Secret, Sha256};
use ring::hmac;

use super::Entries;
use crate::Problem;

/// How long a login lasts.
const LIFETIME: SignedDuration = SignedDuration::from_hours(12);

/// One kind of login, with a cookie of its own.
#[derive(Clone)]
pub struct Sessions {
    /// The cookie's name.
    cookie: &'static str,
    key: hmac::Key,
    /// The scheme, host and port of the cache's public URL.
    public_origin: String,
}

/// What a cookie says, before [`Sessions::verify`] has checked it.
pub struct Claim {
    /// Who is said to be logged in: a provider's id, or a token's name.
    pub subject: String,
    /// In microseconds, so that no two logins have the same cookie.
    expires: i64,
    signature: Vec<u8>,
}

/// A login whose cookie has been verified.
pub struct Session {
    /// Every form that changes something carries it, in a hidden field named `form_token`.
    pub form_token: String,
    /// What tells it from every other login.
    pub id: Sha256,
    pub expires_at: Timestamp,
}

/// A `Set-Cookie` header, as a part of a response.
pub type SetCookie = [(HeaderName, String); 1];

impl Sessions {
    pub fn new(cookie: &'static str, key: &[u8], public_url: &str) -> Self {
        let public_origin = public_url.split('/').take(3).collect::<Vec<_>>().join("/");
        Self { cookie, key: hmac::Key::new(hmac::HMAC_SHA256, key), public_origin }
    }

    /// These sessions, for a form that a browser has sent. Over plain http, as to a sub-cache, it would
    /// drop a cookie that is only for https.
    pub fn as_seen_from(&self, headers: &HeaderMap) -> Self {
        let origin = headers.get(header::ORIGIN).and_then(|origin| origin.to_str().ok());
        let plain = origin.filter(|origin| origin.starts_with("http://"));
        Self { public_origin: plain.unwrap_or(&self.public_origin).into(), ..self.clone() }
    }

    /// The cookie that logs `subject` in. It is valid in the folder of the URL that sets it.
    pub fn log_in(&self, subject: &str, credential: &Sha256) -> SetCookie {
        let expires = (Timestamp::now() + LIFETIME).as_microsecond();
        self.set_cookie(self.cookie, &self.value(subject, expires, credential), LIFETIME)
    }

    pub fn log_out(&self) -> SetCookie {
        self.set_cookie(self.cookie, "", SignedDuration::ZERO)
    }

    /// Reads the request's cookie. Look its subject's credential up, and hand both to
    /// [`Self::verify`].
    pub fn claim(&self, headers: &HeaderMap) -> Option<Claim> {
        Claim::read(headers, self.cookie)
    }

    /// The session, if the cookie was signed for this credential and has not expired.
    pub fn verify(&self, claim: &Claim, credential: &Sha256) -> Option<Session> {
        let signed = self.signed(&claim.subject, claim.expires, credential);
        hmac::verify(&self.key, signed.as_bytes(), &claim.signature).ok()?;
        let form_token = hex::encode(hmac::sign(&self.key, format!("form {signed}").as_bytes()));
        let expires_at = Timestamp::from_microsecond(claim.expires).ok()?;
        (expires_at > Timestamp::now()).then(|| Session {
            form_token,
            id: Sha256::of(&claim.signature),
            expires_at,
        })
    }

    /// Refuses a request that a page of another origin made. Call it for every POST, a login too.
    pub fn check_origin(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let is_ours = match (text("sec-fetch-site"), text("origin")) {
            (Some(site), _) => matches!(site, "same-origin" | "none"),
            (None, Some(origin)) => {
                origin == self.public_origin
                    || origin.split_once("://").is_some_and(|(_, host)| Some(host) == text("host"))
            }
            // The client is no browser, so it has nobody else's cookies.
            (None, None) => true,
        };
        if is_ours {
            Ok(())
        } else {
            Err(Problem::forbidden("this form was sent from another site"))
        }
    }

    /// The cookie's value: the subject, the end of the login, and the signature.
    fn value(&self, subject: &str, expires: i64, credential: &Sha256) -> String {
        let signature = hmac::sign(&self.key, self.signed(subject, expires, credential).as_bytes());
        format!("{}.{expires}.{}", hex::encode(subject), hex::encode(signature))
    }

    /// The text that a cookie's signature covers.
    fn signed(&self, subject: &str, expires: i64, credential: &Sha256) -> String {
        format!("{} {expires} {credential} {subject}", self.cookie)
    }

    /// Sets a cookie that no script can read, and that other sites' forms do not send.
    pub fn set_cookie(&self, name: &str, value: &str, lifetime: SignedDuration) -> SetCookie {
        let secure = if self.public_origin.starts_with("https:") { "; Secure" } else { "" };
        let age = lifetime.as_secs();
        let cookie = format!("{name}={value}; Max-Age={age}; HttpOnly; SameSite=Lax{secure}");
        [(header::SET_COOKIE, cookie)]
    }
}

/// Whom a cookie names, unverified. It is enough to route a request by.
pub fn claimed_subject(headers: &HeaderMap, cookie: &'static str) -> Option<String> {
    Claim::read(headers, cookie).map(|claim| claim.subject)
}

/// The values of a request's cookies of this name. Its other cookies may be in any encoding.
pub fn cookies<'a>(headers: &'a HeaderMap, name: &'a str) -> impl Iterator<Item = &'a str> {
    let lines = headers.get_all(header::COOKIE).into_iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(move |pair| {
        str::from_utf8(pair).ok()?.trim().strip_prefix(name)?.strip_prefix('=')
    })
}

impl Claim {
    fn read(headers: &HeaderMap, cookie: &str) -> Option<Self> {
        let mut parts = cookies(headers, cookie).next()?.splitn(3, '.');
        Some(Self {
            subject: String::from_utf8(hex::decode(parts.next()?).ok()?).ok()?,
            expires: parts.next()?.parse().ok()?,
            signature: hex::decode(parts.next()?).ok()?,
        })
    }
}

impl Session {
    /// Refuses a form whose `form_token` field is not this session's.
    pub fn check_form(&self, form: &Entries) -> Result<(), Problem> {
        let given = Secret::new(form.get("form_token"));
        if given.matches(&Secret::new(&self.form_token).hash()) {
            return Ok(());
        }
        Err(Problem::forbidden("this form belongs to another login; reload the page and try again"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
        pairs
            .iter()
            .map(|&(name, value)| (HeaderName::from_static(name), value.parse().unwrap()))
            .collect()
    }

    #[test]
    fn a_cookie_holds_only_for_its_subject_credential_key_and_time() {
        let sessions = |key: &[u8]| Sessions::new("s", key, "https://cache.example");
        let (ours, password) = (sessions(b"ours"), Sha256::of(b"password"));
        let holds = |value: &str, credential| {
            let claim = ours.claim(&headers(&[("cookie", &format!("sx=1; s={value}"))]));
            claim.and_then(|claim| ours.verify(&claim, credential)).is_some()
        };
        let value = ours.value("7", 1 << 55, &password);
        let changed = Sha256::of(b"changed");
        assert!(holds(&value, &password));
        assert!(!holds(&value, &changed));
        assert!(!holds(&value.replacen("37", "38", 1), &password));
        assert!(!holds(&ours.value("7", 1, &password), &password));
        assert!(!holds(&sessions(b"theirs").value("7", 1 << 55, &password), &password));
        assert!(ours.log_in("7", &password)[0].1.ends_with("HttpOnly; SameSite=Lax; Secure"));
    }

    #[test]
    fn only_our_own_pages_may_post() {
        let sessions = Sessions::new("s", b"key", "http://cache.example/lcc");
        for (header, allowed) in [
            (("sec-fetch-site", "same-origin"), true),
            (("sec-fetch-site", "same-site"), false),
            (("origin", "http://cache.example"), true),
            (("origin", "http://inner:8470"), true),
            (("origin", "http://inner:8471"), false),
            (("origin", "null"), false),
        ] {
            let checked = sessions.check_origin(&headers(&[header, ("host", "inner:8470")]));
            assert_eq!(checked.is_ok(), allowed, "{header:?}");
        }
    }
}
