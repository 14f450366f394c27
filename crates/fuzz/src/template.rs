//! Inputs that stay well framed when they are mutated.
//!
//! A changed byte in a real file mostly breaks a length, a checksum or a hash, and is refused before any parser sees
//! it. In a template those are computed: [`ESCAPE`] and a [`Frame`] open a span, and [`ESCAPE`] and [`CLOSE`] end it.
//! All other bytes stand for themselves, so a template can spell any file, with wrong frames too.

use std::io::Write;

use alloy_primitives::{Bytes, hex, keccak256, map::B256Map};
use alloy_rlp::Header;
use flate2::{Compression, write::GzEncoder};

const ESCAPE: u8 = 0x1b;
const CLOSE: u8 = b')';
/// Starts the next part of an input that has several.
const NEXT: u8 = b',';
/// Spans nest no deeper, which bounds the work of expanding them.
const MAX_DEPTH: usize = 160;
/// Hex doubles a span, so a part that is longer than this gets no more of it.
const MAX_BEFORE_HEX: usize = 32 << 10;

/// What becomes of a span.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Frame {
    List = b'[',
    String = b'"',
    /// Its Keccak hash. The span itself becomes a [preimage](Expanded::preimages).
    Hash = b'#',
    Snappy = b's',
    Gzip = b'g',
    Hex = b'x',
    /// Its first eight bytes, little-endian, as a number in LEB128.
    Number = b'n',
    /// After its length in LEB128, as in the journal.
    Counted = b'c',
    /// After its length in four big-endian bytes, as in a snapshot.
    SnapshotRecord = b'>',
    /// After its length in six little-endian bytes.
    Era1Record = b'<',
}

impl Frame {
    const ALL: [Self; 10] = [
        Self::List,
        Self::String,
        Self::Hash,
        Self::Snappy,
        Self::Gzip,
        Self::Hex,
        Self::Number,
        Self::Counted,
        Self::SnapshotRecord,
        Self::Era1Record,
    ];

    /// The template of this frame around `template`.
    pub fn around(self, template: &[u8]) -> Vec<u8> {
        [&[ESCAPE, self as u8], template, &[ESCAPE, CLOSE]].concat()
    }

    fn write(self, span: &[u8], out: &mut Vec<u8>) {
        let len = span.len();
        match self {
            Self::String => return alloy_rlp::Encodable::encode(span, out),
            Self::Hash => return out.extend(keccak256(span)),
            Self::Snappy => return snap::write::FrameEncoder::new(out).write_all(span).unwrap(),
            Self::Gzip => return GzEncoder::new(out, Compression::fast()).write_all(span).unwrap(),
            Self::Hex if out.len() + len > MAX_BEFORE_HEX => {}
            Self::Hex => return out.extend(hex::encode(span).bytes()),
            Self::Number => return push_leb128(span.iter().rfold(0, |high, &byte| high << 8 | u64::from(byte)), out),
            Self::List => Header { list: true, payload_length: len }.encode(out),
            Self::SnapshotRecord => out.extend((len as u32).to_be_bytes()),
            Self::Era1Record => out.extend(&(len as u64).to_le_bytes()[..6]),
            Self::Counted => push_leb128(len as u64, out),
        }
        out.extend(span);
    }
}

fn push_leb128(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[derive(Default)]
pub(super) struct Expanded {
    /// Never empty.
    pub(super) parts: Vec<Vec<u8>>,
    /// What was hashed, in the order in which the spans open: a node comes before those under it.
    pub(super) preimages: Vec<Bytes>,
}

struct Span {
    frame: Frame,
    start: usize,
    preimage: usize,
}

pub(super) fn expand(mut template: &[u8]) -> Expanded {
    let (mut expanded, mut open, mut part) = (Expanded::default(), Vec::<Span>::new(), Vec::new());
    loop {
        let (plain, rest) = template.split_at(position_of_escape(template));
        part.extend_from_slice(plain);
        let Some((&[_, sign], rest)) = rest.split_first_chunk() else { break };
        template = rest;
        match (sign, Frame::ALL.into_iter().find(|&frame| frame as u8 == sign)) {
            (_, Some(frame)) if open.len() < MAX_DEPTH => {
                open.push(Span { frame, start: part.len(), preimage: expanded.preimages.len() });
                expanded.preimages.extend((frame == Frame::Hash).then(Bytes::new));
            }
            (CLOSE, _) => open.pop().into_iter().for_each(|span| expanded.close(span, &mut part)),
            (NEXT, _) if open.is_empty() => expanded.parts.push(std::mem::take(&mut part)),
            _ => part.push(sign),
        }
    }
    open.into_iter().rev().for_each(|span| expanded.close(span, &mut part));
    expanded.parts.push(part);
    expanded
}

/// The search is the standard library's, which is quick because it is not instrumented.
fn position_of_escape(mut template: &[u8]) -> usize {
    let whole = template;
    let skipped = std::io::BufRead::skip_until(&mut template, ESCAPE).unwrap();
    skipped - usize::from(whole[..skipped].ends_with(&[ESCAPE]))
}

impl Expanded {
    fn close(&mut self, Span { frame, start, preimage }: Span, part: &mut Vec<u8>) {
        let span = part.split_off(start);
        frame.write(&span, part);
        if frame == Frame::Hash {
            self.preimages[preimage] = span.into();
        }
    }
}

/// The template of exactly `bytes`.
pub fn literal(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|&byte| std::iter::repeat_n(byte, 1 + usize::from(byte == ESCAPE))).collect()
}

/// The template with these parts.
pub fn parts(templates: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    templates.into_iter().collect::<Vec<_>>().join(&[ESCAPE, NEXT][..])
}

/// The template of `rlp` in which every length is computed, and every hash of one of `preimages`.
pub(super) fn of_rlp(rlp: &[u8], preimages: &[Bytes]) -> Vec<u8> {
    of_items(rlp, &preimages.iter().map(|preimage| (keccak256(preimage), &preimage[..])).collect()).unwrap()
}

fn of_items(mut rlp: &[u8], preimages: &B256Map<&[u8]>) -> Option<Vec<u8>> {
    let mut template = Vec::new();
    while !rlp.is_empty() {
        let is_list = rlp[0] >= alloy_rlp::EMPTY_LIST_CODE;
        let payload = Header::decode_bytes(&mut rlp, is_list).ok()?;
        template.extend(match <&[u8; 32]>::try_from(payload).ok().and_then(|hash| preimages.get(hash)) {
            _ if is_list => Frame::List.around(&of_items(payload, preimages)?),
            Some(preimage) => Frame::String.around(&Frame::Hash.around(&of_content(preimage, preimages))),
            None => Frame::String.around(&of_content(payload, preimages)),
        });
    }
    Some(template)
}

/// A string may hold a list: an account, or a transaction after its type.
fn of_content(content: &[u8], preimages: &B256Map<&[u8]>) -> Vec<u8> {
    let (kind, list) = content.split_at(usize::from(matches!(content, [1..=4, ..])));
    let rest = &mut { list };
    let is_list = Header::decode_bytes(rest, true).is_ok() && rest.is_empty();
    let nested = is_list.then(|| of_items(list, preimages)).flatten();
    nested.map_or_else(|| literal(content), |list| [kind, &list].concat())
}
