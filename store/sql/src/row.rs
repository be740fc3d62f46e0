//! Reading the rows that a query returns.

use std::cell::Cell;

use crate::{Column, Error, Result, Value};

/// What is called for each row of a result.
pub(crate) type Visit<'a> = &'a mut dyn FnMut(&Row) -> Result<()>;

/// One row of a result.
pub struct Row<'a> {
    name_at: &'a dyn Fn(usize) -> Option<&'a str>,
    value_at: &'a dyn Fn(usize) -> Option<Value<'a>>,
    /// Where the search for a name begins: after the column that was read last.
    next: Cell<usize>,
}

impl<'a> Row<'a> {
    pub(crate) fn new(
        name_at: &'a dyn Fn(usize) -> Option<&'a str>,
        value_at: &'a dyn Fn(usize) -> Option<Value<'a>>,
    ) -> Self {
        Self { name_at, value_at, next: Cell::new(0) }
    }

    /// The column with this name. It is quickest to read columns in the order of the `SELECT`.
    pub fn get<T: Column>(&self, name: &str) -> Result<T> {
        let find_from = |start: usize| {
            let mut names = (start..).map_while(self.name_at);
            names.position(|other| other == name).map(|offset| start + offset)
        };
        let Some(index) = find_from(self.next.get()).or_else(|| find_from(0)) else {
            return Err(Error::Rejected(format!("the query has no column named {name}")));
        };
        self.next.set(index + 1);
        self.at(index)
    }

    fn at<T: Column>(&self, index: usize) -> Result<T> {
        (self.value_at)(index).and_then(T::read).ok_or_else(|| {
            let wanted = std::any::type_name::<T>();
            Error::Damaged(format!("column {} does not hold a {wanted}", index + 1))
        })
    }

    /// The names of all columns.
    pub(crate) fn names(&self) -> impl Iterator<Item = &'a str> {
        (0..).map_while(self.name_at)
    }

    /// The values of all columns, whatever their types.
    pub(crate) fn values(&self) -> impl Iterator<Item = Value<'a>> {
        (0..).map_while(self.value_at)
    }
}

/// A type that is read from a whole row. A struct reads its columns by name. A single value or a
/// tuple reads them by position, and is meant for a short query that stands next to it.
pub trait FromRow: Sized {
    fn from_row(row: &Row) -> Result<Self>;
}

impl<T: Column> FromRow for T {
    fn from_row(row: &Row) -> Result<Self> {
        row.at(0)
    }
}

macro_rules! tuples {
    ($(($($index:tt $name:ident),+))+) => {$(
        impl<$($name: Column),+> FromRow for ($($name,)+) {
            fn from_row(row: &Row) -> Result<Self> {
                Ok(($(row.at::<$name>($index)?,)+))
            }
        }
    )+};
}
tuples!((0 A, 1 B)(0 A, 1 B, 2 C)(0 A, 1 B, 2 C, 3 D));

/// Implements [`FromRow`] for a struct. A field is read from the column of its own name, or from
/// the one named after a colon.
#[macro_export]
macro_rules! from_row {
    (@name $field:ident) => { stringify!($field) };
    (@name $field:ident $column:ident) => { stringify!($column) };
    ($type:ty { $($field:ident $(: $column:ident)?),+ $(,)? }) => {
        impl $crate::FromRow for $type {
            fn from_row(row: &$crate::Row) -> $crate::Result<Self> {
                Ok(Self { $($field: row.get($crate::from_row!(@name $field $($column)?))?),+ })
            }
        }
    };
}
