//! Logins to the web pages that last until their time is up, or until they are logged out of.

use lcc_catalog::LoginsHandle;
use lcc_io::Blocking;
use lcc_model::Sha256;
use lcc_net::Problem;
use lcc_net::pages::{Claim, Session, Sessions, SetCookie};

/// What any kind of login is made of.
#[derive(Clone)]
pub struct LoginStore {
    /// The key with which cookies are signed.
    pub key: Vec<u8>,
    pub ended: LoginsHandle,
}

/// One kind of login: its cookies, and the catalog's list of those that no longer count.
#[derive(Clone)]
pub struct Logins {
    pub sessions: Sessions,
    ended: LoginsHandle,
}

impl Logins {
    pub fn new(cookie: &'static str, store: &LoginStore, public_url: &str) -> Self {
        Self { sessions: Sessions::new(cookie, &store.key, public_url), ended: store.ended.clone() }
    }

    /// The session, if its cookie was signed for this credential and it has not ended.
    pub async fn verify(
        &self,
        claim: &Claim,
        credential: &Sha256,
    ) -> Result<Option<Session>, Problem> {
        let Some(session) = self.sessions.verify(claim, credential) else { return Ok(None) };
        let id = session.id;
        let has_ended = self.ended.run(move |ended| ended.has_ended(id)).await;
        Ok((!has_ended.map_err(Problem::storage)?).then_some(session))
    }

    /// Ends a session in every process, and returns the header that deletes its cookie.
    pub async fn log_out(
        &self,
        Session { id, expires_at, .. }: Session,
    ) -> Result<SetCookie, Problem> {
        self.ended.run(move |ended| ended.end(id, expires_at)).await.map_err(Problem::storage)?;
        Ok(self.sessions.log_out())
    }
}
