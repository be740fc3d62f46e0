//! The requests about one provider's releases: making them, and following them as a mirror.

use std::time::Duration;

use bytes::Bytes;
use lcc_model::{
    FilePage, MirrorName, MirrorReport, Ordered, Plan, ProviderId, Release, ReleaseId,
    ReleaseRequest, Releases, RollbackRequest, Secret, SentReport,
};
use reqwest::{Method, RequestBuilder, header::AUTHORIZATION};

use crate::transport::{TIMEOUT, within};
use crate::{Client, Error};

/// The largest answer, which is a page of files with the longest URLs.
const MAX_ANSWER: usize = 128 << 20;
/// How long the making of a release may take. A site's first release lists all of its documents.
const CREATE_TIMEOUT: Duration = Duration::from_secs(3600);

/// A [`Client`] for the releases of one provider.
#[derive(Clone)]
pub struct ReleaseClient {
    client: Client,
    provider: ProviderId,
    password: Option<Secret>,
}

impl ReleaseClient {
    /// If the provider's `password` is given, it is sent in place of the client's token.
    pub fn new(mut client: Client, provider: ProviderId, password: Option<Secret>) -> Self {
        if password.is_some() {
            client.headers.remove(AUTHORIZATION);
        }
        Self { client, provider, password }
    }

    pub async fn list(&self) -> Result<Releases, Error> {
        self.client.json(self.request(Method::GET, "releases"), TIMEOUT, MAX_ANSWER).await
    }

    /// Makes a release now, or schedules one, as `request` says.
    pub async fn create(&self, request: &ReleaseRequest) -> Result<Ordered, Error> {
        self.client
            .json(self.request(Method::POST, "releases").json(request), CREATE_TIMEOUT, MAX_ANSWER)
            .await
    }

    pub async fn roll_back(&self, request: &RollbackRequest) -> Result<Release, Error> {
        self.client
            .json(
                self.request(Method::POST, "releases/rollback").json(request),
                TIMEOUT,
                MAX_ANSWER,
            )
            .await
    }

    /// Drops the releases that are scheduled, and stops the one that is staging.
    pub async fn cancel(&self) -> Result<(), Error> {
        self.client.send(self.request(Method::POST, "releases/cancel"), TIMEOUT).await?;
        Ok(())
    }

    /// Drops a mirror, so that it no longer counts toward the quorum.
    pub async fn forget(&self, name: &MirrorName) -> Result<(), Error> {
        let request = self.request(Method::DELETE, "mirrors").query(&[("name", name)]);
        self.client.send(request, TIMEOUT).await?;
        Ok(())
    }

    /// Sends a mirror's report, and returns the present plan.
    pub async fn report(&self, report: &SentReport) -> Result<Plan, Error> {
        self.client
            .json(self.request(Method::POST, "mirrors").json(report), TIMEOUT, MAX_ANSWER)
            .await
    }

    pub async fn plan(&self) -> Result<Plan, Error> {
        self.client.json(self.request(Method::GET, "plan"), TIMEOUT, MAX_ANSWER).await
    }

    /// Returns the plan as soon as it differs from `known`, or else after `wait`.
    pub async fn next_plan(&self, known: &Plan, wait: Duration) -> Result<Plan, Error> {
        let request = (self.request(Method::GET, "plan"))
            .query(&[("installed", known.installed), ("staging", known.staging)])
            .query(&[("wait", wait.as_secs_f64())]);
        self.client.json(request, TIMEOUT + wait, MAX_ANSWER).await
    }

    /// Reads a page of a release's files, or of those that differ from the release `from`. If that
    /// release is no longer kept, the error is [`Error::CursorExpired`].
    pub async fn files(
        &self,
        release: ReleaseId,
        from: Option<ReleaseId>,
        after: u64,
    ) -> Result<FilePage, Error> {
        let request = self.request(Method::GET, &format!("releases/{release}/files"));
        self.client
            .json(request.query(&[("from", from)]).query(&[("after", after)]), TIMEOUT, MAX_ANSWER)
            .await
    }

    fn request(&self, method: Method, route: &str) -> RequestBuilder {
        let request = self.client.request(method, &format!("providers/{}/{route}", self.provider));
        match &self.password {
            Some(password) => request.basic_auth(self.provider, Some(password.reveal())),
            None => request,
        }
    }
}

#[doc(hidden)]
impl Client {
    /// Sends another client's request for `route` under `/v1/`, and returns the answer as it is. A
    /// relay uses this. The request's `Authorization` header replaces this client's token.
    pub async fn pass_on(
        &self,
        route: &str,
        request: http::Request<Bytes>,
    ) -> Result<http::Response<reqwest::Body>, Error> {
        let (head, body) = request.into_parts();
        let request = self.request(head.method, route).headers(head.headers).body(body);
        within(TIMEOUT + MirrorReport::HEARTBEAT, request.send()).await.map(Into::into)
    }
}
