//! `librocksdb-sys` links the C++ runtime only when it compiles RocksDB itself, not when it is given a built library.

use std::env;

fn main() {
    println!("cargo::rerun-if-env-changed=ROCKSDB_LIB_DIR");
    if env::var_os("ROCKSDB_LIB_DIR").is_some() {
        match env::var("CARGO_CFG_TARGET_OS").as_deref() {
            Ok("linux") => println!("cargo::rustc-link-lib=stdc++"),
            Ok("macos" | "freebsd") => println!("cargo::rustc-link-lib=c++"),
            _ => {}
        }
    }
}
