//! The connection to the process above in the tree: jobs come down it, and results go up.

use std::io::{self, Read};
use std::{collections::HashMap, path::PathBuf, sync::Arc, time::Duration};

use lcc_bot::{Body, Failure, Fetch, Response, SetupError};
use lcc_io::{Backoff, unblock};
use lcc_model::Secret;
use lcc_net::{Connection, Listener, Stream};
use lcc_xml_schemas::robot::Element;
use tokio::sync::mpsc::{self, error::SendError};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::{TlsConnector, rustls::pki_types::ServerName};
use tokio_util::sync::CancellationToken;

use crate::downlink::check_token;
use crate::link::{self, Frame, HEARTBEAT, Inbound, LinkError, Outbound, SILENCE_TIMEOUT};
use crate::message::{self, job_element, job_of};
use crate::pool::Pool;
use crate::task::{Task, TaskResult};

/// The most bytes of a file that go into one `data` message.
const PIECE: usize = 256 << 10;
/// How long a refused first connection is tried again. The process above may be starting too.
const FIRST_CONNECT_WAIT: Duration = Duration::from_secs(5);
const RECONNECT: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(2));
/// The read timeout and the time between pings for a person, who types slowly.
const TYPING_TIMEOUT: Duration = Duration::from_secs(600);

/// A connection to the process from which a pool gets its jobs.
pub struct Uplink {
    address: String,
    tls: Option<TlsConnector>,
    token: Secret,
    link: Option<(Inbound, Outbound)>,
}

/// Who sends the jobs over a link.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Peer {
    Process,
    /// A person gets no pings, is told of a mistake, and may hang up and still read the answers.
    Person,
}

impl Uplink {
    /// `address` is `HOST:PORT`, or `tls://HOST:PORT`.
    pub fn new(address: &str, token: Secret, ca_files: &[PathBuf]) -> Result<Self, SetupError> {
        let secure = address.strip_prefix("tls://");
        let tls = secure.map(|_| lcc_outbound::tls_config(ca_files)).transpose()?;
        let tls = tls.map(|config| Arc::new(config).into());
        Ok(Self { address: secure.unwrap_or(address).to_owned(), tls, token, link: None })
    }

    /// Connects for the first time, so that a wrong address or token shows at the start.
    pub async fn connect(&mut self) -> Result<(), LinkError> {
        let deadline = Instant::now() + FIRST_CONNECT_WAIT;
        loop {
            match self.dial().await {
                Err(LinkError::Io(error))
                    if error.kind() == io::ErrorKind::ConnectionRefused
                        && Instant::now() < deadline =>
                {
                    sleep(RECONNECT.first).await;
                }
                link => {
                    self.link = Some(link?);
                    return Ok(());
                }
            }
        }
    }

    /// Runs jobs on `pool` for ever, connecting again whenever the link breaks.
    pub async fn serve(mut self, pool: &Pool) {
        let mut failures = 0u32;
        loop {
            let link = match self.link.take() {
                Some(link) => Ok(link),
                None => self
                    .dial()
                    .await
                    .inspect(|_| tracing::info!(address = self.address, "connected again")),
            };
            match link {
                Ok((inbound, outbound)) => {
                    let error = run_link(pool, inbound, outbound, Peer::Process)
                        .await
                        .err()
                        .unwrap_or(LinkError::Closed);
                    tracing::warn!(address = self.address, %error, "the link is lost; connecting again");
                    failures = 0;
                }
                Err(error @ LinkError::Refused(_)) => {
                    tracing::warn!(address = self.address, %error, "cannot connect")
                }
                Err(error) => tracing::debug!(address = self.address, %error, "cannot connect"),
            }
            failures = failures.saturating_add(1);
            sleep(RECONNECT.after(failures)).await;
        }
    }

    /// Connects, and presents the token.
    async fn dial(&self) -> Result<(Inbound, Outbound), LinkError> {
        let (mut inbound, mut outbound) = link::split(
            timeout(SILENCE_TIMEOUT, self.open()).await.map_err(|_| LinkError::Silent)??,
        );
        outbound.send(Element::new("hello").with("token", self.token.reveal())).await?;
        let answer = inbound.next().await?.element;
        match answer.name.as_str() {
            "welcome" => Ok((inbound, outbound)),
            "refused" => Err(LinkError::Refused(answer.required("reason")?)),
            _ => Err(answer.error("this is not a port for robots").into()),
        }
    }

    async fn open(&self) -> io::Result<Box<dyn Stream>> {
        let stream = tokio::net::TcpStream::connect(&self.address).await?;
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else { return Ok(Box::new(stream)) };
        let host =
            self.address.rsplit_once(':').map_or("", |(host, _)| host.trim_matches(['[', ']']));
        Ok(Box::new(
            tls.connect(ServerName::try_from(host.to_owned()).map_err(io::Error::other)?, stream)
                .await?,
        ))
    }
}

/// Takes jobs from whoever connects, such as a person with `nc`. With a token, `hello` comes first.
pub async fn take_typed_jobs(
    pool: Pool,
    listener: Listener,
    token: Option<Secret>,
    stop: CancellationToken,
) {
    let handler = move |Connection { stream, peer, .. }| {
        let (pool, token) = (pool.clone(), token.clone());
        let conversation = async move {
            let (mut inbound, mut outbound) = link::split(stream);
            inbound.read_timeout = TYPING_TIMEOUT;
            if let Some(token) = &token {
                check_token(token, &mut inbound, &mut outbound).await?;
            }
            run_link(&pool, inbound, outbound, Peer::Person).await
        };
        async move {
            if let Err(error) = conversation.await {
                tracing::info!(%peer, %error, "a connection ended");
            }
        }
    };
    listener.serve(stop, handler).await;
}

/// Runs the jobs of one link. When it breaks they are dropped, since they go to another robot.
async fn run_link(
    pool: &Pool,
    mut inbound: Inbound,
    mut outbound: Outbound,
    peer: Peer,
) -> Result<(), LinkError> {
    let is_person = peer == Peer::Person;
    let (frames, outgoing) = mpsc::channel(16);
    let mut sending = std::pin::pin!(
        outbound.send_all(outgoing, if is_person { TYPING_TIMEOUT } else { HEARTBEAT })
    );
    let mut jobs = JoinSet::new();
    let ended = tokio::select! {
        biased;
        ended = &mut sending => return ended,
        () = report_capacity(pool, &frames), if !is_person => return Ok(()),
        ended = take_jobs(pool, &mut inbound, &frames, &mut jobs) => ended,
    };
    match ended {
        LinkError::Closed if is_person => {}
        LinkError::Protocol(error) if is_person => {
            frames.try_send(Element::new("refused").with("reason", error).into()).ok();
        }
        error => return Err(error),
    }
    drop(frames);
    sending.await
}

/// Sends the pool's tree of machines: at once when the capacity changes, and within a second of any
/// other change.
async fn report_capacity(pool: &Pool, frames: &mpsc::Sender<Frame>) {
    let (mut capacity, mut told) = (pool.capacity(), None);
    loop {
        let tree = pool.tree();
        if told.as_ref() != Some(&tree)
            && frames.send(message::capacity(&tree).into()).await.is_err()
        {
            return;
        }
        told = Some(tree);
        timeout(Duration::from_secs(1), capacity.changed()).await.ok();
    }
}

/// Starts and cancels jobs as messages arrive. Returns the error that ended the link.
async fn take_jobs(
    pool: &Pool,
    inbound: &mut Inbound,
    frames: &mpsc::Sender<Frame>,
    jobs: &mut JoinSet<u64>,
) -> LinkError {
    let mut running = HashMap::<u64, AbortHandle>::new();
    let mut take = async || {
        let frame = inbound.next().await?;
        while let Some(ended) = jobs.try_join_next() {
            if let Ok(job) = ended {
                running.remove(&job);
            }
        }
        let job = job_of(&frame.element)?;
        if frame.element.name == "cancel" {
            if let Some(handle) = running.remove(&job) {
                handle.abort();
            }
        } else {
            let (task, pool, frames) = (message::read_task(&frame)?, pool.clone(), frames.clone());
            let handle = jobs.spawn(async move {
                let task = message::add_rules(task, frame.bytes).await;
                // A link that has broken needs no answer.
                answer(&pool, job, &task, &frames).await.ok();
                job
            });
            running.insert(job, handle);
        }
        Ok(())
    };
    loop {
        if let Err(error) = take().await {
            return error;
        }
    }
}

/// Runs a job and sends its result. If the pool has no workers, the job is given back.
async fn answer(
    pool: &Pool,
    job: u64,
    task: &Task,
    frames: &mpsc::Sender<Frame>,
) -> Result<(), SendError<Frame>> {
    let last = match pool.run(task).await {
        None => {
            // Its capacity goes first, or the job would come straight back.
            frames.send(message::capacity(&pool.tree()).into()).await?;
            job_element(job, "returned").into()
        }
        Some(TaskResult::Robots(Ok(robots))) => {
            Frame { element: job_element(job, "rules"), bytes: robots.to_string().into_bytes() }
        }
        Some(TaskResult::Robots(Err(failure))) => message::failure(job, &failure).into(),
        Some(TaskResult::Fetch(Fetch { wire_bytes, moved_to, result })) => {
            let element = match result {
                Err(failure) => message::failure(job, &failure),
                Ok(Response::NotModified { noindex, usage }) => job_element(job, "unchanged")
                    .with_some("noindex", noindex.then_some(true))
                    .with_some("usage", (!usage.is_empty()).then_some(usage)),
                Ok(Response::Page(page)) => {
                    let element = message::page(job, &page);
                    let sent = send_body(job, page.body, frames).await;
                    sent.map_or_else(
                        |error| message::failure(job, &Failure::Scratch(error.to_string())),
                        |()| element,
                    )
                }
            };
            message::with_move(element, moved_to.as_ref()).with("wire_bytes", wire_bytes).into()
        }
    };
    frames.send(last).await
}

async fn send_body(job: u64, body: Body, frames: &mpsc::Sender<Frame>) -> io::Result<()> {
    let send = async |bytes| {
        frames
            .send(Frame { element: job_element(job, "data"), bytes })
            .await
            .map_err(io::Error::other)
    };
    let mut file = match body {
        Body::Memory(bytes) => return send(bytes).await,
        Body::File(file) => file,
    };
    loop {
        let mut piece = Vec::with_capacity(PIECE);
        let read;
        (read, piece, file) = unblock(move || {
            (file.by_ref().take(PIECE as u64).read_to_end(&mut piece), piece, file)
        })
        .await;
        match read? {
            0 => return Ok(()),
            _ => send(piece).await?,
        }
    }
}
