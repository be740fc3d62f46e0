//! End-to-end tests, through the binary and its sockets. One module for each topic.

mod crash;
mod demo;
mod exports;
mod feed;
mod limits;
mod operator;
mod politeness;
#[cfg(target_os = "linux")]
mod power_loss;
mod protocol;
mod pull;
mod queue;
mod real_site;
mod spool;
mod world;
