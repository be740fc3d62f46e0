//! The bot's operations: fetching a page or robots.txt, probing a file, and pushing to a
//! subscriber.

use std::{future::ready, sync::Arc, time::Duration};

use http::HeaderValue;
use jiff::Timestamp;
use lcc_io::{Claim, bounds::Sockets, try_unblock};
use lcc_model::{Origin, ResponseHead, WebUrl};
use tokio::sync::Semaphore;

use crate::body::{Allowance, Limits};
use crate::robots_cache::RobotsCache;
use crate::shared::Shared;
use crate::visit::{Answer, Visit};
use crate::{
    Config, Failure, Fetch, Freshness, Page, Probe, Push, Request, Response, Robots, SetupError,
};
use crate::{
    deadline::Deadline, dial::Dialer, guard::Guard, headers, noindex, pool::Pool, proxy::Proxy,
};

const MAX_REDIRECTS: usize = 10;
/// The redirects that are followed for robots.txt (RFC 9309, section 2.3.1.2).
const ROBOTS_REDIRECTS: usize = 5;
const PROBE_TIMEOUT: Duration = Duration::from_secs(10);
/// The bytes a second at which a subscriber must take a payload.
const SLOWEST_PUSH: u64 = 256 << 10;

/// Fetches any number of URLs at once. Clones share their connections.
#[derive(Clone)]
pub struct Bot(Arc<Shared>);

impl Bot {
    pub fn new(config: Config) -> Result<Self, SetupError> {
        let user_agent = HeaderValue::from_str(&config.user_agent);
        let proxy = config.proxy.map(|text| Proxy::parse(&text).ok_or(SetupError::Proxy));
        Ok(Self(Arc::new(Shared {
            dialer: Dialer {
                guard: Guard { allowed: config.allow_net },
                proxy: proxy.transpose()?,
                tls: Arc::new(lcc_outbound::tls_config(&config.ca_files)?).into(),
            },
            pool: Pool::default(),
            checks: Semaphore::new(Sockets::Checks.count()),
            robots: RobotsCache::new(config.robots_ttl),
            user_agent: user_agent.map_err(|_| SetupError::UserAgent(config.user_agent))?,
            limits: Limits { max_body: config.max_body, space: config.space },
            timeout: config.timeout,
            idle_timeout: config.idle_timeout,
        })))
    }

    /// Fetches one page, following the redirects that stay in the request's scope.
    ///
    /// If the disk has no room for the body beside the others, it waits for its turn and asks again.
    pub async fn fetch(&self, request: &Request) -> Fetch {
        let space = &self.0.limits.space;
        let first = self.fetch_under(space.claim(), request).await;
        let Err(Failure::NoRoom(refused)) = first.result else { return first };
        match space.take_turn(refused).await {
            Ok(claim) => {
                // Boxed, or it would double this future.
                let second = Box::pin(self.fetch_under(claim, request)).await;
                Fetch { wire_bytes: first.wire_bytes + second.wire_bytes, ..second }
            }
            Err(refused) => Fetch { result: Err(Failure::NoRoom(refused)), ..first },
        }
    }

    async fn fetch_under(&self, claim: Claim, request: &Request) -> Fetch {
        let mut visit = Visit::new(&self.0, self.deadline().paced(request.pace));
        if let Some(accept) = request.accept.as_ref().and_then(headers::accept) {
            visit.accept = accept;
        }
        let room = Allowance { max_body: self.0.limits.max_body, claim };
        let result = self.page(&mut visit, request, room).await;
        Fetch { wire_bytes: visit.wire_bytes, moved_to: visit.redirects.moved_to(), result }
    }

    /// Does the work of [`Self::fetch`], whose `visit` counts the bytes even if this fails.
    async fn page(
        &self,
        visit: &mut Visit<'_>,
        request: &Request,
        room: Allowance,
    ) -> Result<Response, Failure> {
        // Boxed, since it may make a request of its own, which would double this future.
        let admit = |target| Box::pin(self.admit(request, target));
        let answer = visit.follow(&request.url, &request.freshness, MAX_REDIRECTS, admit).await?;
        let redirected = answer.url != request.url;
        let conditional = !redirected
            && matches!(&request.freshness, Freshness::Revalidate(sent) if !sent.is_empty());
        let result = match answer.status.as_u16() {
            status @ (200 | 203 | 204) => {
                let response = ResponseHead {
                    status,
                    headers: headers::to_store(&answer.headers),
                    final_url: redirected.then(|| answer.url.clone()),
                };
                let wire = visit.read_body(answer, room.clone()).await?;
                let mut page = Page::read(wire, request.expected, room).await?;
                page.response = Some(response);
                if redirected {
                    page.validators = Default::default();
                }
                return Ok(Response::Page(page));
            }
            304 if conditional => {
                let fields = answer.headers.iter().map(|(name, it)| (name.as_str(), it.as_bytes()));
                let usage = lcc_model::ContentUsage::of_headers(fields);
                Ok(Response::NotModified { noindex: noindex::in_headers(&answer.headers), usage })
            }
            304 => Err(Failure::Broken("304 Not Modified to an unconditional request".into())),
            206 => Err(Failure::Broken("206 Partial Content to a request for all of it".into())),
            _ => Err(status_failure(&answer)),
        };
        visit.discard(answer).await;
        result
    }

    /// Refuses a redirect to `target` that leaves the request's scope, or that robots.txt bars.
    async fn admit(&self, request: &Request, target: WebUrl) -> Result<(), Failure> {
        if !request.scope.0.iter().any(|prefix| prefix.admits_redirect(&target)) {
            return Err(Failure::OutOfScope(target.to_string()));
        }
        let rules = match &request.robots {
            None => return Ok(()),
            Some(own) if target.origin_str() == request.url.origin_str() => own.clone(),
            Some(_) => self.cached_robots(target.origin()).await?,
        };
        if rules.judge(&target).await { Ok(()) } else { Err(Failure::Robots) }
    }

    async fn cached_robots(&self, origin: Origin) -> Result<Arc<Robots>, Failure> {
        if let Some(rules) = self.0.robots.get(&origin) {
            return Ok(rules);
        }
        let rules = Arc::new(self.robots(&origin).await?);
        self.0.robots.insert(origin, rules.clone());
        Ok(rules)
    }

    /// Fetches the robots.txt of `origin`. A missing file allows everything. After an error, RFC
    /// 9309 allows nothing there for the time being.
    pub async fn robots(&self, origin: &Origin) -> Result<Robots, Failure> {
        let mut visit = Visit::new(&self.0, self.deadline());
        let url = origin.robots_txt();
        let answer = match visit
            .follow(&url, &Freshness::Current, ROBOTS_REDIRECTS, |_| ready(Ok(())))
            .await
        {
            // Redirects that lead nowhere count as a missing file.
            Err(Failure::BadRedirect(_)) => return Ok(Robots::default()),
            answer => answer?,
        };
        let result = match answer.status.as_u16() {
            200..300 => {
                // One byte more tells the parser whether the last line is whole.
                let text = visit.read_start(answer, Robots::MAX_BYTES + 1).await?;
                return Ok(try_unblock(move || Robots::parse(&text)).await?);
            }
            429 | 500.. => Err(status_failure(&answer)),
            _ => Ok(Robots::default()),
        };
        visit.discard(answer).await;
        result
    }

    /// Reads the start of a proof-of-control file, whatever its status, past any cache.
    /// A redirect that `follow` refuses is not requested.
    pub async fn probe(
        &self,
        url: &WebUrl,
        max_bytes: usize,
        follow: impl Fn(&WebUrl) -> bool + Send,
    ) -> Result<Probe, Failure> {
        let _turn = self.0.checks.acquire().await;
        let deadline = Deadline::new(PROBE_TIMEOUT, "the time for a check", self.0.idle_timeout);
        let mut visit = Visit::new(&self.0, deadline);
        let admit = move |to: WebUrl| {
            ready(if follow(&to) { Ok(()) } else { Err(Failure::OutOfScope(to.to_string())) })
        };
        let answer = visit.follow(url, &Freshness::Reload, MAX_REDIRECTS, admit).await?;
        Ok(Probe {
            url: answer.url.clone(),
            status: answer.status.as_u16(),
            content_type: headers::content_type(&answer.headers),
            body: visit.read_start(answer, max_bytes).await?,
        })
    }

    /// Sends a request to a subscriber. Succeeds if the answer is a 2xx, and follows no redirect.
    pub async fn push(&self, push: Push) -> Result<(), Failure> {
        // No answer is due while the payload is on its way.
        let sending = Duration::from_secs(push.payload.length() / SLOWEST_PUSH);
        let deadline =
            Deadline::new(self.0.timeout, "fetch.timeout", self.0.idle_timeout + sending);
        let mut visit = Visit::new(&self.0, deadline);
        let answer = visit.push(push).await?;
        let result = if answer.status.is_success() { Ok(()) } else { Err(status_failure(&answer)) };
        visit.discard(answer).await;
        result
    }

    /// Asks the address guard about `url` as it resolves now, without connecting.
    pub async fn check_address(&self, url: &WebUrl) -> Result<(), Failure> {
        let mut deadline = Deadline::new(PROBE_TIMEOUT, "the time for a check", PROBE_TIMEOUT);
        deadline.limit(self.0.dialer.check(url)).await?
    }

    fn deadline(&self) -> Deadline {
        Deadline::new(self.0.timeout, "fetch.timeout", self.0.idle_timeout)
    }
}

fn status_failure(answer: &Answer) -> Failure {
    let retry_after = headers::retry_after(&answer.headers, Timestamp::now());
    Failure::Status { status: answer.status.as_u16(), retry_after }
}
