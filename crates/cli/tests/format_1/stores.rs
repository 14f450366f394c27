//! The kept stores and snapshots, through the binary, on the tuned and on the stock stack.

use std::{collections::BTreeMap, fs};

use alloy_primitives::{Address, B256, U256, keccak256};
use serde_json::{Value, json};

use crate::{
    chain::Block,
    kept,
    sandbox::{STOCK, Sandbox, TUNED},
};

/// It has enough slots for an index page, except in blocks 6, 7 and 12.
const CONTRACT: &str = "0x000000000000000000000000000000000000c0de";

#[derive(Clone, Copy, PartialEq)]
enum Preimages {
    Kept,
    Absent,
}

struct Store {
    sandbox: Sandbox,
    stack: &'static [&'static str],
    preimages: Preimages,
}

impl Store {
    /// A copy, since opening a store changes its files.
    fn copy(name: &str, stack: &'static [&'static str], preimages: Preimages) -> Self {
        let sandbox = Sandbox::new();
        fs::create_dir(sandbox.path("db")).unwrap();
        for file in kept(name).read_dir().unwrap().map(Result::unwrap) {
            fs::write(sandbox.path("db").join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
        }
        Self { sandbox, stack, preimages }
    }

    #[track_caller]
    fn run(&self, args: &[&str]) -> Value {
        self.sandbox.json(&[args, self.stack].concat())
    }

    #[track_caller]
    fn refuses(&self, args: &[&str]) {
        self.sandbox.refuses(&[args, self.stack].concat(), &[]);
    }

    fn import(&self, file: &str) -> Value {
        self.run(&["import", &path(file)])
    }

    /// Checks the head's header and state, a proof of it, and all that `verify` does.
    fn check_head(&self, name: impl ToString) {
        let (block, head) = (Block::named(name), self.run(&["head"]));
        let expected = json!([block.number, block.hash, block.state_root]);
        assert_eq!(json!([head["number"], head["hash"], head["stateRoot"]]), expected);
        assert_eq!(self.run(&["verify"])["findings"], json!([]));
        self.check_state(block);
        self.check_proof(block);
    }

    /// Compares every account, code, slot and preimage.
    fn check_state(&self, block: &Block) {
        let dump = self.run(&["dump", "--block", &block.hash.to_string()]);
        let (accounts, expected) = (dump["accounts"].as_object().unwrap(), block.state());
        assert_eq!(accounts.len(), expected.len(), "block {}", block.number);
        for (address, account) in expected {
            let found = &accounts[&self.name(address)];
            let slot = |(&slot, value)| (self.name(B256::from(U256::from(slot))), whole_bytes_hex(value));
            let storage: BTreeMap<_, _> = account.storage.iter().map(slot).collect();
            let or = |key, absent| found.get(key).cloned().unwrap_or(absent);
            assert_eq!(
                json!([found["balance"], found["nonce"], or("code", json!("0x")), or("storage", json!({}))]),
                json!([account.balance, account.nonce, account.code, storage]),
                "{address} in block {}",
                block.number
            );
        }
    }

    /// How a dump names an account or a slot.
    fn name(&self, preimage: impl AsRef<[u8]> + ToString) -> String {
        match self.preimages {
            Preimages::Kept => preimage.to_string(),
            Preimages::Absent => format!("pre({})", keccak256(preimage)),
        }
    }

    /// Reads one slot by its key, which goes through the bloom, and proves it under the expected root.
    fn check_proof(&self, block: &Block) {
        let value = json!(B256::from(U256::from(block.state()[&CONTRACT.parse::<Address>().unwrap()].storage[&0])));
        let (hash, root) = (block.hash.to_string(), block.state_root.to_string());
        assert_eq!(self.run(&["storage", CONTRACT, "0", "--block", &hash])["value"], value);
        let proof = self.run(&["proof", CONTRACT, "0", "--block", &hash]);
        fs::write(self.sandbox.path("proof.json"), proof.to_string()).unwrap();
        assert_eq!(self.run(&["verify-proof", "--root", &root, "proof.json"])["storage"][0]["value"], value);
    }

    /// Checks that the stored blocks from `first` to the head, block 16, are those of the kept file, byte for byte.
    fn check_blocks(&self, first: usize) {
        self.run(&["export", "--from", &first.to_string(), "out.rlp"]);
        let chain = fs::read(kept("chain.rlp")).unwrap();
        let mut rest = &chain[..];
        for _ in 1..first {
            alloy_rlp::Header::decode_bytes(&mut rest, true).unwrap();
        }
        assert_eq!(fs::read(self.sandbox.path("out.rlp")).unwrap(), rest);
    }
}

fn path(name: &str) -> String {
    kept(name).to_str().unwrap().into()
}

fn whole_bytes_hex(value: &u64) -> String {
    alloy_primitives::hex::encode(U256::from(*value).to_be_bytes_trimmed_vec())
}

#[test]
fn the_archive_has_every_state_and_goes_on() {
    for stack in [TUNED, STOCK] {
        let store = Store::copy("archive", stack, Preimages::Kept);
        store.check_head(14);
        (0..14).map(Block::named).chain([Block::named("fork 13")]).for_each(|block| store.check_state(block));
        store.check_proof(Block::named(2));
        // Its header is stored, but it was rewound.
        store.refuses(&["head", "--block", &Block::named(15).hash.to_string()]);
        // This is refused unless the stored genesis, settings and rules are all the same.
        store.run(&["init", &path("genesis.json"), "--pruning", "archive", "--reorg-depth", "4", "--fat-db"]);

        let reorg = store.import("fork.rlp");
        assert_eq!([&reorg["skipped"], &reorg["imported"], &reorg["reorgs"]], [1, 2, 1]);
        store.check_head("fork 15");
        store.run(&["rewind", "--block", "4"]);
        store.check_head(4);
        assert_eq!(store.import("chain.rlp")["imported"], 12);
        store.check_head(16);
        store.check_blocks(1);
    }
}

#[test]
fn the_store_that_was_killed_after_a_snapshot_import_has_its_states_and_goes_on() {
    for stack in [TUNED, STOCK] {
        let store = Store::copy("killed", stack, Preimages::Absent);
        store.check_head(14);
        (11..14).for_each(|number| store.check_state(Block::named(number)));
        let stats = store.run(&["stats"]);
        assert_eq!([&stats["oldestState"], &stats["oldestBlock"], &stats["oldestHeader"]], [11, 3, 0]);
        store.refuses(&["dump", "--block", "10"]);
        assert_eq!(store.run(&["head", "--block", "finalized"])["number"], 9);

        store.run(&["rewind", "--block", "11"]);
        store.check_head(11);
        assert_eq!(store.import("chain.rlp")["imported"], 5);
        store.check_head(16);
        store.check_blocks(3);
    }
}

#[test]
fn the_snapshots_restore_and_go_on() {
    let snapshots = [("with-preimages.snap", Preimages::Kept), ("without-preimages.snap", Preimages::Absent)];
    for (stack, (file, preimages)) in [TUNED, STOCK].into_iter().flat_map(|stack| snapshots.map(|kept| (stack, kept))) {
        let store = Store { sandbox: Sandbox::new(), stack, preimages };
        let fat_db: &[&str] = if preimages == Preimages::Kept { &["--fat-db"] } else { &[] };
        store.run(&[&["init", &path("genesis.json")], fat_db].concat());
        store.run(&["snapshot", "import", &path(file)]);
        store.check_head(9);
        assert_eq!(store.run(&["head", "--block", "1"])["hash"], json!(Block::named(1).hash));

        assert_eq!(store.import("chain.rlp")["imported"], 7);
        store.check_head(16);
        store.check_blocks(3);
        store.run(&["rewind", "--block", "9"]);
        store.check_state(Block::named(9));
    }
}
