//! What a site said about a page besides its body: the status, the headers and the final URL.

use std::fmt;

use crate::WebUrl;

/// The part of a response that comes before the body.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ResponseHead {
    pub status: u16,
    /// They describe the body as it was sent, so `Content-Encoding` and `Content-Length` may not
    /// hold for the decoded body that is stored.
    pub headers: Headers,
    /// The URL that answered. `None` unless a redirect was followed.
    pub final_url: Option<WebUrl>,
}

/// A response's headers, in order and with their repeats. Names are in lower case, and values are
/// the bytes that the site sent.
///
/// They are held in their stored form, in which each header is one of these:
///
/// | First byte | Header | What follows |
/// | --- | --- | --- |
/// | 0 | any | the name and the value |
/// | 1 + `i` | has the name `NAMES[i]` | the value |
/// | 128 + `i` | is `FIELDS[i]` | nothing |
///
/// A name or a value begins with its length: one byte below 128, or else two bytes, big-endian,
/// with the top bit set.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Headers(Vec<u8>);

const OTHER_NAME: u8 = 0;
const FIRST_NAME: u8 = 1;
const FIRST_FIELD: u8 = 128;
/// The bit that marks a length of two bytes.
const LONG: u16 = 0x8000;

/// Common names. Stored headers refer to them by position, so only ever append.
const NAMES: &[&str] = &[
    "accept-ranges",
    "access-control-allow-origin",
    "age",
    "alt-svc",
    "cache-control",
    "cf-cache-status",
    "cf-ray",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-length",
    "content-location",
    "content-security-policy",
    "content-type",
    "cross-origin-opener-policy",
    "cross-origin-resource-policy",
    "date",
    "etag",
    "expires",
    "last-modified",
    "link",
    "nel",
    "permissions-policy",
    "pragma",
    "referrer-policy",
    "report-to",
    "server",
    "server-timing",
    "strict-transport-security",
    "vary",
    "via",
    "x-amz-cf-id",
    "x-amz-cf-pop",
    "x-cache",
    "x-cache-hits",
    "x-content-type-options",
    "x-frame-options",
    "x-powered-by",
    "x-request-id",
    "x-robots-tag",
    "x-served-by",
    "x-timer",
    "x-xss-protection",
];

/// Common whole headers. Stored headers refer to them by position, so only ever append.
const FIELDS: &[(&str, &str)] = &[
    ("accept-ranges", "bytes"),
    ("access-control-allow-origin", "*"),
    ("cache-control", "no-cache"),
    ("cache-control", "public, max-age=0, must-revalidate"),
    ("content-encoding", "br"),
    ("content-encoding", "gzip"),
    ("content-encoding", "zstd"),
    ("content-type", "text/html"),
    ("content-type", "text/html; charset=UTF-8"),
    ("content-type", "text/html; charset=utf-8"),
    ("referrer-policy", "strict-origin-when-cross-origin"),
    ("server", "Apache"),
    ("server", "cloudflare"),
    ("server", "nginx"),
    ("strict-transport-security", "max-age=31536000"),
    ("strict-transport-security", "max-age=31536000; includeSubDomains"),
    ("vary", "Accept-Encoding"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("x-frame-options", "SAMEORIGIN"),
    ("x-xss-protection", "1; mode=block"),
];

const _: () = assert!(NAMES.len() < FIRST_FIELD as usize && FIELDS.len() <= 128);
const _: () = assert!(Headers::MAX_BYTES < LONG as usize);

/// Cookies, which are credentials, and the headers that describe one connection (RFC 9110, section
/// 7.6.1).
const LEFT_OUT: &[&str] = &[
    "set-cookie",
    "set-cookie2",
    "connection",
    "keep-alive",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];

impl Headers {
    /// The most bytes that the headers take as `name: value` lines. The stored form is no larger.
    pub const MAX_BYTES: usize = 16 << 10;

    /// Keeps these headers, except cookies, hop-by-hop headers, those that HTTP does not allow, and
    /// each one that would take the whole over [`Self::MAX_BYTES`].
    pub fn new<'a>(fields: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> Self {
        let fields: Vec<_> = fields.into_iter().collect();
        let connection_options: Vec<_> = fields
            .iter()
            .filter(|(name, _)| name.eq_ignore_ascii_case("connection"))
            .flat_map(|(_, value)| value.split(|byte| *byte == b',').map(<[u8]>::trim_ascii))
            .collect();
        let is_left_out = |name: &str| {
            let names = LEFT_OUT.iter().map(|name| name.as_bytes());
            names
                .chain(connection_options.iter().copied())
                .any(|other| other.eq_ignore_ascii_case(name.as_bytes()))
        };

        let (mut headers, mut room) = (Self(Vec::with_capacity(256)), Self::MAX_BYTES);
        for (name, value) in fields {
            let line = name.len() + value.len() + ": \r\n".len();
            if line <= room && is_valid(name, value) && !is_left_out(name) {
                headers.push(name, value);
                room -= line;
            }
        }
        headers
    }

    /// Takes back bytes that came from [`Self::as_stored`]. If they are damaged, [`Self::iter`]
    /// ends at the first header that it cannot read.
    pub fn from_stored(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }

    pub fn as_stored(&self) -> &[u8] {
        &self.0
    }

    /// Each name with its value. No value holds a line break or a NUL.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let mut rest = self.as_stored();
        std::iter::from_fn(move || take_header(&mut rest)).fuse()
    }

    fn push(&mut self, name: &str, value: &[u8]) {
        let is_name = |known: &str| known.eq_ignore_ascii_case(name);
        let field = FIELDS.iter().position(|field| field.1.as_bytes() == value && is_name(field.0));
        if let Some(index) = field {
            self.0.push(FIRST_FIELD + index as u8);
            return;
        }
        match NAMES.iter().position(|known| is_name(known)) {
            Some(index) => self.0.push(FIRST_NAME + index as u8),
            None => {
                self.0.push(OTHER_NAME);
                self.push_bytes(name.to_ascii_lowercase().as_bytes());
            }
        }
        self.push_bytes(value);
    }

    fn push_bytes(&mut self, bytes: &[u8]) {
        match bytes.len() {
            short @ 0..128 => self.0.push(short as u8),
            long => self.0.extend((long as u16 | LONG).to_be_bytes()),
        }
        self.0.extend_from_slice(bytes);
    }
}

impl fmt::Debug for Headers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.iter().map(|(name, value)| (name, String::from_utf8_lossy(value)));
        f.debug_map().entries(entries).finish()
    }
}

/// True if the header can be written as one line of HTTP (RFC 9110, sections 5.1 and 5.5).
fn is_valid(name: &str, value: &[u8]) -> bool {
    let in_token = |byte: u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte);
    !name.is_empty()
        && name.bytes().all(in_token)
        && !value.iter().any(|byte| matches!(byte, b'\0' | b'\n' | b'\r'))
}

/// Reads one header off the front of a stored form. `None` at its end, or if it is damaged.
fn take_header<'a>(rest: &mut &'a [u8]) -> Option<(&'a str, &'a [u8])> {
    let name = match *rest.split_off_first()? {
        OTHER_NAME => str::from_utf8(take_bytes(rest)?).ok()?,
        code @ FIRST_NAME..FIRST_FIELD => NAMES.get(usize::from(code - FIRST_NAME))?,
        code => {
            let (name, value) = FIELDS.get(usize::from(code - FIRST_FIELD))?;
            return Some((name, value.as_bytes()));
        }
    };
    let value = take_bytes(rest)?;
    is_valid(name, value).then_some((name, value))
}

fn take_bytes<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = match *rest.split_off_first()? {
        short @ 0..128 => short.into(),
        high => u16::from_be_bytes([high, *rest.split_off_first()?]) & !LONG,
    };
    rest.split_off(..usize::from(length))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::Sha256;

    fn names(headers: &Headers) -> Vec<&str> {
        headers.iter().map(|(name, _)| name).collect()
    }

    #[test]
    fn order_repeats_and_raw_bytes_survive_storage() {
        let fields: [(&str, &[u8]); 6] = [
            ("link", b"<a>"),
            ("x-own", b"caf\xe9"),
            ("link", &[b'x'; 127]),
            ("server", b"nginx"),
            ("etag", b""),
            ("link", &[b'x'; 128]),
        ];
        let read = Headers::from_stored(Headers::new(fields).as_stored().to_vec());
        assert_eq!(read.iter().collect::<Vec<_>>(), fields);
    }

    #[test]
    fn cookies_and_hop_by_hop_headers_are_left_out() {
        let all = ["X-Hop", "Set-Cookie", "set-cookie2", "Keep-Alive", "Proxy-Connection", "TE"];
        let all = all.into_iter().chain(["Transfer-Encoding", "Upgrade", "age", "X-Kept"]);
        let connection = [("Connection", &b"close , x-hop"[..]), ("connection", b"Age")];
        let headers = Headers::new(all.map(|name| (name, &b"1"[..])).chain(connection));
        assert_eq!(names(&headers), ["x-kept"]);
    }

    #[test]
    fn a_header_that_is_too_large_or_invalid_is_dropped_alone() {
        let half = [b'x'; Headers::MAX_BYTES / 2];
        let fields = [("a", &half[..]), ("b", &half), ("c", b"\r\nd: 1"), ("e f", b""), ("g", b"")];
        assert_eq!(names(&Headers::new(fields)), ["a", "g"]);
    }

    #[test]
    fn the_stored_form_does_not_change() {
        let headers = Headers::new([("Server", &b"nginx"[..]), ("ETag", b"x"), ("A", b"b")]);
        assert_eq!(headers.as_stored(), b"\x8d\x12\x01x\0\x01a\x01b");

        let fields = FIELDS[..21].iter().flat_map(|(name, value)| [*name, *value]);
        let tables: Vec<_> = NAMES[..43].iter().copied().chain(fields).collect();
        assert_eq!(
            Sha256::of(tables.join("\n").as_bytes()).to_string(),
            "79589a4b99001dd655e8fb4f02a713cd49ddfdf54d2f0119cc53a3e8c5ff0133"
        );
    }

    #[test]
    fn damaged_bytes_give_only_valid_headers() {
        let whole = Headers::new([("x-own", &[b'x'; 130][..]), ("etag", b"1"), ("vary", b"*")]);
        let mut random = SmallRng::seed_from_u64(1);
        for _ in 0..5000 {
            let mut bytes = whole.as_stored().to_vec();
            let mut place = || random.next_u32() as usize % whole.as_stored().len();
            let (changed, end) = (place(), place());
            bytes[changed] = random.next_u32() as u8;
            bytes.truncate(end + 1);
            assert!(Headers::from_stored(bytes).iter().all(|(name, value)| is_valid(name, value)));
        }
    }
}
