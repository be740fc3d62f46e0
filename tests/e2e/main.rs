//! End-to-end tests, through the binary and its sockets. One module for each topic.

mod crash;
#[cfg(target_os = "linux")]
mod power_loss;
mod pull;
mod queue;
mod real_site;
mod world;
