//! A JSON object whose members are taken out by name, in any letter case, so that what is left at
//! the end is what nobody understood.

use std::fmt;

use serde::{
    Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::{GenesisError, Result, Warnings, value::Parsed};

#[derive(Clone)]
pub(crate) struct Fields {
    path: String,
    members: Vec<(String, Box<RawValue>)>,
}

impl Fields {
    pub(crate) fn new(path: String) -> Self {
        Self { path, members: Vec::new() }
    }

    /// Reads the JSON text of the object at `path`.
    pub(crate) fn parse(path: String, json: &str) -> Result<Self> {
        let mut fields = Self::new(path);
        match serde_json::Deserializer::from_str(json).deserialize_map(&mut fields) {
            Ok(()) => Ok(fields),
            Err(_) => Err(unexpected(fields.path, "expected an object", json)),
        }
    }

    /// Adds a member. As in geth, `null` stands for no value.
    pub(crate) fn insert(&mut self, key: String, value: Box<RawValue>) {
        if value.get() != "null" {
            self.members.push((key, value));
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.keys().any(|key| same_name(key, name))
    }

    /// The keys that have not been taken.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|(key, _)| key.as_str())
    }

    /// The keys that have not been taken, and whose values `parse` can read.
    pub(crate) fn keys_with<T>(&self, parse: impl Fn(&str) -> Parsed<T>) -> impl Iterator<Item = &str> {
        self.members.iter().filter(move |(_, json)| parse(json.get()).is_ok()).map(|(key, _)| key.as_str())
    }

    /// A key that has not been taken and ends in one of these ways.
    pub(crate) fn key_ending_in(&self, endings: &[&str]) -> Option<String> {
        self.keys().find(|key| endings.iter().any(|ending| ends_in(key, ending))).map(String::from)
    }

    pub(crate) fn take<T: PartialEq>(&mut self, name: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<T>> {
        self.take_any(&[name], parse)
    }

    /// Takes a member that clients have several names for. If it is there twice, the values must agree.
    pub(crate) fn take_any<T: PartialEq>(
        &mut self,
        names: &[&str],
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<Option<T>> {
        let mut found: Option<(String, T)> = None;
        for (key, json) in self.remove(names) {
            let value = parse(json.get()).map_err(|expected| unexpected(self.path_of(&key), expected, json.get()))?;
            if let Some((first, _)) = found.filter(|(_, first)| *first != value) {
                return Err(self.refuse(&key, format!("already given as {first}, with another value")));
            }
            found = Some((key, value));
        }
        Ok(found.map(|(_, value)| value))
    }

    /// Takes a member into `setting`, which keeps its value if there is none.
    pub(crate) fn update<T: PartialEq>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> Parsed<T>,
        setting: &mut T,
    ) -> Result<()> {
        if let Some(value) = self.take(name, parse)? {
            *setting = value;
        }
        Ok(())
    }

    pub(crate) fn require<T: PartialEq>(&mut self, name: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<T> {
        self.take(name, parse)?.ok_or_else(|| self.refuse(name, "missing"))
    }

    /// Takes a setting that can only have one value here.
    pub(crate) fn expect<T: PartialEq + fmt::Display>(
        &mut self,
        name: &str,
        parse: impl Fn(&str) -> Parsed<T>,
        only: T,
    ) -> Result<()> {
        match self.take(name, parse)? {
            Some(found) if found != only => Err(self.refuse(name, format!("only {only} is supported, not {found}"))),
            _ => Ok(()),
        }
    }

    /// Takes a member's JSON text.
    pub(crate) fn json(&mut self, name: &str) -> Result<Option<String>> {
        self.take(name, |json| Ok(json.to_owned()))
    }

    pub(crate) fn object(&mut self, name: &str) -> Result<Option<Self>> {
        self.json(name)?.map(|json| Self::parse(self.path_of(name), &json)).transpose()
    }

    pub(crate) fn object_or_empty(&mut self, name: &str) -> Result<Self> {
        Ok(self.object(name)?.unwrap_or_else(|| Self::new(self.path_of(name))))
    }

    /// Drops members that have no bearing on blocks or state.
    pub(crate) fn ignore(&mut self, names: &[&str]) {
        self.remove(names);
    }

    /// Drops the settings of the improvement proposal that `key` schedules, if it is named after one. Other keys that
    /// schedule something stay.
    pub(crate) fn ignore_settings_of(&mut self, key: &str) {
        let Some(proposal) = proposal_of(key) else { return };
        let schedules =
            |key: &str| ["Block", "Time", "Transition", "Timestamp"].iter().any(|ending| ends_in(key, ending));
        self.members.retain(|(key, _)| proposal_of(key).as_ref() != Some(&proposal) || schedules(key));
    }

    /// Refuses these members, and any other that is named after an improvement proposal, such as `eip1559FeeCollector`.
    pub(crate) fn refuse_other_rules(&self, names: &[&str]) -> Result<()> {
        match self.keys().find(|key| proposal_of(key).is_some() || names.iter().any(|name| same_name(key, name))) {
            Some(key) => Err(self.refuse(key, "changes the rules in a way that cannot be run")),
            None => Ok(()),
        }
    }

    /// Warns of each member that is left, unless it is a comment.
    pub(crate) fn finish(self, warnings: &mut Warnings) {
        let is_comment = |key: &str| key.starts_with(['_', '/', '#', '$']) || same_name(key, "comment");
        for key in self.keys().filter(|key| !is_comment(key)) {
            warnings.add(&self.path_of(key), "not a known field, so it is ignored");
        }
    }

    pub(crate) fn refuse(&self, name: &str, reason: impl Into<String>) -> GenesisError {
        refusal(self.path_of(name), reason)
    }

    pub(crate) fn path_of(&self, name: &str) -> String {
        join(&self.path, name)
    }

    pub(crate) fn path(&self) -> &str {
        &self.path
    }

    fn remove(&mut self, names: &[&str]) -> Vec<(String, Box<RawValue>)> {
        self.members.extract_if(.., |(key, _)| names.iter().any(|name| same_name(key, name))).collect()
    }
}

impl<'de> Visitor<'de> for &mut Fields {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((key, value)) = map.next_entry()? {
            self.insert(key, value);
        }
        Ok(())
    }
}

fn ends_in(key: &str, ending: &str) -> bool {
    key.trim().to_ascii_lowercase().ends_with(&ending.to_ascii_lowercase())
}

/// The improvement proposal that a key is named after, such as `eip1559`.
fn proposal_of(key: &str) -> Option<String> {
    let key = key.trim().to_ascii_lowercase();
    ["eip", "rip", "ecip"].into_iter().find_map(|series| {
        let number = String::from_iter(key.strip_prefix(series)?.chars().take_while(char::is_ascii_digit));
        (!number.is_empty()).then(|| format!("{series}{number}"))
    })
}

pub(crate) fn same_name(key: &str, name: &str) -> bool {
    key.trim().eq_ignore_ascii_case(name.trim())
}

pub(crate) fn join(path: &str, name: &str) -> String {
    if path.is_empty() { shorten(name) } else { format!("{path}.{}", shorten(name)) }
}

pub(crate) fn refusal(path: String, reason: impl Into<String>) -> GenesisError {
    GenesisError::Field { path, reason: reason.into() }
}

pub(crate) fn unexpected(path: String, expected: &str, json: &str) -> GenesisError {
    refusal(path, format!("{expected}, found {}", shorten(json)))
}

/// Keeps a quotation from the file to one short line.
pub(crate) fn shorten(text: &str) -> String {
    const LIMIT: usize = 80;
    let kept = text.chars().take(LIMIT).map(|letter| if letter.is_control() { ' ' } else { letter });
    kept.chain(text.chars().nth(LIMIT).map(|_| '…')).collect()
}
