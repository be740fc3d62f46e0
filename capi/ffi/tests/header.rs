//! Checks that `lcc.h` is what cbindgen makes of the source.

use std::{env, fs};

#[test]
fn the_committed_header_is_current() {
    let config = cbindgen::Config::from_file("cbindgen.toml").unwrap();
    let bindings = cbindgen::Builder::new().with_config(config).with_src("src/lib.rs").generate();
    let mut header = Vec::new();
    bindings.unwrap().write(&mut header);

    let committed = "../include/lcc.h";
    if env::var_os("UPDATE_HEADER").is_some() {
        fs::write(committed, &header).unwrap();
    }
    assert!(
        fs::read(committed).unwrap() == header,
        "lcc.h is stale: run `UPDATE_HEADER=1 cargo test -p lcc-ffi`"
    );
}
