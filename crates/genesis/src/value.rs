//! Numbers, hex and flags, from the raw JSON text of one value.
//!
//! Working on the text keeps bare numbers exact at any size.

use std::{borrow::Cow, num::NonZeroU64};

use alloy_primitives::{Address, B256, Bytes, U256, hex};
use erastate_state_db::Name;

use crate::fields::shorten;

/// A value, or what was expected in its place.
pub(crate) type Parsed<T> = Result<T, &'static str>;

pub(crate) const EXPECTED_WORD: &str = "expected at most 32 bytes of hex";

/// A 64-bit float holds every whole number of this many bits,
const FLOAT_BITS: usize = 53;
/// and this many decimal digits of any larger one.
const FLOAT_DIGITS: usize = 15;
/// Addresses this short are shorthand for a precompile's; longer ones have lost digits by accident.
const SHORTHAND_DIGITS: usize = 4;

/// A bare number, or a string that is decimal or has `0x` before hex digits.
pub(crate) fn quantity(json: &str) -> Parsed<U256> {
    const EXPECTED: &str = "expected a whole number below 2^256, in decimal or as hex after 0x";
    let Ok(text) = string(json) else { return bare_number(json) };
    match strip_0x(&text) {
        Some(hex) => digits(hex, 16),
        None if text.is_empty() => None,
        None => digits(&text, 10),
    }
    .ok_or(EXPECTED)
}

pub(crate) fn small_quantity(json: &str) -> Parsed<u64> {
    quantity(json)?.try_into().map_err(|_| "expected a number below 2^64")
}

pub(crate) fn divisor(json: &str) -> Parsed<NonZeroU64> {
    NonZeroU64::new(small_quantity(json)?).ok_or("expected a number above 0")
}

/// A storage key or value. In every client's files a string here is hex, with or without `0x`.
pub(crate) fn word(json: &str) -> Parsed<U256> {
    string(json).map_or_else(|_| bare_number(json), |text| word_text(&text))
}

pub(crate) fn word_text(text: &str) -> Parsed<U256> {
    let text = text.trim();
    digits(strip_0x(text).unwrap_or(text), 16).filter(|_| !text.is_empty()).ok_or(EXPECTED_WORD)
}

/// A word of a full 32 bytes, given as its RLP in bare hex.
pub(crate) fn word_in_rlp(json: &str) -> Option<U256> {
    let text = string(json).ok().filter(|text| text.len() == 66)?;
    alloy_rlp::decode_exact(hex::decode(&*text).ok()?).ok().filter(|word: &U256| word.byte_len() == 32)
}

pub(crate) fn hash(json: &str) -> Parsed<B256> {
    word(json).map(B256::from)
}

pub(crate) fn address(json: &str) -> Parsed<Address> {
    address_text(&string(json)?)
}

pub(crate) fn address_text(text: &str) -> Parsed<Address> {
    let text = text.trim();
    let hex = strip_0x(text).unwrap_or(text);
    let value = digits(hex, 16).filter(|_| matches!(hex.len(), 1..=SHORTHAND_DIGITS | 40));
    value.map(|value| Address::from_word(value.into())).ok_or("expected an address of 40 hex digits")
}

/// The key of an account or a slot in an object: what `plain` reads, or its hash inside `pre(` and `)`.
pub(crate) fn name<T>(text: &str, plain: impl Fn(&str) -> Parsed<T>) -> Parsed<Name<T>> {
    match text.trim().strip_suffix(')').and_then(|rest| rest.split_once('(')) {
        Some((tag, key)) if tag.eq_ignore_ascii_case("pre") => hashed_key_text(key).map(Name::Hashed),
        _ => plain(text).map(Name::Plain),
    }
}

pub(crate) fn hashed_key(json: &str) -> Parsed<B256> {
    hashed_key_text(&string(json)?)
}

fn hashed_key_text(text: &str) -> Parsed<B256> {
    let hex = strip_0x(text).unwrap_or(text);
    digits(hex, 16).filter(|_| hex.len() == 64).map(B256::from).ok_or("expected a hashed key of 64 hex digits")
}

pub(crate) fn bytes(json: &str) -> Parsed<Bytes> {
    let text = string(json)?;
    let hex = strip_0x(&text).unwrap_or(&text);
    let decoded = hex::decode(hex).ok().filter(|_| strip_0x(hex).is_none());
    decoded.map(Bytes::from).ok_or("expected an even number of hex digits")
}

pub(crate) fn flag(json: &str) -> Parsed<bool> {
    string(json).unwrap_or(json.into()).to_ascii_lowercase().parse().map_err(|_| "expected true or false")
}

pub(crate) fn lowercase(json: &str) -> Parsed<String> {
    Ok(shorten(&string(json)?).to_ascii_lowercase())
}

fn string(json: &str) -> Parsed<Cow<'_, str>> {
    match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        Some(plain) if !plain.contains('\\') => Some(plain.trim().into()),
        Some(_) => serde_json::from_str::<String>(json).ok().map(|text| text.trim().to_owned().into()),
        None => None,
    }
    .ok_or("expected a string")
}

fn strip_0x(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn digits(text: &str, radix: u32) -> Option<U256> {
    text.chars().all(|digit| digit.is_digit(radix)).then(|| U256::from_str_radix(text, radix.into()).ok())?
}

/// JavaScript and `jq` write large numbers as floats, such as `5.875e+22`. That is exact as long as
/// it has too few digits to have been rounded.
fn bare_number(json: &str) -> Parsed<U256> {
    const EXPECTED: &str = "expected a whole number from 0 to 2^256 - 1";
    let (mantissa, exponent) = json.split_once(['e', 'E']).unwrap_or((json, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all = format!("{whole}{fraction}");
    let significant = all.trim_end_matches('0');
    let value = digits(significant, 10).ok_or(EXPECTED)?;
    if value.is_zero() {
        return Ok(value);
    }
    let exponent = exponent.parse::<i32>().map_err(|_| EXPECTED)?;
    let zeros = u64::try_from(i64::from(exponent) + whole.len() as i64 - significant.len() as i64);
    let scale = zeros.ok().and_then(|zeros| U256::from(10).checked_pow(U256::from(zeros)));
    let value = scale.and_then(|scale| value.checked_mul(scale)).ok_or(EXPECTED)?;
    if whole != json && value.bit_len() > FLOAT_BITS && significant.trim_start_matches('0').len() > FLOAT_DIGITS {
        return Err("expected plain digits, because a float this long may have been rounded");
    }
    Ok(value)
}
