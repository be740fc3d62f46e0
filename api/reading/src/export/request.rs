//! What a client asks to have exported.

use lcc_auth::Reader;
use lcc_net::{Params, Problem};
use lcc_store::{Cursors, Selection};

use crate::selection;

pub struct Request {
    pub selection: Selection,
    pub since: Cursors,
    pub limit: Option<usize>,
    pub content: bool,
}

impl Request {
    pub fn take(params: &mut Params, reader: &Reader) -> Result<Self, Problem> {
        let (selection, since) = selection::take(params, reader)?;
        Ok(Self { selection, since, limit: selection::Limit::take(params)?.limit, content: true })
    }
}
