//! Reading a set in JSON, an entry at a time.
//!
//! `set` and `urlprefix` may follow `urls`, so the entries are buffered until the object has ended.

use lcc_model::{Entry, Refusal, SetKind, UnknownNames, text::excerpt};
use serde::de::IgnoredAny;
use serde_json::Value;
use tokio::io::AsyncRead;
use utoipa::openapi::{OneOfBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use super::{entry_buffer::EntryBuffer, json_reader::JsonReader};
use crate::{Intake, xml_stream::malformed};

/// The keys of a [`Set`].
const KIND: &str = "set";
const URL_PREFIX: &str = "urlprefix";
const URLS: &str = "urls";
const WITHIN: &str = "within";

#[derive(ToSchema, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Set {
    /// Without it, `partial`.
    pub set: Option<SetKind>,
    /// What a relative `c`, `f` or `b` gets in front.
    #[schema(example = "https://example.org/")]
    pub urlprefix: Option<String>,
    // The entries may not fit in memory, so `Set::read` streams them into a buffer instead.
    #[schema(value_type = Vec<Listed>)]
    pub urls: IgnoredAny,
    /// A URL prefix. A full set then removes only the documents under it.
    #[schema(example = "https://example.org/")]
    pub within: Option<String>,
}

impl Set {
    /// Reads a whole set, and puts its entries into `buffer`. An unknown or repeated key is refused,
    /// since a full set removes whatever it is not understood to list.
    pub async fn read(
        intake: &Intake,
        reader: &mut JsonReader<impl AsyncRead + Unpin>,
        buffer: &mut EntryBuffer,
        unknown: &mut UnknownNames,
    ) -> Result<Self, Refusal> {
        let (mut kind, mut urlprefix, mut within, mut seen) = (None, None, None, Vec::new());
        let mut more = reader.open('{', '}').await?;
        while more {
            let key: String = reader.value().await?;
            reader.expect(':').await?;
            if seen.contains(&key) {
                return Err(reader.error(format_args!("{key} is repeated")));
            }
            match key.as_str() {
                KIND => kind = reader.value::<Option<String>>().await?,
                URL_PREFIX => urlprefix = reader.value().await?,
                URLS => read_urls(intake, reader, buffer, unknown).await?,
                WITHIN => within = reader.value().await?,
                _ => {
                    let key = excerpt(&key, 40);
                    return Err(reader
                        .error(format_args!("{key:?} is not set, urlprefix or urls, nor within")));
                }
            }
            seen.push(key);
            more = reader.next_member('}').await?;
        }
        reader.end().await?;
        if !seen.iter().any(|key| key == URLS) {
            return Err(malformed("the set has no urls"));
        }
        let set = kind.as_deref().map(str::parse::<SetKind>).transpose();
        let set = set.map_err(|error| malformed(&format!("set: {error}")))?;
        Ok(Self { set, urlprefix, urls: IgnoredAny, within })
    }
}

/// Reads the array `urls` into `buffer`.
async fn read_urls(
    intake: &Intake,
    reader: &mut JsonReader<impl AsyncRead + Unpin>,
    buffer: &mut EntryBuffer,
    unknown: &mut UnknownNames,
) -> Result<(), Refusal> {
    let (mut more, mut count) = (reader.open('[', ']').await?, 0);
    while more {
        count += 1;
        intake.check_set_size(count)?;
        let Listed(entry) = Listed::read(reader.value().await?, unknown)
            .map_err(|cause| reader.error(format_args!("entry {count}: {cause}")))?;
        buffer.put(entry).await?;
        more = reader.next_member(']').await?;
    }
    Ok(())
}

/// A URL's attributes, or just its `c`.
struct Listed(Entry);

impl Listed {
    /// Unknown attributes are only noted, a null counts as absent, and a number counts as its text.
    fn read(value: Value, unknown: &mut UnknownNames) -> Result<Self, String> {
        let mut entry = Entry::default();
        let attributes = match value {
            Value::Object(attributes) => attributes,
            Value::String(url) => return Ok(Self(Entry { c: Some(url), ..entry })),
            _ => return Err(r#"expected an object such as {"c": "a.html"}"#.into()),
        };
        for (name, value) in attributes {
            let Some(attribute) = entry.attribute_mut(&name) else {
                unknown.add(&name);
                continue;
            };
            *attribute = match value {
                Value::Null => None,
                Value::String(text) => Some(text),
                // An `f64` prints 12.0 as 12, which is a valid length.
                Value::Number(number) if number.is_f64() => {
                    number.as_f64().map(|it| it.to_string())
                }
                Value::Number(number) => Some(number.to_string()),
                _ => return Err(format!("{name} must be a string or a number")),
            };
        }
        Ok(Self(entry))
    }
}

impl ToSchema for Listed {}

impl PartialSchema for Listed {
    fn schema() -> RefOr<Schema> {
        let mut attributes = Entry::schema();
        if let RefOr::T(Schema::Object(entry)) = &mut attributes {
            for attribute in entry.properties.values_mut() {
                if let RefOr::T(Schema::Object(attribute)) = attribute {
                    attribute.schema_type =
                        [Type::String, Type::Number, Type::Null].into_iter().collect();
                }
            }
        }
        OneOfBuilder::new().item(attributes).item(String::schema()).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_description_names_the_keys_that_are_read() {
        let RefOr::T(Schema::Object(set)) = Set::schema() else { panic!("a set is an object") };
        assert!(set.properties.keys().eq([KIND, URL_PREFIX, URLS, WITHIN]));
    }
}
