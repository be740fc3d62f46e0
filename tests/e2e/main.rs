//! End-to-end tests, through the binary and its sockets. One module for each topic.

mod queue;
mod world;
