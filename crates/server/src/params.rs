//! A call's arguments, read into a tuple. One that is left out is `null`, which only an `Option` accepts.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{self, DeserializeOwned, Visitor},
};
use serde_json::value::RawValue;

use crate::failure::{Failure, Result};

/// The arguments of a method: a tuple of up to six types that serde can read.
pub trait Params: Sized {
    /// Reads the entries of a request's `params`.
    fn from_list(list: &[&RawValue]) -> Result<Self>;

    /// Reads the `params` of a request.
    fn parse(json: Option<&str>) -> Result<Self> {
        let list: Option<Vec<&RawValue>> = serde_json::from_str(json.unwrap_or("null"))
            .map_err(|_| Failure::invalid_params("params must be a list"))?;
        Self::from_list(&list.unwrap_or_default())
    }
}

macro_rules! tuples {
    ($($count:literal: ($($index:literal $type:ident),*);)*) => {$(
        impl<$($type: DeserializeOwned),*> Params for ($($type,)*) {
            fn from_list(list: &[&RawValue]) -> Result<Self> {
                check_count(list.len(), $count)?;
                Ok(($(argument::<$type>(list, $index)?,)*))
            }
        }
    )*};
}

tuples! {
    0: ();
    1: (0 A);
    2: (0 A, 1 B);
    3: (0 A, 1 B, 2 C);
    4: (0 A, 1 B, 2 C, 3 D);
    5: (0 A, 1 B, 2 C, 3 D, 4 E);
    6: (0 A, 1 B, 2 C, 3 D, 4 E, 5 F);
}

/// Up to 16 arguments of any kind, as they were written.
impl Params for Vec<Box<RawValue>> {
    fn from_list(list: &[&RawValue]) -> Result<Self> {
        check_count(list.len(), 16).map(|()| list.iter().map(|&json| json.to_owned()).collect())
    }
}

fn check_count(given: usize, most: usize) -> Result<()> {
    if given > most {
        return Err(Failure::invalid_params(format!("too many arguments: the method takes at most {most}")));
    }
    Ok(())
}

fn argument<T: DeserializeOwned>(list: &[&RawValue], index: usize) -> Result<T> {
    let given = list.get(index);
    serde_json::from_str(given.map_or("null", |json| json.get())).map_err(|error| match given {
        Some(_) => Failure::invalid_params(format!("invalid argument {index}: {error}")),
        None => Failure::invalid_params(format!("missing argument {index}")),
    })
}

/// Hex digits after `0x`.
pub(crate) fn quantity(text: &str) -> Option<u64> {
    let digits = text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))?;
    u64::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))
}

/// An index or a count. Some methods spell theirs as JSON numbers and some as hex, so both are taken.
#[derive(Clone, Copy, Debug)]
pub struct Count(pub usize);

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Spellings;

        impl Visitor<'_> for Spellings {
            type Value = Count;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a whole number, or hex after 0x")
            }

            fn visit_u64<E>(self, number: u64) -> Result<Count, E> {
                Ok(Count(number.try_into().unwrap_or(usize::MAX)))
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Count, E> {
                let number = quantity(text).ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))?;
                self.visit_u64(number)
            }
        }

        deserializer.deserialize_any(Spellings)
    }
}
