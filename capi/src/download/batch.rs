//! Downloads small bodies, many in one request.

use std::fs;

use lcc_delta::IN_MEMORY;
use lcc_delta::batch::{Answer, Ask, MEDIA_TYPE, apply_frame};
use lcc_io::{At, unblock};
use reqwest::{Method, header::CONTENT_TYPE};

use super::files;
use super::want::{Outcome, Want};
use crate::{Client, Error, transport::TIMEOUT};

const MAX_BODIES: usize = 500;
/// How much longer than its body an answer may be. This covers its framing, and what compression
/// adds to bytes that do not compress.
const SLACK: usize = 1024;

/// Groups the small bodies into batches. Returns those, and the bodies that are too large for one.
pub fn divide(wants: Vec<Want>) -> (Vec<Vec<Want>>, Vec<Want>) {
    let (small, large): (Vec<_>, _) = wants.into_iter().partition(|want| want.size <= IN_MEMORY);
    let (mut batches, mut filled) = (Vec::<Vec<Want>>::new(), 0);
    for want in small {
        filled += want.size;
        match batches.last_mut() {
            Some(batch) if batch.len() < MAX_BODIES && filled <= IN_MEMORY => batch.push(want),
            _ => {
                filled = want.size;
                batches.push(vec![want]);
            }
        }
    }
    (batches, large)
}

pub async fn fetch(client: &Client, wants: Vec<Want>) -> Result<Vec<(Want, Outcome)>, Error> {
    let wants: Vec<_> =
        unblock(|| wants.into_iter().map(files::with_verified_base).collect()).await;
    let mut asks = Vec::new();
    for Want { sha256, base, .. } in &wants {
        Ask { sha256: sha256.0, base: base.as_ref().map(|base| base.sha256.0) }.encode(&mut asks);
    }
    let request = client.request(Method::POST, "contents").header(CONTENT_TYPE, MEDIA_TYPE);
    let reply = match client.send(request.body(asks), TIMEOUT).await {
        // A proxy may pass only GET.
        Err(Error::Refused { .. }) => {
            return Ok(wants.into_iter().map(|want| (want, Outcome::Alone)).collect());
        }
        reply => reply?,
    };
    let limit = wants.iter().map(|want| want.size as usize + SLACK).sum();
    let reply = reply.bytes(limit).await?;
    unblock(move || {
        let answers = Answer::decode_all(&reply, wants.len());
        let answers = answers.map_err(|fault| Error::Malformed(fault.into()))?;
        wants.into_iter().zip(answers).map(|(want, answer)| take(want, answer)).collect()
    })
    .await
}

/// Applies the answer for one body, and writes the result to that body's file.
fn take(want: Want, answer: Answer) -> Result<(Want, Outcome), Error> {
    let frame = match answer {
        Answer::Gone => return Ok((want, Outcome::Gone)),
        Answer::Alone => return Ok((want, Outcome::Alone)),
        Answer::Frame(frame) => frame,
    };
    let base = want.base.as_ref().and_then(|base| files::read_small(&base.path));
    let mut body = Vec::with_capacity(want.size as usize);
    if let Err(error) = apply_frame(&base.unwrap_or_default(), frame, want.expected(), &mut body) {
        tracing::warn!("fetching {} whole: {error}", want.sha256);
        return Ok((Want { base: None, ..want }, Outcome::Alone));
    }
    fs::write(&want.to, body).at("use", &want.to)?;
    Ok((want, Outcome::Written))
}
