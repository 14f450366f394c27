//! Block files and snapshots.

use alloy_primitives::hex;
use alloy_rlp::Header;
use erastate_client::block_file::MAX_BLOCK_BYTES;

use super::{Gate, Input, MIB, STDIN};

const IMPORT: &[&str] = &["import", STDIN];
const TOO_LARGE: &str = "larger than the limit";
/// Leaves room for a header.
const LARGEST_BODY: usize = MAX_BLOCK_BYTES as usize - 1024;

const ERA1_VERSION: u16 = 0x3265;
const ERA1_HEADER: u16 = 3;
const ERA1_BODY: u16 = 4;
const ERA1_RECEIPTS: u16 = 5;
const ERE_RECEIPTS: u16 = 0xa;

fn list_of(payload_length: usize) -> Vec<u8> {
    let mut start = Vec::new();
    Header { list: true, payload_length }.encode(&mut start);
    start
}

fn era1_record(kind: u16, length: usize) -> Vec<u8> {
    [&kind.to_le_bytes()[..], &(length as u32).to_le_bytes(), &[0, 0]].concat()
}

fn snappy(plain: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    std::io::copy(&mut snap::read::FrameEncoder::new(plain), &mut packed).unwrap();
    packed
}

/// The largest block in which `item` fills the list that comes after `skipped` empty ones.
fn block_full_of(header: &[u8], skipped: usize, item: &[u8]) -> Input {
    let count = LARGEST_BODY / item.len();
    let (list, length) = (list_of(count * item.len()), count * item.len());
    let after = 1_usize.saturating_sub(skipped);
    let start = Input::new(list_of(header.len() + skipped + list.len() + length + after)).then(header);
    start.times(skipped, [0xc0]).then(list).times(count, item).times(after, [0xc0])
}

#[test]
fn rlp_files() {
    let mut gate = Gate::new();
    let header = alloy_rlp::encode(&gate.chain.blocks[0].header);
    let mut refuses = |case, input, reason| gate.refuses(case, IMPORT, input, reason);
    refuses("length of 2^64 - 1", Input::default().endless([0xff]), TOO_LARGE);
    refuses("one byte too long", Input::new(list_of(MAX_BLOCK_BYTES as usize + 1)).endless([0xf9]), TOO_LARGE);
    refuses("gzip bomb", Input::new(list_of(1 << 40)).then(&header).endless([0]).gzipped(), TOO_LARGE);
    let largest = [list_of(LARGEST_BODY), vec![0xf9; LARGEST_BODY]].concat();
    refuses("endless largest blocks", Input::default().endless(largest), "not a block");

    let mut nested = vec![0xc0];
    for _ in 0..MIB {
        nested.extend(list_of(nested.len()).iter().rev());
    }
    nested.reverse();
    refuses("nesting", block_full_of(&header, 0, &nested), "not a block");
    let smallest_transaction = [0xc9, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 27, 1, 1];
    refuses("millions of transactions", block_full_of(&header, 0, &smallest_transaction), "more than");
    let smallest_withdrawal = [&[0xd8, 0x80, 0x80, 0x94][..], &[1; 20], &[0x80]].concat();
    refuses("millions of withdrawals", block_full_of(&header, 2, &smallest_withdrawal), "more than");

    let authorizations = [&[0xda, 0x80, 0x94][..], &[1; 20], &[0x80, 0x80, 1, 1]].concat().repeat(LARGEST_BODY / 28);
    let fields = [&[1, 0x80, 0x80, 0x80, 0x80, 0x94][..], &[1; 20], &[0x80, 0x80, 0xc0]].concat();
    let fields = [fields, list_of(authorizations.len()), authorizations, vec![0x80, 1, 1]].concat();
    let transaction = alloy_rlp::encode(&[vec![4], list_of(fields.len()), fields].concat()[..]);
    refuses("millions of authorizations", block_full_of(&header, 0, &transaction), "transactions root");
}

#[test]
fn era1_files() {
    let mut gate = Gate::new();
    let mut refuses = |case, input, reason| gate.refuses(case, IMPORT, input, reason);
    let start = || Input::new(era1_record(ERA1_VERSION, 0));
    refuses("record of 4 GiB", start().then(era1_record(ERA1_HEADER, u32::MAX as usize)).endless([0]), TOO_LARGE);

    let zeros = snappy(&vec![0; MIB]);
    let count = LARGEST_BODY / zeros.len();
    let bomb = start().then(era1_record(ERA1_HEADER, count * zeros.len())).times(count, zeros);
    refuses("snappy bomb", bomb.then(era1_record(ERA1_BODY, 0)), TOO_LARGE);
    refuses("gzip bomb of empty records", start().endless([0]).gzipped(), "without a block");
    let receipts = [era1_record(ERA1_RECEIPTS, 16 * MIB), vec![0; 16 * MIB]].concat();
    refuses("endless receipts", start().endless(receipts), "without a block");
}

#[test]
fn ere_files() {
    let mut gate = Gate::new();
    let block = &gate.chain.blocks[0];
    let [header, body] = [(ERA1_HEADER, alloy_rlp::encode(&block.header)), (ERA1_BODY, alloy_rlp::encode(&block.body))]
        .map(|(kind, rlp)| [era1_record(kind, snappy(&rlp).len()), snappy(&rlp)].concat());
    let mut refuses = |case, input, reason| gate.refuses(case, IMPORT, input, reason);
    let start = || Input::new(era1_record(ERA1_VERSION, 0));
    refuses("endless headers", start().endless(&header), "more than 8192 headers");
    let large = |kind| [era1_record(kind, 16 * MIB), vec![0; 16 * MIB]].concat();
    refuses("endless large headers", start().endless(large(ERA1_HEADER)), "without a block");
    refuses("endless receipts", start().then(header).then(body).endless(large(ERE_RECEIPTS)), "without a block");
}

#[test]
fn hex_files() {
    let mut gate = Gate::new();
    let header = alloy_rlp::encode(&gate.chain.blocks[0].header);
    let block = hex::encode_prefixed(alloy_rlp::encode(gate.chain.blocks[0].inner()));
    let mut refuses = |case, input, reason| gate.refuses(case, IMPORT, input, reason);
    let claim = |length| Input::new(hex::encode([list_of(length), header.clone()].concat()));
    refuses("one byte too long", claim(MAX_BLOCK_BYTES as usize + 1).endless("00"), TOO_LARGE);
    refuses("endless digits", Input::new(&block).endless("00"), "not that of a block");
    refuses("endless space", Input::default().endless(" "), "not a block file");
    refuses("gzip bomb of space", Input::new(&block).endless("\n").gzipped(), "more than");
    refuses("nesting", Input::new(&block).then(r#" {"id":"#).endless("["), "more than");
    refuses("endless error", Input::new(&block).then(r#" {"error":""#).endless("a"), "more than");
}

#[test]
fn snapshots() {
    let mut gate = Gate::new();
    let mut refuses = |case, input, reason| gate.refuses(case, &["snapshot", "import", STDIN], input, reason);
    let record = |kind: u8, length: u32| {
        let head = snappy(&[&[kind][..], &length.to_be_bytes()].concat());
        Input::new(b"erastate snapshot\n\0\0\0\x01").then(head).endless(snappy(&vec![0; MIB]))
    };
    refuses("record of 4 GiB", record(b'V', u32::MAX), "past the limit");
    refuses("header of 1 MiB", record(b'H', 1 << 20), "past the limit");
    refuses("largest record", record(b'V', MAX_BLOCK_BYTES as u32), "cannot be decoded");
}
