//! The robots and multiplexers that connect to this process, as workers of its pool.

use lcc_bot::{Body, Collector, Failure, Fetch, Freshness, Limits, Response, Robots};
use lcc_model::{Hasher, Secret};
use lcc_net::{Connection, Listener};
use lcc_xml_schemas::robot::Element;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::link::{self, Frame, HEARTBEAT, Inbound, LinkError, Outbound};
use crate::message::{self, job_of};
use crate::pool::{Pool, WorkerGuard};
use crate::remote::Remote;
use crate::task::{Task, TaskResult};

/// The server to which robots and multiplexers connect, to become workers of a pool.
#[derive(Clone)]
pub struct Gateway {
    pub pool: Pool,
    pub token: Secret,
    /// The limits on the bodies that workers send.
    pub limits: Limits,
}

/// Reads a `hello`, and sends `welcome` if it has the token, or else `refused`.
pub(crate) async fn check_token(
    token: &Secret,
    inbound: &mut Inbound,
    outbound: &mut Outbound,
) -> Result<(), LinkError> {
    let hello = tokio::time::timeout(inbound.read_timeout, inbound.next())
        .await
        .map_err(|_| LinkError::Silent)??
        .element;
    if hello.name == "hello"
        && Secret::new(&hello.required::<String>("token")?).matches(&token.hash())
    {
        return Ok(outbound.send(Element::new("welcome")).await?);
    }
    let reason = "the cluster token (LCC_CLUSTER_TOKEN) is wrong or missing";
    outbound.send(Element::new("refused").with("reason", reason)).await?;
    Err(LinkError::Refused(reason.into()))
}

impl Gateway {
    pub async fn serve(self, listener: Listener, stop: CancellationToken) {
        let stopping = stop.clone();
        let handler = move |connection: Connection| {
            let (gateway, peer, stop) = (self.clone(), connection.peer, stopping.clone());
            async move {
                if let Some(Err(error)) =
                    stop.run_until_cancelled(gateway.serve_connection(connection)).await
                {
                    tracing::warn!(%peer, %error, "a robot's connection ended; its jobs go to others");
                }
            }
        };
        listener.serve(stop, handler).await;
    }

    async fn serve_connection(
        &self,
        Connection { stream, peer, admission }: Connection,
    ) -> Result<(), LinkError> {
        let (mut inbound, mut outbound) = link::split(stream);
        check_token(&self.token, &mut inbound, &mut outbound).await?;
        admission.confirm(&());
        let machine = message::read_capacity(&inbound.next().await?.element)?;
        tracing::info!(
            %peer,
            machine = ?machine.id,
            slots = machine.slots,
            "a robot or multiplexer has connected"
        );

        let (frames, outgoing) = mpsc::channel(256);
        let remote = Remote::new(frames);
        let worker = self.pool.admit(remote.clone(), machine);
        let ended = tokio::select! {
            ended = outbound.send_all(outgoing, HEARTBEAT) => ended,
            ended = self.receive_results(&mut inbound, &remote, &worker) => ended,
        };
        // Out of the pool first, so that its jobs are not assigned to it again.
        drop(worker);
        remote.close();
        ended
    }

    /// Handles a worker's messages until the link fails.
    async fn receive_results(
        &self,
        inbound: &mut Inbound,
        remote: &Remote,
        worker: &WorkerGuard,
    ) -> Result<(), LinkError> {
        loop {
            let frame = inbound.next().await?;
            let job = job_of(&frame.element)?;
            match frame.element.name.as_str() {
                "capacity" => worker.update(message::read_capacity(&frame.element)?),
                "data" => self.add_piece(remote, job, frame.bytes).await,
                "returned" => {
                    remote.close_job(job);
                }
                _ => {
                    // The job stays open until its result has passed the checks.
                    let Some((task, body)) =
                        remote.with_job(job, |open| (open.task.clone(), open.body.take()))
                    else {
                        continue;
                    };
                    let done = self.read_result(&task, body, frame).await?;
                    if let Some(open) = remote.close_job(job) {
                        // Its caller may have stopped waiting just now.
                        open.reply.send(done).ok();
                    }
                }
            }
        }
    }

    fn empty_body(&self) -> Result<(Collector, Hasher), Failure> {
        Ok((Collector::new(self.limits.for_one_body(), 0)?, Hasher::default()))
    }

    /// Appends to a job's body. A failure is kept, and becomes the job's result.
    async fn add_piece(&self, remote: &Remote, job: u64, piece: Vec<u8>) {
        let Some(body) = remote.with_job(job, |open| open.body.take()) else { return };
        let longer = async {
            let (collector, mut hasher) = body.unwrap_or_else(|| self.empty_body())?;
            hasher.update(&piece);
            Ok((collector.receive(piece.into()).await?, hasher))
        };
        let longer = longer.await;
        remote.with_job(job, |open| open.body = Some(longer));
    }

    /// Reads the last message of a job, and checks that it is an answer to `task`.
    async fn read_result(
        &self,
        task: &Task,
        body: Option<Result<(Collector, Hasher), Failure>>,
        frame: Frame,
    ) -> Result<TaskResult, LinkError> {
        let element = &frame.element;
        let result = match (task, element.name.as_str()) {
            (Task::Robots(_), "rules") => {
                let rules = lcc_io::unblock(move || Robots::parse_saved(&frame.bytes)).await;
                return Ok(TaskResult::Robots(Ok(rules)));
            }
            (Task::Robots(_), "failed") => return Ok(task.failed(message::read_failure(element)?)),
            (Task::Fetch(_), "failed") => Err(message::read_failure(element)?),
            (Task::Fetch(request), "unchanged")
                if matches!(request.freshness, Freshness::Revalidate(_)) =>
            {
                let usage: Option<String> = element.optional("usage")?;
                Ok(Response::NotModified {
                    noindex: element.optional("noindex")?.unwrap_or(false),
                    usage: lcc_model::ContentUsage::parse(&usage.unwrap_or_default()),
                })
            }
            (Task::Fetch(_), "page") => {
                match body.unwrap_or_else(|| self.empty_body()).and_then(rewound) {
                    Ok((body, hasher)) => {
                        Ok(Response::Page(message::read_page(element, body, hasher.finish())?))
                    }
                    Err(failure) => Err(failure),
                }
            }
            _ => return Err(element.error("it is no answer to that job").into()),
        };
        let wire_bytes =
            element.optional::<u64>("wire_bytes")?.unwrap_or(0).min(self.limits.max_body);
        Ok(TaskResult::Fetch(Fetch { wire_bytes, moved_to: element.optional("moved_to")?, result }))
    }
}

fn rewound((collector, hasher): (Collector, Hasher)) -> Result<(Body, Hasher), Failure> {
    let body = collector.finish();
    if let Body::File(file) = &body {
        file.rewound()?;
    }
    Ok((body, hasher))
}
