//! `witness` and `verify-block`.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use alloy_consensus::Header;
use alloy_primitives::{B256, Bytes};
use alloy_rlp::Decodable;
use anyhow::{Context, Result, bail};
use clap::ValueHint;
use erastate_client::{
    ChainRules,
    block_file::BlockFile,
    genesis::{ChainSpec, Network},
    verify_block,
};
use erastate_consensus::claimed_parent;
use erastate_reply as reply;
use erastate_upstream::{Endpoint, ForkOptions, Options, Upstream};

use super::{init, query::BlockSummary};
use crate::{
    at::At,
    in_file,
    node_url::{self, UrlParser},
    output::{self, Format},
    store::Database,
    typed,
};

#[derive(clap::Args)]
#[command(mut_group("Rules", |group| group.requires("rpc")))]
pub(crate) struct Witness {
    #[command(flatten)]
    at: At,
    /// Use no store, but this node, which needs eth_getProof at the block's parent
    #[arg(long, value_name = "URL", value_parser = UrlParser, requires = "Rules")]
    rpc: Option<Endpoint>,
    #[command(flatten)]
    rules: Rules,
}

/// Where the rules come from when there is no store.
#[derive(clap::Args)]
#[group(multiple = false)]
struct Rules {
    /// The chain's genesis file, for its rules; - is standard input
    #[arg(long, value_name = "FILE", value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    genesis: Option<PathBuf>,
    /// A public network, in place of a genesis file
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = init::network())]
    chain: Option<Network>,
}

#[derive(clap::Args)]
#[command(mut_group("Rules", |group| group.required(true)))]
pub(crate) struct VerifyBlock {
    #[command(flatten)]
    rules: Rules,
    /// A witness, or a whole reply to debug_executionWitness; - is standard input
    #[arg(long, value_name = "FILE", value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    witness: PathBuf,
    /// The block, as import reads it; of several, the one that the witness is for; - is standard input
    #[arg(value_name = "BLOCK_FILE", value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    block: PathBuf,
}

impl VerifyBlock {
    pub(crate) fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.rules.genesis.iter().chain([&self.witness, &self.block])
    }
}

pub(crate) fn make<'a>(args: &Witness, database: impl FnOnce() -> Database<'a>, format: Format) -> Result<()> {
    let Some(endpoint) = args.rpc.clone() else {
        return format.print_document(&database().follow()?.witness(args.at.block)?);
    };
    let (rules, name) = (args.rules.read()?, endpoint.to_string());
    let node = Upstream::new(endpoint.clone(), Options::default());
    let block = node.pin(args.at.block, move |retry| node_url::warn_of(retry, &endpoint, output::line));
    let witness = block.map_err(Into::into).and_then(|block| block.witness(&rules, ForkOptions::default()));
    format.print_document(&witness.context(name)?)
}

impl Rules {
    fn read(&self) -> Result<ChainRules> {
        let Some(genesis) = &self.genesis else { return self.chain.map(Network::rules).context("no rules are given") };
        let spec = File::open(genesis).map_err(Into::into).and_then(ChainSpec::without_accounts);
        let spec = spec.with_context(|| genesis.display().to_string())?;
        in_file::warn(genesis, &spec.warnings);
        Ok(spec.rules)
    }
}

pub(crate) fn verify(VerifyBlock { rules, witness: file, block }: &VerifyBlock, format: Format) -> Result<()> {
    let rules = rules.read()?;
    let witness = reply::read_witness(file).with_context(|| file.display().to_string())?;
    let parent = claimed_parent(&witness).with_context(|| file.display().to_string())?;
    let header = verify_block(&rules, &child_of(parent, block)?, &witness)?;

    let block = BlockSummary::new(&header);
    let mut json = block.json();
    json["valid"] = true.into();
    json["parentHash"] = header.parent_hash.to_string().into();
    format.print(&block.lines_under(format!("The block is a valid child of {}.", header.parent_hash)), &json)
}

/// The only block in a file or, of many, the only child of `parent`.
fn child_of(parent: B256, file: &Path) -> Result<Bytes> {
    let (mut blocks, mut first, mut child) = (0_u64, None, None::<Bytes>);
    for block in BlockFile::open(file)? {
        let rlp = block?.rlp;
        blocks += 1;
        if parent_hash(&rlp) == Some(parent) && child.replace(rlp.clone()).is_some_and(|other| other != rlp) {
            bail!("{} has several children of the witness's parent {parent}; give one of them", file.display());
        }
        first.get_or_insert(rlp);
    }
    child.or(first.filter(|_| blocks == 1)).with_context(|| {
        format!("none of the {blocks} blocks in {} is a child of the witness's parent {parent}", file.display())
    })
}

fn parent_hash(mut block: &[u8]) -> Option<B256> {
    alloy_rlp::Header::decode(&mut block).and_then(|_| Header::decode(&mut block)).ok().map(|header| header.parent_hash)
}
