//! The fuzz targets. Each takes any bytes, most of them as a [`template`], and panics if the parser does or is wrong.
#![allow(missing_docs, reason = "only the fuzzer and the tests use it")]

mod access_lists;
mod blocks;
pub mod chain;
mod era1;
mod exports;
mod file;
mod genesis;
mod hex;
mod journal;
mod node;
mod nodes;
mod pages;
mod proofs;
mod ranges;
mod receipts;
mod records;
mod redb;
mod replies;
mod requests;
mod settings;
mod snapshots;
mod staging;
pub mod template;
mod websocket;
mod witnesses;

// The binary has no library, so the files that read its settings are compiled here too.
#[allow(dead_code)]
#[path = "../../cli/src/location.rs"]
mod location;
#[path = "../../cli/src/commands/run/settings.rs"]
mod settings_file;
#[allow(dead_code)]
#[path = "../../cli/src/typed.rs"]
mod typed;

pub struct Target {
    name: &'static str,
    pub run: fn(&[u8]) -> Verdict,
    /// Valid inputs.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Whether it runs a server on loopback.
    pub has_server: bool,
}

impl Target {
    pub fn named(name: &str) -> &'static Self {
        TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| panic!("there is no target `{name}`"))
    }
}

/// What the parser made of an input. It shows that the seeds get as far as the checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Accepted,
    Refused,
}

impl Verdict {
    fn of(is_accepted: bool) -> Self {
        if is_accepted { Self::Accepted } else { Self::Refused }
    }
}

macro_rules! targets {
    ($($has_server:literal: $($name:ident)*;)*) => {
        &[$($(Target { name: stringify!($name), run: $name::run, seeds: $name::seeds, has_server: $has_server },)*)*]
    };
}

const TARGETS: &[Target] = targets! {
    false: nodes proofs ranges witnesses journal snapshots era1 hex blocks genesis exports access_lists receipts redb settings;
    true: requests websocket replies staging;
};
