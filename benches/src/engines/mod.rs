//! The stores under test, by name.

mod erastate;
#[cfg(feature = "peers")]
mod ethrex;
#[cfg(feature = "peers")]
mod parity;
#[cfg(feature = "peers")]
mod parity_codec;

use anyhow::Context;
use clap::builder::PossibleValuesParser;
use erastate_chain::Pruning;

use crate::engine::{Engine, EngineOptions, Open};
use erastate::Feature;
pub use erastate::{Erastate, Header};
#[cfg(feature = "peers")]
pub use ethrex::{Ethrex, Mode};

const ENGINES: &[(&str, Open)] = &[
    ("erastate", |dir, options| Box::new(<Erastate>::open(dir, options, Pruning::Fast))),
    ("erastate-archive", |dir, options| Box::new(<Erastate>::open(dir, options, Pruning::Archive))),
    ("erastate-redb", |dir, options| without(dir, options, Feature::RocksDb)),
    ("erastate-no-pipeline", |dir, options| without(dir, options, Feature::Pipeline)),
    ("erastate-no-local-cache", |dir, options| without(dir, options, Feature::Local)),
    ("erastate-no-shared-cache", |dir, options| without(dir, options, Feature::Shared)),
    ("erastate-no-page-cache", |dir, options| without(dir, options, Feature::Pages)),
    ("erastate-no-bloom", |dir, options| without(dir, options, Feature::Bloom)),
    #[cfg(feature = "peers")]
    ("ethrex", |dir, _| Box::new(Ethrex::open(dir, Mode::Live))),
    #[cfg(feature = "peers")]
    ("ethrex-serial", |dir, _| Box::new(Ethrex::open(dir, Mode::Serial))),
    #[cfg(feature = "peers")]
    ("ethrex-shallow", |dir, _| Box::new(Ethrex::open(dir, Mode::Shallow))),
    #[cfg(feature = "peers")]
    ("parity", |dir, _| Box::new(parity::Parity::open(dir, None))),
    #[cfg(feature = "peers")]
    ("parity-cached", |dir, _| Box::new(parity::Parity::open(dir, Some(parity::NodeCache::default())))),
];

/// erastate on a store that the `erastate` command has made, which has Ethereum's headers.
pub const JOINED: Open = |dir, options| Box::new(Erastate::<erastate_chain::Header>::open(dir, options, Pruning::Fast));

fn without(dir: &std::path::Path, options: &EngineOptions, feature: Feature) -> Box<dyn Engine> {
    Box::new(<Erastate>::open_without(dir, options, Pruning::Fast, Some(feature)))
}

/// The engines that are compared unless others are named, as far as this build has them.
pub fn defaults() -> Vec<String> {
    ["erastate", "ethrex-shallow", "parity"].into_iter().filter(|name| find(name).is_ok()).map(String::from).collect()
}

pub fn find(name: &str) -> anyhow::Result<Open> {
    let engine = ENGINES.iter().find(|(known, _)| *known == name);
    engine.map(|(_, open)| *open).with_context(|| format!("this build has no engine {name:?}"))
}

pub fn names() -> impl Iterator<Item = &'static str> {
    ENGINES.iter().map(|(name, _)| *name)
}

pub fn parser() -> PossibleValuesParser {
    PossibleValuesParser::new(names())
}
