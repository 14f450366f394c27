//! Inputs that once made a target panic or hang. All have right checksums and hashes.

use alloy_consensus::Header;
use alloy_primitives::{B256, Bytes, U256};
use alloy_rlp::{Encodable, encode, encode_list};
use erastate_client::BlockId;
use erastate_fuzz::{
    Target, Verdict,
    chain::{Block, CHAINS},
    template::{self, Frame, literal},
};
use erastate_journaldb::columns::{JOURNAL, PAGES};

const MAX: u64 = u64::MAX;
/// Too many eras to visit one by one.
const FAR: u64 = 1 << 40;
const FAST: u64 = 0;
const ARCHIVE: u64 = 1;

fn run(target: &str, input: &[u8]) -> Verdict {
    (Target::named(target).run)(input)
}

/// A stored value of the journal: `head`, and then `numbers`.
fn stored(column: u32, key: &[u8], head: &[u8], numbers: &[u64]) -> Vec<u8> {
    let numbers = numbers.iter().flat_map(|number| Frame::Number.around(&literal(&number.to_le_bytes())));
    template::parts([literal(&[&[column as u8], key].concat()), literal(head).into_iter().chain(numbers).collect()])
}

fn summary(pruning: u64, canonical: u64, epoch: u64, rewinding_to: Option<u64>) -> Vec<u8> {
    stored(JOURNAL, b"M", &[1], &[&[pruning, 0, 0, canonical, epoch, 0], rewinding_to.as_slice()].concat())
}

fn flush_marker(era: u64) -> Vec<u8> {
    stored(PAGES, &[0xff], &[0; 64], &[era])
}

/// A journal that is flushed up to `era`, and claims to keep every era before it.
fn flushed_to(pruning: u64, era: u64) -> Vec<u8> {
    let entry = stored(JOURNAL, &[&b"E"[..], &era.to_be_bytes()].concat(), &[0; 64], &[era]);
    template::parts([summary(pruning, era, 0, None), flush_marker(era), entry])
}

#[test]
fn the_greatest_numbers_in_a_journal_do_not_overflow() {
    assert_eq!(run("journal", &summary(ARCHIVE, 3, MAX, None)), Verdict::Accepted);
    assert_eq!(run("journal", &summary(ARCHIVE, MAX, 0, Some(1))), Verdict::Refused);
    assert_eq!(run("journal", &flushed_to(ARCHIVE, MAX)), Verdict::Refused);
}

#[test]
fn eras_that_a_journal_only_claims_are_not_visited() {
    run("journal", &template::parts([summary(ARCHIVE, 1, 0, Some(1)), flush_marker(FAR)]));
    assert_eq!(run("journal", &flushed_to(ARCHIVE, FAR)), Verdict::Refused);
    assert_eq!(run("journal", &flushed_to(FAST, FAR)), Verdict::Refused);
}

/// A snapshot of an empty state after block `newest`, with its 256 ancestors.
fn snapshot_of(newest: u64) -> Vec<u8> {
    let record = |kind: u8, rlp: Vec<u8>| [vec![kind], Frame::SnapshotRecord.around(&literal(&rlp))].concat();
    let genesis = CHAINS[0].client.header(BlockId::Number(0)).unwrap();
    let mut start = Vec::new();
    encode_list::<_, dyn Encodable>(&[&genesis.hash() as &dyn Encodable, &1_u8, &newest, &0_u8, &false], &mut start);
    let (mut records, mut parent_hash) = (record(b'S', start), B256::ZERO);
    for number in newest - 256..=newest {
        let header = Header { number, parent_hash, difficulty: U256::ONE, gas_limit: 5000, ..Header::default() };
        parent_hash = header.hash_slow();
        records.extend(match newest - number {
            ..7 => record(b'B', encode(Bytes::from(encode(Block::uncle(header))))),
            _ => record(b'H', encode(header)),
        });
    }
    records.extend(record(b'E', encode(0_u8)));
    [&b"\0erastate snapshot\n\0\0\0\x01"[..], &Frame::Snappy.around(&records)].concat()
}

#[test]
fn a_snapshot_leaves_room_for_the_blocks_after_it() {
    assert_eq!(run("snapshots", &snapshot_of(i64::MAX as u64)), Verdict::Accepted);
    for newest in [MAX - 1, MAX] {
        assert_eq!(run("snapshots", &snapshot_of(newest)), Verdict::Refused);
    }
}
