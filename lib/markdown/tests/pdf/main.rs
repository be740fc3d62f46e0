//! Tests of the extraction of PDFs, on files that `maker` writes.

mod files;
mod fonts;
mod layout;
mod maker;
mod prose;
