//! `POST /v1/query`: a selection that is asked for and answered in XML.

use axum::extract::{Request, State};
use axum::response::Response;
use lcc_auth::Reader;
use lcc_model::Invalid;
use lcc_net::{Problem, Query};

use crate::export::{self, xml::Xml};
use crate::{selection, state::Api};

const LARGEST_QUERY: usize = 256 << 10;

lcc_net::query! {
    /// What the result includes besides the live documents' descriptions.
    struct Included {
        /// Whether the bytes are included
        content: Option<bool> = yes_or_no,
        /// Whether removals are included; by default, yes
        removals: Option<bool> = yes_or_no,
    }
}

/// A selection as XML
///
/// The filters are attributes of the query, or parameters of the URL as on the other routes.
#[utoipa::path(post, path = "/v1/query",
    params(selection::Filters, selection::RenditionQuery, selection::Limit, Included),
    request_body(content = String, content_type = "application/xml", example = "<lococa:query/>"),
    responses(
        (status = 200, description = "It ends with the cursor", content_type = "application/xml"),
        (status = 410, description = "The cursor has expired: start again without `since`"),
    ))]
pub async fn query(
    State(api): State<Api>,
    reader: Reader,
    Query(mut params): Query,
    request: Request,
) -> Result<Response, Problem> {
    let body = lcc_net::body(request, LARGEST_QUERY).await?;
    params.extend(lcc_xml_schemas::query::read(&body).map_err(|error| error.refusal())?);

    let mut request = export::Request::take(&mut params, &reader)?;
    let Included { content, removals } = Included::take(&mut params)?;
    request.content = content.unwrap_or(false);
    request.selection.live_only = !removals.unwrap_or(true);
    params.finish()?;
    export::respond(&api, &reader, request, |_, _| Ok(Xml::default())).await
}

fn yes_or_no(text: &str) -> Result<bool, Invalid> {
    match text {
        "yes" | "true" => Ok(true),
        "no" | "false" => Ok(false),
        _ => Err(Invalid::new(text, "yes or no")),
    }
}
