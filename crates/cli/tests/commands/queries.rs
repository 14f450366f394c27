//! Reading old and new states, and moving the head.

use alloy_consensus::{Block, Sealed, Transaction as _};
use alloy_primitives::{Address, U256};
use erastate_evm::Transaction;
use erastate_testkit::generate::{Options, token};

use crate::{
    sandbox::{STOCK, Sandbox, TUNED},
    summary, with_files, with_store,
};

/// The ether that `blocks` send to an address that has no key, and so never spends.
fn received(blocks: &[Sealed<Block<Transaction>>], address: Address) -> String {
    let transfers = blocks.iter().flat_map(|block| &block.body.transactions);
    transfers.filter(|&sent| sent.to() == Some(address)).map(|sent| sent.value()).sum::<U256>().to_string()
}

fn balance(sandbox: &Sandbox, address: Address, block: &str) -> String {
    sandbox.json(&["account", &address.to_string(), "--block", block])["balance"].as_str().unwrap().into()
}

/// One sender pays itself and one other holder, often enough that every block pays both.
fn payments() -> Options {
    Options::default().senders(1).holders(2).token_percent(0).transactions_per_block(12)
}

#[test]
fn a_block_is_named_by_number_hash_or_tag() {
    let (sandbox, chain) = with_store(payments());
    sandbox.succeeds(&["import", "chain.rlp"]);
    let (payee, hash) = (chain.holders[1], chain.blocks[3].hash().to_string());
    for (name, number) in
        [("4", 4), ("0x4", 4), (&hash, 4), ("earliest", 0), ("latest", 10), ("safe", 10), ("FINALIZED", 10)]
    {
        assert_eq!(balance(&sandbox, payee, name), received(&chain.blocks[..number], payee), "{name}");
    }
    assert_eq!(sandbox.json(&["head", "--block", "4"]), summary(&chain.blocks[3]));
    assert_eq!(sandbox.json(&["account", &payee.to_string(), "--block", "0"])["exists"], false);
    sandbox.refuses(&["account", "1", "--block", "11"], &["11"]);
}

#[test]
fn storage_prints_the_bare_value() {
    let (sandbox, chain) = with_store(Options::default().blocks(0));
    let (contract, slot) = (format!("{:X}", token::ADDRESS), token::balance_slot(chain.holders[0]));
    for slot in [format!("{slot}"), format!("{slot:#x}"), format!("{slot:064X}")] {
        assert_eq!(sandbox.succeeds(&["storage", &contract, &slot]), format!("{:#066x}\n", 1000 * 10_u128.pow(18)));
    }
    assert_eq!(sandbox.succeeds(&["storage", &contract, "0"]), format!("{:#066x}\n", 0));
}

#[test]
fn a_pruned_state_is_refused_with_the_oldest_that_is_kept() {
    let (sandbox, chain) = with_files(payments().blocks(20));
    let payee = chain.holders[1];
    sandbox.succeeds(&["init", "genesis.json", "--history", "6", "--reorg-depth", "2"]);
    sandbox.succeeds(&["import", "chain.rlp"]);
    assert_eq!(balance(&sandbox, payee, "14"), received(&chain.blocks[..14], payee));
    sandbox.refuses(&["account", "1", "--block", "13"], &["pruned", "14"]);
    sandbox.refuses(&["storage", "1", "1", "--block", "earliest"], &["pruned", "14"]);
    sandbox.refuses(&["rewind", "--block", "13"], &["pruned", "14"]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[19]));
}

#[test]
fn rewound_blocks_are_imported_again() {
    for stack in [TUNED, STOCK] {
        let (sandbox, chain) = with_files(payments());
        let json = |args: &[&str]| sandbox.json(&[stack, args].concat());
        json(&["init", "genesis.json", "--pruning", "archive", "--reorg-depth", "2"]);
        json(&["import", "chain.rlp"]);
        assert_eq!(json(&["import", "chain.rlp"])["skipped"], 10);
        sandbox.refuses(&["rewind", "--block", "11"], &["11"]);

        let hash = chain.blocks[2].hash().to_string();
        assert_eq!(json(&["rewind", "--block", &hash])["hash"], hash);
        assert_eq!(json(&["head"]), summary(&chain.blocks[2]));
        assert_eq!(json(&["head", "--block", "finalized"]), summary(&chain.blocks[2]));
        assert_eq!(balance(&sandbox, chain.holders[1], "latest"), received(&chain.blocks[..3], chain.holders[1]));
        assert_eq!(json(&["import", "chain.rlp"])["imported"], 7);
        assert_eq!(json(&["head"]), summary(&chain.blocks[9]));
    }
}

#[test]
fn a_heavier_fork_takes_over() {
    let (sandbox, chain) = with_store(payments().fork_depth(3));
    assert_eq!(sandbox.json(&["import", "chain.rlp", "fork.rlp"])["reorgs"], 1);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.side_fork[3]));
    let (payee, retracted) = (chain.holders[1], chain.blocks[9].hash().to_string());
    assert_eq!(balance(&sandbox, payee, "latest"), received(&[&chain.blocks[..7], &chain.side_fork].concat(), payee));
    assert_eq!(balance(&sandbox, payee, &retracted), received(&chain.blocks, payee));
    sandbox.refuses(&["rewind", "--block", &retracted], &["side chain"]);
}

#[test]
fn a_fork_below_the_reorg_depth_needs_a_rewind() {
    let (sandbox, chain) = with_files(Options::default().fork_depth(5));
    sandbox.succeeds(&["init", "genesis.json", "--reorg-depth", "2"]);
    sandbox.refuses(&["import", "chain.rlp", "fork.rlp"], &["fork.rlp", "rewind"]);
    sandbox.succeeds(&["rewind", "--block", "5"]);
    sandbox.succeeds(&["import", "fork.rlp"]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.side_fork[5]));
}
