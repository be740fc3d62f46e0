//! Parameters and results, in the forms that the PostgreSQL driver takes and gives.

use std::{borrow::Cow, error::Error as StdError};

use bytes::BytesMut;
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use crate::{Params, Rows, Value};

/// Writes a statement's parameters as `$1`. As in SQLite, a bare `?` is the one after the last.
pub(crate) fn with_dollars(sql: &str) -> String {
    let mut pieces = sql.split('?');
    let (mut rewritten, mut last) = (pieces.next().unwrap_or_default().to_owned(), 0);
    for piece in pieces {
        let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit());
        let number = piece[..piece.len() - rest.len()].parse().unwrap_or(last + 1);
        last = number.max(last);
        rewritten += &format!("${number}{rest}");
    }
    rewritten
}

/// A parameter that owns its bytes, so that it can wait in the pipeline.
#[derive(Debug)]
pub(crate) enum Bound {
    Null,
    Integer(i64),
    Text(String),
    Bytes(Vec<u8>),
    Array(Array),
}

/// One column of a batch, in PostgreSQL's binary form.
#[derive(Debug, Default)]
pub(crate) struct Array {
    /// The type of its elements. `None` while all of them are null.
    pub element: Option<Type>,
    length: i32,
    /// Each element's size, or -1 for a null, and then its bytes.
    elements: Vec<u8>,
}

impl Array {
    /// An array for each column of a batch.
    pub fn all(columns: usize, rows: impl Rows) -> crate::Result<Vec<Self>> {
        let mut arrays: Vec<_> = (0..columns).map(|_| Self::default()).collect();
        rows(&mut |params| {
            arrays.iter_mut().zip(params).for_each(|(array, param)| array.push(param.value()));
            Ok(())
        })?;
        Ok(arrays)
    }

    fn push(&mut self, value: Value) {
        self.length += 1;
        match value {
            Value::Null => self.elements.extend((-1_i32).to_be_bytes()),
            Value::Integer(number) => self.append(Type::INT8, &number.to_be_bytes()),
            Value::Text(text) => self.append(Type::TEXT, without_zeros(&text).as_bytes()),
            Value::Bytes(bytes) => self.append(Type::BYTEA, bytes),
        }
    }

    fn append(&mut self, element: Type, bytes: &[u8]) {
        self.element = Some(element);
        self.elements.extend((bytes.len() as i32).to_be_bytes());
        self.elements.extend_from_slice(bytes);
    }

    fn kind(&self) -> Type {
        match self.element {
            Some(Type::TEXT) => Type::TEXT_ARRAY,
            Some(Type::BYTEA) => Type::BYTEA_ARRAY,
            _ => Type::INT8_ARRAY,
        }
    }

    fn write(&self, out: &mut BytesMut) {
        let element = self.element.as_ref().unwrap_or(&Type::INT8).oid() as i32;
        // One dimension, which may hold nulls and is numbered from 1.
        for field in [1, 1, element, self.length, 1] {
            out.extend_from_slice(&field.to_be_bytes());
        }
        out.extend_from_slice(&self.elements);
    }
}

/// PostgreSQL's text cannot hold a zero byte.
fn without_zeros(text: &str) -> Cow<'_, str> {
    if text.contains('\0') { text.replace('\0', "\u{fffd}").into() } else { text.into() }
}

type Conversion<T> = Result<T, Box<dyn StdError + Send + Sync>>;

impl Bound {
    pub fn all(params: Params) -> Vec<Self> {
        let bind = |value| match value {
            Value::Null => Self::Null,
            Value::Integer(number) => Self::Integer(number),
            Value::Text(text) => Self::Text(without_zeros(&text).into_owned()),
            Value::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
        };
        params.iter().map(|param| bind(param.value())).collect()
    }

    pub fn kind(&self) -> Type {
        match self {
            Self::Null => Type::UNKNOWN,
            Self::Integer(_) => Type::INT8,
            Self::Text(_) => Type::TEXT,
            Self::Bytes(_) => Type::BYTEA,
            Self::Array(array) => array.kind(),
        }
    }
}

impl ToSql for Bound {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Conversion<IsNull> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
            Self::Array(array) => {
                array.write(out);
                Ok(IsNull::No)
            }
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl<'a> FromSql<'a> for Value<'a> {
    fn from_sql(kind: &Type, raw: &'a [u8]) -> Conversion<Self> {
        Ok(match *kind {
            Type::INT8 => Self::Integer(i64::from_sql(kind, raw)?),
            Type::INT4 => Self::Integer(i32::from_sql(kind, raw)?.into()),
            Type::BYTEA => Self::Bytes(raw),
            Type::TEXT => Self::Text(str::from_utf8(raw)?.into()),
            _ => return Err(format!("{kind} is not a type of the catalog").into()),
        })
    }

    fn from_sql_null(_: &Type) -> Conversion<Self> {
        Ok(Self::Null)
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_are_numbered_as_sqlite_numbers_them() {
        assert_eq!(with_dollars("SELECT 1"), "SELECT 1");
        assert_eq!(with_dollars("(?2, ?12, ?1)"), "($2, $12, $1)");
        assert_eq!(with_dollars("(?, ?) + ?1 + ?"), "($1, $2) + $1 + $3");
    }
}
