//! Accounts and slots, as genesis files and dumps both write them. Each is recorded as its text goes by.

use std::path::Path;

use alloy_primitives::{Address, B256, keccak256};
use erastate_account_state::{AccountInfo, EMPTY_ROOT};
use erastate_state_db::Name;
use serde::de::MapAccess;
use serde_json::value::RawValue;

use crate::{
    Result, Warnings,
    alloc::key_text,
    fields::{Fields, join, refusal, same_name, unexpected},
    objects::{Notes, Object},
    records::{AccountRecord, Mention, Recorder, SlotRecord, account_key},
    slots::{GivenSlot, Reading, WaitingSlots},
    value,
};

/// Where an account's code may be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CodePlace {
    InAccount,
    /// Its `codeHash` is enough.
    AnyFile,
}

/// Takes in the accounts of JSON files.
pub(crate) struct Intake {
    pub(crate) recorder: Recorder,
    /// Those of the account that is being read.
    slots: WaitingSlots,
    /// `None` until an account of the present file has shown it.
    pub(crate) reading: Option<Reading>,
    code_place: CodePlace,
    /// Whether accounts are only checked, since nobody will load them.
    drops_all: bool,
}

impl Intake {
    pub(crate) fn new(folder: &Path, code_place: CodePlace) -> Self {
        let (recorder, slots) = (Recorder::new(folder), WaitingSlots::new(folder));
        Self { recorder, slots, reading: None, code_place, drops_all: false }
    }

    /// One that never needs a temporary file.
    pub(crate) fn dropping_all() -> Self {
        Self { drops_all: true, ..Self::new(Path::new(""), CodePlace::InAccount) }
    }

    /// Records an account with the slots that wait. `fields` are what is left of its own.
    fn record(&mut self, account: AccountRecord, code: &[u8], fields: &Fields) -> Result<()> {
        if self.drops_all {
            return Ok(());
        }
        // `geth snapshot dump` gives no address, and always a root.
        let reading = match (account.storage_root.filter(|_| account.address.is_none()), self.reading) {
            (Some(_), Some(known)) => known,
            (Some(root), None) if !self.slots.is_empty() => *self.reading.insert(self.slots.reading(root)?),
            _ => Reading::Plain,
        };
        self.record_slots(account.mention, reading, fields)?;
        self.recorder.code(account.info.code_hash, code)?;
        self.recorder.account(account)
    }

    fn record_slots(&mut self, owner: Mention, reading: Reading, fields: &Fields) -> Result<()> {
        let mut place = 0_u32;
        self.slots.for_each(|given| {
            let Some((name, value)) = given.read(reading) else {
                let expected = match reading {
                    Reading::Plain => value::EXPECTED_WORD,
                    Reading::HashesAndRlp => "expected RLP, as in the rest of this `geth snapshot dump`",
                };
                return Err(refusal(join(&fields.path_of("storage"), &key_text(given.name)), expected));
            };
            place = place.wrapping_add(1);
            self.recorder.slot(SlotRecord { owner, name, place, value })
        })?;
        self.slots.clear();
        Ok(())
    }
}

/// An object of accounts by name.
pub(crate) struct Accounts<'a> {
    pub(crate) path: &'a str,
    pub(crate) intake: &'a mut Intake,
}

impl Object for Accounts<'_> {
    fn path(&self) -> String {
        self.path.into()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let path = join(self.path, &key);
        let name =
            notes.check(value::name(&key, value::address_text).map_err(|reason| refusal(path.clone(), reason)))?;
        let mut account = Account::new(path, self.intake);
        notes.descend(map, &mut account)?;
        notes.made_progress();
        let outcome = account.finish(Some(name), notes.warnings);
        notes.check(outcome)
    }
}

pub(crate) struct Account<'a> {
    pub(crate) fields: Fields,
    pub(crate) intake: &'a mut Intake,
    /// How many slots it has given, if it has a storage.
    slots: Option<u64>,
}

impl<'a> Account<'a> {
    pub(crate) fn new(path: String, intake: &'a mut Intake) -> Self {
        Self { fields: Fields::new(path), intake, slots: None }
    }

    pub(crate) fn has_storage(&self) -> bool {
        self.slots.is_some()
    }

    /// Records the account. `name` is its key in the object that holds it.
    pub(crate) fn finish(self, name: Option<Name<Address>>, warnings: &mut Warnings) -> Result<()> {
        let Self { mut fields, intake, slots } = self;
        if fields.has("constructor") {
            return Err(fields.refuse("constructor", "constructors are not run; give the code and storage they leave"));
        }
        let name = best_name(name, &mut fields)?;
        let balance = fields.take("balance", value::quantity)?;
        let nonce = fields.take("nonce", value::small_quantity)?;
        let code = fields.take("code", value::bytes)?;
        // With such an entry Parity only declares a precompile.
        if fields.has("builtin") && balance.is_none() && nonce.is_none() && code.is_none() && slots.is_none() {
            return Ok(());
        }
        let (code, given_hash) = (code.unwrap_or_default(), fields.take("codeHash", value::hash)?);
        let code_hash = match given_hash {
            Some(given) if code.is_empty() && intake.code_place == CodePlace::AnyFile => given,
            _ => checked_hash(&code, given_hash, &fields)?,
        };
        let storage_root = fields.take_any(&["root", "storageRoot", "storageHash"], value::hash)?;
        if let Some(root) = storage_root.filter(|&root| root != EMPTY_ROOT && slots.unwrap_or(0) == 0) {
            let reason = format!(
                "missing, but the account's root is {root}; the dump was made without storage, or by a geth that \
                 lacks the slots' preimages"
            );
            return Err(fields.refuse("storage", reason));
        }
        let info = AccountInfo { nonce: nonce.unwrap_or(0), balance: balance.unwrap_or_default(), code_hash };
        let (mention, address) =
            (intake.recorder.mention(name), if let Name::Plain(it) = name { Some(it) } else { None });
        intake.record(AccountRecord { mention, address, info, storage_root }, &code, &fields)?;
        fields.ignore(&["builtin", "privateKey", "secretKey"]);
        fields.finish(warnings);
        Ok(())
    }
}

/// A dump names an account up to three times. The names must agree, and an address says more than its hash.
fn best_name(mut best: Option<Name<Address>>, fields: &mut Fields) -> Result<Name<Address>> {
    let address = fields.take("address", value::address)?.map(Name::Plain);
    let key = fields.take("key", value::hashed_key)?.map(Name::Hashed);
    for (field, name) in [("address", address), ("key", key)] {
        match (best, name) {
            (Some(best), Some(name)) if account_key(best) != account_key(name) => {
                return Err(fields.refuse(field, format!("names another account than that {}", described(best))));
            }
            (None, _) | (_, Some(Name::Plain(_))) => best = name,
            _ => {}
        }
    }
    best.ok_or_else(|| fields.refuse("address", "missing, and so is key; an account needs one of them"))
}

fn described(name: Name<Address>) -> String {
    match name {
        Name::Plain(address) => format!("at {address:#x}"),
        Name::Hashed(key) => format!("with the hashed key {key}"),
    }
}

/// The hash of `code`, which must be any that is `given`.
fn checked_hash(code: &[u8], given: Option<B256>, fields: &Fields) -> Result<B256> {
    let found = keccak256(code);
    match given.filter(|&given| given != found) {
        None => Ok(found),
        Some(given) if code.is_empty() => {
            Err(fields.refuse("code", format!("missing, but codeHash is {given}; the dump was made without code")))
        }
        Some(given) => Err(fields.refuse("codeHash", format!("the code has the hash {found}, not {given}"))),
    }
}

impl Object for Account<'_> {
    fn path(&self) -> String {
        self.fields.path().into()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        if !same_name(&key, "storage") {
            self.fields.insert(key, map.next_value()?);
            return Ok(());
        }
        let count = self.slots.get_or_insert(0);
        notes.descend(map, &mut Slots { account: &self.fields, intake: self.intake, count })
    }
}

struct Slots<'a> {
    account: &'a Fields,
    intake: &'a mut Intake,
    count: &'a mut u64,
}

impl Object for Slots<'_> {
    fn path(&self) -> String {
        self.account.path_of("storage")
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let json: Box<RawValue> = map.next_value()?;
        let path = || join(&self.path(), &key);
        let name = notes.check(value::name(&key, value::word_text).map_err(|reason| refusal(path(), reason)))?;
        let (word, has_rlp_prefix) = match value::word(json.get()) {
            Ok(word) => (word, false),
            Err(reason) => {
                let word = value::word_in_rlp(json.get()).ok_or_else(|| unexpected(path(), reason, json.get()));
                (notes.check(word)?, true)
            }
        };
        *self.count += 1;
        notes.made_progress();
        if self.intake.drops_all {
            return Ok(());
        }
        notes.check(self.intake.slots.push(GivenSlot { name, word, has_rlp_prefix }))
    }
}
