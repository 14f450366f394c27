//! One blockchain test.

use std::{collections::BTreeMap, fmt};

use alloy_consensus::{
    Block, TrieAccount,
    proofs::{state_root_unhashed, storage_root_unhashed},
};
use alloy_primitives::{Address, B256, Bytes, U64, U256, hex, keccak256};
use erastate_account_state::{GenesisAccount, State};
use erastate_evm::{BlobSchedule, BoxError, ChainRules, Transaction};
use erastate_state_db::StateDB;
use serde::{Deserialize, de::IgnoredAny};

use super::{Verdict, network};
use erastate_client::{
    BlockId, COLUMNS, Client, CommitMethod, Importer, Options, Settings, genesis::ChainSpec, verify_block,
};

/// Tests whose one bad block is bad only in its proof of work.
const SEAL_TESTS: [&str; 2] = ["nonceWrong", "wrongMixHash"];

const CACHE_BYTES: usize = 32 << 20;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Case {
    network: String,
    seal_engine: Option<String>,
    #[serde(default)]
    config: Config,
    #[serde(rename = "genesisRLP")]
    genesis_rlp: Bytes,
    pre: BTreeMap<Address, Account>,
    blocks: Vec<TestBlock>,
    #[serde(rename = "lastblockhash")]
    last_block_hash: B256,
    post_state: Option<BTreeMap<Address, Account>>,
    post_state_hash: Option<B256>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Config {
    #[serde(rename = "chainid", alias = "chainId")]
    chain_id: Option<U64>,
    blob_schedule: BTreeMap<String, Blobs>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Blobs {
    target: U64,
    max: U64,
    base_fee_update_fraction: U64,
}

#[derive(Deserialize)]
struct Account {
    nonce: U64,
    balance: U256,
    code: Bytes,
    storage: BTreeMap<U256, U256>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TestBlock {
    /// Not always hex, in a block that is to be refused.
    rlp: String,
    block_header: Option<IgnoredAny>,
    expect_exception: Option<String>,
}

impl Case {
    pub(super) fn run(&self, name: &str, options: super::Options) -> Verdict {
        if network::needs_eip_1283(&self.network) {
            return Verdict::Skipped("Constantinople's EIP-1283 never reached mainnet, and revm does not have it");
        }
        if self.seal_engine.as_deref() == Some("Ethash") && SEAL_TESTS.iter().any(|test| name.contains(test)) {
            return Verdict::Skipped("it tests the Ethash seal, which is not checked");
        }
        self.check(options).map_or_else(|error| Verdict::Failed(error.to_string()), |()| Verdict::Passed)
    }

    fn check(&self, options: super::Options) -> Result<(), BoxError> {
        let client = self.client(options.commit)?;
        let mut importer = client.importer()?;
        for (index, block) in self.blocks.iter().enumerate() {
            let imported = block.check(&mut importer).map_err(|error| format!("blocks[{index}]: {error}"))?;
            if let Some(hash) = imported.filter(|_| options.stateless) {
                check_stateless(&client, hash).map_err(|error| format!("blocks[{index}], on its witness: {error}"))?;
            }
        }
        expect("the head", self.last_block_hash, client.head().hash())?;

        let state = client.state(BlockId::Latest)?;
        for (&address, account) in self.post_state.iter().flatten() {
            account.check(&state, address).map_err(|error| format!("account {address}: {error}"))?;
        }
        // Equal roots show that the state holds nothing more.
        let root = self.post_state.as_ref().map(|accounts| {
            state_root_unhashed(accounts.iter().map(|(&address, account)| (address, account.in_trie())))
        });
        expect("the state root", root.or(self.post_state_hash).ok_or("the case has no post state")?, state.root()?)
    }

    fn client(&self, commit: CommitMethod) -> Result<Client, BoxError> {
        let genesis: Block<Transaction> = alloy_rlp::decode_exact(&self.genesis_rlp)?;
        let root = genesis.header.state_root;
        let alloc = self.pre.iter().map(|(&address, account)| (address, account.in_genesis()));
        let spec = ChainSpec::new(self.rules()?, genesis.header, alloc);
        // A case may fork at any depth.
        let depth = self.blocks.len() as u64;
        let settings = Settings::default().with_reorg_depth(depth).with_history(depth);
        let options = Options::default().cache_bytes(CACHE_BYTES).commit(commit);
        let client = Client::init(erastate_kv::in_memory(COLUMNS), &spec, settings, options)?;
        expect("the genesis state root", root, client.head().state_root)?;
        Ok(client)
    }

    fn rules(&self) -> Result<ChainRules, BoxError> {
        let chain_id = self.config.chain_id.map_or(1, |id| id.to());
        let rules = network::rules(&self.network, chain_id);
        let mut rules = rules.ok_or_else(|| format!("unknown network {:?}", self.network))?;
        for (name, Blobs { target, max, base_fee_update_fraction }) in &self.config.blob_schedule {
            let fork = network::fork(name).ok_or_else(|| format!("unknown fork {name:?} in the blob schedule"))?;
            let schedule = BlobSchedule::new(target.to(), max.to(), base_fee_update_fraction.to());
            rules = rules.with_blob_schedule(fork, schedule);
        }
        Ok(rules)
    }
}

impl TestBlock {
    /// Returns the hash of a good block.
    fn check(&self, importer: &mut Importer<'_>) -> Result<Option<B256>, BoxError> {
        // Older files name the exception under a key for each network, but no bad block of theirs has a header.
        let exception = self.expect_exception.as_deref().or(self.block_header.is_none().then_some("no header"));
        let rlp = match hex::decode(&self.rlp) {
            Err(_) if exception.is_some() => return Ok(None),
            rlp => rlp?,
        };
        match (importer.import(&rlp), exception) {
            (Ok(imported), None) => Ok(Some(imported.hash)),
            (Ok(_), Some(exception)) => Err(format!("it was accepted, but is invalid ({exception:?})").into()),
            (Err(error), Some(_)) if error.is_bad_block() => Ok(None),
            (Err(error), _) => Err(error.into()),
        }
    }
}

impl Account {
    fn slots(&self) -> impl Iterator<Item = (U256, U256)> {
        self.storage.iter().map(|(&slot, &value)| (slot, value)).filter(|(_, value)| !value.is_zero())
    }

    fn in_genesis(&self) -> GenesisAccount {
        let storage = self.slots().collect();
        GenesisAccount {
            nonce: self.nonce.to(),
            balance: self.balance,
            code: self.code.clone(),
            storage,
            ..GenesisAccount::default()
        }
    }

    fn in_trie(&self) -> TrieAccount {
        let storage_root = storage_root_unhashed(self.slots().map(|(slot, value)| (slot.into(), value)));
        TrieAccount { nonce: self.nonce.to(), balance: self.balance, storage_root, code_hash: keccak256(&self.code) }
    }

    fn check(&self, state: &State<StateDB>, address: Address) -> Result<(), BoxError> {
        let found = state.account(address)?.ok_or("it does not exist")?;
        expect("its nonce", self.nonce.to(), found.nonce)?;
        expect("its balance", self.balance, found.balance)?;
        expect("its code", &self.code, &state.code(address)?)?;
        (self.storage.iter()).try_for_each(|(&slot, &value)| {
            expect(format_args!("slot {slot:#x}"), value, state.storage(address, slot)?)
        })
    }
}

fn check_stateless(client: &Client, hash: B256) -> Result<(), BoxError> {
    let id = BlockId::Hash(hash);
    expect("its hash", hash, verify_block(client.rules(), &client.block_rlp(id)?, &client.witness(id)?)?.hash())
}

fn expect<T: PartialEq + fmt::Display>(what: impl fmt::Display, expected: T, found: T) -> Result<(), BoxError> {
    match expected == found {
        true => Ok(()),
        false => Err(format!("{what} is {found}, not {expected}").into()),
    }
}
