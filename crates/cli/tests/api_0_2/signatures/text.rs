//! `erastate-text`.

use erastate_text::{
    Allowance, GZIP_MAGIC, HexFault, HexText, Start, Watched, as_utf8, node_message, peek, read_at_most, shortened,
    unzipped, unzipped_utf8, without_position,
};
use serde_json::value::RawValue;
use std::{fmt::Debug, fmt::Display, fs::File, io::Read};

use super::is;

implements!(Allowance: Clone);
fn allowance_new(bytes: u64) -> Allowance { Allowance::new(bytes) }
fn allowance_renew(it: &Allowance, bytes: u64) { Allowance::renew(it, bytes) }
fn allowance_watch<R: Read>(it: &Allowance, reader: R, refusal: String) -> Watched<R> { Allowance::watch(it, reader, refusal) }

const _: [u8; 2] = GZIP_MAGIC;

implements!(HexFault: Debug + Display + std::error::Error + Send + Sync);
fn hex_fault_variants(it: HexFault) { match it {
    HexFault::Cut => {}
    HexFault::NodeError(a) => is::<String>(a),
    HexFault::NoResult => {}
    HexFault::Unexpected { expected, found } => is::<(&'static str, u8)>((expected, found)),
    HexFault::OddDigits => {}
    HexFault::NotAReply(a) => is::<String>(a),
    HexFault::TooMuchText => {}
    _ => {}
} }

implements!(HexText<File>: Read + Send + Sync);
fn hex_text_new<R: Read>(text: R) -> HexText<R> { HexText::<R>::new(text) }
fn hex_text_line<R: Read>(it: &HexText<R>) -> u64 { HexText::<R>::line(it) }
fn hex_text_offset<R: Read>(it: &HexText<R>) -> u64 { HexText::<R>::offset(it) }
fn hex_text_made_progress<R: Read>(it: &mut HexText<R>) { HexText::<R>::made_progress(it) }
fn hex_text_next_value<R: Read>(it: &mut HexText<R>) -> std::io::Result<Option<Start>> { HexText::<R>::next_value(it) }

implements!(Start: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn start_variants(it: Start) { match it {
    Start::New => {}
    Start::MayContinue => {}
} }

implements!(Watched<File>: Read);

fn call_as_utf8(reader: impl Read) -> std::io::Result<impl Read> { as_utf8(reader) }

fn call_node_message(error: &RawValue) -> String { node_message(error) }

fn call_peek(reader: impl Read, length: u64) -> std::io::Result<(Vec<u8>, impl Read)> { peek(reader, length) }

fn call_read_at_most(reader: impl Read, limit: u64) -> std::io::Result<Option<Vec<u8>>> { read_at_most(reader, limit) }

fn call_shortened(text: String) -> String { shortened(text) }

fn call_unzipped<'a>(reader: impl Read + 'a) -> std::io::Result<Box<dyn Read + 'a>> { unzipped(reader) }

fn call_unzipped_utf8<'a>(reader: impl Read + 'a) -> std::io::Result<Box<dyn Read + 'a>> { unzipped_utf8(reader) }

fn call_without_position(error: &serde_json::Error) -> String { without_position(error) }
