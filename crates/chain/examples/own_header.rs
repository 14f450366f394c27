//! A payment chain with its own header and no EVM: a sequencer seals transfers, and a replica takes only their effects.

use std::error::Error;

use erastate_chain::alloy_rlp::{self, RlpDecodable, RlpEncodable};
use erastate_chain::{
    Address, B256, BlockId, COLUMNS, Chain, ChainHeader, Change, EmptyAccounts, Genesis, GenesisAccount, NewBlock,
    Options, U256, fork_choice, in_memory,
};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const ALICE: Address = Address::repeat_byte(0xa1);
const BOB: Address = Address::repeat_byte(0xb0);

#[derive(Clone, Debug, PartialEq, RlpEncodable, RlpDecodable)]
struct PaymentHeader {
    height: u64,
    previous: B256,
    balances: B256,
}

impl ChainHeader for PaymentHeader {
    fn number(&self) -> u64 {
        self.height
    }

    fn parent_hash(&self) -> B256 {
        self.previous
    }

    fn state_root(&self) -> B256 {
        self.balances
    }
}

#[derive(RlpEncodable)]
struct Payment {
    from: Address,
    to: Address,
    amount: U256,
}

fn new_chain() -> Result<Chain<PaymentHeader>> {
    let genesis = Genesis::new(7, |balances| PaymentHeader { height: 0, previous: B256::ZERO, balances });
    let alice = GenesisAccount { balance: U256::from(100), ..GenesisAccount::default() };
    Ok(Chain::init(in_memory(COLUMNS), genesis, [(ALICE, alice)], Options::default())?)
}

/// Seals one payment on the head, and returns what a replica needs.
fn pay(chain: &Chain<PaymentHeader>, payment: &Payment) -> Result<(PaymentHeader, Vec<Change>)> {
    let (mut writer, parent) = (chain.writer()?, chain.head());
    let mut state = writer.draft(BlockId::Hash(parent.hash()))?;
    state.record_diff();
    state.transfer(payment.from, payment.to, payment.amount)?;
    let balances = state.commit(EmptyAccounts::Remove)?;
    let changes = state.diff()?.changes()?;

    let header = PaymentHeader { height: parent.height + 1, previous: parent.hash(), balances };
    writer.seal(state, NewBlock::new(header.clone()).body(alloy_rlp::encode(payment)), fork_choice::longest)?;
    Ok((header, changes))
}

fn main() -> Result<()> {
    let (sequencer, replica) = (new_chain()?, new_chain()?);
    let follow =
        |header, changes| replica.writer()?.seal_changes(changes, EmptyAccounts::Keep, header, fork_choice::always);

    let (header, changes) = pay(&sequencer, &Payment { from: ALICE, to: BOB, amount: U256::from(30) })?;
    let forged = follow(header.clone(), vec![Change::Balance(BOB, U256::from(1_000))]);
    println!("forged changes are refused: {}", forged.expect_err("the header's root does not confirm them"));
    follow(header, changes)?;

    let overdrawn = pay(&sequencer, &Payment { from: BOB, to: ALICE, amount: U256::from(31) });
    println!("a payment that fails leaves no block: {}", overdrawn.expect_err("Bob has 30"));
    assert_eq!(replica.head().hash(), sequencer.head().hash());

    let proof = replica.query(BlockId::Latest, |_, state| Ok(state.prove_account(BOB)?))?;
    proof.verify(sequencer.head().balances)?;
    println!("the replica proves that Bob has {} after block {}", proof.balance, replica.head().height);
    assert_eq!(proof.balance, U256::from(30));
    Ok(())
}

#[test]
fn runs() -> Result<()> {
    main()
}
