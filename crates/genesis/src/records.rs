//! Code, accounts and slots from any number of files, brought into the order in which a store takes them fastest.
//!
//! | record | key | value |
//! | --- | --- | --- |
//! | code | 0, its hash | the code |
//! | account | 1, its hashed key, its occurrence | an [`AccountValue`] |
//! | slot | its account's key, its hashed key, its place | a [`SlotValue`] |
//!
//! The occurrence counts the accounts of JSON files from 1, and the place counts an account's slots. They keep repeats
//! apart, and tell the order in which all was given. geth's export lists slots apart from their accounts, so there both
//! are 0.

use std::{io, path::Path};

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use alloy_rlp::{Encodable, RlpDecodable, RlpEncodable};
use erastate_account_state::AccountInfo;
use erastate_state_db::Name;

use crate::{
    GenesisError, Result,
    fields::refusal,
    sort::{Entries, Entry, Sorted, Sorter},
};

pub(crate) const REPEATED: &str = "given twice, with different contents";

const CODE: u8 = 0;
const STATE: u8 = 1;

/// One mention of an account.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mention {
    pub(crate) key: B256,
    pub(crate) occurrence: u64,
}

pub(crate) struct AccountRecord {
    pub(crate) mention: Mention,
    pub(crate) address: Option<Address>,
    pub(crate) info: AccountInfo,
    /// What the file says that the root of its slots is.
    pub(crate) storage_root: Option<B256>,
}

impl AccountRecord {
    pub(crate) fn name(&self) -> Name<Address> {
        self.address.map_or(Name::Hashed(self.mention.key), Name::Plain)
    }
}

pub(crate) struct SlotRecord {
    pub(crate) owner: Mention,
    pub(crate) name: Name<U256>,
    pub(crate) place: u32,
    pub(crate) value: U256,
}

/// All code comes first. An account comes before its slots.
pub(crate) enum Record {
    Code(Bytes),
    Account(AccountRecord),
    Slot(SlotRecord),
}

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
struct AccountValue {
    /// Empty if it is not known.
    address: Bytes,
    nonce: u64,
    balance: U256,
    code_hash: B256,
    storage_root: Option<B256>,
}

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
struct SlotValue {
    value: U256,
    slot: Option<B256>,
}

/// How many records have been given, repeats and zeros included.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub(crate) accounts: u64,
    pub(crate) slots: u64,
}

pub(crate) struct Recorder {
    sorter: Sorter,
    pub(crate) counts: Counts,
    key: Vec<u8>,
    value: Vec<u8>,
}

impl Recorder {
    pub(crate) fn new(folder: &Path) -> Self {
        Self { sorter: Sorter::new(folder), counts: Counts::default(), key: Vec::new(), value: Vec::new() }
    }

    /// A new mention of an account in a JSON file.
    pub(crate) fn mention(&self, name: Name<Address>) -> Mention {
        Mention { key: account_key(name), occurrence: self.counts.accounts + 1 }
    }

    /// `hash` is that of `code`.
    pub(crate) fn code(&mut self, hash: B256, code: &[u8]) -> Result<()> {
        if code.is_empty() {
            return Ok(());
        }
        self.sorter.insert(&[&[CODE], &hash[..]].concat(), code).map_err(GenesisError::TemporaryFile)
    }

    pub(crate) fn account(&mut self, account: AccountRecord) -> Result<()> {
        let AccountRecord { mention, address, info: AccountInfo { nonce, balance, code_hash }, storage_root } = account;
        let address = address.map(|address| Bytes::copy_from_slice(&address[..])).unwrap_or_default();
        self.counts.accounts += 1;
        self.insert(mention, &[], &AccountValue { address, nonce, balance, code_hash, storage_root })
    }

    pub(crate) fn slot(&mut self, SlotRecord { owner, name, place, value }: SlotRecord) -> Result<()> {
        let slot = if let Name::Plain(slot) = name { Some(slot.into()) } else { None };
        self.counts.slots += 1;
        self.insert(owner, &[&slot_key(name)[..], &place.to_be_bytes()], &SlotValue { value, slot })
    }

    fn insert(&mut self, account: Mention, rest: &[&[u8]], value: &impl Encodable) -> Result<()> {
        self.key.clear();
        for part in [&[STATE], &account.key[..], &account.occurrence.to_be_bytes()].iter().chain(rest) {
            self.key.extend_from_slice(part);
        }
        self.value.clear();
        value.encode(&mut self.value);
        self.sorter.insert(&self.key, &self.value).map_err(GenesisError::TemporaryFile)
    }

    pub(crate) fn finish(self) -> Result<Records> {
        Ok(Records { sorted: self.sorter.finish().map_err(GenesisError::TemporaryFile)?, counts: self.counts })
    }
}

pub(crate) struct Records {
    sorted: Sorted,
    pub(crate) counts: Counts,
}

impl Records {
    pub(crate) fn iter(&self) -> Result<impl Iterator<Item = Result<Record>> + use<>> {
        let mut entries = self.sorted.entries().map_err(GenesisError::TemporaryFile)?;
        Ok(std::iter::from_fn(move || next_record(&mut entries).transpose()))
    }
}

fn next_record(entries: &mut Entries) -> Result<Option<Record>> {
    let Some(Entry { key, value }) = entries.next().map_err(GenesisError::TemporaryFile)? else { return Ok(None) };
    let value = value.ok_or_else(|| refusal(format!("pre({})", B256::from_slice(&key[1..33])), REPEATED))?;
    let record = decode(key, value).ok_or_else(|| GenesisError::TemporaryFile(io::ErrorKind::InvalidData.into()));
    record.map(Some)
}

fn decode(key: &[u8], value: &[u8]) -> Option<Record> {
    let [STATE, rest @ ..] = key else { return Some(Record::Code(Bytes::copy_from_slice(value))) };
    let (key, rest) = rest.split_first_chunk()?;
    let (occurrence, rest) = rest.split_first_chunk()?;
    let mention = Mention { key: key.into(), occurrence: u64::from_be_bytes(*occurrence) };
    let Some((key, place)) = rest.split_first_chunk() else {
        let AccountValue { address, nonce, balance, code_hash, storage_root } = alloy_rlp::decode_exact(value).ok()?;
        let (address, info) = (address[..].try_into().ok(), AccountInfo { nonce, balance, code_hash });
        return Some(Record::Account(AccountRecord { mention, address, info, storage_root }));
    };
    let SlotValue { value, slot } = alloy_rlp::decode_exact(value).ok()?;
    let name = slot.map_or(Name::Hashed(key.into()), |slot| Name::Plain(slot.into()));
    Some(Record::Slot(SlotRecord { owner: mention, name, place: u32::from_be_bytes(place.try_into().ok()?), value }))
}

pub(crate) fn account_key(name: Name<Address>) -> B256 {
    match name {
        Name::Plain(address) => keccak256(address),
        Name::Hashed(key) => key,
    }
}

pub(crate) fn slot_key(name: Name<U256>) -> B256 {
    match name {
        Name::Plain(slot) => keccak256(B256::from(slot)),
        Name::Hashed(key) => key,
    }
}
