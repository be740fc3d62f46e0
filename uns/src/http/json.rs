//! A set in JSON, and its result.
//!
//! `set` and `urlprefix` may follow `urls`, so the entries are stashed until the object has ended.

use lcc_model::{Entry, Refusal, SetKind, UrlError, text::excerpt};
use lcc_store::Provider;
use serde_json::{Value, json};
use tokio::io::AsyncRead;

use super::{json_reader::JsonReader, stash::Stash};
use crate::{Intake, outbox::Outbox, wire::malformed};

/// Commits the set in `input`, and writes the result to `outbox`.
pub async fn take_set(
    intake: &Intake,
    provider: &Provider,
    input: impl AsyncRead + Unpin,
    outbox: &mut Outbox,
) -> Result<(), Refusal> {
    outbox.push(r#"{"errors":["#);
    let received = submit(intake, provider, input, outbox).await;
    let end = match &received {
        Ok(received) => {
            let mut accepted = json!({"received": received});
            if outbox.unlisted > 0 {
                accepted["unlisted_errors"] = outbox.unlisted.into();
            }
            format!(r#""set_accepted":{accepted},"received":{received}"#)
        }
        Err(refusal) => {
            intake.note_rejected(provider.id, refusal);
            format!(r#""set_rejected":{},"received":0"#, json!(refusal))
        }
    };
    outbox.push(&format!("],{end}}}\n"));
    received.map(drop)
}

async fn submit(
    intake: &Intake,
    provider: &Provider,
    input: impl AsyncRead + Unpin,
    outbox: &mut Outbox,
) -> Result<u64, Refusal> {
    let mut stash = Stash::new(intake.spool.clone(), provider.id);
    let mut reader = JsonReader::new(input, intake.config.idle_timeout);
    let (kind, url_prefix) = read_set(intake, &mut reader, &mut stash).await?;

    let mut submission = intake.begin_set(provider, kind, url_prefix)?;
    let mut separator = "";
    let mut listed =
        |error: &UrlError| format!("{}{}", std::mem::replace(&mut separator, ","), json!(error));
    while let Some(entries) = stash.take().await? {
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

/// Strict about its keys, since a full set removes whatever it is not understood to list.
async fn read_set(
    intake: &Intake,
    reader: &mut JsonReader<impl AsyncRead + Unpin>,
    stash: &mut Stash,
) -> Result<(SetKind, Option<String>), Refusal> {
    let (mut kind, mut url_prefix, mut seen) = (None, None, Vec::new());
    let mut more = reader.open('{', '}').await?;
    while more {
        let key: String = reader.value().await?;
        reader.expect(':').await?;
        match key.as_str() {
            _ if seen.contains(&key) => return Err(reader.error(format_args!("{key} is repeated"))),
            "set" => kind = reader.value::<Option<String>>().await?,
            "urlprefix" => url_prefix = reader.value().await?,
            "urls" => read_urls(intake, reader, stash).await?,
            _ => {
                let key = excerpt(&key, 40);
                return Err(reader.error(format_args!("{key:?} is not set, urlprefix or urls")));
            }
        }
        seen.push(key);
        more = reader.goes_on('}').await?;
    }
    reader.end().await?;
    if !seen.iter().any(|key| key == "urls") {
        return Err(malformed("the set has no urls"));
    }
    let kind = kind.map_or(Ok(SetKind::Partial), |kind| kind.parse());
    Ok((kind.map_err(|error| malformed(&format!("set: {error}")))?, url_prefix))
}

async fn read_urls(
    intake: &Intake,
    reader: &mut JsonReader<impl AsyncRead + Unpin>,
    stash: &mut Stash,
) -> Result<(), Refusal> {
    let (mut more, mut count) = (reader.open('[', ']').await?, 0);
    while more {
        count += 1;
        intake.check_set_size(count)?;
        let entry = entry(reader.value().await?);
        stash
            .put(entry.map_err(|cause| reader.error(format_args!("entry {count}: {cause}")))?)
            .await?;
        more = reader.goes_on(']').await?;
    }
    Ok(())
}

/// An object of attributes, or just the URL.
fn entry(value: Value) -> Result<Entry, String> {
    let mut entry = Entry::default();
    let attributes = match value {
        Value::Object(attributes) => attributes,
        Value::String(url) => return Ok(Entry { c: Some(url), ..entry }),
        _ => return Err(r#"expected an object such as {"c": "a.html"}"#.into()),
    };
    for (name, value) in attributes {
        let Some(attribute) = entry.attribute_mut(&name) else { continue };
        *attribute = match value {
            Value::Null => None,
            Value::String(text) => Some(text),
            // As a float prints, 12.0 is 12.
            Value::Number(number) if number.is_f64() => number.as_f64().map(|it| it.to_string()),
            Value::Number(number) => Some(number.to_string()),
            _ => return Err(format!("{name} must be a string or a number")),
        };
    }
    Ok(entry)
}
