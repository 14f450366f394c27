//! Seals a few blocks through a reorg, reopens the store, and verifies a proof of an old block.

use erastate::{Address, B256, BlockId, Builder, Chain, Header, Result, U256, fork_choice};

const ALICE: Address = Address::repeat_byte(0xa1);
const BOB: Address = Address::repeat_byte(0xb0);

/// Seals a child of `parent` in which Alice pays Bob. The longest chain wins.
fn pay(chain: &Chain, parent: B256, amount: u64) -> Result<B256> {
    let sealed = chain.writer()?.seal_with(
        BlockId::Hash(parent),
        |state| state.transfer(ALICE, BOB, U256::from(amount)),
        |on, state_root| Header { number: on.number + 1, parent_hash: on.hash(), state_root, ..Header::default() },
        fork_choice::longest,
    )?;
    Ok(sealed.hash)
}

fn main() -> Result<()> {
    let folder = std::env::temp_dir().join(format!("erastate-quick-start-{}", std::process::id()));
    let chain = Builder::folder(&folder).fund(ALICE, U256::from(100)).open()?;
    let first = pay(&chain, chain.head().hash(), 10)?;
    pay(&chain, first, 20)?;
    let rival = pay(&chain, first, 1)?; // a second block 2,
    let head = pay(&chain, rival, 2)?; // whose child causes a reorg
    chain.close()?;

    let chain = Builder::folder(&folder).open()?;
    assert_eq!(chain.head().hash(), head);
    let proof = chain.query(BlockId::Number(2), |_, state| Ok(state.prove_account(BOB)?))?;
    proof.verify(chain.header(BlockId::Number(2))?.state_root)?;
    assert_eq!(proof.balance, U256::from(11));
    println!("Bob had {} wei after block 2, and here is the proof: {:?}", proof.balance, proof.account_proof);
    drop(chain);
    Ok(std::fs::remove_dir_all(folder)?)
}
