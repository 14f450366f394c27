//! Proofs, witnesses, genesis files and dumps.

use alloy_primitives::hex;
use erastate_reply::MAX_FILE_BYTES;

use super::{Gate, Input, MIB, STDIN};

/// Leaves room for the rest of a proof or a witness.
const ALMOST_ALL: usize = MAX_FILE_BYTES as usize - 1024;
const ROOT: &str = "0x1111111111111111111111111111111111111111111111111111111111111111";
const ADDRESS: &str = "0x2222222222222222222222222222222222222222";

/// The largest file in which `piece` fills the room between `start` and `end`.
fn filled(start: &str, piece: &str, end: &str) -> Input {
    Input::new(start).times(ALMOST_ALL / piece.len(), piece).then(end)
}

/// Members of an object, each with a name of its own.
fn distinct_members(count: usize) -> String {
    (0..count).map(|index| format!(r#""x{index:x}":0,"#)).collect()
}

#[test]
fn proofs() {
    let mut gate = Gate::new();
    let mut refuses = |case, input, reason| gate.refuses(case, &["verify-proof", "--root", ROOT, STDIN], input, reason);
    let claims = format!(r#""address":"{ADDRESS}","balance":"0x0","nonce":"0x0","codeHash":"{ROOT}""#);
    let start = format!(r#"{{{claims},"storageHash":"{ROOT}","storageProof":[],"accountProof":["#);
    refuses("endless", Input::new(&start).endless(format!(r#""0x{}","#, "00".repeat(532))), "more than");
    refuses("millions of nodes", filled(&start, r#""0x","#, r#""0x"]}"#), "more than");
    refuses("100,000 nodes", Input::new(&start).times(100_000, r#""0x80","#).then(r#""0x"]}"#), "accountProof");
    refuses("huge string", filled(r#"{"accountProof":""#, "\u{7f}", r#""}"#), "more than");
    refuses("nesting", Input::new(&start).times(8 * MIB, "[").times(8 * MIB + 1, "]").then("}"), "accountProof");
}

#[test]
fn witnesses() {
    let mut gate = Gate::new();
    let args = ["verify-block", "--genesis", "genesis.json", "--witness", STDIN, "block.rlp"];
    let mut refuses = |case, input, reason| gate.refuses(case, &args, input, reason);
    refuses(
        "millions of empty nodes",
        filled(r#"{"codes":[],"headers":[],"state":["#, r#""","#, r#"""]}"#),
        "more than",
    );
    refuses("millions of headers", filled(r#"{"codes":[],"state":[],"headers":["#, "0,", "0]}"), "more than");
    refuses("huge key", filled(r#"{"codes":[],"headers":[],"state":{""#, r#"\","#, r#"":0}}"#), "more than");
}

fn refuses_huge_fields(gate: &mut Gate, args: &[&str], accounts: &str) {
    let mut refuses = |case, input| gate.refuses(case, args, input, "more than");
    let account = format!(r#"{{"{accounts}":{{"{ADDRESS}":{{"#);
    refuses("endless key", Input::new(r#"{""#).endless("a"));
    refuses("endless code", Input::new(&account).then(r#""code":"0x"#).endless("00"));
    refuses("endless number", Input::new(&account).then(r#""balance":1"#).endless("0"));
    refuses("endless slot", Input::new(&account).then(r#""storage":{"0x1":""#).endless("0"));
    refuses("endless list", Input::new(r#"{"config":["#).endless("0,"));
    refuses("nesting", Input::new(r#"{"config":"#).endless("["));
    refuses("endless fields", Input::new("{").endless(distinct_members(200_000)));
    refuses("gzip bomb", Input::new("{").endless(" ").gzipped());
}

#[test]
fn genesis_files() {
    let (mut gate, args) = (Gate::new(), ["init", "--db", "new", STDIN]);
    refuses_huge_fields(&mut gate, &args, "alloc");
    let repeated = Input::new(r#"{"config":{"#).times(500_000, r#""chainId":1,"#).then(r#""chainId":2}}"#);
    gate.refuses("one field 500,000 times", &args, repeated, "chainId");
}

#[test]
fn accounts_and_slots_are_not_limited_in_sum() {
    let (gate, gap) = (Gate::new(), " ".repeat(5 * MIB));
    let account = format!(r#"{{"address":"{ADDRESS}","storage":{{"0x1":"0x1",{gap}"0x2":"0x1"{gap}}}}}"#);
    let other = r#"{"address":"0x3333333333333333333333333333333333333333","balance":1}"#;
    std::fs::write(gate.sandbox.path("dump"), [&account, &gap, other].concat()).unwrap();
    gate.sandbox.succeeds(&["init", "--db", "new", "genesis.json", "--alloc", "dump"]);
}

#[test]
fn dumps() {
    refuses_huge_fields(&mut Gate::new(), &["init", "--db", "new", "genesis.json", "--alloc", STDIN], "accounts");
}

#[test]
fn anvil_dumps() {
    let (mut gate, args) = (Gate::new(), ["init", "--db", "new", "genesis.json", "--alloc", STDIN]);
    let mut refuses = |case, input, reason| gate.refuses(case, &args, input, reason);
    let Input(members) = Input::new("{").endless(" ").gzipped();
    let bomb = members.into_iter().map(|(member, count)| (hex::encode(member).into(), count));
    refuses("gzip bomb in hex", Input(bomb.collect()), "more than");
    refuses("endless space after hex", Input::new(hex::encode(r#"{"accounts":{}}"#)).endless(" "), "more than");
    refuses("endless string in the history", Input::new(r#"{"blocks":[""#).endless("a"), "more than");
    refuses("endless list in the history", Input::new(r#"{"blocks":["#).endless("0,"), "more than");
    refuses("nesting in the history", Input::new(r#"{"blocks":"#).endless("["), "recursion limit");
}
