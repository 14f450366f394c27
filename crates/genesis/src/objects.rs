//! JSON objects that may be too large to hold, and so are read member by member.

use std::{
    fmt,
    io::{BufReader, Read},
};

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::de::IoRead;

use crate::{GenesisError, Result, Warnings};
use erastate_text::{Allowance, Watched, unzipped_utf8};

/// Only accounts and slots may come in any number. All other text is held in memory, so a stretch of it is bounded.
const MAX_STRETCH_BYTES: u64 = 8 << 20;

pub(crate) trait Object {
    fn path(&self) -> String;

    /// Reads the value that follows `key`.
    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error>;

    /// Reads an array that stands in the object's place.
    fn elements<'de, A: SeqAccess<'de>>(&mut self, _: A, _: &mut Notes) -> Result<(), A::Error> {
        Err(de::Error::invalid_type(de::Unexpected::Seq, &format!("an object for {}", self.path()).as_str()))
    }
}

type Text<'a> = BufReader<Watched<Box<dyn Read + 'a>>>;

/// The outermost objects of a file, which may be gzipped.
pub(crate) struct Objects<'a> {
    json: serde_json::Deserializer<IoRead<Text<'a>>>,
    allowance: Allowance,
    /// What the file should be, for the message if it is not.
    kind: &'static str,
}

impl<'a> Objects<'a> {
    pub(crate) fn new(reader: impl Read + 'a, kind: &'static str) -> Result<Self> {
        let text = unzipped_utf8(reader)?;
        let allowance = Allowance::new(MAX_STRETCH_BYTES);
        let refusal = format!("more than {} MiB of text go by without an account or a slot", MAX_STRETCH_BYTES >> 20);
        let text = BufReader::with_capacity(1 << 16, allowance.watch(text, refusal));
        Ok(Self { json: serde_json::Deserializer::from_reader(text), allowance, kind })
    }

    pub(crate) fn read(&mut self, object: &mut impl Object, warnings: &mut Warnings) -> Result<()> {
        let mut notes = Notes { warnings, allowance: self.allowance.clone(), refusal: None };
        let outcome = Members { object, notes: &mut notes }.deserialize(&mut self.json);
        outcome.map_err(|error| notes.refusal.unwrap_or_else(|| self.fault(error)))
    }

    /// Says that a record of a dump has been read.
    pub(crate) fn made_progress(&self) {
        self.allowance.renew(MAX_STRETCH_BYTES);
    }

    /// Whether only white space is left.
    pub(crate) fn is_at_end(&mut self) -> Result<bool> {
        match self.json.end() {
            Err(error) if error.is_io() => Err(self.fault(error)),
            outcome => Ok(outcome.is_ok()),
        }
    }

    pub(crate) fn require_end(mut self) -> Result<()> {
        self.json.end().map_err(|error| self.fault(error))
    }

    fn fault(&self, error: serde_json::Error) -> GenesisError {
        if error.is_io() { GenesisError::Io(error.into()) } else { GenesisError::Json { kind: self.kind, error } }
    }
}

pub(crate) struct Notes<'a> {
    pub(crate) warnings: &'a mut Warnings,
    allowance: Allowance,
    /// serde's errors carry only text, so a refusal waits here while one of them unwinds the parser.
    refusal: Option<GenesisError>,
}

impl Notes<'_> {
    /// Says that an account or a slot has been read.
    pub(crate) fn made_progress(&self) {
        self.allowance.renew(MAX_STRETCH_BYTES);
    }

    pub(crate) fn check<T, E: de::Error>(&mut self, result: Result<T>) -> Result<T, E> {
        result.map_err(|refusal| E::custom(self.refusal.insert(refusal)))
    }

    /// Reads the value of a member as an object. As in geth, `null` is one with no members.
    pub(crate) fn descend<'de, A: MapAccess<'de>>(
        &mut self,
        map: &mut A,
        object: &mut impl Object,
    ) -> Result<(), A::Error> {
        map.next_value_seed(Members { object, notes: self })
    }

    /// Reads the next element of an array as an object, if there is one.
    pub(crate) fn element<'de, A: SeqAccess<'de>>(
        &mut self,
        array: &mut A,
        object: &mut impl Object,
    ) -> Result<Option<()>, A::Error> {
        array.next_element_seed(Members { object, notes: self })
    }
}

struct Members<'a, 'w, O> {
    object: &'a mut O,
    notes: &'a mut Notes<'w>,
}

impl<'de, O: Object> DeserializeSeed<'de> for Members<'_, '_, O> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de, O: Object> Visitor<'de> for Members<'_, '_, O> {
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

    fn visit_seq<A: SeqAccess<'de>>(self, array: A) -> Result<(), A::Error> {
        self.object.elements(array, self.notes)
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}
