//! Runs a counter contract with erastate's EVM on a `Chain` in RocksDB, through a reorg, and reads it after reopening.
//!
//! ```text
//! 0 ── 1 ─┬─ 2a
//!         └─ 2b ── 3b ── 4b
//! ```
//!
//! Its dependencies are `erastate-chain`, `erastate-evm`, `erastate-kv-rocksdb` and `tempfile`.

use std::{path::Path, sync::Arc};

use erastate_chain::{
    Address, B256, BlockId, Bytes, COLUMNS, Chain, Columns, Genesis, GenesisAccount, Header, Options, Settings, U256,
    fork_choice,
};
use erastate_evm::{ChainRules, Changes, Fork, TxEnv, TxKind, VmFactory, alloy_primitives::bytes};
use erastate_kv_rocksdb::{self as rocksdb, Access, RocksStore};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const CHAIN_ID: u64 = 1337;
const ALICE: Address = Address::repeat_byte(0xa1);
/// Deploys a contract that adds one to slot 0 whenever it is called.
const COUNTER_INIT_CODE: Bytes = bytes!("69 60005460010160005500 600052 600a6016f3");

fn main() -> Result<()> {
    let (folder, counter) = (tempfile::tempdir()?, ALICE.create(0));
    let count =
        |chain: &Chain, block| chain.query(block, |_, state| Ok(state.storage(counter, U256::ZERO)?.to::<u64>()));
    let deploy = TxEnv { kind: TxKind::Create, data: COUNTER_INIT_CODE, ..TxEnv::default() };
    let increments = |times| vec![TxEnv { kind: TxKind::Call(counter), ..TxEnv::default() }; times];

    let chain = open(folder.path())?;
    let one = import(&chain, "1", chain.head().hash(), vec![deploy])?;
    let two_a = import(&chain, "2a", one, increments(1))?;
    let two_b = import(&chain, "2b", one, increments(2))?;
    let counts = (count(&chain, BlockId::Latest)?, count(&chain, BlockId::Hash(two_b))?);
    println!("the counter is {} after 2a and {} after 2b", counts.0, counts.1);
    assert_eq!(counts, (1, 2));

    let three_b = import(&chain, "3b", two_b, increments(3))?;
    assert_eq!(count(&chain, BlockId::Latest)?, 5);

    let four_b = import(&chain, "4b", three_b, increments(1))?;
    println!("2a is gone: {}", count(&chain, BlockId::Hash(two_a)).expect_err("2b is too deep for a reorg"));
    chain.close()?;

    let chain = open(folder.path())?;
    let (head, count) = (chain.head().hash(), count(&chain, BlockId::Latest)?);
    println!("reopened: the counter is {count} after the head, {head}");
    assert_eq!((head, count), (four_b, 6));
    Ok(())
}

/// Opens the chain, which is first created with a genesis that funds Alice if the folder is empty.
fn open(path: &Path) -> Result<Chain> {
    let options = rocksdb::Options::new(COLUMNS).access(Access::Create).workloads(&Columns::DEFAULT.workloads());
    let genesis = Genesis::new(CHAIN_ID, |state_root| Header { state_root, ..Header::default() });
    let genesis = genesis.settings(Settings::default().with_reorg_depth(2));
    let alice = GenesisAccount { balance: U256::from(1_000_000_000), ..GenesisAccount::default() };
    Ok(Chain::init(Arc::new(RocksStore::open(path, &options)?), genesis, [(ALICE, alice)], Options::default())?)
}

/// Executes Alice's transactions as a child of `parent_hash`. The longest chain is the best.
fn import(chain: &Chain, name: &str, parent_hash: B256, transactions: Vec<TxEnv>) -> Result<B256> {
    let mut writer = chain.writer()?;
    let mut state = writer.draft(BlockId::Hash(parent_hash))?;
    let ancestors = state.backend().ancestors().clone();
    let mut header = Header {
        parent_hash,
        number: ancestors.newest().number() + 1,
        gas_limit: 30_000_000,
        base_fee_per_gas: Some(7),
        ..Header::default()
    };
    let rules = ChainRules::new(CHAIN_ID).with_forks_through(Fork::London).at(header.number, 0, U256::ZERO);
    let (vms, block_hashes) = (VmFactory::default(), |number| Ok(ancestors.hash(number)?));

    let mut vm = vms.create(&mut state, &block_hashes, rules, &header)?;
    for transaction in transactions {
        let (nonce, chain_id) = (vm.state().nonce(ALICE)?, Some(CHAIN_ID));
        let transaction = TxEnv { caller: ALICE, nonce, chain_id, gas_limit: 100_000, gas_price: 7, ..transaction };
        assert!(vm.transact(transaction, Changes::Commit)?.is_success());
    }
    drop(vm);
    header.state_root = state.commit(rules.empty_accounts())?;

    let sealed = writer.seal(state, header, fork_choice::longest)?;
    println!("block {name}: {:?}", sealed.outcome);
    Ok(sealed.hash)
}

#[test]
fn runs() -> Result<()> {
    main()
}
