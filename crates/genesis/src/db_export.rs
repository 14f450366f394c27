//! What `geth db export` writes: an RLP header, and then an operation, a key and a value for each entry of its database.

use std::io::{self, BufRead, BufReader, Read};

use alloy_primitives::{B256, Bytes, U256, keccak256};
use alloy_rlp::{Decodable, EMPTY_LIST_CODE, EMPTY_STRING_CODE, RlpDecodable};
use erastate_account_state::{AccountInfo, EMPTY_CODE_HASH, EMPTY_ROOT};
use erastate_state_db::Name;

use crate::{
    GenesisError, Result, Warnings,
    fields::{refusal, shorten},
    records::{AccountRecord, Mention, Recorder, SlotRecord},
};

/// The first field of the header, in RLP.
const MAGIC: &[u8] = b"\x8agethdbdump";

/// How many bytes of a file tell whether it is an export.
pub(crate) const OPENING_BYTES: u64 = 1 + MAGIC.len() as u64;

/// No chain allows code of nearly this size.
const MAX_ITEM_BYTES: usize = 8 << 20;

/// The operations, in RLP.
const ADD: &[u8] = &[EMPTY_STRING_CODE];
const DELETE: &[u8] = &[1];

/// An account as geth's snapshot has it.
#[derive(RlpDecodable)]
struct SlimAccount {
    nonce: u64,
    balance: U256,
    /// Empty if it has no slots.
    root: Bytes,
    /// Empty if it has no code.
    code_hash: Bytes,
}

pub(crate) fn is_export(opening: &[u8]) -> bool {
    matches!(opening, [EMPTY_LIST_CODE..0xf8, rest @ ..] if rest == MAGIC)
}

/// Reads one export, or several that have been concatenated.
pub(crate) fn read(file: impl Read, recorder: &mut Recorder, warnings: &mut Warnings) -> Result<()> {
    let (mut file, mut is_needed) = (BufReader::with_capacity(1 << 20, file), false);
    let (mut operation, mut key, mut value) = (Vec::new(), Vec::new(), Vec::new());
    for number in 0_u64.. {
        let mut read_entry = || {
            if file.fill_buf()?.is_empty() {
                return Ok(false);
            }
            read_item(&mut file, &mut operation)?;
            if operation.get(..OPENING_BYTES as usize).is_some_and(is_export) {
                let kind = kind(&operation)?;
                is_needed = kind == "snapshot" || kind == "code";
                if !is_needed {
                    warnings.add("its header", format!("an export of \"{}\" is not needed", shorten(&kind)));
                }
                return Ok(true);
            }
            read_item(&mut file, &mut key).and_then(|()| read_item(&mut file, &mut value))?;
            match &operation[..] {
                ADD if is_needed => record(payload(&key)?, payload(&value)?, recorder)?,
                // A deletion only tells an importing geth to forget its own snapshot.
                ADD | DELETE => {}
                _ => return Err(Fault::Malformed("its operation is not known".into())),
            }
            Ok(true)
        };
        if !read_entry().map_err(|fault| fault.at(format!("entry {number}")))? {
            break;
        }
    }
    Ok(())
}

/// The kind of export that a header names.
fn kind(mut header: &[u8]) -> Result<String, Fault> {
    let mut fields = alloy_rlp::Header::decode_bytes(&mut header, true)?.get(MAGIC.len()..).unwrap_or_default();
    match u64::decode(&mut fields)? {
        0 => Ok(String::decode(&mut fields)?),
        version => Err(Fault::Malformed(format!("it has version {version}, and only version 0 is known"))),
    }
}

fn record(key: &[u8], value: &[u8], recorder: &mut Recorder) -> Result<(), Fault> {
    let mention = |key| Mention { key: B256::from_slice(key), occurrence: 0 };
    let recorded = match key {
        [b'a', key @ ..] if key.len() == 32 => {
            let SlimAccount { nonce, balance, root, code_hash } = alloy_rlp::decode_exact(value)?;
            let info = AccountInfo { nonce, balance, code_hash: hash_or(&code_hash, EMPTY_CODE_HASH)? };
            let storage_root = Some(hash_or(&root, EMPTY_ROOT)?);
            recorder.account(AccountRecord { mention: mention(key), address: None, info, storage_root })
        }
        [b'o', keys @ ..] if keys.len() == 64 => {
            let (owner, name) = (mention(&keys[..32]), Name::Hashed(B256::from_slice(&keys[32..])));
            recorder.slot(SlotRecord { owner, name, place: 0, value: alloy_rlp::decode_exact(value)? })
        }
        [b'c', hash @ ..] if hash.len() == 32 => match keccak256(value) {
            found if found == hash => recorder.code(found, value),
            found => {
                let given = B256::from_slice(hash);
                return Err(Fault::Malformed(format!("the code has the hash {found}, not {given}")));
            }
        },
        _ => return Err(Fault::Malformed("its key is not that of an account, a slot or code".into())),
    };
    recorded.map_err(Fault::Other)
}

fn hash_or(bytes: &[u8], if_empty: B256) -> Result<B256, Fault> {
    if bytes.is_empty() {
        return Ok(if_empty);
    }
    bytes.try_into().map_err(|_| Fault::Malformed("the account has a hash that is not of 32 bytes".into()))
}

fn payload(mut item: &[u8]) -> alloy_rlp::Result<&[u8]> {
    alloy_rlp::Header::decode_bytes(&mut item, false)
}

/// Reads one whole RLP item, with its prefix.
fn read_item(file: &mut impl Read, item: &mut Vec<u8>) -> Result<(), Fault> {
    let mut extend = |item: &mut Vec<u8>, count: usize| {
        let start = item.len();
        item.resize(start + count, 0);
        file.read_exact(&mut item[start..])
    };
    item.clear();
    extend(item, 1)?;
    // Strings and lists give their lengths alike, in the low six bits.
    let length = match item[0].checked_sub(EMPTY_STRING_CODE).map(|code| usize::from(code % 64)) {
        None => 0,
        Some(length @ ..=55) => length,
        Some(code) => {
            extend(item, code - 55)?;
            item[1..].iter().fold(0_usize, |length, &byte| length.saturating_mul(256).saturating_add(byte.into()))
        }
    };
    if length > MAX_ITEM_BYTES {
        return Err(Fault::Malformed(format!("{length} bytes are past the limit of {} MiB", MAX_ITEM_BYTES >> 20)));
    }
    Ok(extend(item, length)?)
}

/// What is wrong, before it is known where.
enum Fault {
    Malformed(String),
    Other(GenesisError),
}

impl Fault {
    fn at(self, place: String) -> GenesisError {
        match self {
            Self::Malformed(reason) => refusal(place, reason),
            Self::Other(error) => error,
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Malformed("the file is cut short".into()),
            _ => Self::Other(error.into()),
        }
    }
}

impl From<alloy_rlp::Error> for Fault {
    fn from(error: alloy_rlp::Error) -> Self {
        Self::Malformed(format!("it is damaged: {error}"))
    }
}
