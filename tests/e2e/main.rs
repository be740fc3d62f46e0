//! End-to-end tests, through the binary and its sockets. One module for each topic.

mod account;
mod backup;
mod browser;
mod cluster;
mod crash;
mod deltas;
mod demo;
mod drp;
mod examples;
mod export_command;
mod exports;
mod feed;
mod front;
mod indexnow;
mod limits;
mod mirrors;
mod notify;
mod operator;
mod politeness;
#[cfg(target_os = "linux")]
mod power_loss;
mod protocol;
mod pull;
mod query;
mod queue;
mod real_readers;
mod real_site;
mod reference;
mod registration;
mod robots;
mod sets;
mod spool;
mod subscriptions;
mod tls;
mod watch;
mod world;
