//! Blocks as hex text.

use std::fs;

use alloy_primitives::hex;
use erastate_testkit::generate::Chain;
use serde_json::{Value, json};

use crate::{data, generated, gzip, head_after, piped, reply, sandbox::Sandbox, save, utf16, wrapped};

fn in_hex(chain: &Chain) -> Vec<String> {
    chain.blocks.iter().map(|block| hex::encode_prefixed(alloy_rlp::encode(block.inner()))).collect()
}

#[test]
fn one_block_imports_however_it_was_saved() {
    const HEAD: &str = "0x3b9cbcb93ede04bf8701ba3f4f9668521b2eaccc7f9c4a223c901b5d2effcd55";
    let (sandbox, genesis) = (Sandbox::new(), data("hex-block/genesis.json"));
    assert_eq!(head_after(&sandbox, &genesis, &data("hex-block")), HEAD);
    let text = fs::read_to_string(data("hex-block/block.txt")).unwrap();
    let block = text.trim();
    let forms: [Vec<u8>; 10] = [
        block[2..].into(),
        block.to_uppercase().into(),
        format!("\u{feff}\r\n  \"{block}\"\r\n\r\n").into(),
        format!("'{}'", &block[2..]).into(),
        wrapped(&block[2..]),
        utf16(block),
        gzip(block),
        reply(block).to_string().into(),
        utf16(&format!("{:#}", json!([reply(block)]))),
        format!(r#"{{"error":null,"note":{{"result":"0x00"}},"result":"{block}","id":-1.5e3}}"#).into(),
    ];
    sandbox.succeeds(&["init", &genesis]);
    for form in forms {
        let result = piped(&sandbox, &["import", "-"], &form);
        assert_eq!((&result["hash"], &result["imported"]), (&json!(HEAD), &json!(1)));
        sandbox.succeeds(&["rewind", "--block", "0"]);
    }
}

#[test]
fn several_blocks_import_from_lines_lists_and_folders() {
    let (sandbox, chain) = generated();
    let blocks = in_hex(&chain);
    let bare: Vec<_> = blocks.iter().map(|block| &block[2..]).collect();
    let replies: Vec<Value> = blocks.iter().map(|block| reply(block)).collect();
    let forms: [Vec<u8>; 7] = [
        blocks.join("\n").into(),
        bare.join("\r\n\r\n").into(),
        wrapped(&bare.concat()),
        format!("{:#}", json!(blocks)).into(),
        json!(replies).to_string().into(),
        replies.iter().map(Value::to_string).collect::<String>().into(),
        format!("{}\n{}\n\"{}\"\n{}\n", bare[0], blocks[1], bare[2], replies[3]).into(),
    ];
    for form in forms {
        save(&sandbox, "blocks.txt", form);
        assert_eq!(head_after(&sandbox, "genesis.json", "blocks.txt"), json!(chain.blocks[3].hash()));
    }

    for (number, reply) in (8..).zip(&replies) {
        save(&sandbox, &format!("folder/{number}.json"), reply.to_string());
    }
    save(&sandbox, "folder/jwt.hex", "f9".repeat(32));
    save(&sandbox, "folder/balance.json", reply("0x1").to_string());
    save(&sandbox, "folder/header.txt", hex::encode(alloy_rlp::encode(&chain.blocks[0].header)));
    assert_eq!(head_after(&sandbox, "genesis.json", "folder"), json!(chain.blocks[3].hash()));
}

#[test]
fn a_fault_is_named_with_its_line_and_the_blocks_before_it_stay() {
    let (sandbox, chain) = generated();
    let blocks = in_hex(&chain);
    let (second, third) = (&blocks[1], &blocks[2]);
    sandbox.succeeds(&["init", "genesis.json"]);
    for (line, words) in [
        (format!("{}\n{third}", &second[..600]), "cut short"),
        (format!("\"{}", &second[..600]), "cut short"),
        (format!("{}\n{third}", &second[..601]), "odd"),
        (format!("{}…{}", &second[..600], &second[600..]), "expected a hex digit"),
        (format!("0x{}", "ab".repeat(500)), "not that of a block"),
        (json!({ "id": 1, "error": { "code": -32000, "message": "not found" } }).to_string(), "not found"),
        (json!({ "id": 1, "result": null }).to_string(), "no result"),
        (json!({ "id": 1, "result": { "number": "0x2" } }).to_string(), "a string as the result"),
    ] {
        save(&sandbox, "blocks.txt", format!("{}\n\n{line}", blocks[0]));
        sandbox.refuses(&["import", "blocks.txt"], &["blocks.txt, line 3", words, "the head is block 1"]);
    }
}

#[test]
fn a_failed_request_counts_in_a_folder_only_among_hex_blocks() {
    let (sandbox, chain) = generated();
    save(&sandbox, "folder/1.rlp", alloy_rlp::encode(chain.blocks[0].inner()));
    save(&sandbox, "folder/3.json", json!({ "id": 1, "error": { "message": "rate limit" } }).to_string());
    sandbox.succeeds(&["init", "genesis.json"]);
    assert_eq!(sandbox.json(&["import", "folder"])["number"], 1);
    sandbox.refuses(&["import", "folder/3.json"], &["replied with an error", "rate limit"]);
    save(&sandbox, "folder/2.json", reply(&in_hex(&chain)[1]).to_string());
    sandbox.refuses(&["import", "folder"], &["3.json", "rate limit", "the head is block 2"]);
}

#[test]
fn verify_block_reads_hex_too() {
    let (sandbox, chain) = generated();
    let blocks = in_hex(&chain);
    save(&sandbox, "all.txt", blocks.join("\n"));
    save(&sandbox, "reply.json", reply(&blocks[2]).to_string());
    sandbox.succeeds(&["init", "genesis.json"]);
    sandbox.succeeds(&["import", "all.txt"]);
    save(&sandbox, "witness.json", sandbox.succeeds(&["witness", "--block", "3"]));
    for file in ["all.txt", "reply.json"] {
        let result = sandbox.json(&["verify-block", "--genesis", "genesis.json", "--witness", "witness.json", file]);
        assert_eq!(result["hash"], json!(chain.blocks[2].hash()));
    }
}
