//! Making a snapshot's state the head of a store.

use std::{io::Read, sync::Arc};

use alloy_primitives::{Address, B256, U256, keccak256};
use erastate_account_state::{AccountInfo, EMPTY_CODE_HASH};
use erastate_kv::{DBTransaction, Store};
use erastate_rules::{ChainRules, Fork};
use erastate_state_db::{LoadError, Loader, Name};

use super::{
    ListedBlock, Progress, Snapshot, SnapshotError, Summary,
    error::damaged,
    file::{Account, Item, Reader, Slot, Start},
};
use crate::{
    BlockId, BlockInfo, ChainHeader, Error, Manifest, Options,
    block_store::BlockStore,
    tip::{Oldest, Tip},
};

impl<R: Read, H: ChainHeader> Snapshot<R, H> {
    /// Replaces all states in `store` with the snapshot's, and makes its block the head, safe and finalized.
    ///
    /// The store must hold the same chain, and no [`Chain`](crate::Chain) may have it open for writing. It keeps those of
    /// its blocks that the snapshot's are known to follow. The new state is built beside the old one, and takes its place
    /// in one write once its root has been checked, so a failure or a kill leaves the old head.
    pub fn restore(
        self,
        store: Arc<dyn Store>,
        options: Options,
        progress: impl FnMut(&Progress),
    ) -> Result<Summary<H>, SnapshotError> {
        let Self { mut reader, start, blocks: listed } = self;
        let blocks = BlockStore::new(store.clone(), options.columns);
        let manifest = blocks.manifest()?;
        check_chain(&manifest, &start)?;
        manifest.rules().map(|rules| check_blocks(rules, &listed)).transpose()?;
        let mut batch = DBTransaction::new();
        let tip = adopt_blocks(&blocks, listed, &mut batch)?;
        let header = tip.head.header.clone();

        let mut loader = Loader::new(store, options.journal(&manifest.settings), options.trie(&manifest.settings))?;
        load_state::<H>(&mut reader, &mut loader, &start, progress)?;
        let (found, stats) = (loader.root()?, loader.stats());
        if found != header.state_root() {
            return Err(SnapshotError::WrongRoot { found, expected: header.state_root() });
        }
        loader.finish(batch, header.number(), header.hash())?;
        Ok(Summary { header, accounts: stats.accounts, slots: stats.slots })
    }
}

fn check_chain(manifest: &Manifest, start: &Start) -> Result<(), SnapshotError> {
    if start.genesis != manifest.genesis {
        Err(SnapshotError::OtherGenesis { snapshot: start.genesis, store: manifest.genesis })
    } else if start.chain_id != manifest.chain_id() {
        Err(SnapshotError::OtherChain { snapshot: start.chain_id, store: manifest.chain_id() })
    } else if manifest.settings.fat_db() && !start.has_preimages {
        Err(SnapshotError::NoPreimages)
    } else {
        Ok(())
    }
}

/// A store that executes its blocks must know their forks, and have their access lists.
fn check_blocks<H: ChainHeader>(rules: &ChainRules, listed: &[ListedBlock<H>]) -> Result<(), SnapshotError> {
    for ListedBlock { info, body, access_list } in listed {
        let (number, timestamp) = (info.number(), info.header.timestamp().unwrap_or(0));
        rules.check_known(number, timestamp).map_err(|fork| Error::UnknownFork { number, fork })?;
        let has_list = info.header.access_list_hash().is_some();
        if has_list && !rules.at(number, timestamp, info.difficulty_before()).is_active(Fork::Amsterdam) {
            return Err(Error::MissingFork { number, fork: Fork::Amsterdam }.into());
        } else if has_list && body.is_some() && access_list.is_none() {
            return Err(damaged(format!("block {number} has no access list")));
        }
    }
    Ok(())
}

/// Puts in `batch` the snapshot's blocks, and the tip that they lead to.
fn adopt_blocks<H: ChainHeader>(
    blocks: &BlockStore<H>,
    listed: Vec<ListedBlock<H>>,
    batch: &mut DBTransaction,
) -> Result<Tip<H>, SnapshotError> {
    let old = Tip::read(blocks)?;
    let stored = |number, hash| match old.resolve(blocks, BlockId::Number(number)) {
        Err(Error::BeyondHead { .. } | Error::BeforeSnapshot { .. }) => Ok(None),
        found => found.map(|info| Some(info).filter(|info| info.hash() == hash)),
    };
    // The newest block that both chains are known to have.
    let (mut fork, mut oldest) = (old.resolve(blocks, BlockId::Number(0))?, Oldest::default());
    if let Some((first, last)) = listed.first().zip(listed.last()) {
        let (first, last) = (&first.info, &last.info);
        let links = listed.iter().map(|ListedBlock { info, .. }| (info.number() - 1, info.header.parent_hash()));
        let mut links = links.chain([(last.number(), last.hash())]).rev();
        let shared = links.find_map(|(number, hash)| stored(number, hash).transpose()).transpose()?;
        let first_whole = listed.iter().find(|block| block.body.is_some()).map_or(last, |block| &block.info);
        let goes_on_at = |first: &BlockInfo<H>, old: u64| match &shared {
            _ if first.number() == 1 => 0,
            Some(shared) if shared.number() + 1 >= first.number() => old.min(first.number()),
            _ => first.number(),
        };
        oldest =
            Oldest { header: goes_on_at(first, old.oldest.header), block: goes_on_at(first_whole, old.oldest.block) };
        if let Some(shared) = shared {
            check_difficulty(&listed, &shared)?;
            fork = shared;
        }
    }

    let mut tip = Tip { oldest, ..old.moved(fork.clone(), &fork) };
    tip.rewinds.record(fork.number());
    for ListedBlock { info, body, access_list } in listed {
        let info = BlockInfo { epoch: tip.rewinds.epoch(), ..info };
        match body {
            Some(body) => blocks.insert(batch, &info, body),
            // The store's record also knows the block's ommers.
            None if stored(info.number(), info.hash())?.is_some() => {}
            None => blocks.insert_header(batch, &info),
        }
        if let Some(rlp) = access_list {
            blocks.insert_access_list(batch, &info, rlp);
        }
        blocks.set_canonical(batch, info.number(), info.hash());
        tip.head = Arc::new(info);
    }
    // No reorg or rewind can go below it.
    let tip = tip.with_finalized(tip.head.clone());
    tip.write(batch, blocks);
    Ok(tip)
}

/// No hash covers the total difficulty, so it is compared wherever the store knows it too.
fn check_difficulty<H: ChainHeader>(listed: &[ListedBlock<H>], stored: &BlockInfo<H>) -> Result<(), SnapshotError> {
    let agrees = |ListedBlock { info, .. }: &ListedBlock<H>| match info.header.parent_hash() == stored.hash() {
        true => info.total_difficulty == stored.total_difficulty.saturating_add(info.header.difficulty()),
        false => info.hash() != stored.hash() || info.total_difficulty == stored.total_difficulty,
    };
    if listed.iter().all(agrees) {
        Ok(())
    } else {
        Err(damaged("its total difficulty is not that of the store's chain"))
    }
}

fn load_state<H: ChainHeader>(
    reader: &mut Reader<impl Read>,
    loader: &mut Loader,
    start: &Start,
    mut report: impl FnMut(&Progress),
) -> Result<(), SnapshotError> {
    let (mut progress, mut previous, mut record) = (Progress::default(), None, reader.next::<H>()?);
    loop {
        let Account { name, nonce, balance, code_hash } = match record {
            Item::Account(account) => account,
            Item::Code(code) => {
                loader.code(&code)?;
                record = reader.next()?;
                continue;
            }
            Item::End => return Ok(()),
            _ => return Err(damaged("a record is out of place")),
        };
        let malformed = |_| damaged("an account is malformed");
        let code_hash =
            if code_hash.is_empty() { EMPTY_CODE_HASH } else { code_hash[..].try_into().map_err(malformed)? };
        let (name, key) = match start.has_preimages {
            true => (Name::Plain(Address::try_from(&name[..]).map_err(malformed)?), keccak256(&name)),
            false => B256::try_from(&name[..]).map(|key| (Name::Hashed(key), key)).map_err(malformed)?,
        };
        if previous.replace(key) >= Some(key) {
            return Err(damaged("its accounts are out of order"));
        }
        let mut account = loader.account(name)?;
        progress.count_account(key);
        record = loop {
            report(&progress);
            let slots = match reader.next()? {
                Item::Slots(slots) => slots,
                other => break other,
            };
            progress.slots += slots.len() as u64;
            for Slot { name, value } in slots {
                let name =
                    if start.has_preimages { Name::Plain(U256::from_be_bytes(name.0)) } else { Name::Hashed(name) };
                account.slot(name, value)?;
            }
        };
        account.finish(AccountInfo { nonce, balance, code_hash }, None)?;
    }
}

impl From<LoadError> for SnapshotError {
    fn from(error: LoadError) -> Self {
        match error.into() {
            Error::Load(refusal) => damaged(refusal),
            fault => Self::Chain(fault),
        }
    }
}
