//! The fuzz targets. Each takes any bytes, reads them as a [`template`], and panics if the parser does or is wrong.

mod blocks;
pub(crate) mod chain;
mod era1;
mod exports;
mod file;
mod genesis;
mod hex;
mod journal;
mod nodes;
mod pages;
mod proofs;
mod ranges;
mod records;
mod snapshots;
pub(crate) mod template;
mod witnesses;

pub(crate) struct Target {
    name: &'static str,
    pub(crate) run: fn(&[u8]) -> Verdict,
    /// Valid inputs.
    pub(crate) seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    pub(crate) fn named(name: &str) -> &'static Self {
        TARGETS.iter().find(|target| target.name == name).unwrap_or_else(|| panic!("there is no target `{name}`"))
    }
}

/// What the parser made of an input. It shows that the seeds get as far as the checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Accepted,
    Refused,
}

impl Verdict {
    fn of(is_accepted: bool) -> Self {
        if is_accepted { Self::Accepted } else { Self::Refused }
    }
}

const TARGETS: &[Target] = &[
    Target { name: "nodes", run: nodes::run, seeds: nodes::seeds },
    Target { name: "proofs", run: proofs::run, seeds: proofs::seeds },
    Target { name: "ranges", run: ranges::run, seeds: ranges::seeds },
    Target { name: "witnesses", run: witnesses::run, seeds: witnesses::seeds },
    Target { name: "journal", run: journal::run, seeds: journal::seeds },
    Target { name: "snapshots", run: snapshots::run, seeds: snapshots::seeds },
    Target { name: "era1", run: era1::run, seeds: era1::seeds },
    Target { name: "hex", run: hex::run, seeds: hex::seeds },
    Target { name: "blocks", run: blocks::run, seeds: blocks::seeds },
    Target { name: "genesis", run: genesis::run, seeds: genesis::seeds },
    Target { name: "exports", run: exports::run, seeds: exports::seeds },
];
