//! One connection of the provider protocol: `init`, its reply, and at most one set.

use std::{io, net::IpAddr, time::Duration};

use lcc_model::{Code, Refusal, units};
use lcc_net::{Admission, Connection, Listener};
use lcc_xml_schemas::{Init, Request, write};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::Intake;
use crate::xml_stream::{XmlStream, malformed};

/// The time for the whole of `init`, so that a byte now and then does not hold a connection open.
pub const INIT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a client may go on sending after it has been answered.
const LINGER: Duration = Duration::from_secs(120);
/// How long such a client may be silent.
const LINGER_IDLE: Duration = Duration::from_secs(2);

impl Intake {
    /// Speaks the provider protocol on `listener`, until `stop`.
    pub async fn serve(self, listener: Listener, stop: CancellationToken) {
        listener.serve(stop, move |connection| serve_connection(self.clone(), connection)).await;
    }
}

async fn serve_connection(intake: Intake, Connection { stream, peer, admission }: Connection) {
    let (input, output) = tokio::io::split(stream);
    let mut xml = XmlStream::new(input, Some(output), intake.config.idle_timeout);
    exchange(&intake, &mut xml, peer, &admission).await;
    if let Err(error) = hang_up(xml).await {
        tracing::debug!(%peer, %error, "a provider's connection ended early");
    }
}

/// Reads `init` and the set, and puts the replies into the stream's outbox.
async fn exchange<R, W>(
    intake: &Intake,
    xml: &mut XmlStream<R, W>,
    peer: IpAddr,
    admission: &Admission,
) where
    R: AsyncRead + Unpin,
    W: AsyncWrite + Unpin,
{
    let Init { id, password, asks, legacy } = match init(xml).await {
        Ok(Some(init)) => init,
        Ok(None) => return,
        Err(refusal) => return xml.reply(|out| write::init_rejected(out, &refusal)),
    };
    let provider = match intake.passwords.authenticate(&id, &password, peer).await {
        Ok(provider) => provider,
        Err(refusal) if legacy => return xml.reject_set(&refusal),
        Err(refusal) => return xml.reply(|out| write::init_rejected(out, &refusal)),
    };
    admission.confirm(&provider.id);
    if !legacy {
        let status = intake.record_connection(provider.clone(), peer, asks).await;
        xml.reply(|out| write::init_accepted(out, &status));
    }

    match xml.next().await {
        Ok(None) => {}
        Ok(Some(Request::SetStart { start, legacy })) => {
            // The reply says how it went.
            xml.take_set(intake, &provider, start, legacy).await.ok();
        }
        Ok(Some(_)) => xml.reject_set(&malformed("only a set may follow init")),
        Err(refusal) => xml.reject_set(&refusal),
    }
}

/// Reads the first message. `None` if the client hung up without one.
async fn init<R, W>(xml: &mut XmlStream<R, W>) -> Result<Option<Init>, Refusal>
where
    R: AsyncRead + Unpin,
    W: AsyncWrite + Unpin,
{
    let late = |_| {
        Refusal::new(
            Code::TIMED_OUT,
            format_args!("no init came within {}", units::duration(INIT_TIMEOUT)),
        )
    };
    match timeout(INIT_TIMEOUT, xml.next()).await.map_err(late)?? {
        Some(Request::Init(init)) => Ok(Some(init)),
        Some(_) => Err(malformed("the first message must be lococa:init")),
        None => Ok(None),
    }
}

/// Sends the rest of the reply, and reads on meanwhile: closing with input unread would reset the
/// connection, and a client that is still writing would never see why it was refused.
async fn hang_up<R, W>(xml: XmlStream<R, W>) -> io::Result<()>
where
    R: AsyncRead + Unpin,
    W: AsyncWrite + Unpin,
{
    let (mut input, Some(mut output), outbox) = xml.into_parts() else { return Ok(()) };
    let mut buffer = vec![0; 4096];
    {
        let mut send = std::pin::pin!(async {
            tokio::io::copy(&mut outbox.into_reader()?, &mut output).await?;
            output.shutdown().await
        });
        let discard = async { while input.read(&mut buffer).await.is_ok_and(|read| read > 0) {} };
        tokio::select! {
            sent = &mut send => sent?,
            () = discard => return send.await,
        }
    }
    linger(input).await
}

/// Discards what a client still sends after it has been answered.
pub async fn linger(mut input: impl AsyncRead + Unpin) -> io::Result<()> {
    let mut buffer = vec![0; 4096];
    let discard =
        async { while let Ok(Ok(1..)) = timeout(LINGER_IDLE, input.read(&mut buffer)).await {} };
    Ok(timeout(LINGER, discard).await?)
}
