//! DRP's content identifiers, and the two headers that carry them.

use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::response::Response;
use base64::{Engine, engine::general_purpose::STANDARD};
use lcc_model::Md5;

const CONTENT_ID: HeaderName = HeaderName::from_static("content-id");
const DIFFERENTIAL_ID: HeaderName = HeaderName::from_static("differential-id");

/// The content identifier of the bytes with this checksum.
pub fn of(md5: Md5) -> String {
    format!("urn:md5:{}", STANDARD.encode(md5.0))
}

/// Whether one of `ids`, which are joined by commas, is this checksum.
pub fn names(ids: &str, md5: Md5) -> bool {
    ids.split(',')
        .filter_map(|id| id.trim().split_at_checked(8))
        .any(|(kind, digits)| kind.eq_ignore_ascii_case("urn:md5:") && digits.parse() == Ok(md5))
}

/// The versions that a request names, each as a list of identifiers.
pub struct VersionHeaders {
    /// `Content-ID`: the version that the client wants.
    pub wants: Option<String>,
    /// `Differential-ID`: the version that the client has.
    pub has: Option<String>,
}

impl VersionHeaders {
    pub fn by(request: &HeaderMap) -> Self {
        let text = |name| Some(String::from_utf8_lossy(request.get(name)?.as_bytes()).into_owned());
        Self { wants: text(CONTENT_ID), has: text(DIFFERENTIAL_ID) }
    }

    /// Says in `response` which version it gives, or with a 304 confirms.
    pub fn label_whole(self, response: Response, md5: Md5) -> Response {
        Self { has: None, ..self }.label_delta(response, md5)
    }

    /// Says in `response` which version its delta leads to, and from which.
    pub fn label_delta(self, mut response: Response, md5: Md5) -> Response {
        let headers = response.headers_mut();
        let ids = [(CONTENT_ID, self.wants.or(Some(of(md5)))), (DIFFERENTIAL_ID, self.has)];
        headers.extend(
            ids.into_iter().filter_map(|(name, id)| Some((name, HeaderValue::try_from(id?).ok()?))),
        );
        let vary = "Content-ID, Differential-ID, Accept-Encoding, Available-Dictionary";
        headers.insert(header::VARY, HeaderValue::from_static(vary));
        response
    }
}
