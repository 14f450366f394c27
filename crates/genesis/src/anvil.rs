//! What anvil's dumps have beyond geth's: a wrapping of hex, and the node's history beside its accounts.

use std::{
    fmt,
    io::{self, Read},
};

use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::objects::Notes;
use erastate_text::{GZIP_MAGIC, HexText, Start, peek, unzipped_utf8};

/// Members that describe anvil's head. The genesis file gives the header.
pub(crate) const HEAD: [&str; 2] = ["block", "best_block_number"];

/// Members that hold anvil's history, which may be far larger than its state.
pub(crate) const HISTORY: [&str; 3] = ["blocks", "transactions", "historical_states"];

/// The hex of a dump is recognized if it starts within this many bytes of the file.
const OPENING_BYTES: u64 = 1 << 16;

/// The dump inside what `anvil_dumpState` returns, bare or in its reply. Any other file is given back as it is.
pub(crate) fn unwrapped<'a>(file: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let (opening, file) = peek(file, OPENING_BYTES)?;
    // The result is the hex of gzipped JSON or, from early versions of anvil, of plain JSON.
    let is_wrapped = first_bytes(&opening).is_ok_and(|bytes| bytes == GZIP_MAGIC || bytes == *b"{\"");
    Ok(if is_wrapped { Box::new(OneValue::open(file)?) } else { Box::new(file) })
}

fn first_bytes(opening: &[u8]) -> io::Result<[u8; 2]> {
    let mut bytes = [0; 2];
    OneValue::open(opening)?.read_exact(&mut bytes).map(|()| bytes)
}

/// The bytes of a file that holds one hex value. They end only once the rest of the text has been checked.
struct OneValue<'a>(HexText<Box<dyn Read + 'a>>);

impl<'a> OneValue<'a> {
    fn open(file: impl Read + 'a) -> io::Result<Self> {
        let mut text = HexText::new(unzipped_utf8(file)?);
        text.next_value().map(|_| Self(text))
    }
}

impl Read for OneValue<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.0.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                self.0.made_progress();
                return Ok(read);
            }
            match self.0.next_value()? {
                None => return Ok(0),
                Some(Start::MayContinue) => {}
                Some(Start::New) => return Err(io::Error::other("it holds more than one dump; keep one")),
            }
        }
    }
}

/// Passes over a JSON value of any size without holding it. Each member of an object counts as progress.
#[derive(Clone, Copy)]
pub(crate) struct PassOver<'a, 'w>(pub(crate) &'a Notes<'w>);

impl<'de> DeserializeSeed<'de> for PassOver<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for PassOver<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while map.next_entry_seed(self, self)?.is_some() {
            self.0.made_progress();
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<(), A::Error> {
        while array.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_str<E>(self, _: &str) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_f64<E>(self, _: f64) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_unit<E>(self) -> Result<(), E> {
        Ok(())
    }
}
