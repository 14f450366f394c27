//! Blocks that are executed while their parents are sealed.

use std::{sync::mpsc, time::Instant};

use erastate_chain::{
    Address, Backend, BlockId, Bytes, ChainHeader, Change, Draft, EmptyAccounts, Error, Options, Outcome, Result,
    Settings, State, StateDB, U256, fork_choice,
};
use fastrand::Rng;

use crate::model::Accounts;
use crate::{ALICE, TestHeader, alice, assert_sound, init, new_chain, new_store, payment};

const EMPTY: EmptyAccounts = EmptyAccounts::Keep;
const ACCOUNTS: u8 = 12;
const SLOTS: u64 = 60;

fn header_after(state: &State<Draft<TestHeader>>) -> TestHeader {
    let parent = state.backend().parent();
    TestHeader { number: parent.number() + 1, parent: parent.hash(), root: Default::default(), salt: 0 }
}

fn random_changes(rng: &mut Rng) -> Vec<Change> {
    let change = |_| {
        let (address, value) = (Address::repeat_byte(rng.u8(..ACCOUNTS)), rng.u8(..4));
        match rng.u8(..60) {
            0 => Change::Delete(address),
            1 => Change::ClearStorage(address),
            2..5 => Change::Code(address, Bytes::from(vec![rng.u8(..); value.into()])),
            5..12 => Change::Balance(address, U256::from(value)),
            _ => Change::Slot { address, slot: U256::from(rng.u64(..SLOTS)), value: U256::from(value) },
        }
    };
    (0..40).map(change).collect()
}

/// Reads some accounts and slots, so that others are left for a later block to read.
fn check_reads(state: &State<impl Backend>, model: &Accounts, rng: &mut Rng) -> Result<()> {
    for _ in 0..30 {
        let (address, slot) = (Address::repeat_byte(rng.u8(..ACCOUNTS)), U256::from(rng.u64(..SLOTS)));
        let account = model.0.get(&address);
        assert_eq!(state.account(address)?.map(|info| info.balance), account.map(|account| account.balance));
        let account = account.cloned().unwrap_or_default();
        assert_eq!(state.storage(address, slot)?, account.slots.get(&slot).copied().unwrap_or_default());
        assert_eq!(state.code(address)?, account.code);
        assert_eq!(state.has_storage(address)?, account.slots.values().any(|value| !value.is_zero()));
    }
    Ok(())
}

#[test]
fn children_read_and_leave_what_a_model_has_wherever_the_write_falls() -> Result<()> {
    for seed in 0..24 {
        println!("seed {seed}");
        let (rng, store, depth) = (&mut Rng::with_seed(seed), new_store(), [0, 1, 4][seed as usize % 3]);
        let options = Options::default().shared_cache_bytes([0, 20_000, 1 << 20][rng.usize(..3)]);
        let chain = init(store.clone(), Settings::default().with_reorg_depth(depth).with_history(depth), options)?;
        let (mut writer, mut model) = (chain.writer()?, Accounts::default());
        let mut state = writer.draft(BlockId::Latest)?;
        for _ in 0..40 {
            let (header, parents_model) = (TestHeader { root: model.root(), ..header_after(&state) }, model.clone());
            let (hash, (release, released)) = (header.block_hash(), mpsc::channel::<()>());
            let block = move |_| (released.recv().err(), header).1;
            // The parent's write is held back for the first reads, and often awaited for the others.
            let execute = |child: &mut State<StateDB>| {
                check_reads(child, &model, rng)?;
                drop(release);
                let is_awaited = depth > 0 && rng.bool();
                let started = Instant::now();
                while is_awaited && chain.head().hash() != hash {
                    assert!(started.elapsed().as_secs() < 120, "the parent was not written");
                    std::thread::yield_now();
                }
                check_reads(child, &model, rng)?;
                for change in random_changes(rng) {
                    model.apply(&change);
                    child.apply_change(change)?;
                }
                check_reads(child, &model, rng)
            };
            let done = writer.seal_while(state, EMPTY, block, fork_choice::always, execute)?;
            assert_eq!((done.sealed.hash, done.sealed.outcome), (hash, Outcome::Extended));
            chain.query(BlockId::Latest, |_, state| check_reads(state, &parents_model, rng))?;
            state = done.child?;
            // As an executor does that needs a root after each transaction.
            if rng.u8(..5) == 0 {
                assert_eq!(state.commit(EMPTY)?, model.root());
            }
        }
        assert_sound(&store);
    }
    Ok(())
}

fn pay(child: &mut State<StateDB>) -> Result<()> {
    Ok(child.add_balance(ALICE, U256::from(100))?)
}

#[test]
fn a_wrong_root_drops_the_block_and_its_child() -> Result<()> {
    let chain = new_chain();
    let (state, header) = payment(&chain, chain.head().hash(), 5);
    let wrong = |root: erastate_chain::B256| TestHeader { root: !root, ..header };
    let refused = chain.writer()?.seal_while(state, EMPTY, wrong, fork_choice::always, pay);
    assert!(matches!(refused, Err(Error::WrongStateRoot { number: 1, .. })));
    assert_eq!((chain.head().number, alice(&chain, BlockId::Latest)), (0, 0));
    crate::pay(&chain, chain.head().hash(), 7);
    assert_eq!(alice(&chain, BlockId::Latest), 7);
    Ok(())
}

#[test]
fn a_child_that_fails_or_commits_leaves_its_parent_sealed() -> Result<()> {
    type Execute = fn(&mut State<StateDB>) -> Result<()>;
    let fails: Execute = |child| Ok(child.sub_balance(ALICE, U256::MAX)?);
    let commits: Execute = |child| pay(child).and_then(|()| Ok(child.commit(EMPTY).map(drop)?));
    let chain = new_chain();
    for (execute, balance) in [(fails, 5), (commits, 10)] {
        let (state, header) = payment(&chain, chain.head().hash(), 5);
        let done = chain.writer()?.seal_while(state, EMPTY, |_| header, fork_choice::always, execute)?;
        assert!(matches!(done.child, Err(Error::State(_))));
        assert_eq!((chain.head().hash(), alice(&chain, BlockId::Latest)), (done.sealed.hash, balance));
    }
    Ok(())
}

#[test]
fn a_child_goes_on_from_a_side_block_or_a_known_one() -> Result<()> {
    let chain = new_chain();
    let genesis = chain.head().hash();
    crate::pay(&chain, genesis, 1);
    for outcome in [Outcome::SideChain, Outcome::Known] {
        let (state, header) = payment(&chain, genesis, 5);
        let done = chain.writer()?.seal_while(state, EMPTY, |_| header, fork_choice::longest, pay)?;
        let child = done.child?;
        assert_eq!((done.sealed.outcome, child.backend().parent().hash()), (outcome, done.sealed.hash));
        assert_eq!((child.balance(ALICE)?, alice(&chain, BlockId::Latest)), (U256::from(105), 1));
    }
    Ok(())
}

#[test]
fn what_a_child_reads_enters_the_shared_cache() -> Result<()> {
    let (chain, absent) = (new_chain(), Address::repeat_byte(0xab));
    let state = chain.writer()?.draft(BlockId::Latest)?;
    let header = TestHeader { root: chain.head().root, ..header_after(&state) };
    let read = |child: &mut State<StateDB>| Ok::<_, Error>(child.account(absent).map(drop)?);
    chain.writer()?.seal_while(state, EMPTY, |_| header, fork_choice::always, read)?.child?;
    let hits = chain.cache_stats().account_hits;
    chain.query(BlockId::Latest, |_, state| Ok(state.account(absent)?))?;
    assert_eq!(chain.cache_stats().account_hits, hits + 1);
    Ok(())
}
