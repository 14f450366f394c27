//! Accounts and slots, as genesis files and dumps both write them. Each is recorded as its text goes by.

use alloy_primitives::{Address, B256, keccak256};
use erastate_account_state::EMPTY_ROOT;
use erastate_state_db::Name;
use serde::de::MapAccess;
use serde_json::value::RawValue;

use crate::{
    GenesisError, Result, Warnings,
    alloc::{AccountRecord, NameRecord, Recorder, SlotRecord},
    fields::{Fields, join, refusal, same_name, unexpected},
    objects::{Notes, Object},
    value,
};

/// An object of accounts by name.
pub(crate) struct Accounts<'a> {
    pub(crate) path: &'a str,
    pub(crate) recorder: &'a mut Recorder,
}

impl Object for Accounts<'_> {
    fn path(&self) -> String {
        self.path.into()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let path = join(self.path, &key);
        let name =
            notes.check(value::name(&key, value::address_text).map_err(|reason| refusal(path.clone(), reason)))?;
        let mut account = Account::new(path, self.recorder);
        notes.descend(map, &mut account)?;
        notes.made_progress();
        let outcome = account.finish(Some(name), notes.warnings);
        notes.check(outcome)
    }
}

pub(crate) struct Account<'a> {
    pub(crate) fields: Fields,
    pub(crate) recorder: &'a mut Recorder,
    /// How many slots it has given, if it has a storage.
    slots: Option<u64>,
}

impl<'a> Account<'a> {
    pub(crate) fn new(path: String, recorder: &'a mut Recorder) -> Self {
        Self { fields: Fields::new(path), recorder, slots: None }
    }

    pub(crate) fn has_storage(&self) -> bool {
        self.slots.is_some()
    }

    /// Records the account. `name` is its key in the object that holds it.
    pub(crate) fn finish(self, name: Option<Name<Address>>, warnings: &mut Warnings) -> Result<()> {
        let Self { mut fields, recorder, slots } = self;
        if fields.has("constructor") {
            return Err(fields.refuse("constructor", "constructors are not run; give the code and storage they leave"));
        }
        let name = NameRecord::of_account(best_name(name, &mut fields)?);
        let balance = fields.take("balance", value::quantity)?;
        let nonce = fields.take("nonce", value::small_quantity)?;
        let code = fields.take("code", value::bytes)?;
        // With such an entry Parity only declares a precompile.
        if fields.has("builtin") && balance.is_none() && nonce.is_none() && code.is_none() && slots.is_none() {
            return Ok(());
        }
        let (nonce, balance) = (nonce.unwrap_or(0), balance.unwrap_or_default());
        let (code, slots) = (code.unwrap_or_default(), slots.unwrap_or(0));
        if let Some(given) = fields.take("codeHash", value::hash)? {
            check_code(&code, given, &fields)?;
        }
        let storage_root = fields.take_any(&["root", "storageRoot", "storageHash"], value::hash)?;
        if let Some(root) = storage_root.filter(|&root| root != EMPTY_ROOT && slots == 0) {
            let reason = format!(
                "missing, but the account's root is {root}; the dump was made without storage, or by a geth that \
                 lacks the slots' preimages"
            );
            return Err(fields.refuse("storage", reason));
        }
        fields.ignore(&["builtin", "privateKey", "secretKey"]);
        fields.finish(warnings);
        let record = AccountRecord { name, nonce, balance, code, slots, storage_root };
        recorder.accounts.push(&record).map_err(GenesisError::TemporaryFile)
    }
}

/// A dump names an account up to three times. The names must agree, and an address says more than its hash.
fn best_name(mut best: Option<Name<Address>>, fields: &mut Fields) -> Result<Name<Address>> {
    let key_of = |name| match name {
        Name::Plain(address) => keccak256(address),
        Name::Hashed(key) => key,
    };
    let address = fields.take("address", value::address)?.map(Name::Plain);
    let key = fields.take("key", value::hashed_key)?.map(Name::Hashed);
    for (field, name) in [("address", address), ("key", key)] {
        match (best, name) {
            (Some(best), Some(name)) if key_of(best) != key_of(name) => {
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

fn check_code(code: &[u8], given: B256, fields: &Fields) -> Result<()> {
    match keccak256(code) {
        found if found == given => Ok(()),
        _ if code.is_empty() => {
            Err(fields.refuse("code", format!("missing, but codeHash is {given}; the dump was made without code")))
        }
        found => Err(fields.refuse("codeHash", format!("the code has the hash {found}, not {given}"))),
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
        notes.descend(map, &mut Slots { account: &self.fields, recorder: self.recorder, count })
    }
}

struct Slots<'a> {
    account: &'a Fields,
    recorder: &'a mut Recorder,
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
        let value = notes.check(value::word(json.get()).map_err(|reason| unexpected(path(), reason, json.get())))?;
        *self.count += 1;
        notes.made_progress();
        let record = SlotRecord { name: NameRecord::of_slot(name), value };
        notes.check(self.recorder.slots.push(&record).map_err(GenesisError::TemporaryFile))
    }
}
