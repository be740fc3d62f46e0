//! Values that are kept until there are enough of them for a statement.

use std::ops::Range;

use crate::{Params, Value};

/// Copies of values, in order. Once it has grown, it can be filled again without allocating.
#[derive(Default)]
pub(crate) struct RowBuffer {
    cells: Vec<Cell>,
    text: String,
    bytes: Vec<u8>,
}

enum Cell {
    Null,
    Integer(i64),
    Text(Range<usize>),
    Bytes(Range<usize>),
}

impl RowBuffer {
    pub fn push(&mut self, row: Params) {
        for param in row {
            self.cells.push(match param.value() {
                Value::Null => Cell::Null,
                Value::Integer(number) => Cell::Integer(number),
                Value::Text(text) => {
                    self.text.push_str(&text);
                    Cell::Text(self.text.len() - text.len()..self.text.len())
                }
                Value::Bytes(bytes) => {
                    self.bytes.extend_from_slice(bytes);
                    Cell::Bytes(self.bytes.len() - bytes.len()..self.bytes.len())
                }
            });
        }
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn values(&self) -> impl Iterator<Item = Value<'_>> {
        self.cells.iter().map(|cell| match cell {
            Cell::Null => Value::Null,
            Cell::Integer(number) => Value::Integer(*number),
            Cell::Text(range) => Value::Text(self.text[range.clone()].into()),
            Cell::Bytes(range) => Value::Bytes(&self.bytes[range.clone()]),
        })
    }

    pub fn clear(&mut self) {
        self.cells.clear();
        self.text.clear();
        self.bytes.clear();
    }
}
