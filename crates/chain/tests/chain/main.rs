//! A chain through its public interface, with a header of its own.

mod destruction;
mod joining;
mod model;
mod pipeline;
mod refusals;
mod retention;
mod sync_status;
mod walk;

use std::sync::Arc;

use erastate_chain::alloy_rlp::{RlpDecodable, RlpEncodable};
use erastate_chain::{
    Address, B256, BlockId, COLUMNS, Chain, ChainHeader, Draft, EmptyAccounts, Genesis, NewBlock, Options, Result,
    Settings, State, Store, U256, audit::Auditor, fork_choice,
};

/// The tests' own column, after the chain's.
const OWN_COLUMN: u32 = COLUMNS;
const ALICE: Address = Address::repeat_byte(0xa1);

#[derive(Clone, Debug, PartialEq, RlpEncodable, RlpDecodable)]
struct TestHeader {
    number: u64,
    parent: B256,
    root: B256,
    /// Tells siblings with the same state apart.
    salt: u64,
}

impl ChainHeader for TestHeader {
    fn number(&self) -> u64 {
        self.number
    }

    fn parent_hash(&self) -> B256 {
        self.parent
    }

    fn state_root(&self) -> B256 {
        self.root
    }
}

type TestChain = Chain<TestHeader>;

fn new_store() -> Arc<dyn Store> {
    erastate_chain::in_memory(OWN_COLUMN + 1)
}

fn init(store: Arc<dyn Store>, settings: Settings, options: Options) -> Result<TestChain> {
    let genesis = Genesis::new(7, |root| TestHeader { number: 0, parent: B256::ZERO, root, salt: 0 });
    Chain::init(store, genesis.settings(settings), [], options)
}

fn new_chain() -> TestChain {
    init(new_store(), Settings::default(), Options::default()).unwrap()
}

/// A committed draft that pays Alice, with its header.
fn payment(chain: &TestChain, parent: B256, amount: u64) -> (State<Draft<TestHeader>>, TestHeader) {
    let mut state = chain.writer().unwrap().draft(BlockId::Hash(parent)).unwrap();
    state.add_balance(ALICE, U256::from(amount)).unwrap();
    let root = state.commit(EmptyAccounts::Remove).unwrap();
    let number = state.backend().parent().number() + 1;
    (state, TestHeader { number, parent, root, salt: 0 })
}

/// Makes a payment the head.
fn pay(chain: &TestChain, parent: B256, amount: u64) -> B256 {
    let (state, header) = payment(chain, parent, amount);
    let block = NewBlock::new(header).body(amount.to_be_bytes());
    chain.writer().unwrap().seal(state, block, fork_choice::always).unwrap().hash
}

#[track_caller]
fn assert_sound(store: &Arc<dyn Store>) {
    let report = Auditor::<TestHeader>::new(store.clone(), Options::default()).verify(|_, _| ()).unwrap();
    assert!(report.is_sound(), "{:?}", report.findings());
}

fn alice(chain: &TestChain, block: BlockId) -> u64 {
    chain.query(block, |_, state| Ok(state.balance(ALICE)?.to())).unwrap()
}
