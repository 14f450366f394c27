//! One pass over the file. Accounts and slots become values as their text goes by; the few other
//! members are kept as text to be read by name.

use std::{
    fmt,
    io::{BufReader, Read},
};

use alloy_primitives::{Address, U256};
use erastate_account_state::GenesisAccount;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{
    GenesisError, Result, Warnings,
    fields::{Fields, same_name, shorten, unexpected},
    value,
};
use crate::text::as_utf8;

type Alloc = Vec<(Address, GenesisAccount)>;

pub(super) struct Document {
    /// Every member of the outermost object but the accounts.
    pub(super) fields: Fields,
    /// In order of address.
    pub(super) alloc: Option<Alloc>,
}

impl Document {
    pub(super) fn read(reader: impl Read, warnings: &mut Warnings) -> Result<Self> {
        let mut json = serde_json::Deserializer::from_reader(BufReader::with_capacity(1 << 16, as_utf8(reader)?));
        let mut document = Self { fields: Fields::new(String::new()), alloc: None };
        let mut notes = Notes { warnings, refusal: None };
        let outcome = Stream { object: &mut document, notes: &mut notes }.deserialize(&mut json);
        match outcome.and_then(|()| json.end()) {
            Ok(()) => Ok(document),
            Err(error) if error.is_io() => Err(GenesisError::Io(error.into())),
            Err(error) => Err(notes.refusal.unwrap_or(GenesisError::Json(error))),
        }
    }
}

struct Notes<'a> {
    warnings: &'a mut Warnings,
    /// serde's errors carry only text, so a refusal waits here while one of them unwinds the parser.
    refusal: Option<GenesisError>,
}

impl Notes<'_> {
    fn check<T, E: de::Error>(&mut self, result: Result<T>) -> Result<T, E> {
        result.map_err(|refusal| E::custom(self.refusal.insert(refusal)))
    }
}

/// A JSON object that may be too large to hold as text.
trait Object {
    fn path(&self) -> String;

    /// Reads the value that follows `key`.
    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error>;
}

struct Stream<'a, 'w, O> {
    object: &'a mut O,
    notes: &'a mut Notes<'w>,
}

impl<'de, O: Object> DeserializeSeed<'de> for Stream<'_, '_, O> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de, O: Object> Visitor<'de> for Stream<'_, '_, O> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "an object for {}", self.object.path())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(key) = map.next_key()? {
            self.object.member(key, &mut map, self.notes)?;
        }
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}

impl Object for Document {
    fn path(&self) -> String {
        "the whole file".into()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let Some(name) = ["alloc", "accounts"].into_iter().find(|name| same_name(&key, name)) else {
            self.fields.insert(key, map.next_value()?);
            return Ok(());
        };
        let mut accounts = Accounts { name, found: Vec::new() };
        map.next_value_seed(Stream { object: &mut accounts, notes })?;
        let alloc = notes.check(unique(accounts.found, |address| format!("{name}.{address:#x}")))?;
        if self.alloc.as_ref().is_some_and(|first| *first != alloc) {
            return notes.check(Err(self.fields.refuse(name, "given twice, with different accounts")));
        }
        self.alloc = Some(alloc);
        Ok(())
    }
}

struct Accounts {
    name: &'static str,
    found: Alloc,
}

impl Object for Accounts {
    fn path(&self) -> String {
        self.name.into()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let path = format!("{}.{}", self.name, shorten(&key));
        let address = notes.check(value::address_text(&key).map_err(|reason| refusal(path.clone(), reason)))?;
        let mut account = Account { fields: Fields::new(path.clone()), path, storage: None };
        map.next_value_seed(Stream { object: &mut account, notes })?;
        let account = account.finish(notes.warnings);
        self.found.extend(notes.check(account)?.map(|account| (address, account)));
        Ok(())
    }
}

struct Account {
    path: String,
    fields: Fields,
    storage: Option<Vec<(U256, U256)>>,
}

impl Account {
    /// `None` for an entry with which Parity only declares a precompile.
    fn finish(self, warnings: &mut Warnings) -> Result<Option<GenesisAccount>> {
        let Self { path, mut fields, storage } = self;
        if fields.has("constructor") {
            return Err(fields.refuse("constructor", "constructors are not run; give the code and storage they leave"));
        }
        let balance = fields.take("balance", value::quantity)?;
        let nonce = fields.take("nonce", value::small_quantity)?;
        let code = fields.take("code", value::bytes)?;
        if fields.has("builtin") && balance.is_none() && nonce.is_none() && code.is_none() && storage.is_none() {
            return Ok(None);
        }
        fields.ignore(&["builtin", "privateKey", "secretKey"]);
        fields.finish(warnings);

        let mut storage = unique(storage.unwrap_or_default(), |slot| format!("{path}.storage.{slot:#x}"))?;
        storage.retain(|(_, value)| !value.is_zero());
        let (nonce, balance, code) = (nonce.unwrap_or(0), balance.unwrap_or_default(), code.unwrap_or_default());
        Ok(Some(GenesisAccount { nonce, balance, code, storage, ..GenesisAccount::default() }))
    }
}

impl Object for Account {
    fn path(&self) -> String {
        self.path.clone()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        if !same_name(&key, "storage") {
            self.fields.insert(key, map.next_value()?);
            return Ok(());
        }
        let mut slots = Slots { account: &self.path, found: self.storage.get_or_insert_default() };
        map.next_value_seed(Stream { object: &mut slots, notes })
    }
}

struct Slots<'a> {
    account: &'a str,
    found: &'a mut Vec<(U256, U256)>,
}

impl Object for Slots<'_> {
    fn path(&self) -> String {
        format!("{}.storage", self.account)
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let json: Box<RawValue> = map.next_value()?;
        let path = || format!("{}.{}", self.path(), shorten(&key));
        let slot = notes.check(value::word_text(&key).map_err(|reason| refusal(path(), reason)))?;
        let value = notes.check(value::word(json.get()).map_err(|reason| unexpected(path(), reason, json.get())))?;
        self.found.push((slot, value));
        Ok(())
    }
}

/// Sorts by key and drops repeats, which must agree.
fn unique<K: Ord + Copy, V: PartialEq>(mut entries: Vec<(K, V)>, path: impl Fn(K) -> String) -> Result<Vec<(K, V)>> {
    entries.sort_unstable_by_key(|&(key, _)| key);
    entries.dedup();
    match entries.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => Err(refusal(path(pair[0].0), "given twice, with different contents")),
        None => Ok(entries),
    }
}

fn refusal(path: String, reason: &str) -> GenesisError {
    GenesisError::Field { path, reason: reason.into() }
}
