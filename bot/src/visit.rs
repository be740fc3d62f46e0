//! The requests that one URL takes: the first, its redirects, and reading the last one's body.

use std::{error::Error, io};

use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderValue};
use http::{StatusCode, Uri};
use hyper::body::{Body as _, Incoming};
use lcc_io::try_unblock;
use lcc_model::WebUrl;

use crate::body::{Allowance, Body, Collector};
use crate::deadline::{Deadline, Expired};
use crate::decode::Codings;
use crate::redirects::Redirects;
use crate::{
    Failure, Freshness, Payload, Push, connection::Connection, decode, headers, shared::Shared,
};

/// The largest unwanted body that is read to its end, which is cheaper than a new connection.
const WORTH_DRAINING: u64 = 16 << 10;

/// All the requests for one URL, under one deadline.
pub struct Visit<'a> {
    bot: &'a Shared,
    deadline: Deadline,
    /// The body bytes that have been read so far, before decoding.
    pub wire_bytes: u64,
    /// The `Accept` of its requests.
    pub accept: HeaderValue,
    pub redirects: Redirects,
}

/// A response whose body is still to be read.
pub struct Answer {
    pub url: WebUrl,
    pub status: StatusCode,
    pub headers: HeaderMap,
    body: Incoming,
    connection: Connection,
    /// See [`Wire::may_be_cut`].
    may_be_cut: bool,
}

/// A response with its whole body, as that was on the wire.
pub struct Wire {
    pub url: WebUrl,
    pub headers: HeaderMap,
    pub body: Body,
    /// True if the body has no length, and its TLS connection ended without `close_notify`. Many
    /// servers end so, but so does a connection that breaks.
    pub may_be_cut: bool,
}

impl<'a> Visit<'a> {
    pub fn new(bot: &'a Shared, deadline: Deadline) -> Self {
        let accept = HeaderValue::from_static("*/*");
        Self { bot, deadline, wire_bytes: 0, accept, redirects: Redirects::default() }
    }

    /// Requests `url`, and then each redirect target that `admit` accepts.
    pub async fn follow<Admitted: Future<Output = Result<(), Failure>>>(
        &mut self,
        url: &WebUrl,
        mut freshness: &Freshness,
        max_redirects: usize,
        admit: impl Fn(WebUrl) -> Admitted,
    ) -> Result<Answer, Failure> {
        let mut url = url.clone();
        loop {
            let answer = self.get(url, freshness).await?;
            if !Redirects::is_redirect(answer.status) {
                return Ok(answer);
            }
            url =
                self.redirects.take(&answer.url, answer.status, &answer.headers, max_redirects)?;
            // Validators describe one URL. Another could match them by chance.
            if matches!(freshness, Freshness::Revalidate(_)) {
                freshness = &Freshness::Current;
            }
            self.discard(answer).await;
            admit(url.clone()).await?;
        }
    }

    /// Sends one GET, on a kept connection if there is one.
    async fn get(&mut self, url: WebUrl, freshness: &Freshness) -> Result<Answer, Failure> {
        let kept = self.bot.pool.take(url.origin_str());
        self.exchange(url, kept, |request| headers::ask_for(freshness, request.headers_mut())).await
    }

    /// Sends a request to a subscriber.
    pub async fn push(&mut self, push: Push) -> Result<Answer, Failure> {
        let Push { method, url, headers, mut payload } = push;
        // A kept connection may turn out to be closed, and pieces cannot be sent again.
        let kept = match payload {
            Payload::Whole(_) => self.bot.pool.take(url.origin_str()),
            Payload::Pieces { .. } => None,
        };
        let complete = |request: &mut http::Request<Payload>| {
            *request.method_mut() = method.clone();
            request.headers_mut().extend(headers.clone());
            *request.body_mut() = payload.take_for_attempt();
        };
        self.exchange(url, kept, complete).await
    }

    /// Sends a GET for `url`, after `complete` has changed it. If the `kept` connection turns out
    /// to be closed, the request is sent once more on a new one.
    async fn exchange(
        &mut self,
        url: WebUrl,
        mut kept: Option<Connection>,
        mut complete: impl FnMut(&mut http::Request<Payload>),
    ) -> Result<Answer, Failure> {
        loop {
            let reused = kept.is_some();
            let mut connection = match kept.take() {
                Some(connection) => connection,
                None => self.dial(&url).await?,
            };
            let mut request = self.request(&url).map_err(Failure::broken)?;
            complete(&mut request);
            let (head, body) = match self.deadline.limit(connection.send(request)).await? {
                // The site closed the connection as it was reused, silently or with a 408.
                Err(_) if reused => continue,
                Ok(reply) if reused && reply.status() == StatusCode::REQUEST_TIMEOUT => continue,
                reply => reply.map_err(Failure::broken)?.into_parts(),
            };
            // A 407 says nothing about the page, so it must not pass for the site's answer.
            if head.status == StatusCode::PROXY_AUTHENTICATION_REQUIRED {
                return Err(Failure::Connect("the proxy: it wants other credentials".into()));
            }
            return Ok(Answer {
                url,
                status: head.status,
                headers: head.headers,
                body,
                connection,
                may_be_cut: false,
            });
        }
    }

    async fn dial(&mut self, url: &WebUrl) -> Result<Connection, Failure> {
        // Boxed, since a TLS handshake would make every fetch's future several times larger.
        let dialled = self.deadline.limit(Box::pin(self.bot.dialer.dial(url))).await;
        dialled.map_err(|Expired(why)| Failure::Connect(format!("{}: {why}", url.authority())))?
    }

    /// A GET for `url`, with the fields that every request has.
    fn request(&self, url: &WebUrl) -> http::Result<http::Request<Payload>> {
        let proxy = self.bot.dialer.proxy.as_ref().filter(|_| !url.is_https());
        let target = if proxy.is_some() { url.as_str() } else { url.path_and_query() };
        let mut request = http::Request::new(Payload::default());
        *request.uri_mut() = Uri::try_from(target)?;
        let fields = request.headers_mut();
        fields.insert(header::HOST, url.authority().try_into()?);
        fields.insert(header::USER_AGENT, self.bot.user_agent.clone());
        fields.insert(header::ACCEPT, self.accept.clone());
        fields.insert(header::ACCEPT_ENCODING, HeaderValue::from_static(decode::ACCEPTED));
        if let Some(cookies) = self.redirects.cookies_for(url) {
            fields.insert(header::COOKIE, cookies);
        }
        if let Some(credentials) = proxy.and_then(|proxy| proxy.authorization.clone()) {
            fields.insert(header::PROXY_AUTHORIZATION, credentials);
        }
        Ok(request)
    }

    /// Reads the next piece of the body, within the deadline and the pace.
    async fn read(&mut self, answer: &mut Answer) -> Result<Option<Bytes>, Failure> {
        let piece = self.deadline.limit(answer.connection.read(&mut answer.body)).await?;
        let piece = match piece {
            Err(error)
                if is_abrupt_end(&error) && headers::ends_with_connection(&answer.headers) =>
            {
                answer.may_be_cut = true;
                None
            }
            piece => piece.map_err(Failure::broken)?,
        };
        self.wire_bytes += piece.as_ref().map_or(0, |piece| piece.len() as u64);
        self.deadline.keep_pace(self.wire_bytes).await;
        Ok(piece)
    }

    /// Reads the whole body as it is on the wire.
    pub async fn read_body(
        &mut self,
        mut answer: Answer,
        room: Allowance,
    ) -> Result<Wire, Failure> {
        let mut collector = Collector::new(room, answer.body.size_hint().lower())?;
        while let Some(piece) = self.read(&mut answer).await? {
            collector = collector.receive(piece).await?;
        }
        self.bot.pool.keep(answer.connection);
        let Answer { url, headers, may_be_cut, .. } = answer;
        Ok(Wire { url, headers, body: collector.finish(), may_be_cut })
    }

    /// Reads the first `max_bytes` of the decoded body.
    pub async fn read_start(
        &mut self,
        mut answer: Answer,
        max_bytes: usize,
    ) -> Result<Vec<u8>, Failure> {
        let codings = Codings::of(&answer.headers)?.all();
        let enough = max_bytes.saturating_add(if codings.is_empty() { 0 } else { decode::BLOCK });
        let mut wire = Vec::new();
        while wire.len() < enough {
            let Some(piece) = self.read(&mut answer).await? else {
                self.bot.pool.keep(answer.connection);
                break;
            };
            wire.extend_from_slice(&piece);
        }
        if codings.is_empty() {
            wire.truncate(max_bytes);
            return Ok(wire);
        }
        try_unblock(move || decode::start(&wire, &codings, max_bytes)).await?
    }

    /// Skips the body, keeping the connection if that is cheap. A failure only costs the connection.
    pub async fn discard(&mut self, mut answer: Answer) {
        if answer.body.size_hint().upper().is_none_or(|size| size > WORTH_DRAINING) {
            return;
        }
        while let Ok(piece) = self.read(&mut answer).await {
            if piece.is_none() {
                self.bot.pool.keep(answer.connection);
                return;
            }
        }
    }
}

/// True for the error of a TLS connection that ended without `close_notify`.
fn is_abrupt_end(error: &hyper::Error) -> bool {
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    let mut failures = causes.filter_map(|cause| cause.downcast_ref::<io::Error>());
    failures.any(|failure| failure.kind() == io::ErrorKind::UnexpectedEof)
}
