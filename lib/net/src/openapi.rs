//! What the routes' descriptions share: errors, credentials, pages and bytes.

use std::collections::BTreeMap;

use utoipa::openapi::path::ParameterIn;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Info, PathItem, Ref, RefOr, Required, Response, Schema, Server};
use utoipa::{IntoResponses, PartialSchema, ToSchema};

pub use utoipa::openapi::OpenApi;

use crate::problem;

/// The text at the top of the document.
const OVERVIEW: &str = "Sites push sets of changed URLs, the cache fetches exactly those, and \
    content users pull an ordered feed of changes. An unknown query parameter is a 400, and an \
    empty one counts as absent.";

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub struct Binary(pub Vec<u8>);

/// The fields of one of the page's forms.
#[derive(ToSchema)]
pub struct PageForm(pub BTreeMap<String, String>);

/// The answers of a web page.
pub struct Page;

/// The answers of a route that serves stored bytes.
pub struct Stored;

impl IntoResponses for Page {
    fn responses() -> BTreeMap<String, RefOr<Response>> {
        responses(&[
            ("200", "A page", Some("text/html")),
            ("303", "Go on at another page", None),
            ("4XX", "The page, with what is wrong", Some("text/html")),
            ("5XX", "The cache cannot do this now", Some("text/html")),
        ])
    }
}

impl IntoResponses for Stored {
    fn responses() -> BTreeMap<String, RefOr<Response>> {
        responses(&[
            ("200", "The bytes, or the delta that was asked for", Some("*/*")),
            ("206", "The `Range` that was asked for", Some("*/*")),
            ("304", "`If-None-Match` names this version", None),
            (
                "404",
                "The cache does not hold it. If the feed named it, a later change says why",
                None,
            ),
        ])
    }
}

/// Makes responses from rows of status, description and media type.
fn responses(rows: &[(&str, &str, Option<&str>)]) -> BTreeMap<String, RefOr<Response>> {
    let describe = |&(status, description, media): &(&str, &str, Option<&str>)| {
        let mut response = Response::new(description);
        response.content.extend(media.map(|it| (it.into(), Content::new(None::<Schema>).into())));
        (status.into(), response.into())
    };
    rows.iter().map(describe).collect()
}

/// Names each operation, and adds what holds for any route: its errors, and empty parameters.
pub(crate) fn complete_operations(path: &str, item: &mut PathItem, tag: &str) {
    let words = path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let name: String = words.map(|word| format!("_{word}")).collect();
    let PathItem { get, post, put, patch, delete, .. } = item;
    for (method, operation) in
        [("get", get), ("post", post), ("put", put), ("patch", patch), ("delete", delete)]
    {
        let Some(operation) = operation else { continue };
        operation.operation_id = Some(format!("{method}{name}"));
        operation.tags = Some(vec![tag.into()]);
        for parameter in operation.parameters.iter_mut().flatten() {
            if let RefOr::T(parameter) = parameter
                && parameter.parameter_in == ParameterIn::Query
                && parameter.required == Required::False
            {
                parameter.extensions = Some([("allowEmptyValue", true)].into_iter().collect());
            }
        }
        let answers = &mut operation.responses.responses;
        for (status, any) in responses(&[
            ("4XX", "The request is refused, and `detail` says why", None),
            ("5XX", "The cache cannot do this now", None),
        ]) {
            answers.entry(status).or_insert(any);
        }
        for (_, answer) in answers.range_mut("4".to_owned()..) {
            if let RefOr::T(answer) = answer {
                let body = Content::new(Some(Ref::from_schema_name(problem::Body::name())));
                answer.content.insert(problem::MEDIA_TYPE.into(), body.into());
            }
        }
    }
}

/// Completes the routes' descriptions to a whole document, in which a route needs a token unless it
/// says otherwise.
pub(crate) fn document(mut api: OpenApi, public_url: &str, public_read: bool) -> OpenApi {
    api.info = Info::new("Local Content Cache", env!("CARGO_PKG_VERSION"));
    api.info.description = Some(OVERVIEW.into());
    api.servers = Some(vec![Server::new(public_url)]);
    // OpenAPI has no mark for a parameter that takes the rest of the path.
    api.paths.paths =
        api.paths.paths.into_iter().map(|(path, item)| (path.replace("{*", "{"), item)).collect();

    let token = SecurityRequirement::new("token", [""; 0]);
    api.security = Some([token].into_iter().chain(public_read.then(Default::default)).collect());
    let components = api.components.get_or_insert_default();
    components.schemas.insert(problem::Body::name().into(), problem::Body::schema());
    for (name, scheme, description) in [
        ("token", HttpAuthScheme::Bearer, "From `lcc token add`"),
        ("provider", HttpAuthScheme::Basic, "A provider's id and password"),
    ] {
        let mut http = Http::new(scheme);
        http.description = Some(description.into());
        components.add_security_scheme(name, SecurityScheme::Http(http));
    }
    api
}
