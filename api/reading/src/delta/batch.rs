//! `POST /v1/contents`: many small bodies at once, compressed, and as deltas where they can be.

use axum::extract::{Request, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use lcc_auth::Reader;
use lcc_delta::batch::{Answer, Ask, LARGEST_REQUEST, MEDIA_TYPE, whole_frame};
use lcc_delta::{DCZ_HEADER, Format, IN_MEMORY};
use lcc_model::{ProviderId, Sha256};
use lcc_net::{NoQuery, Problem, openapi::Binary};
use lcc_packs::Body;
use lcc_store::StoreReader;

use super::{Delta, Maker};
use crate::problems::{unreadable, unreadable_stream};
use crate::state::Api;

/// How many bytes of bodies one batch may read. The client asks for the rest one by one.
const BUDGET: u64 = 4 * IN_MEMORY;
/// The largest whole frame that is sent to a client whose base the cache does not hold. Above this
/// size, the client does better to send its signatures.
const LARGEST_WITHOUT_BASE: usize = 16 << 10;

/// Many small bodies at once, as deltas where they can be
#[utoipa::path(post, path = "/v1/contents",
    request_body(content = Option<Binary>, content_type = "application/octet-stream"),
    responses(
        (status = 200, description = "In the order asked", content_type = "application/vnd.lcc.batch"),
    ))]
pub async fn contents(
    State(api): State<Api>,
    reader: Reader,
    _: NoQuery,
    request: Request,
) -> Result<Response, Problem> {
    let asks = Ask::decode_all(&lcc_net::body(request, LARGEST_REQUEST).await?)
        .map_err(|fault| Problem::bad_request(format_args!("the body is no batch: {fault}")))?;
    let mut all_alone = Vec::new();
    for _ in &asks {
        Answer::Alone.encode(&mut all_alone);
    }
    let (store, among) = (api.store.clone(), reader.providers().map(Vec::from));
    let shared = api.clone();
    let work = move |maker: &Maker| {
        let room = shared.answers.room(&reader.party, BUDGET);
        let mut batch = Batch { store, maker, among, budget: room.bytes(), reply: Vec::new() };
        for ask in asks {
            batch.answer(ask)?;
        }
        Ok::<_, Problem>(room.fill(batch.reply.into_boxed_slice()))
    };
    let reply = api.deltas.in_turn(IN_MEMORY, work).await.unwrap_or(Ok(all_alone.into()))?;
    Ok(([(header::CONTENT_TYPE, MEDIA_TYPE)], reply).into_response())
}

/// The reply to one batch, while it is being written.
struct Batch<'a> {
    store: StoreReader,
    maker: &'a Maker,
    /// The providers that the reader may read. `None` is all of them.
    among: Option<Vec<ProviderId>>,
    /// What is left of [`BUDGET`], or of the reader's room if that is less.
    budget: u64,
    reply: Vec<u8>,
}

impl Batch<'_> {
    fn answer(&mut self, ask: Ask) -> Result<(), Problem> {
        let Some(new) = self.open(ask.sha256)? else {
            Answer::Gone.encode(&mut self.reply);
            return Ok(());
        };
        let frame = self.frame(ask, new)?;
        frame.as_deref().map_or(Answer::Alone, Answer::Frame).encode(&mut self.reply);
        Ok(())
    }

    /// The delta or the compressed body for `ask`. `None` if the client has to ask for it alone.
    fn frame(&mut self, ask: Ask, new: Body) -> Result<Option<Vec<u8>>, Problem> {
        let old = match ask.base {
            Some(base) => self.open(base)?,
            None => None,
        };
        if !self.try_charge(&new) {
            return Ok(None);
        }
        if let Some(old) = &old
            && !self.try_charge(old)
        {
            return Ok(None);
        }
        let Some(old) = old else {
            let frame = whole(new)?;
            return Ok((ask.base.is_none() || frame.len() <= LARGEST_WITHOUT_BASE).then_some(frame));
        };
        match self.maker.make(Format::Dcz, old.into(), new.into()).map_err(unreadable_stream)? {
            Some(Delta::Small(dcz)) => Ok(Some(dcz[DCZ_HEADER..].into())),
            _ => self.open(ask.sha256)?.map(whole).transpose(),
        }
    }

    fn open(&self, sha256: [u8; 32]) -> Result<Option<Body>, Problem> {
        self.store.body(&Sha256(sha256), self.among.as_deref()).map_err(unreadable)
    }

    /// Takes the body's size from the budget. Returns false, and takes nothing, if it is too large.
    fn try_charge(&mut self, body: &Body) -> bool {
        let size = body.digests().size;
        let fits = size <= IN_MEMORY.min(self.budget);
        self.budget -= if fits { size } else { 0 };
        fits
    }
}

/// A frame with the whole body, compressed.
fn whole(body: Body) -> Result<Vec<u8>, Problem> {
    whole_frame(&body.into_bytes().map_err(unreadable)?).map_err(Problem::unavailable)
}
