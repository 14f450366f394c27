//! A rollup that runs `op-revm` on a `Chain`: deposits and transfers, a reorg, a restart, a snapshot, a check of the store,
//! and a proof over JSON-RPC.
//!
//! `op-revm` is on another major version of revm than `erastate-evm`, which this does not use. Of erastate it needs
//! `erastate-chain`, `erastate-kv-rocksdb`, `erastate-server` and, to check the proof, `erastate-account-state`.

mod database;
mod glue;

use erastate_account_state::AccountProof;
use erastate_chain::{Address, B256, BlockId, Chain, Header, Options, U256, audit::Auditor, snapshot::Snapshot};
use erastate_server::{Config, Server};
use op_revm::{OpTransaction, constants::BASE_FEE_RECIPIENT, revm::context::TxEnv};
use serde_json::{Value, json};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const CHAIN_ID: u64 = 901;
const ALICE: Address = Address::repeat_byte(0xa1);
const BOB: Address = Address::repeat_byte(0xb0);

/// Ether that Alice has locked on the parent chain, and that the rollup mints for her.
fn deposit(amount: u128) -> OpTransaction<TxEnv> {
    let base = TxEnv::builder().caller(ALICE).to(ALICE).gas_limit(100_000).chain_id(Some(CHAIN_ID));
    OpTransaction::builder().base(base).source_hash(B256::repeat_byte(1)).mint(amount).build_fill()
}

fn pay_bob(nonce: u64, amount: u64) -> OpTransaction<TxEnv> {
    let base = TxEnv::builder().caller(ALICE).nonce(nonce).to(BOB).value(U256::from(amount));
    OpTransaction::builder().base(base.gas_limit(21_000).chain_id(Some(CHAIN_ID))).build_fill()
}

fn balances(chain: &Chain, block: BlockId) -> Result<[u64; 2]> {
    Ok(chain.query(block, |_, state| Ok([state.balance(ALICE)?.to(), state.balance(BOB)?.to()]))?)
}

fn main() -> Result<()> {
    let (folder, second_folder) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let chain = glue::open(folder.path())?;
    let one = glue::seal(&chain, chain.head().hash(), &[deposit(1_000), pay_bob(1, 100)])?;
    let lost = glue::seal(&chain, one, &[pay_bob(2, 50)])?;
    println!("after a deposit and two transfers, Alice and Bob have {:?}", balances(&chain, BlockId::Latest)?);

    // The parent chain has reorganized, and block 2 is derived again.
    let two = glue::seal(&chain, one, &[deposit(500), pay_bob(3, 7)])?;
    println!("after the reorg they have {:?}", balances(&chain, BlockId::Latest)?);
    assert_eq!(balances(&chain, BlockId::Hash(lost))?, [850, 150]);
    chain.close()?;

    let chain = glue::open(folder.path())?;
    println!("after a restart the head is block {}", chain.head().number);
    assert_eq!((chain.head().hash(), balances(&chain, BlockId::Latest)?), (two, [1_393, 107]));
    // op-revm touches the fee vaults. They get nothing at a gas price of 0, and so must not come to exist.
    assert!(!chain.query(BlockId::Latest, |_, state| Ok(state.exists(BASE_FEE_RECIPIENT)?))?);

    let mut snapshot = Vec::new();
    chain.export_snapshot(BlockId::Latest, &mut snapshot, |_| ())?;
    glue::open(second_folder.path())?.close()?;
    Snapshot::<_, Header>::open(&snapshot[..])?.restore(
        glue::store(second_folder.path())?,
        Options::default(),
        |_| (),
    )?;
    let report = Auditor::<Header>::new(glue::store(second_folder.path())?, Options::default()).verify(|_, _| ())?;
    println!("a second node joins from a snapshot of {} bytes, with {} faults", snapshot.len(), report.finding_count());
    assert!(report.is_sound());

    let second = glue::open(second_folder.path())?;
    let [three, same] = [&chain, &second].map(|node| glue::seal(node, two, &[pay_bob(4, 3)]));
    assert_eq!(three?, same?);

    let server = Server::start(second, Config::default().listen("127.0.0.1:0".parse()?))?;
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": "eth_getProof", "params": [BOB, [], "latest"] });
    let mut reply = ureq::post(server.url()).content_type("application/json").send(request.to_string())?;
    let mut reply: Value = serde_json::from_str(&reply.body_mut().read_to_string()?)?;
    let proof: AccountProof = serde_json::from_value(reply["result"].take())?;
    proof.verify(chain.head().state_root)?;
    println!("its server proves against the first node's root that Bob has {}", proof.balance);
    assert_eq!(proof.balance, U256::from(110));
    Ok(())
}

#[test]
fn runs() -> Result<()> {
    main()
}
