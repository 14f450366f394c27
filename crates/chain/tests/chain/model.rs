//! A chain as plain maps, with roots from `alloy-trie`.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::keccak256;
use alloy_trie::{TrieAccount, root};
use erastate_chain::{Address, B256, Bytes, ChainHeader, Change, Outcome, Pruning, Settings, U256};

use crate::TestHeader;

#[derive(Clone, Debug, Default)]
pub(crate) struct Account {
    pub(crate) balance: U256,
    pub(crate) nonce: u64,
    pub(crate) code: Bytes,
    pub(crate) slots: BTreeMap<U256, U256>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Accounts(pub(crate) BTreeMap<Address, Account>);

impl Accounts {
    pub(crate) fn apply(&mut self, change: &Change) {
        match change.clone() {
            Change::Balance(address, balance) => self.0.entry(address).or_default().balance = balance,
            Change::Nonce(address, nonce) => self.0.entry(address).or_default().nonce = nonce,
            Change::Code(address, code) => self.0.entry(address).or_default().code = code,
            Change::Slot { address, slot, value } => _ = self.0.entry(address).or_default().slots.insert(slot, value),
            Change::ClearStorage(address) => _ = self.0.get_mut(&address).map(|account| account.slots.clear()),
            Change::Delete(address) => _ = self.0.remove(&address),
        }
    }

    pub(crate) fn root(&self) -> B256 {
        root::state_root_unhashed(self.0.iter().map(|(&address, Account { balance, nonce, code, slots })| {
            let slots = slots.iter().filter(|(_, value)| !value.is_zero()).map(|(&slot, &value)| (slot.into(), value));
            let storage_root = root::storage_root_unhashed(slots);
            (address, TrieAccount { nonce: *nonce, balance: *balance, storage_root, code_hash: keccak256(code) })
        }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub(crate) header: TestHeader,
    pub(crate) accounts: Accounts,
}

#[derive(Clone, Debug)]
pub(crate) struct Model {
    pub(crate) settings: Settings,
    /// Every block that was sealed and has not been rewound.
    pub(crate) blocks: BTreeMap<B256, Block>,
    /// The blocks that were rewound or refused, and not sealed since.
    pub(crate) unknown: BTreeSet<B256>,
    /// From the genesis to the head.
    pub(crate) canonical: Vec<B256>,
    pub(crate) safe: u64,
    pub(crate) finalized: u64,
    /// No reorg can retract this block.
    settled: u64,
    /// States below this number are gone for good.
    pruned_below: u64,
    /// The blocks on forks that lost to a settled block.
    abandoned: BTreeSet<B256>,
}

impl Model {
    pub(crate) fn new(settings: Settings, genesis: TestHeader) -> Self {
        let hash = genesis.block_hash();
        Self {
            settings,
            blocks: BTreeMap::from([(hash, Block { header: genesis, accounts: Accounts::default() })]),
            unknown: BTreeSet::new(),
            canonical: vec![hash],
            safe: 0,
            finalized: 0,
            settled: 0,
            pruned_below: 0,
            abandoned: BTreeSet::new(),
        }
    }

    pub(crate) fn head(&self) -> u64 {
        self.canonical.len() as u64 - 1
    }

    /// From the genesis to `hash`.
    fn chain_of(&self, hash: B256) -> Vec<B256> {
        let parent = |hash: &B256| {
            Some(&self.blocks[hash].header).filter(|header| header.number > 0).map(|header| header.parent)
        };
        let mut chain = Vec::from_iter(std::iter::successors(Some(hash), parent));
        chain.reverse();
        chain
    }

    fn fork_point(&self, hash: B256) -> u64 {
        self.chain_of(hash).iter().zip(&self.canonical).take_while(|(one, other)| one == other).count() as u64 - 1
    }

    /// Whether a block can be built on, or made the head.
    pub(crate) fn is_reachable(&self, hash: B256) -> bool {
        self.fork_point(hash) >= self.settled && !self.abandoned.contains(&hash)
    }

    pub(crate) fn oldest_state(&self) -> u64 {
        match self.settings.pruning() {
            Pruning::Fast => self.head().saturating_sub(self.settings.history()).max(self.pruned_below),
            _ => 0,
        }
    }

    pub(crate) fn has_state(&self, hash: B256) -> bool {
        self.blocks[&hash].header.number >= self.oldest_state() && !self.abandoned.contains(&hash)
    }

    pub(crate) fn add(&mut self, block: Block) {
        let hash = block.header.block_hash();
        self.unknown.remove(&hash);
        self.blocks.insert(hash, block);
    }

    pub(crate) fn set_head(&mut self, hash: B256) -> Outcome {
        let (fork, old_head) = (self.fork_point(hash), self.head());
        self.canonical = self.chain_of(hash);
        (self.safe, self.finalized) = (self.safe.min(fork), self.finalized.min(fork));
        self.settled = self.settled.max(self.head().saturating_sub(self.settings.reorg_depth()));
        let kept = self.settings.history().saturating_sub(self.settings.reorg_depth());
        self.pruned_below = self.pruned_below.max(self.settled.saturating_sub(kept));
        let has_lost = |&hash: &B256| self.fork_point(hash) < self.settled.min(self.blocks[&hash].header.number);
        let losers = Vec::from_iter(self.blocks.keys().copied().filter(has_lost));
        self.abandoned.extend(losers);
        match ((old_head - fork) as usize, (self.head() - fork) as usize) {
            (0, 0) => Outcome::Known,
            (0, _) => Outcome::Extended,
            (retracted, enacted) => Outcome::Reorganized { retracted, enacted },
        }
    }

    pub(crate) fn rewind(&mut self, number: u64) {
        if number == self.head() {
            return;
        }
        self.unknown.extend(self.blocks.extract_if(.., |_, block| block.header.number > number).map(|(hash, _)| hash));
        self.abandoned.retain(|hash| self.blocks.contains_key(hash));
        self.canonical.truncate(number as usize + 1);
        for mark in [&mut self.safe, &mut self.finalized, &mut self.settled] {
            *mark = number.min(*mark);
        }
    }
}
