//! Ere files, written here from their specification in `eth-clients/e2store-format-specs`.

use std::{fs, io};

use alloy_consensus::{Block, Sealed};
use erastate_evm::Transaction;
use serde_json::json;

use crate::{data, generated, gzip, head_after, piped, sandbox::Sandbox, save};

const HEADER: [u8; 2] = [0x03, 0];
const BODY: [u8; 2] = [0x04, 0];
const RECEIPTS: [u8; 2] = [0x0a, 0];
const PROOF: [u8; 2] = [0x0b, 0];
const DIFFICULTY: [u8; 2] = [0x06, 0];
const ACCUMULATOR: [u8; 2] = [0x07, 0];

fn record(kind: [u8; 2], data: &[u8]) -> Vec<u8> {
    [&kind[..], &(data.len() as u32).to_le_bytes(), &[0, 0], data].concat()
}

fn snappy(plain: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    io::copy(&mut snap::read::FrameEncoder::new(plain), &mut packed).unwrap();
    packed
}

/// A file with headers, bodies and the `optional` components, whose contents are only placeholders.
fn ere(blocks: &[Sealed<Block<Transaction>>], optional: &[[u8; 2]]) -> Vec<u8> {
    let (mut file, mut offsets) = (record(*b"e2", &[]), vec![Vec::new(); blocks.len()]);
    for &kind in [HEADER, BODY].iter().chain(optional) {
        for (block, offsets) in blocks.iter().zip(&mut offsets) {
            offsets.push(file.len() as i64);
            file.extend(match kind {
                HEADER => record(kind, &snappy(&alloy_rlp::encode(&block.header))),
                BODY => record(kind, &snappy(&alloy_rlp::encode(&block.body))),
                DIFFICULTY => record(kind, &[0; 32]),
                _ => record(kind, &snappy(&[0xc0])),
            });
        }
    }
    if optional.contains(&DIFFICULTY) {
        file.extend([record([0x80, 1], b"a vendor's entry"), record(ACCUMULATOR, &[0; 32])].concat());
    }
    let offsets = offsets.concat().into_iter().map(|offset| offset - file.len() as i64);
    let counts = [2 + optional.len() as i64, blocks.len() as i64];
    let index = [blocks[0].header.number as i64].into_iter().chain(offsets).chain(counts);
    let index: Vec<_> = index.flat_map(i64::to_le_bytes).collect();
    [file, record(*b"g2", &index)].concat()
}

#[test]
fn a_file_from_after_the_merge_imports_alone_in_its_folder_gzipped_or_piped() {
    const HEAD: &str = "0x14f5f00424f4cc7e06112940bd5048b30c7bf577d6231d2c3fc86d3bd67b8857";
    let (sandbox, genesis) = (Sandbox::new(), data("ere-file/genesis.json"));
    let file = data("ere-file/testnet-00000-14f5f004-noproofs-noreceipts.ere");
    let bytes = fs::read(&file).unwrap();
    save(&sandbox, "packed", gzip(&bytes));
    for path in [&file, &data("ere-file"), "packed"] {
        assert_eq!(head_after(&sandbox, &genesis, path), HEAD);
    }
    sandbox.succeeds(&["init", &genesis]);
    assert_eq!(piped(&sandbox, &["import", "-"], &bytes)["hash"], HEAD);
}

#[test]
fn profiles_mix_in_a_folder_or_joined_end_to_end() {
    let (sandbox, chain) = generated();
    let profiles: [&[_]; 4] =
        [&[RECEIPTS, PROOF, DIFFICULTY], &[RECEIPTS, DIFFICULTY], &[PROOF, DIFFICULTY], &[DIFFICULTY]];
    let files: Vec<_> = chain.blocks.chunks(1).zip(profiles).map(|(blocks, profile)| ere(blocks, profile)).collect();
    for (number, file) in files.iter().enumerate() {
        save(&sandbox, &format!("folder/testnet-{number:05}.ere"), file);
    }
    save(&sandbox, "folder/checksums.txt", format!("0xf9028af9021ba0{}\n", "00".repeat(25)).repeat(4));
    save(&sandbox, "joined", files.concat());
    save(&sandbox, "whole", ere(&chain.blocks, profiles[0]));
    for path in ["folder", "joined", "whole"] {
        assert_eq!(head_after(&sandbox, "genesis.json", path), json!(chain.blocks[3].hash()));
    }
}

#[test]
fn a_cut_file_is_refused_after_its_whole_blocks() {
    let (sandbox, chain) = generated();
    let file = ere(&chain.blocks, &[]);
    let index_bytes = 8 + 8 * (2 * 4 + 3);
    save(&sandbox, "cut.ere", &file[..file.len() - index_bytes - 1]);
    sandbox.succeeds(&["init", "genesis.json"]);
    sandbox.refuses(&["import", "cut.ere"], &["cut.ere", "cut short", "the head is block 3"]);
}
