//! A seeded chain whose accounts are known as plain maps, with roots from `alloy-trie`.

use std::collections::BTreeMap;

use alloy_primitives::keccak256;
use alloy_trie::{
    TrieAccount,
    root::{state_root_unhashed, storage_root_unhashed},
};
use erastate_chain::{
    Address, B256, BlockId, Bytes, COLUMNS, Chain, Change, EmptyAccounts, Genesis, GenesisAccount, Header, Options,
    Settings, U256, fork_choice, in_memory,
};
use fastrand::Rng;

pub(crate) const CHAIN_ID: u64 = 7;

/// Its balance is the number of the block.
const CLOCK: Address = Address::ZERO;

pub(crate) struct World {
    pub(crate) chain: Chain,
    accounts: BTreeMap<Address, GenesisAccount>,
}

impl World {
    /// Plain accounts, contracts that share code, storage with no code, and one large storage.
    pub(crate) fn new(seed: u64, count: usize, settings: Settings) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let mut accounts = BTreeMap::from([(CLOCK, GenesisAccount { nonce: 1, ..GenesisAccount::default() })]);
        for index in 0..count {
            let slots = if index == 0 { 1500 } else { [0, 0, 0, 1, 3, 50][rng.usize(..6)] };
            let storage = (0..slots).map(|slot| (U256::from(slot), U256::MAX >> rng.u8(..))).collect();
            let code = if rng.bool() { Bytes::new() } else { vec![rng.u8(..60); 700].into() };
            let account =
                GenesisAccount { nonce: 1, balance: U256::from(rng.u128(..)), code, code_hash: None, storage };
            accounts.insert(Address::from_word(U256::from(rng.u128(1..)).into()), account);
        }
        let genesis = Genesis::new(CHAIN_ID, |state_root| Header { state_root, ..Header::default() });
        let genesis = genesis.state_only().settings(settings);
        Self {
            chain: Chain::init(in_memory(COLUMNS), genesis, accounts.clone(), Options::default()).unwrap(),
            accounts,
        }
    }

    pub(crate) fn grown(self, blocks: u64) -> Self {
        self.grow(blocks);
        self
    }

    pub(crate) fn grow(&self, blocks: u64) {
        for _ in 0..blocks {
            let (number, parent_hash) = (self.chain.head().number + 1, self.chain.head().hash());
            let header = Header { number, parent_hash, state_root: self.root(number), ..Header::default() };
            let changes = vec![Change::Balance(CLOCK, U256::from(number))];
            self.chain
                .writer()
                .unwrap()
                .seal_changes(changes, EmptyAccounts::Keep, header, fork_choice::always)
                .unwrap();
        }
    }

    pub(crate) fn hash(&self, number: u64) -> B256 {
        self.chain.header(BlockId::Number(number)).unwrap().hash()
    }

    /// How many accounts and slots each state has.
    pub(crate) fn counts(&self) -> (u64, u64) {
        (self.accounts.len() as u64, self.accounts.values().map(|account| account.storage.len() as u64).sum())
    }

    fn balance(&self, address: Address, number: u64) -> U256 {
        if address == CLOCK { U256::from(number) } else { self.accounts[&address].balance }
    }

    fn root(&self, number: u64) -> B256 {
        state_root_unhashed(self.accounts.iter().map(|(&address, GenesisAccount { nonce, code, storage, .. })| {
            let storage_root = storage_root_unhashed(storage.iter().map(|&(slot, value)| (slot.into(), value)));
            let (nonce, balance, code_hash) = (*nonce, self.balance(address, number), keccak256(code));
            (address, TrieAccount { nonce, balance, storage_root, code_hash })
        }))
    }

    /// Checks that the head of `joined` is block `number`, with every account, slot and code.
    #[track_caller]
    pub(crate) fn assert_is_head_of(&self, number: u64, joined: &Chain) {
        assert_eq!((joined.head().hash(), joined.head().state_root), (self.hash(number), self.root(number)));
        let view = joined.view();
        let state = view.state(view.head()).unwrap();
        for (&address, account) in &self.accounts {
            assert_eq!(state.balance(address).unwrap(), self.balance(address, number));
            assert_eq!(state.code(address).unwrap(), account.code);
            account.storage.iter().for_each(|&(slot, value)| assert_eq!(state.storage(address, slot).unwrap(), value));
        }
    }
}
