//! Gives the shared library its SONAME.

use std::{env, io::ErrorKind, os::unix::fs::symlink, path::PathBuf};

/// The number rises only if a program that was linked with an earlier library would break.
const SONAME: &str = "liblcc.so.1";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var("CARGO_CFG_TARGET_VENDOR").is_ok_and(|vendor| vendor == "apple") {
        return;
    }
    println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,{SONAME}");

    // The loader looks for that name, also where the library is used without being installed.
    let out = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    if let Some(build) = out.ancestors().find(|folder| folder.ends_with("build"))
        && let Err(error) = symlink("liblcc.so", build.with_file_name(SONAME))
        && error.kind() != ErrorKind::AlreadyExists
    {
        println!("cargo::warning=cannot link {SONAME} to liblcc.so: {error}");
    }
}
