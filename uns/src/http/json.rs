//! Taking a set in JSON: reading it, committing it, and writing its result.

use lcc_catalog::Provider;
use lcc_model::{Refusal, SetKind, UrlError};
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::io::AsyncRead;

use super::set_result::{self, SetResult};
use super::{entry_buffer::EntryBuffer, json_reader::JsonReader, set::Set};
use crate::{Intake, outbox::Outbox};

/// Commits the set in `input`, and writes the result to `outbox`.
pub async fn take_set(
    intake: &Intake,
    provider: &Provider,
    input: impl AsyncRead + Unpin,
    outbox: &mut Outbox,
) -> Result<(), Refusal> {
    outbox.push(set_result::START);
    match submit(intake, provider, input, outbox).await {
        Ok(received) => {
            outbox.push(&SetResult::accepted(received, outbox.unlisted).end());
            Ok(())
        }
        Err(refusal) => {
            intake.note_rejected(provider.id, &refusal);
            outbox.push(&SetResult::rejected(refusal.clone()).end());
            Err(refusal)
        }
    }
}

/// Reads and commits the set, lists its rejected entries in `outbox`, and returns how many were
/// valid.
async fn submit(
    intake: &Intake,
    provider: &Provider,
    input: impl AsyncRead + Unpin,
    outbox: &mut Outbox,
) -> Result<u64, Refusal> {
    let mut buffer = EntryBuffer::new(intake.spool.clone(), provider.id);
    let mut reader = JsonReader::new(input, intake.config.idle_timeout);
    let Set { set, urlprefix, urls: IgnoredAny } =
        Set::read(intake, &mut reader, &mut buffer).await?;

    let mut submission = intake.begin_set(provider, set.unwrap_or(SetKind::Partial), urlprefix)?;
    let mut separator = "";
    let mut listed =
        |error: &UrlError| format!("{}{}", std::mem::replace(&mut separator, ","), json!(error));
    while let Some(entries) = buffer.take().await? {
        for entry in &entries {
            if let Some(error) = submission.offer(entry).await? {
                outbox.push_error(&listed(&error), &intake.spool, provider.id).await;
            }
        }
    }
    let receipt = submission.commit().await?;
    for error in &receipt.refused {
        outbox.push_error(&listed(error), &intake.spool, provider.id).await;
    }
    Ok(receipt.received)
}
