//! Pulls from a mock of the API, which can be made to expire cursors, lose content and go down.

mod feed;
mod names;
mod world;
