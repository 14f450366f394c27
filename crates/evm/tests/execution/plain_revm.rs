//! A revm as it comes, on a shared reader, against erastate's executor.

use std::thread;

use alloy_primitives::{B256, U256};
use erastate_account_state::Error;
use erastate_evm::revm::{
    Context, DatabaseCommit, DatabaseRef, ExecuteEvm, MainBuilder, MainContext,
    context::{BlockEnv, CfgEnv},
    database::{BundleState, State as RevmState, states::bundle_state::BundleRetention},
    primitives::hardfork::SpecId,
    state::AccountInfo,
};
use erastate_evm::{Changes, Fork, IntoTxEnv, RevmChanges, TxEnv};
use fastrand::Rng;

use crate::{
    traffic,
    world::{ALICE, CONTRACT, MINER, World, block_hash},
};

#[test]
fn its_output_gives_the_executors_root_after_each_transaction_and_as_a_bundle() {
    let forks = [
        (Fork::Homestead, SpecId::HOMESTEAD),
        (Fork::SpuriousDragon, SpecId::SPURIOUS_DRAGON),
        (Fork::London, SpecId::LONDON),
        (Fork::Cancun, SpecId::CANCUN),
        (Fork::Prague, SpecId::PRAGUE),
    ];
    for (fork, spec) in forks {
        let world = traffic::world(fork);
        let reader = world.factory.reader(world.state.copy(), block_hash, world.rules());
        let simulate = |seed: u64| {
            let (rng, mut ours, mut stepwise) = (&mut Rng::with_seed(seed), traffic::world(fork), world.state.copy());
            let mut database = RevmState::builder().with_database_ref(reader.clone()).with_bundle_update().build();
            let mut destroyed = 0;
            for transaction in traffic::transactions(rng, 40) {
                let block = BlockEnv { beneficiary: MINER, ..BlockEnv::default() };
                let context = Context::mainnet().with_cfg(CfgEnv::new_with_spec(spec)).with_block(block);
                let env: TxEnv = (&transaction).into_tx_env();
                let theirs = context.with_db(&mut database).build_mainnet().transact(env.clone()).unwrap();
                assert_eq!(ours.vm().transact(env, Changes::Commit).unwrap(), theirs.result, "{fork}, seed {seed}");
                let root = ours.state.commit(ours.rules().empty_accounts()).unwrap();

                stepwise = theirs.state.state_after(&stepwise).unwrap();
                assert_eq!(stepwise.root().unwrap(), root, "{fork}, seed {seed}");
                destroyed += theirs.state.values().filter(|account| account.is_selfdestructed()).count();
                database.commit(theirs.state);
                // A block ends here.
                if rng.u8(..8) == 0 {
                    database.merge_transitions(BundleRetention::Reverts);
                    assert_eq!(database.bundle_state.state_root(reader.state()).unwrap(), root, "{fork}, seed {seed}");
                }
            }
            database.merge_transitions(BundleRetention::PlainState);
            let bundle = database.take_bundle();
            assert_eq!(bundle.prove(reader.state(), [CONTRACT]).unwrap(), ours.state.prove_many([CONTRACT]).unwrap());
            let after = bundle.state_after(reader.state()).unwrap();
            bundle.state.keys().for_each(|&at| assert_eq!(after.code(at).unwrap(), ours.state.code(at).unwrap()));
            destroyed
        };
        let destroyed = thread::scope(|scope| {
            let threads = [0..10, 10..20, 20..30].map(|seeds| scope.spawn(|| seeds.map(simulate).sum::<usize>()));
            threads.into_iter().map(|thread| thread.join().unwrap()).sum::<usize>()
        });
        assert!(destroyed > 10, "{fork}: {destroyed}");
        assert_eq!(reader.state().root().unwrap(), world.state.root().unwrap());
        assert_eq!(reader.block_hash_ref(9).unwrap(), B256::with_last_byte(99));
    }
}

#[test]
fn a_bundle_that_lacks_its_code_changes_nothing() {
    let mut world = World::new(Fork::Prague).committed();
    let root = world.state.root().unwrap();
    let contract = AccountInfo { code_hash: B256::with_last_byte(1), ..AccountInfo::default() };
    let bundle = BundleState::builder(1..=1)
        .state_present_account_info(ALICE, AccountInfo::from_balance(U256::ONE))
        .state_present_account_info(CONTRACT, contract)
        .build();
    assert!(matches!(bundle.apply_to(&mut world.state), Err(Error::MissingCode(_))));
    assert_eq!(world.state.root().unwrap(), root);

    world.state.increment_nonce(ALICE).unwrap();
    assert!(matches!(BundleState::default().state_root(&world.state), Err(Error::Uncommitted)));
}
