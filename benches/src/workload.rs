//! The "standard" workload. Integer arithmetic only, so a seed gives the same
//! operations on every platform. Changing anything here changes the roots in the README.

use std::collections::{BTreeMap, HashSet};

use clap::{Args, value_parser};

pub type Address = [u8; 20];
/// A hash, a slot key, or a big-endian slot value.
pub type Word = [u8; 32];

pub const ZERO: Word = [0; 32];
/// Keccak-256 of the empty string.
pub const EMPTY_CODE_HASH: Word = [
    0xc5, 0xd2, 0x46, 0x01, 0x86, 0xf7, 0x23, 0x3c, 0x92, 0x7e, 0x7d, 0xb2, 0xdc, 0xc7, 0x03, 0xc0, 0xe5, 0x00, 0xb6,
    0x53, 0xca, 0x82, 0x27, 0x3b, 0x7b, 0xfa, 0xd8, 0x04, 0x5d, 0x85, 0xa4, 0x70,
];

// Sizes at 100 percent.
const ACCOUNTS: u64 = 1_000_000;
const CONTRACTS: u64 = 2_000;
const SLOTS: u64 = 3_000_000;
const ACCOUNT_UPDATES_PER_BLOCK: u64 = 1_000;
const SLOT_WRITES_PER_BLOCK: u64 = 3_000;
const EXTRA_READS_PER_BLOCK: u64 = 6_000;

const NEW_ACCOUNT_PERCENT: u64 = 10;
const NEW_SLOT_PERCENT: u64 = 15;
const DELETED_SLOT_PERCENT: u64 = 8;
const ABSENT_READ_PERCENT: u64 = 15;
const HOT_SET_PERCENT: u64 = 1;
const MIN_HOT_SLOTS: u64 = 4;
/// Slot ids below this are their own keys, like plain Solidity variables.
const PLAIN_SLOTS: u64 = 8;
/// Ids with this bit set are never created.
const ABSENT: u64 = 1 << 63;

/// Which workload. The defaults give the standard one.
#[derive(Clone, Copy, Debug, Args)]
pub struct Config {
    /// Seeds every key and value
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Scales the genesis and the operations per block, but not the number of blocks
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u64).range(1..=10_000))]
    pub percent: u64,
    /// Scales the genesis alone, on top of --percent
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u64).range(1..=10_000))]
    pub state_percent: u64,
    /// The number of blocks
    #[arg(long, value_name = "N", default_value_t = 400, value_parser = value_parser!(u64).range(1..))]
    pub blocks: u64,
}

impl Config {
    fn per_block(&self, count: u64) -> u64 {
        count * self.percent / 100
    }

    fn sizes(&self) -> Sizes {
        let scaled = |count: u64| (count * self.percent * self.state_percent / 10_000).max(1);
        Sizes { accounts: scaled(ACCOUNTS), contracts: scaled(CONTRACTS), slots: scaled(SLOTS) }
    }
}

/// How large the first state is.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub accounts: u64,
    /// How many of the accounts have slots.
    pub contracts: u64,
    pub slots: u64,
}

/// An account without its storage root, which is the engine's business.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Account {
    pub nonce: u64,
    pub balance: u128,
    pub code_hash: Word,
}

/// The writes of one block, or the genesis. No key occurs twice; a zero value deletes a slot.
#[derive(Default)]
pub struct Changes {
    pub accounts: Vec<(Address, Account)>,
    pub storage: Vec<(Address, Vec<(Word, Word)>)>,
}

/// The operations of one block. All of them read the parent block's state.
pub struct Block {
    pub reads: Vec<Read>,
    pub account_updates: Vec<AccountUpdate>,
    pub slot_writes: Vec<(Address, Vec<SlotWrite>)>,
}

pub enum Read {
    Account(Address),
    Slot(Address, Word),
}

pub struct AccountUpdate {
    pub address: Address,
    salt: u64,
}

impl AccountUpdate {
    pub fn apply(&self, old: Option<Account>) -> Account {
        let old = old.unwrap_or(Account { nonce: 0, balance: 0, code_hash: EMPTY_CODE_HASH });
        let balance = mix(self.salt ^ old.balance as u64).into();
        Account { nonce: old.nonce + 1, balance, code_hash: old.code_hash }
    }
}

pub struct SlotWrite {
    pub key: Word,
    salt: u64,
    delete: bool,
}

impl SlotWrite {
    /// A delete only deletes if it found a value, so it too depends on the read.
    pub fn apply(&self, old: &Word) -> Word {
        if self.delete && *old != ZERO {
            return ZERO;
        }
        SplitMix64(fold(self.salt, old)).slot_value()
    }
}

/// The splitmix64 output function.
pub fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Folds a word into an order-dependent checksum.
pub fn fold(sum: u64, word: &Word) -> u64 {
    let limbs = word.as_chunks().0.iter();
    limbs.fold(sum, |sum, limb| mix(sum.wrapping_add(GAMMA) ^ u64::from_be_bytes(*limb)))
}

const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

struct SplitMix64(u64);

/// Independent random streams under one seed.
enum Stream {
    Address = 1,
    SlotKey,
    Genesis,
    Blocks,
}

impl SplitMix64 {
    fn new(seed: u64, stream: Stream, id: u64) -> Self {
        Self(mix(mix(mix(seed) ^ stream as u64) ^ id))
    }

    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GAMMA);
        mix(self.0)
    }

    fn below(&mut self, bound: u64) -> u64 {
        ((u128::from(self.next()) * u128::from(bound)) >> 64) as u64
    }

    /// Half of the picks fall in `0..hot`; the others are uniform in `0..all`.
    fn hot_or_uniform(&mut self, hot: u64, all: u64) -> u64 {
        let bound = if self.below(2) == 0 { hot.min(all) } else { all };
        self.below(bound)
    }

    fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let mut out = [0; N];
        for chunk in out.chunks_mut(8) {
            chunk.copy_from_slice(&self.next().to_be_bytes()[..chunk.len()]);
        }
        out
    }

    /// A non-zero value of 1, 8, 20 or 32 bytes, each as likely.
    fn slot_value(&mut self) -> Word {
        let start = 32 - [1, 8, 20, 32][self.below(4) as usize];
        let mut value: Word = self.bytes();
        value[..start].fill(0);
        value[start] |= 1;
        value
    }
}

struct Contract {
    /// Ids of the non-zero slots. The first `hot` positions are the hot set.
    live: Vec<u32>,
    hot: u64,
    next_id: u32,
}

/// Accounts are numbered from zero; the first ones are the contracts, largest first.
pub struct Workload {
    config: Config,
    sizes: Sizes,
    rng: SplitMix64,
    accounts: u64,
    contracts: Vec<Contract>,
    /// Running total of the contracts' genesis sizes.
    cumulative_sizes: Vec<u64>,
}

impl Workload {
    pub fn new(config: Config) -> Self {
        Self::with_sizes(config, config.sizes())
    }

    /// The blocks of `config` on a first state of other sizes.
    pub fn with_sizes(config: Config, first: Sizes) -> Self {
        // Contract k has a share proportional to 1 / (4k + 3).
        let weights: Vec<u64> = (0..first.contracts).map(|k| (1 << 32) / (4 * k + 3)).collect();
        let total: u64 = weights.iter().sum();
        let mut sizes: Vec<u64> = weights.iter().map(|w| w * first.slots / total).collect();
        sizes[0] += first.slots - sizes.iter().sum::<u64>();

        let contract = |&size: &u64| Contract {
            live: (0..size as u32).collect(),
            hot: (size * HOT_SET_PERCENT / 100).max(MIN_HOT_SLOTS),
            next_id: size as u32,
        };
        let running_total = |sum: &mut u64, size: &u64| {
            *sum += size;
            Some(*sum)
        };
        Self {
            config,
            rng: SplitMix64::new(config.seed, Stream::Blocks, 0),
            sizes: first,
            accounts: first.accounts,
            contracts: sizes.iter().map(contract).collect(),
            cumulative_sizes: sizes.iter().scan(0, running_total).collect(),
        }
    }

    pub fn genesis(&self) -> Changes {
        let mut rng = SplitMix64::new(self.config.seed, Stream::Genesis, 0);
        let mut genesis = Changes::default();
        for id in 0..self.accounts {
            let address = self.address(id);
            let mut code_hash = EMPTY_CODE_HASH;
            if let Some(contract) = self.contracts.get(id as usize) {
                code_hash = rng.bytes();
                let slot = |&slot: &u32| (self.slot_key(id, slot.into()), rng.slot_value());
                genesis.storage.push((address, contract.live.iter().map(slot).collect()));
            }
            let account = Account { nonce: 1 + rng.below(200), balance: rng.next().into(), code_hash };
            genesis.accounts.push((address, account));
        }
        genesis
    }

    /// One account of a first state that is too large to hold, with its slots. Its keys are those of
    /// [`genesis`](Self::genesis), and its values are not.
    pub fn first_account(&self, id: u64) -> (Account, impl Iterator<Item = (Word, Word)>) {
        let mut rng = SplitMix64::new(self.config.seed, Stream::Genesis, id);
        let account = Account { nonce: 1 + rng.below(200), balance: rng.next().into(), code_hash: EMPTY_CODE_HASH };
        let slots = self.contracts.get(id as usize).map_or(0, |contract| contract.live.len() as u64);
        (account, (0..slots).map(move |slot| (self.slot_key(id, slot), rng.slot_value())))
    }

    pub fn into_blocks(mut self) -> Vec<Block> {
        (0..self.config.blocks)
            .map(|_| Block {
                reads: (0..self.config.per_block(EXTRA_READS_PER_BLOCK)).map(|_| self.read()).collect(),
                account_updates: self.account_updates(),
                slot_writes: self.slot_writes(),
            })
            .collect()
    }

    /// One read in three is of an account, the others are of slots.
    fn read(&mut self) -> Read {
        let absent = (self.rng.below(100) < ABSENT_READ_PERCENT).then(|| ABSENT | self.rng.next());
        if self.rng.below(3) == 0 {
            let id = absent.unwrap_or_else(|| self.pick_account());
            return Read::Account(self.address(id));
        }
        let (contract, position) = self.pick_slot();
        let slot = absent.unwrap_or(self.contracts[contract].live[position].into());
        Read::Slot(self.address(contract as u64), self.slot_key(contract as u64, slot))
    }

    fn account_updates(&mut self) -> Vec<AccountUpdate> {
        let mut updates = Vec::new();
        let mut taken = HashSet::new();
        let mut next_id = self.accounts;
        for _ in 0..self.config.per_block(ACCOUNT_UPDATES_PER_BLOCK) {
            let id = if self.rng.below(100) < NEW_ACCOUNT_PERCENT {
                next_id += 1;
                next_id - 1
            } else {
                first_untaken(&mut taken, || self.pick_account())
            };
            updates.push(AccountUpdate { address: self.address(id), salt: self.rng.next() });
        }
        self.accounts = next_id;
        updates
    }

    fn slot_writes(&mut self) -> Vec<(Address, Vec<SlotWrite>)> {
        let mut writes = BTreeMap::<usize, Vec<SlotWrite>>::new();
        let mut taken = HashSet::new();
        let (mut created, mut deleted) = (Vec::new(), Vec::new());
        for _ in 0..self.config.per_block(SLOT_WRITES_PER_BLOCK) {
            let roll = self.rng.below(100);
            let delete = roll >= 100 - DELETED_SLOT_PERCENT;
            let (contract, slot) = if roll < NEW_SLOT_PERCENT {
                let contract = self.pick_contract();
                let slot = self.contracts[contract].next_id;
                self.contracts[contract].next_id += 1;
                created.push((contract, slot));
                (contract, slot)
            } else {
                let (contract, position) = first_untaken(&mut taken, || self.pick_slot());
                if delete {
                    deleted.push((contract, position));
                }
                (contract, self.contracts[contract].live[position])
            };
            let key = self.slot_key(contract as u64, slot.into());
            writes.entry(contract).or_default().push(SlotWrite { key, salt: self.rng.next(), delete });
        }
        for (contract, slot) in created {
            self.contracts[contract].live.push(slot);
        }
        // Highest position first, so that a removal does not move a later one.
        deleted.sort_unstable();
        for (contract, position) in deleted.into_iter().rev() {
            self.contracts[contract].live.swap_remove(position);
        }
        writes.into_iter().map(|(contract, writes)| (self.address(contract as u64), writes)).collect()
    }

    fn pick_account(&mut self) -> u64 {
        self.rng.hot_or_uniform(self.sizes.accounts * HOT_SET_PERCENT / 100, self.accounts)
    }

    /// Picks a contract in proportion to its genesis size.
    fn pick_contract(&mut self) -> usize {
        let point = self.rng.below(self.sizes.slots);
        self.cumulative_sizes.partition_point(|&end| end <= point)
    }

    /// Returns a contract and a position among its live slots.
    fn pick_slot(&mut self) -> (usize, usize) {
        loop {
            let index = self.pick_contract();
            let Contract { live, hot, .. } = &self.contracts[index];
            if !live.is_empty() {
                return (index, self.rng.hot_or_uniform(*hot, live.len() as u64) as usize);
            }
        }
    }

    pub fn address(&self, id: u64) -> Address {
        SplitMix64::new(self.config.seed, Stream::Address, id).bytes()
    }

    fn slot_key(&self, contract: u64, slot: u64) -> Word {
        if slot < PLAIN_SLOTS {
            let mut key = ZERO;
            key[31] = slot as u8;
            return key;
        }
        SplitMix64::new(self.config.seed, Stream::SlotKey, (contract << 32) ^ slot).bytes()
    }
}

fn first_untaken<T: Copy + Eq + std::hash::Hash>(taken: &mut HashSet<T>, mut pick: impl FnMut() -> T) -> T {
    loop {
        let candidate = pick();
        if taken.insert(candidate) {
            return candidate;
        }
    }
}
