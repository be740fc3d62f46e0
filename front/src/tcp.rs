//! The provider port: reads as far as the provider's id, and then only passes bytes on.

use std::{io, time::Duration};

use lcc_model::{Code, Refusal};
use lcc_net::{Connection, Listener, Stream};

use lcc_xml_schemas::{Request, RequestReader, write};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::{connect::connect, hint::Hint};

/// How long a client may take to send its `init`, or to hang up after a refusal.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);
/// How much is read in search of the `init`.
const LONGEST_INIT: usize = 256 << 10;

/// Passes each connection on to its provider's sub-cache, until `stop`.
pub async fn serve(handles: crate::Handles, listener: Listener, stop: CancellationToken) {
    let handle = move |connection: Connection| {
        let (handles, peer) = (handles.clone(), connection.peer);
        async move {
            if let Err(error) = pass_on(&handles, connection).await {
                tracing::debug!(%peer, %error, "a provider's connection ended early");
            }
        }
    };
    listener.serve(stop, handle).await;
}

async fn pass_on(
    handles: &crate::Handles,
    Connection { mut stream, admission, .. }: Connection,
) -> io::Result<()> {
    let mut start = Vec::new();
    let hint = timeout(CLIENT_TIMEOUT, read_init(&mut stream, &mut start)).await??;
    match connect(handles, hint.clone(), |sub| &sub.uns).await {
        Ok(mut home) => {
            // The sub-cache ends the connection soon unless the password is right.
            admission.confirm(&hint);
            home.write_all(&start).await?;
            tokio::io::copy_bidirectional(&mut stream, &mut home).await?;
        }
        Err(reason) => {
            let mut reply = String::new();
            write::init_rejected(&mut reply, &Refusal::new(Code::TRY_LATER, reason));
            stream.write_all(reply.as_bytes()).await?;
            stream.shutdown().await?;
            // Closing with input unread would reset the connection before the reply is read.
            timeout(CLIENT_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await??;
        }
    }
    Ok(())
}

/// Reads into `start` until the `init` is whole, and returns its hint. A faulty message goes to any
/// sub-cache, which will say what is wrong.
async fn read_init(stream: &mut Box<dyn Stream>, start: &mut Vec<u8>) -> io::Result<Hint> {
    let mut reader = RequestReader::new();
    loop {
        let known = start.len();
        let read = stream.read_buf(start).await?;
        reader.feed(&start[known..]);
        match reader.read() {
            Ok(None) if read > 0 && start.len() < LONGEST_INIT => {}
            Ok(Some(Request::Init(init))) => return Ok(Hint::of_id(&init.id)),
            _ => return Ok(Hint::Any),
        }
    }
}
