//! The numbers of a provider's sets.

use lcc_sql::{Column, Param, Value};

/// A set's number, counted for each provider from 1. Each row keeps that of the last set that
/// listed it, so a full set's sweep can tell which rows it did not list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct SetNumber(pub(crate) i64);

impl SetNumber {
    pub fn get(self) -> i64 {
        self.0
    }
}

impl Param for SetNumber {
    fn value(&self) -> Value<'_> {
        Value::Integer(self.0)
    }
}

impl Column for SetNumber {
    fn read(value: Value) -> Option<Self> {
        i64::read(value).map(Self)
    }
}
