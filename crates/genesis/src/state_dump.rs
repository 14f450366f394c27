//! A first state from a dump.

use std::{fs::File, io::Read, path::Path};

use alloy_primitives::{Address, B256};
use serde::de::{MapAccess, SeqAccess};

use crate::{
    Alloc, Result, Warnings,
    accounts::{Account, Accounts, CodePlace, Intake},
    alloc::Origin,
    anvil::{self, PassOver},
    fields::{refusal, same_name, unexpected},
    objects::{Notes, Object, Objects},
    value,
};

const MIXED: &str = "given beside the fields of one account";

/// A state as `geth dump`, `geth snapshot dump`, reth, anvil or erastate wrote it, to start a chain from.
///
/// The file holds one object with `root` and `accounts`, or JSON Lines, or such pages of one state one after another.
/// A reply to `debug_dumpBlock`, a genesis file and a bare object or array of accounts are read too. So are the file of
/// `anvil --dump-state` and the hex that `anvil_dumpState` returns, bare or in its reply, of which only the accounts are
/// used. Each `codeHash`, `address` and `key` is checked here, and each `root` by [`Alloc::load`].
///
/// ```
/// use erastate_genesis::{ChainSpec, StateDump};
///
/// let lines = r#"{"balance": "5", "address": "0x71562b71999873db5b286df957af199ec94617f7"}"#;
/// let mut spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 } }"#)?;
/// spec.replace_alloc(StateDump::from_reader(lines.as_bytes())?.alloc);
/// assert_eq!(spec.alloc.len(), 1);
/// # Ok::<(), erastate_genesis::GenesisError>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StateDump {
    /// The accounts.
    pub alloc: Alloc,
    /// What reading the file passed over or could not check, each line opening with the path of a field.
    pub warnings: Vec<String>,
}

impl StateDump {
    /// Reads a file, which may be a pipe.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_reader(File::open(path)?)
    }

    /// As [`from_reader_in`](Self::from_reader_in), with the system's temporary folder, which may be in memory.
    pub fn from_reader(reader: impl Read) -> Result<Self> {
        Self::from_reader_in(reader, std::env::temp_dir())
    }

    /// Reads a dump in one pass, in memory that does not grow with it. Many accounts go to a temporary file in `folder`.
    pub fn from_reader_in(reader: impl Read, folder: impl AsRef<Path>) -> Result<Self> {
        let (mut intake, mut warnings) = (Intake::new(folder.as_ref(), CodePlace::InAccount), Warnings::default());
        let whole = read(reader, &mut intake, &mut warnings)?;
        match whole.root {
            None if whole.goes_on => return Err(refusal("next".into(), "given, so accounts are missing")),
            None => warnings.add("root", "missing, so nothing shows that the state is whole"),
            Some(_) => {}
        }
        let origin = Origin { path: whole.path.unwrap_or_default(), root: whole.root };
        Ok(Self { alloc: Alloc::recorded(intake.recorder, origin)?, warnings: warnings.0 })
    }
}

/// Gives the accounts of one file to `intake`.
pub(crate) fn read(reader: impl Read, intake: &mut Intake, warnings: &mut Warnings) -> Result<Whole> {
    let mut objects = Objects::new(anvil::unwrapped(reader)?, "state dump")?;
    let (mut whole, accounts_before) = (Whole::default(), intake.recorder.counts.accounts);
    intake.reading = None;
    loop {
        let mut record = OuterObject::new(&mut whole, intake);
        objects.read(&mut record, warnings)?;
        objects.made_progress();
        record.finish(warnings)?;
        if objects.is_at_end()? {
            break;
        }
    }
    if whole.root.is_none() && whole.path.is_none() && intake.recorder.counts.accounts == accounts_before {
        return Err(refusal("accounts".into(), "missing"));
    }
    Ok(whole)
}

/// What the records so far say of the whole state.
#[derive(Default)]
pub(crate) struct Whole {
    records: u64,
    pub(crate) root: Option<B256>,
    /// Whether the last page names a next one.
    goes_on: bool,
    /// That of the object that holds the accounts, unless they are records.
    pub(crate) path: Option<String>,
}

/// An outermost object. Only its end shows whether it is one account, or says something of the whole state.
struct OuterObject<'a> {
    whole: &'a mut Whole,
    account: Account<'a>,
    /// The path of its accounts, if it has some.
    accounts: Option<String>,
    is_reply: bool,
}

impl<'a> OuterObject<'a> {
    fn new(whole: &'a mut Whole, intake: &'a mut Intake) -> Self {
        let path = if whole.records == 0 { String::new() } else { format!("record {}", whole.records + 1) };
        Self { whole, account: Account::new(path, intake), accounts: None, is_reply: false }
    }

    fn finish(self, warnings: &mut Warnings) -> Result<()> {
        let Self { whole, account, accounts, .. } = self;
        whole.records += 1;
        // The other fields of a genesis file describe its header and its rules.
        if accounts.is_some()
            && !account.has_storage()
            && ["config", "engine"].iter().any(|name| account.fields.has(name))
        {
            whole.path = whole.path.take().or(accounts);
            return Ok(());
        }
        let is_account = ["address", "key", "balance", "nonce", "code"].iter().any(|name| account.fields.has(name));
        if is_account || account.has_storage() {
            return match accounts {
                Some(_) => Err(account.fields.refuse("accounts", MIXED)),
                None => account.finish(None, warnings),
            };
        }
        let mut fields = account.fields;
        if let Some(error) = fields.json("error")? {
            return Err(unexpected(fields.path_of("error"), "expected a state", &error));
        }
        let root = fields.take("root", value::hash)?;
        if let Some((first, _)) = whole.root.zip(root).filter(|(first, root)| first != root) {
            return Err(fields.refuse("root", format!("already given as {first}")));
        }
        whole.root = whole.root.or(root);
        whole.path = whole.path.take().or(accounts);
        whole.goes_on = fields.json("next")?.is_some_and(|next| next != "null");
        fields.ignore(&["next", "jsonrpc", "id"]);
        fields.ignore(&anvil::HEAD);
        fields.finish(warnings);
        Ok(())
    }
}

impl Object for OuterObject<'_> {
    fn path(&self) -> String {
        Some(self.account.path()).filter(|path| !path.is_empty()).unwrap_or("the whole file".into())
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        if same_name(&key, "result") && !std::mem::replace(&mut self.is_reply, true) {
            return notes.descend(map, self);
        } else if anvil::HISTORY.iter().any(|name| same_name(&key, name)) {
            return map.next_value_seed(PassOver(notes));
        }
        let is_list = ["accounts", "alloc"].iter().any(|name| same_name(&key, name));
        if !is_list && !names_an_account(&key) {
            return self.account.member(key, map, notes);
        } else if self.account.has_storage() {
            return notes.check(Err(self.account.fields.refuse(&key, MIXED)));
        }
        let path = if is_list { self.account.fields.path_of(&key) } else { self.account.path() };
        let mut accounts = Accounts { path: self.accounts.insert(path), intake: self.account.intake };
        if is_list { notes.descend(map, &mut accounts) } else { accounts.member(key, map, notes) }
    }

    /// `jq --slurp` turns JSON Lines into an array.
    fn elements<'de, A: SeqAccess<'de>>(&mut self, mut array: A, notes: &mut Notes) -> Result<(), A::Error> {
        if self.account.has_storage() {
            return notes.check(Err(self.account.fields.refuse("result", MIXED)));
        }
        loop {
            let mut record = OuterObject::new(self.whole, self.account.intake);
            let Some(()) = notes.element(&mut array, &mut record)? else { return Ok(()) };
            notes.made_progress();
            let outcome = record.finish(notes.warnings);
            notes.check(outcome)?;
        }
    }
}

/// A mistyped address counts too, so that it is refused and not passed over as an unknown field.
fn names_an_account(key: &str) -> bool {
    let key = key.trim();
    key.len() >= Address::len_bytes() || key.starts_with(|first: char| first.is_ascii_digit())
}
