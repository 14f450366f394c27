//! Era1 and ere files.

use std::io::Read;

use alloy_rlp::Header;

use crate::{
    Verdict, blocks,
    chain::CHAINS,
    template::{self, Frame},
};

const VERSION: [u8; 2] = *b"e2";
const HEADER: [u8; 2] = [3, 0];
const BODY: [u8; 2] = [4, 0];
const RECEIPTS: [u8; 2] = [5, 0];
const TOTAL_DIFFICULTY: [u8; 2] = [6, 0];
const ACCUMULATOR: [u8; 2] = [7, 0];
const SLIM_RECEIPTS: [u8; 2] = [0xa, 0];
const PROOF: [u8; 2] = [0xb, 0];
const INDEX: [u8; 2] = *b"f2";
const DYNAMIC_INDEX: [u8; 2] = *b"g2";

/// The blocks read are the file's, in order. Without an error they are all of them, and the file ends with an index.
pub(super) fn run(input: &[u8]) -> Verdict {
    let read = blocks::read(&template::expand(input).parts[0]);
    if !read.content.starts_with(&VERSION) || read.is_text() {
        return Verdict::Refused;
    }
    let (mut rest, mut records) = (&read.content[..], Vec::new());
    while let Some((&[a, b, ref len @ .., _, _], after)) = rest.split_first_chunk::<8>()
        && let Some((data, after)) = after.split_at_checked(u32::from_le_bytes(*len) as usize)
    {
        records.push(E2Record { offset: read.content.len() - rest.len(), kind: [a, b], data });
        rest = after;
    }
    let [mut headers, mut bodies] = [HEADER, BODY].map(|kind| records.iter().filter(move |record| record.kind == kind));
    for block in &read.blocks {
        let (header, body) = headers.next().zip(bodies.next()).expect("the file has such a block");
        assert!(block.location.offset() == header.offset as u64 && header.offset < body.offset);
        assert_eq!(items(&block.rlp), [&header.unpacked()[..], items(&body.unpacked())].concat());
    }
    let is_closed = records.last().is_some_and(|last| [INDEX, DYNAMIC_INDEX].contains(&last.kind));
    assert!(!read.is_whole || rest.is_empty() && headers.chain(bodies).next().is_none() && is_closed);
    Verdict::of(read.is_whole)
}

struct E2Record<'a> {
    offset: usize,
    kind: [u8; 2],
    data: &'a [u8],
}

impl E2Record<'_> {
    fn unpacked(&self) -> Vec<u8> {
        let mut plain = Vec::new();
        snap::read::FrameDecoder::new(self.data).read_to_end(&mut plain).unwrap();
        plain
    }
}

fn items(mut list: &[u8]) -> &[u8] {
    let items = Header::decode_bytes(&mut list, true).unwrap();
    assert!(list.is_empty());
    items
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let record = |kind: [u8; 2], template: &[u8]| [&kind[..], &Frame::Era1Record.around(template)].concat();
    let packed = |kind, rlp: &[u8]| record(kind, &Frame::Snappy.around(&template::of_rlp(rlp, &[])));
    let [none, one, two] = [0..0, 0..1, 2..4].map(|range| {
        let mut file = record(VERSION, &[]);
        for block in &CHAINS[0].blocks[range.clone()] {
            file.extend(packed(HEADER, &alloy_rlp::encode(&block.header)));
            file.extend(packed(BODY, &alloy_rlp::encode(&block.body)));
            file.extend(packed(RECEIPTS, &[alloy_rlp::EMPTY_LIST_CODE]));
            file.extend(record(TOTAL_DIFFICULTY, &[0; 32]));
        }
        [file, record(ACCUMULATOR, &[0; 32]), record(INDEX, &vec![0; 8 * (range.len() + 2)])].concat()
    });
    let [bare, full] = [&[][..], &[SLIM_RECEIPTS, PROOF, TOTAL_DIFFICULTY]].map(|optional| {
        let (mut file, blocks) = (record(VERSION, &[]), &CHAINS[1].blocks[1..4]);
        file.extend(blocks.iter().flat_map(|block| packed(HEADER, &alloy_rlp::encode(&block.header))));
        file.extend(blocks.iter().flat_map(|block| packed(BODY, &alloy_rlp::encode(&block.body))));
        file.extend(optional.iter().flat_map(|&kind| record(kind, &[0; 32]).repeat(blocks.len())));
        let counts = [2 + optional.len(), blocks.len()];
        let index = vec![0; 1 + counts[0] * counts[1]].into_iter().chain(counts);
        [file, record(DYNAMIC_INDEX, &index.flat_map(|word| (word as u64).to_le_bytes()).collect::<Vec<_>>())].concat()
    });
    // In these, mutations reach the compressed bytes and the lengths.
    let [raw, raw_ere] = [&one, &bare].map(|file| template::literal(&template::expand(file).parts[0]));
    let (gzipped, joined) = (Frame::Gzip.around(&one), [&one[..], &none].concat());
    vec![gzipped, joined, [&bare[..], &one].concat(), raw, raw_ere, none, one, two, bare, full]
}
