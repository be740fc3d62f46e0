//! Taking a set in JSON: reading it, committing it, and writing its result.

use lcc_catalog::Provider;
use lcc_model::{Refusal, SetKind, UnknownNames, UrlError};
use lcc_xml_schemas::SetStart;
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::io::AsyncRead;

use super::set_result::{self, SetResult};
use super::{entry_buffer::EntryBuffer, json_reader::JsonReader, set::Set};
use crate::submission::{Receipt, warn_of_unknown};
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
        Ok(Receipt { received, warnings, .. }) => {
            outbox.push(&SetResult::accepted(received, outbox.unlisted, warnings).end());
            Ok(())
        }
        Err(refusal) => {
            intake.note_rejected(provider.id, &refusal);
            outbox.push(&SetResult::rejected(refusal.clone()).end());
            Err(refusal)
        }
    }
}

/// Reads and commits the set, and lists its rejected entries in `outbox`.
async fn submit(
    intake: &Intake,
    provider: &Provider,
    input: impl AsyncRead + Unpin,
    outbox: &mut Outbox,
) -> Result<Receipt, Refusal> {
    let mut buffer = EntryBuffer::new(intake, provider.id);
    let mut reader = JsonReader::new(input, intake.config.idle_timeout);
    let mut unknown = UnknownNames::default();
    let Set { set, urlprefix: url_prefix, urls: IgnoredAny, within } =
        Set::read(intake, &mut reader, &mut buffer, &mut unknown).await?;

    let start = SetStart { kind: set.unwrap_or(SetKind::Partial), url_prefix, within };
    let mut submission = intake.begin_set(provider, start)?;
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
    let mut receipt = submission.commit().await?;
    for error in &receipt.refused {
        outbox.push_error(&listed(error), &intake.spool, provider.id).await;
    }
    receipt.warnings.extend(warn_of_unknown(&unknown));
    Ok(receipt)
}
