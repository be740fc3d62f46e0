//! Downloads one body with a request of its own, streamed: as a GDIFF if it has a base, else whole.

use std::fs::File;
use std::io::{BufWriter, Seek, Write};
use std::path::Path;

use lcc_delta::{Format, Signatures};
use lcc_io::{At, unblock};
use reqwest::{Method, header::CONTENT_TYPE};

use super::files;
use super::want::{Base, Outcome, Want};
use crate::{Client, Content, Error, reply::Reply, transport::TIMEOUT};

/// The smallest body for which a delta is asked. Below this, the requests for a delta cost about as
/// much as the body.
const SMALLEST_FOR_DELTA: u64 = 8 << 10;
/// How many bytes are gathered for each write on a blocking thread.
const WRITE_SIZE: usize = 512 << 10;

pub async fn fetch(client: &Client, want: Want) -> Result<(Want, Outcome), Error> {
    let want = unblock(|| files::with_verified_base(want)).await;
    if let Some(base) = want.base.as_ref().filter(|_| want.size >= SMALLEST_FOR_DELTA)
        && let Some(reply) = ask_for_delta(client, &want, base).await?
    {
        match receive(reply, &want, base).await {
            Err(Error::Damaged(sha256)) => tracing::warn!("fetching {sha256} whole: bad delta"),
            Err(error) => return Err(error),
            Ok(()) => return Ok((want, Outcome::Written)),
        }
    }
    match client.content(want.sha256, want.size).await? {
        Some(content) => {
            save_whole(content, &want).await?;
            Ok((want, Outcome::Written))
        }
        None => Ok((want, Outcome::Gone)),
    }
}

/// Asks for a delta by the base's hash, or by the base's signatures if the cache does not hold that
/// version. Returns `None` if the cache refuses both.
async fn ask_for_delta(client: &Client, want: &Want, base: &Base) -> Result<Option<Reply>, Error> {
    let route = format!("content/{}", want.sha256);
    let by_hash = client.request(Method::GET, &route).query(&[("from", base.sha256)]);
    let mut reply = client.send(by_hash, TIMEOUT).await;
    if let Err(Error::Refused { status: 404, .. }) = reply {
        let path = base.path.clone();
        let describe = |file: File| Signatures::of(&file, file.metadata()?.len());
        let list = unblock(move || File::open(&path).and_then(describe).at("use", &path)).await?;
        reply =
            client.send(client.request(Method::POST, &route).body(list.encode()), TIMEOUT).await;
    }
    match reply {
        Err(Error::Refused { .. }) => Ok(None),
        reply => reply.map(Some),
    }
}

/// Saves and applies the reply to a request for a delta. The reply is the whole body instead if
/// that was smaller.
async fn receive(reply: Reply, want: &Want, base: &Base) -> Result<(), Error> {
    if reply.header(CONTENT_TYPE) != Some("application/gdiff") {
        return save_whole(Content::new(reply, want.sha256, want.size), want).await;
    }
    let (want, base) = (want.clone(), base.path.clone());
    let beside = want.to.clone();
    let scratch = unblock(move || files::scratch_beside(&beside)).await?;
    let mut delta = save(Content::delta(reply, want.sha256, want.size), scratch, &want.to).await?;
    unblock(move || {
        let (old, out) =
            (File::open(&base).at("use", &base)?, File::create(&want.to).at("use", &want.to)?);
        delta.rewind().at("use", &want.to)?;
        match lcc_delta::apply(Format::Gdiff, old, delta, want.expected(), BufWriter::new(out)) {
            Err(lcc_delta::Error::Io(error)) => Ok(Err(error).at("use", &want.to)?),
            applied => applied.map_err(|_| Error::Damaged(want.sha256)),
        }
    })
    .await
}

async fn save_whole(content: Content, want: &Want) -> Result<(), Error> {
    let to = want.to.clone();
    let file = unblock(move || File::create(&to).at("use", &to)).await?;
    save(content, file, &want.to).await?;
    Ok(())
}

/// Streams `content` into `file`, and returns the file. `name` is for error messages.
async fn save(mut content: Content, mut file: File, name: &Path) -> Result<File, Error> {
    let mut ended = false;
    while !ended {
        let (mut bytes, name) = (Vec::new(), name.to_owned());
        while !ended && bytes.len() < WRITE_SIZE {
            match content.piece().await? {
                Some(piece) => bytes.extend_from_slice(&piece),
                None => ended = true,
            }
        }
        file = unblock(move || file.write_all(&bytes).map(|()| file).at("use", &name)).await?;
    }
    Ok(file)
}
