//! The robot against sites that answer with raw bytes, on loopback.

mod bodies;
mod connections;
mod metadata;
mod redirects;
mod routes;
mod site;
mod small_files;
