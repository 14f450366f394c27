//! Blocks that must not be imported, and what is said about them.

use alloy_consensus::{
    Header, SignableTransaction, TxLegacy, crypto::secp256k1::sign_message, proofs::calculate_transaction_root,
};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::{B64, B256, Signature, U256};
use erastate_client::{BlockTemplate, Client, Error, Settings};
use erastate_evm::{ChainRules, Engine, Fork};

use crate::tree::*;

#[track_caller]
fn assert_refused(client: &Client, block: &Block, message: &str) {
    let head = client.head();
    let error = import(client, block).unwrap_err();
    assert!(error.is_bad_block() && error.to_string().contains(message), "{message:?} is not in: {error}");
    assert_eq!(client.head(), head);
}

#[test]
fn each_rule_of_a_header_and_body_has_its_message() {
    let tree = Tree::new(Fork::Osaka);
    let good = tree.call(tree.genesis(), REGISTER, 1);
    let (client, _) = tree.client(Settings::default());
    let refused = |message: &str, change: fn(&mut Block)| {
        let mut block = good.clone();
        change(&mut block);
        assert_refused(&client, &block, message);
    };
    refused("its number is 2 but must be 1", |block| block.header.number = 2);
    refused("timestamp 0", |block| block.header.timestamp = 0);
    refused("difficulty is 1 but must be 0", |block| block.header.difficulty = U256::ONE);
    refused("nonce", |block| block.header.nonce = B64::with_last_byte(1));
    refused("extra data is 33", |block| block.header.extra_data = [0; 33].into());
    refused("gas limit", |block| block.header.gas_limit += block.header.gas_limit / 1_024);
    refused("gas limit", |block| block.header.gas_limit -= block.header.gas_limit / 1_024);
    refused("its gas used is", |block| block.header.gas_used = u64::MAX);
    refused("base fee is 8 but must be 7", |block| block.header.base_fee_per_gas = Some(8));
    refused("excess blob gas", |block| block.header.excess_blob_gas = Some(1));
    refused("wrong blob gas used", |block| block.header.blob_gas_used = Some(1 << 17));
    refused("no requests hash", |block| block.header.requests_hash = None);
    refused("wrong requests hash", |block| block.header.requests_hash = Some(B256::ZERO));
    refused("block access list", |block| block.header.block_access_list_hash = Some(B256::ZERO));
    refused("wrong transactions root", |block| block.body.transactions.clear());
    refused("wrong ommers hash", |block| block.body.ommers.push(Header::default()));
    refused("wrong withdrawals root", |block| block.body.withdrawals = Some(vec![Withdrawal::default()].into()));
    refused("no list of withdrawals", |block| block.body.withdrawals = None);
    refused("1 ommers but may have 0", |block| {
        block.body.ommers.push(Header::default());
        block.header.ommers_hash = block.body.calculate_ommers_root();
    });
    fn unsign(block: &mut Block) {
        block.body.transactions[0] =
            TxLegacy::default().into_signed(Signature::new(U256::ZERO, U256::ONE, false)).into();
        block.header.transactions_root = calculate_transaction_root(&block.body.transactions);
    }
    refused("transaction 0 has an invalid signature", unsign);
    refused("transaction 0 has an invalid signature", |block| {
        unsign(block);
        block.header.parent_hash = B256::repeat_byte(1);
    });
    let wrong_root =
        format!("block 1 is invalid: wrong state root: expected {}, computed {}", B256::ZERO, good.state_root);
    refused(&wrong_root, |block| block.header.state_root = B256::ZERO);
    import(&client, &good).unwrap();
}

#[test]
fn a_gap_and_another_chain_are_told_apart() {
    let (tree, other) = (Tree::new(Fork::London), Tree::new(Fork::Berlin));
    let (ours, theirs) = (tree.branch(tree.genesis(), 1..=3), other.branch(other.genesis(), 1..=2));
    let (client, _) = tree.client(Settings::default());
    import(&client, &ours[0]).unwrap();
    assert_refused(&client, &ours[2], "gap before block 3: the head is block 1");
    assert_refused(&client, &theirs[0], &format!("another chain: its genesis is {}", other.genesis()));
    assert_refused(&client, &theirs[1], "block 2 belongs to another chain, or to a fork");
    let their_genesis = Block::uncle(other.client(Settings::default()).0.head().into_inner());
    assert_refused(&client, &their_genesis, &format!("another chain: its genesis is {}", other.genesis()));
}

#[test]
fn an_ommer_is_a_recent_valid_sibling_of_an_ancestor_and_counts_once() {
    let tree = Tree::new(Fork::London);
    let main = tree.branch(tree.genesis(), 1..=8);
    let (client, _) = tree.client(Settings::default());
    import_each(&client, &main);
    let child_of = |number: usize| tree.draft(main[number - 1].hash_slow(), BlockTemplate::default()).header;
    let with = |ommers: Vec<Header>| {
        let mut block = client.build_block(client.head().hash(), BlockTemplate::default()).unwrap().into_inner();
        block.body.ommers = ommers;
        block.header.ommers_hash = block.body.calculate_ommers_root();
        block
    };
    assert_refused(&client, &with(vec![child_of(1)]), "not the sibling");
    assert_refused(&client, &with(vec![child_of(8)]), "not the sibling");
    assert_refused(&client, &with(vec![main[5].header.clone()]), "is an ancestor");
    assert_refused(&client, &with(vec![child_of(5), child_of(5)]), "included before");
    assert_refused(&client, &with([4, 5, 6].map(child_of).into()), "3 ommers");
    assert_refused(&client, &with(vec![Header { timestamp: 0, ..child_of(5) }]), "is invalid: its timestamp");

    let template = BlockTemplate::default().ommers([2, 7].map(child_of));
    import(&client, &tree.draft(main[7].hash_slow(), template)).unwrap();
    assert_refused(&client, &with(vec![child_of(7)]), "included before");
}

#[test]
fn ten_blocks_from_the_dao_fork_carry_its_mark() {
    let tree = Tree::with_rules(ChainRules::new(1).with_forks_through(Fork::Homestead).with_fork(Fork::Dao, 2));
    let (client, _) = tree.client(Settings::default());
    for block in tree.branch(tree.genesis(), 1..=12) {
        let mut unmarked = block.clone();
        unmarked.header.extra_data = "other".into();
        match block.number {
            2..=11 => assert_refused(&client, &unmarked, "dao-hard-fork"),
            _ => _ = import(&client, &unmarked).unwrap(),
        }
        import(&client, &block).unwrap();
    }
}

#[test]
fn from_osaka_on_a_block_takes_at_most_eight_mebibytes() {
    for (fork, size, is_valid) in
        [(Fork::Osaka, 8 << 20, true), (Fork::Osaka, (8 << 20) + 1, false), (Fork::Prague, (8 << 20) + 1, true)]
    {
        let tree = Tree::new(fork);
        let build = |last_input: usize| {
            let transaction = |nonce| {
                let input = vec![0; if nonce < 7 { 1 << 20 } else { last_input }].into();
                sign(TxLegacy { nonce, gas_limit: 1 << 24, to: SENDER.into(), input, ..TxLegacy::default() })
            };
            tree.draft(tree.genesis(), BlockTemplate::default().transactions((0..8).map(transaction)))
        };
        let block = build((1 << 20) + size - alloy_rlp::encode(build(1 << 20)).len());
        assert_eq!(alloy_rlp::encode(&block).len(), size);
        let (client, _) = tree.client(Settings::default());
        if is_valid {
            import(&client, &block).unwrap();
        } else {
            assert_refused(&client, &block, "may take 8388608")
        }
    }
}

#[test]
fn no_cut_or_changed_block_is_taken_for_the_original_or_blamed_on_the_store() {
    let tree = Tree::new(Fork::Osaka);
    let block = tree.call(tree.genesis(), REGISTER, 1);
    let rlp = alloy_rlp::encode(&block);
    let (client, _) = tree.client(Settings::default());
    let mut importer = client.importer().unwrap();
    for length in 0..rlp.len() {
        assert!(matches!(importer.import(&rlp[..length]), Err(Error::Malformed(_))));
    }
    assert!(matches!(importer.import(&[&rlp[..], &[0]].concat()), Err(Error::Malformed(_))));
    let mut rng = fastrand::Rng::with_seed(3);
    for index in 0..rlp.len() {
        let mut changed = rlp.clone();
        changed[index] ^= rng.u8(1..);
        match importer.import(&changed) {
            Ok(imported) => assert_ne!(imported.hash, block.hash_slow()),
            Err(error) => assert!(error.is_bad_block(), "byte {index}: {error}"),
        }
    }
}

#[test]
fn a_clique_block_has_a_signature_and_a_difficulty_of_one_or_two() {
    let tree = Tree::with_rules(ChainRules::new(1).with_forks_through(Fork::London).with_engine(Engine::Clique));
    // The signer gets nothing from an empty block, so any signature gives the same state.
    let seal = sign_message(B256::with_last_byte(1), B256::ZERO).unwrap().as_rsy();
    let extra_data = [&[0; 32][..], &seal].concat().into();
    let good = tree.draft(tree.genesis(), BlockTemplate::default().extra_data(extra_data).timestamp(0));
    let (client, _) = tree.client(Settings::default());
    assert_eq!(good.state_root, client.head().state_root);
    let with = |header| good.clone().with_header(header);
    assert_refused(&client, &with(Header { difficulty: U256::from(3), ..good.header.clone() }), "from 1 to 2");
    assert_refused(&client, &with(Header { extra_data: seal.into(), ..good.header.clone() }), "extra data is 65");
    import(&client, &good).unwrap();
}

#[test]
fn an_invalid_block_on_a_fork_that_is_too_old_is_called_invalid() {
    let tree = Tree::new(Fork::Cancun);
    let (blocks, (client, _)) =
        (tree.branch(tree.genesis(), 1..=5), tree.client(Settings::default().with_reorg_depth(1)));
    import_each(&client, &blocks);
    let mut late = tree.branch(blocks[0].hash_slow(), [9]).remove(0);
    assert!(matches!(import(&client, &late), Err(Error::ReorgTooDeep { .. })));
    late.header.timestamp = 0;
    assert!(import(&client, &late).unwrap_err().is_bad_block());
}
