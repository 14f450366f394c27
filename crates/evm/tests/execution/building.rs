//! A block that is built one transaction at a time, against the same block executed at once.

use alloy_consensus::{TxEip4844, TxLegacy, proofs::calculate_transaction_root};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::{B256, U256};
use erastate_evm::{BlockBuilder, Changes, Error, Fork, InvalidBlock, MemoryBackend};
use fastrand::Rng;

use crate::{
    traffic,
    world::{ALICE, CONTRACT, World, block_hash, call, from_alice},
};

fn builder(world: &World) -> BlockBuilder<'static, MemoryBackend> {
    world.factory.block_builder(world.state.copy(), block_hash, world.rules(), world.header.clone()).unwrap()
}

#[test]
fn what_is_refused_or_dropped_and_the_roots_so_far_leave_no_trace() {
    for fork in [Fork::Homestead, Fork::Byzantium, Fork::London, Fork::Prague, Fork::Amsterdam] {
        for seed in 0..8 {
            let (rng, mut world, mut stepwise) =
                (&mut Rng::with_seed(seed), traffic::world(fork), traffic::world(fork));
            let (transactions, decoys) = (traffic::transactions(rng, 20), traffic::transactions(rng, 20));
            let mut builder = builder(&world);
            for ((transaction, decoy), nonce) in transactions.iter().zip(decoys).zip(0..) {
                assert!(!builder.add_if(decoy, |_| false).unwrap());
                let too_large = TxLegacy { gas_limit: builder.gas_left() + 1, ..call(nonce, CONTRACT) };
                for refused in [too_large, call(nonce + 1, CONTRACT)] {
                    assert!(matches!(builder.add(from_alice(refused)), Err(Error::InvalidBlock(_))));
                }
                builder.add(transaction.clone()).unwrap();
                stepwise.vm().transact(transaction, Changes::Commit).unwrap();
                if rng.bool() {
                    let root = stepwise.state.commit(world.rules().empty_accounts()).unwrap();
                    assert_eq!(builder.state_root().unwrap(), root, "{fork}, seed {seed}");
                }
            }
            if world.rules().is_active(Fork::Shanghai) {
                world.withdrawals.push(Withdrawal { address: ALICE, amount: 5, ..Withdrawal::default() });
                builder.set_withdrawals(world.withdrawals.clone());
            }
            let (built, expected) = (builder.finish().unwrap(), world.execute(&transactions).unwrap());
            expected.verify(&built.block.header).unwrap();
            assert_eq!((built.output.receipts, built.output.access_list), (expected.receipts, expected.access_list));
            assert_eq!(built.block.header.transactions_root, calculate_transaction_root(&transactions));
            assert_eq!(built.state.root().unwrap(), expected.state_root);
        }
    }
}

#[test]
fn a_blob_too_many_is_refused_and_a_smaller_transaction_still_fits() {
    let mut builder = builder(&traffic::world(Fork::Cancun));
    let blobs = |nonce, count| {
        from_alice(TxEip4844 {
            chain_id: 1,
            nonce,
            gas_limit: 21_000,
            to: ALICE,
            value: U256::ZERO,
            max_fee_per_blob_gas: 1,
            blob_versioned_hashes: vec![B256::right_padding_from(&[1]); count],
            ..TxEip4844::default()
        })
    };
    builder.add(blobs(0, 4)).unwrap();
    assert!(matches!(builder.add(blobs(1, 3)), Err(Error::InvalidBlock(InvalidBlock::OutOfBlobGas { .. }))));
    builder.add(blobs(1, 2)).unwrap();
    assert_eq!(builder.finish().unwrap().block.header.blob_gas_used, Some(6 << 17));
}
