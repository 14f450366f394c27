//! A JSON object whose keys are read in any letter case, as geth's are by Go's `encoding/json`.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, Error as _, MapAccess, Visitor},
};
use serde_json::{Error, Result, value::RawValue};

/// An object argument whose keys are read in any letter case, as geth reads them. Each field is taken out of it once.
#[derive(Debug)]
pub struct Object<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Object<'a> {
    /// Reads an object, and makes a value of it with `build`.
    pub fn read<D: Deserializer<'a>, T>(
        deserializer: D,
        build: impl FnOnce(Self) -> Result<T>,
    ) -> std::result::Result<T, D::Error> {
        build(Self::deserialize(deserializer)?).map_err(de::Error::custom)
    }

    /// Takes a field as it was written. Of a repeated key the last counts.
    pub fn raw(&mut self, name: &'static str) -> Result<Option<&'a RawValue>> {
        let mut last = None;
        for (_, value) in self.0.extract_if(.., |(key, _)| key.chars().map(fold).eq(name.chars().map(fold))) {
            // Go would merge the two, so the last alone would give another result.
            if last.replace(value).is_some_and(is_object) {
                return Err(Error::duplicate_field(name));
            }
        }
        Ok(last)
    }

    /// Takes a field that may be absent or `null`.
    pub fn optional<T: Deserialize<'a>>(&mut self, name: &'static str) -> Result<Option<T>> {
        let Some(json) = self.raw(name)? else { return Ok(None) };
        serde_json::from_str(json.get()).map_err(|error| Error::custom(format!("{name}: {error}")))
    }

    /// Takes a field that also goes by `alias`. If both are given, `name` counts.
    pub fn aliased<T: Deserialize<'a>>(&mut self, name: &'static str, alias: &'static str) -> Result<Option<T>> {
        Ok(self.optional(name)?.or(self.optional(alias)?))
    }

    /// Takes a field that must have a value.
    pub fn required<T: Deserialize<'a>>(&mut self, name: &'static str) -> Result<T> {
        self.optional(name)?.ok_or_else(|| Error::missing_field(name))
    }

    /// Refuses any key that is left. `kind` says what the keys are, such as "block override".
    pub fn deny_others(self, kind: &str) -> Result<()> {
        self.0.first().map_or(Ok(()), |(key, _)| Err(Error::custom(format!("unknown {kind} {key:?}"))))
    }
}

pub(crate) fn is_object(json: &RawValue) -> bool {
    json.get().starts_with('{')
}

/// Unicode's simple case folding, for the letters that fold to ASCII.
fn fold(letter: char) -> char {
    match letter {
        '\u{17f}' => 's',
        '\u{212a}' => 'k',
        _ => letter.to_ascii_lowercase(),
    }
}

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        struct Entries;

        impl<'de> Visitor<'de> for Entries {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Object<'de>, A::Error> {
                let mut entries = Vec::new();
                while let Some(entry) = map.next_entry()? {
                    entries.push(entry);
                }
                Ok(Object(entries))
            }
        }

        deserializer.deserialize_map(Entries)
    }
}
