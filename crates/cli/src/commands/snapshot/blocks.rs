//! Where a foreign state's block and its ancestors come from: a node, or a block file.

use std::{collections::VecDeque, fmt, path::Path, sync::atomic::AtomicBool, time::Duration};

use alloy_consensus::{Sealable, Transaction as _};
use alloy_rlp::Decodable;
use anyhow::{Context, Result, anyhow, bail};
use erastate_chain::{
    BlockId, Header, Manifest, Sealed, U256,
    snapshot::{ANCESTORS, Anchor, Join, WHOLE_BLOCKS},
    split_block,
};
use erastate_client::{
    Transaction,
    block_file::{BlockFile, RawBlock},
    snapshot::check_body,
};
use erastate_upstream::{AnchorAt, Endpoint, Options, Upstream};

use super::{Target, blame};
use crate::{meter::Meter, node_url::observer, units};

/// Each such stretch of work is worth one more retry, of at most 30 seconds.
const WORK_PER_RETRY: Duration = Duration::from_secs(120);

/// How many of a file's latest headers are remembered, and how many of its bodies. A file may have side chains in it.
const REMEMBERED_HEADERS: usize = 4 * ANCESTORS as usize;
const REMEMBERED_BODIES: usize = 4 * WHOLE_BLOCKS as usize;

pub(super) enum BlockSource<'a> {
    Node { endpoint: &'a Endpoint, more_retries: u32 },
    File { path: &'a Path, blocks: Box<BlockFile> },
}

impl<'a> BlockSource<'a> {
    /// The source that the options name, if any, once it has shown that it can be used.
    pub(super) fn open(target: &Target<'a>) -> Result<Option<Self>> {
        if let Some(path) = &target.args.blocks {
            return Ok(Some(Self::File { path, blocks: BlockFile::open(path)?.into() }));
        }
        let Some(endpoint) = &target.args.rpc else { return Ok(None) };
        let checked =
            upstream(target, endpoint, 0).check_chain(&target.manifest, &AtomicBool::new(false), observer(endpoint));
        checked.with_context(|| endpoint.to_string())?;
        Ok(Some(Self::Node { endpoint, more_retries: 0 }))
    }

    /// A short outage of the node should not undo a load that took this long.
    pub(super) fn wait_longer_after(&mut self, work: Duration) {
        if let Self::Node { more_retries, .. } = self {
            *more_retries = work.div_duration_f64(WORK_PER_RETRY) as u32;
        }
    }

    /// A file can be asked only once.
    pub(super) fn anchor(&mut self, target: &Target, join: &Join, wanted: AnchorAt) -> Result<Anchor> {
        match self {
            Self::Node { endpoint, more_retries } => upstream(target, endpoint, *more_retries)
                .anchor(&target.manifest, wanted, &AtomicBool::new(false), observer(endpoint))
                .with_context(|| endpoint.to_string()),
            Self::File { path, blocks } => {
                let recent = read_up_to(wanted, path, blocks, join)?;
                recent.iter().try_for_each(|block| check_chain_id(block, path, join.manifest()))?;
                anchor_of_last(target, path, recent)
            }
        }
    }
}

impl fmt::Display for BlockSource<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Node { endpoint, .. } => endpoint.fmt(f),
            Self::File { path, .. } => path.display().fmt(f),
        }
    }
}

fn upstream(target: &Target, endpoint: &Endpoint, more_retries: u32) -> Upstream {
    Upstream::new(endpoint.clone(), Options::default().retries(target.args.retries.saturating_add(more_retries)))
}

/// A block that has been read from a file.
struct Remembered {
    header: Sealed<Header>,
    /// Known if the file leads to the block from one that the store has.
    total_difficulty: Option<U256>,
    body: Option<Vec<u8>>,
}

/// Reads as far as the first block that is `wanted`, and returns it with those before it.
fn read_up_to(wanted: AnchorAt, path: &Path, blocks: &mut BlockFile, join: &Join) -> Result<VecDeque<Remembered>> {
    let (name, length, mut meter) = (path.display(), blocks.total_bytes(), Meter::new());
    let mut recent = VecDeque::<Remembered>::new();
    for block in blocks {
        let RawBlock { rlp, location, progress, .. } = block?;
        let (header, body) =
            split_block::<Header>(&rlp).map_err(|cause| anyhow!("{location}: not a block: {cause}"))?;
        let (header, number) = (header.clone().seal_slow(), header.number);
        let done = length.map(|length| progress as f64 / length as f64);
        meter.update(done, || format!("block {}: looking for the state's block in {name}", units::count(number)));

        let genesis = [header.hash(), header.parent_hash].get(number as usize).copied();
        if let Some((found, own)) = genesis.zip(join.manifest().genesis_hash()).filter(|(found, own)| found != own) {
            bail!("{name}: its blocks belong to another genesis: it is {found}, and the store's is {own}");
        }
        let before = match recent.iter().rfind(|earlier| earlier.header.hash() == header.parent_hash) {
            Some(parent) => parent.total_difficulty,
            None if number == 0 => Some(U256::ZERO),
            None => join.total_difficulty(header.parent_hash)?,
        };
        let is_wanted = match wanted {
            AnchorAt::StateRoot(root) => header.state_root == root,
            AnchorAt::Block(BlockId::Hash(hash)) => header.hash() == hash,
            AnchorAt::Block(BlockId::Number(wanted)) => number == wanted,
            _ => false,
        };
        let total_difficulty = before.map(|before| before.saturating_add(header.difficulty));
        recent.push_back(Remembered { header, total_difficulty, body: Some(body.to_vec()) });
        recent.drain(..recent.len().saturating_sub(REMEMBERED_HEADERS));
        if let Some(older) = recent.iter_mut().nth_back(REMEMBERED_BODIES) {
            older.body = None;
        }
        if is_wanted {
            return Ok(recent);
        }
    }
    match wanted {
        AnchorAt::StateRoot(root) => {
            bail!("{name}: no block has the state root {root}; the state is of another block, or is not whole")
        }
        AnchorAt::Block(BlockId::Hash(hash)) => bail!("{name}: no block has the hash {hash}"),
        AnchorAt::Block(BlockId::Number(number)) => bail!("{name}: there is no block {number}"),
        // As in an import, a file's last block counts as the head and as final.
        _ => Ok(recent),
    }
}

/// A file that starts late does not name its genesis, but most transactions name their chain.
fn check_chain_id(block: &Remembered, path: &Path, manifest: &Manifest) -> Result<()> {
    // A chain with transactions of its own kinds cannot be checked.
    let transactions = block.body.as_deref().and_then(|mut body| Vec::<Transaction>::decode(&mut body).ok());
    let (name, own) = (path.display(), manifest.chain_id());
    match transactions.iter().flatten().filter_map(|transaction| transaction.chain_id()).find(|&id| id != own) {
        Some(id) => bail!(
            "{name}: block {} has a transaction of chain {id}, and the store is of chain {own}",
            block.header.number
        ),
        None => Ok(()),
    }
}

fn anchor_of_last(target: &Target, path: &Path, mut recent: VecDeque<Remembered>) -> Result<Anchor> {
    let name = path.display();
    let mut chain = vec![recent.pop_back().with_context(|| format!("{name}: there is no block"))?];
    let (newest, total_difficulty) = (chain[0].header.number, chain[0].total_difficulty);
    while let Some(block) = recent.pop_back() {
        if block.header.hash() == chain[chain.len() - 1].header.parent_hash {
            chain.push(block);
        }
    }
    let (oldest, needed) = (chain[chain.len() - 1].header.number, newest.saturating_sub(ANCESTORS).max(1));
    if oldest > needed {
        bail!(
            "{name}: the parent of block {oldest} is missing or changed; block {newest} needs its ancestors back to block {needed}"
        );
    }
    let mut bodies = Vec::from_iter(chain.iter_mut().map_while(|block| block.body.take()));
    bodies.reverse();
    let anchor = Anchor::new(chain.into_iter().rev().map(|block| block.header.into_inner()).collect());
    let anchor = anchor.and_then(|anchor| match target.manifest.rules() {
        Some(_) => anchor.with_bodies(bodies, check_body),
        // Such a store drops the bodies, or else has an executor of its own.
        None => anchor.with_bodies(bodies, |_, _| Ok(Vec::new())),
    });
    let anchor = anchor.map_err(|error| blame(error, target.database, &name))?;
    Ok(total_difficulty.into_iter().fold(anchor, Anchor::with_total_difficulty))
}
