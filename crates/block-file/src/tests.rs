use std::{fs, io::Write};

use alloy_consensus::{Block, BlockBody, Header, TxEnvelope};
use flate2::{Compression, write::GzEncoder};

use crate::*;

fn block(number: u64) -> Block<TxEnvelope> {
    let header = |number| Header { number, extra_data: vec![7; number as usize].into(), ..Header::default() };
    let ommers = (0..number % 2).map(header).collect();
    Block::new(header(number), BlockBody { transactions: Vec::new(), ommers, withdrawals: None })
}

fn encoded(numbers: std::ops::Range<u64>) -> Vec<Vec<u8>> {
    numbers.map(|number| alloy_rlp::encode(block(number))).collect()
}

fn gzip(bytes: &[u8], level: Compression) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), level);
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn record(kind: u16, data: &[u8]) -> Vec<u8> {
    [&kind.to_le_bytes()[..], &(data.len() as u32).to_le_bytes(), &[0, 0], data].concat()
}

fn snappy(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = snap::write::FrameEncoder::new(Vec::new());
    encoder.write_all(bytes).unwrap();
    encoder.into_inner().unwrap()
}

/// An era1 file, and the offset at which each block's body ends.
fn era1_file(numbers: std::ops::Range<u64>) -> (Vec<u8>, Vec<usize>) {
    let mut file = record(era::VERSION, &[]);
    let mut ends = Vec::new();
    for block in numbers.map(block) {
        file.extend(record(era::HEADER, &snappy(&alloy_rlp::encode(&block.header))));
        file.extend(record(era::BODY, &snappy(&alloy_rlp::encode(&block.body))));
        ends.push(file.len());
        file.extend(record(0x05, &snappy(&[0xc0])));
        file.extend(record(0x06, &[0; 32]));
    }
    file.extend(record(0x7777, b"a record of a later version"));
    file.extend(record(0x07, &[0; 32]));
    file.extend(record(era::INDEX, &vec![0; 8 * (ends.len() + 2)]));
    (file, ends)
}

/// The records of an ere file with all components, the last of which is its index.
fn ere_records(blocks: &[Block<TxEnvelope>]) -> Vec<Vec<u8>> {
    let mut records = vec![record(era::VERSION, &[])];
    records.extend(blocks.iter().map(|block| record(era::HEADER, &snappy(&alloy_rlp::encode(&block.header)))));
    records.extend(blocks.iter().map(|block| record(era::BODY, &snappy(&alloy_rlp::encode(&block.body)))));
    for kind in [era::SLIM_RECEIPTS, era::PROOF, era::TOTAL_DIFFICULTY] {
        records.extend(vec![record(kind, &[0; 32]); blocks.len()]);
    }
    let counts = [5, blocks.len() as u64].map(u64::to_le_bytes).concat();
    records.push(record(era::DYNAMIC_INDEX, &[vec![0; 8 * (1 + 5 * blocks.len())], counts].concat()));
    records
}

fn drain(mut file: BlockFile) -> (Vec<Vec<u8>>, Option<BlockFileError>) {
    let mut blocks = Vec::new();
    while let Some(block) = file.next() {
        match block {
            Ok(block) => blocks.push(block.rlp.to_vec()),
            Err(error) => {
                assert!(file.next().is_none(), "nothing follows a fault");
                return (blocks, Some(error));
            }
        }
    }
    (blocks, None)
}

fn read(bytes: &[u8]) -> (Vec<Vec<u8>>, Option<BlockFileError>) {
    let file = tempfile::Builder::new().suffix(".misleading.era1").tempfile().unwrap();
    fs::write(&file, bytes).unwrap();
    drain(BlockFile::open(&file).unwrap())
}

#[test]
fn every_format_gives_the_same_blocks_whatever_the_name() {
    let blocks = encoded(0..5);
    let plain = blocks.concat();
    let packed = |bytes: &[u8]| gzip(bytes, Compression::default());
    let members = [packed(&plain[..3]), packed(&[]), packed(&plain[3..700]), packed(&plain[700..])].concat();
    let joined = [era1_file(0..2).0, era1_file(2..5).0].concat();
    for file in [plain.clone(), packed(&plain), members, era1_file(0..5).0, packed(&era1_file(0..5).0), joined] {
        let (found, error) = read(&file);
        assert!(error.is_none(), "{error:?}");
        assert_eq!(found, blocks);
    }
}

#[test]
fn rlp_cut_at_any_byte_gives_its_whole_blocks_and_then_the_offset() {
    let blocks = encoded(0..3);
    let file = blocks.concat();
    for length in 1..file.len() {
        let (found, error) = read(&file[..length]);
        let end = found.concat().len();
        assert_eq!(found, blocks[..found.len()]);
        assert!(length - end < blocks[found.len()].len());
        match error {
            None => assert_eq!(end, length),
            Some(BlockFileError::Cut { at, length: reported }) => {
                assert_eq!((at.offset(), reported), (end as u64, length as u64));
            }
            Some(other) => panic!("{other}"),
        }
    }
}

#[test]
fn era1_cut_at_any_byte_is_reported_after_its_whole_blocks() {
    let (file, ends) = era1_file(0..3);
    for length in 2..file.len() {
        let (found, error) = read(&file[..length]);
        assert_eq!(found, encoded(0..ends.iter().filter(|&&end| end <= length).count() as u64));
        assert!(matches!(error, Some(BlockFileError::Cut { .. })), "at {length}: {error:?}");
    }
}

#[test]
fn ere_cut_at_any_byte_is_reported_after_its_whole_blocks() {
    let records = ere_records(&[0, 1, 2].map(block));
    let (file, ends) = (records.concat(), [5, 6, 7].map(|count| records[..count].concat().len()));
    for length in 2..file.len() {
        let (found, error) = read(&file[..length]);
        assert_eq!(found, encoded(0..ends.iter().filter(|&&end| end <= length).count() as u64));
        assert!(matches!(error, Some(BlockFileError::Cut { .. })), "at {length}: {error:?}");
    }
}

#[test]
fn ere_holds_up_to_8192_blocks_with_all_their_components() {
    let blocks: Vec<_> = (0..=8192).map(|number| Block::uncle(Header { number, ..Header::default() })).collect();
    let (found, error) = read(&ere_records(&blocks[1..]).concat());
    assert!(error.is_none() && found.iter().cloned().eq(blocks[1..].iter().map(alloy_rlp::encode)), "{error:?}");
    assert!(read(&ere_records(&blocks).concat()).1.unwrap().to_string().contains("more than 8192 headers"));
}

#[test]
fn ere_must_have_a_body_for_each_header_and_an_index_of_them_all() {
    type Change = fn(&mut Vec<Vec<u8>>);
    let changes: [(Change, Option<&str>); 5] = [
        (|records| drop(records.remove(6)), Some("expected the body")),
        (|records| drop(records.remove(3)), Some("a body has no header")),
        (|records| records.swap(3, 4), Some("expected the body")),
        (|records| drop([6, 3].map(|index| records.remove(index))), Some("does not list the 2 blocks")),
        (|records| records.last_mut().unwrap()[..2].copy_from_slice(&era::INDEX.to_le_bytes()), None),
    ];
    for (change, words) in changes {
        let mut records = ere_records(&[0, 1, 2].map(block));
        change(&mut records);
        let message = read(&records.concat()).1.map(|error| error.to_string());
        assert_eq!(message.is_some(), words.is_some(), "{message:?}");
        assert!(message.as_ref().zip(words).is_none_or(|(message, words)| message.contains(words)), "{message:?}");
    }
}

#[test]
fn a_batch_of_replies_cut_at_any_byte_is_reported_after_its_whole_blocks() {
    let blocks = encoded(0..2);
    let digits: Vec<_> = blocks.iter().map(alloy_primitives::hex::encode).collect();
    let file = format!(r#"[{{"result": "0x{}", "id": 1}}, {{"id": 2, "result": "0x{}"}}]"#, digits[0], digits[1]);
    let ends: Vec<_> = digits.iter().map(|digits| file.find(digits).unwrap() + digits.len()).collect();
    for length in 1..=file.len() {
        let (found, error) = read(&file.as_bytes()[..length]);
        assert_eq!(found, blocks[..ends.iter().filter(|&&end| end <= length).count()], "at {length}");
        assert_eq!(error.is_some(), length < file.len(), "at {length}: {error:?}");
    }
}

#[test]
fn gzip_cut_at_any_byte_is_reported_after_its_whole_blocks() {
    let blocks = encoded(0..3);
    // Stored without compression, the data starts after ten bytes of gzip header and five of deflate's.
    let file = gzip(&blocks.concat(), Compression::none());
    for length in 2..file.len() {
        let (found, error) = read(&file[..length]);
        let whole = (1..=blocks.len()).filter(|&count| 15 + blocks[..count].concat().len() <= length).count();
        assert_eq!(found, blocks[..whole], "at {length}");
        assert!(matches!(error, Some(BlockFileError::Cut { .. })), "at {length}: {error:?}");
    }
}

#[test]
fn a_changed_byte_in_a_checksummed_file_is_never_taken_for_another_block() {
    let blocks = encoded(0..3);
    let mut rng = fastrand::Rng::with_seed(1);
    for clean in [era1_file(0..3).0, gzip(&blocks.concat(), Compression::default())] {
        for _ in 0..500 {
            let mut file = clean.clone();
            file[rng.usize(..clean.len())] ^= rng.u8(1..);
            let (found, error) = read(&file);
            assert!(error.is_some() || found == blocks);
        }
    }
}

#[test]
fn oversized_blocks_are_refused() {
    let claim = [&[0xff; 9][..], &[0xf9]].concat();
    let version = record(era::VERSION, &[]);
    let long_record = [&version[..], &[3, 0, 0xff, 0xff, 0xff, 0xff, 0, 0]].concat();
    let bomb = snappy(&vec![0; 1 << 20]).repeat(65);
    let bomb = [version, record(era::HEADER, &bomb), record(era::BODY, &[])].concat();
    for file in [claim, long_record, bomb] {
        assert!(matches!(read(&file).1, Some(BlockFileError::TooLarge { .. })));
    }
}

#[test]
fn other_content_is_named_for_what_it_is() {
    assert!(matches!(read(b"").1, Some(BlockFileError::Empty { .. })));
    assert!(matches!(read(b"{\"config\": {}}").1, Some(BlockFileError::UnknownFormat { .. })));
    assert!(matches!(read(b"\xff\xfe{\0\"\0c\0o\0n\0f\0").1, Some(BlockFileError::UnknownFormat { .. })));
    let beacon = [record(era::VERSION, &[]), record(era::BEACON_BLOCK, &[1])].concat();
    assert!(read(&beacon).1.unwrap().to_string().contains("beacon chain"));

    let block = encoded(0..1).concat();
    let (found, error) = read(&[&block[..], b"\n"].concat());
    assert_eq!(found.len(), 1);
    assert!(error.unwrap().to_string().contains(&format!("byte offset {}: expected the start", block.len())));
}

#[test]
fn a_folder_is_read_in_natural_order_without_its_other_files() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(BlockFile::open(&folder), Err(BlockFileError::Empty { .. })));
    let files = [
        ("part-1", encoded(0..2).concat()),
        ("Part-02.era1", era1_file(2..3).0),
        ("part-10.rlp.gz", gzip(&encoded(3..5).concat(), Compression::default())),
    ];
    let others = [("genesis.json", b"{}".to_vec()), (".part-0.rlp", encoded(9..10).concat())];
    for (name, bytes) in files.iter().chain(&others) {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    fs::create_dir(folder.path().join("old.rlp")).unwrap();
    let open = || BlockFile::open(&folder).unwrap();
    assert_eq!(drain(open()).0, encoded(0..5));

    let total: u64 = files.iter().map(|(_, bytes)| bytes.len() as u64).sum();
    let progress: Vec<u64> = open().map(|block| block.unwrap().progress).collect();
    assert_eq!(open().total_bytes(), Some(total));
    assert_eq!(progress[1], files[0].1.len() as u64);
    assert!(progress.is_sorted() && progress[4] <= total);

    fs::write(folder.path().join("part-11.rlp"), "404 Not Found").unwrap();
    assert!(matches!(drain(open()).1, Some(BlockFileError::UnknownFormat { .. })));
}

#[test]
fn a_missing_file_is_reported_in_its_turn() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, encoded(0..2).concat()).unwrap();
    let (found, error) = drain(BlockFile::open_all([file.path(), Path::new("absent.rlp"), file.path()]));
    assert_eq!(found, encoded(0..2));
    assert!(error.unwrap().to_string().starts_with("cannot open absent.rlp"));
}
