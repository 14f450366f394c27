//! Numbers, addresses, slots, blocks and files, as people type and paste them.

use std::path::PathBuf;

use alloy_primitives::{Address, B256, U256, keccak256};
use clap::builder::{PathBufValueParser, TypedValueParser};
use erastate_account_state::StorageKey;
use erastate_client::BlockId;

type Parsed<T> = Result<T, &'static str>;

pub(crate) const STANDARD_INPUT: &str = "/dev/stdin";

const ADDRESS_DIGITS: usize = 40;
const WORD_DIGITS: usize = 64;

/// Decimal, perhaps with separators, or hex after `0x`.
pub(crate) fn number(text: &str) -> Parsed<u64> {
    let text = text.trim();
    let value = strip_0x(text).map_or_else(|| decimal(text), hex);
    value
        .and_then(|value| value.try_into().ok())
        .ok_or("expected a whole number below 2^64, in decimal or as hex after 0x")
}

/// A [`number`] that fits `T`.
pub(crate) fn count<T: TryFrom<u64>>(text: &str) -> Parsed<T> {
    number(text)?.try_into().map_err(|_| "the number is too large")
}

/// A [`count`] that is not zero.
pub(crate) fn limit<T: TryFrom<u64>>(text: &str) -> Parsed<T> {
    if number(text)? == 0 { Err("expected a number above zero") } else { count(text) }
}

pub(crate) fn mebibytes(text: &str) -> Parsed<usize> {
    const MOST: usize = 1 << 20;
    let size = usize::try_from(number(text)?).ok().filter(|size| (1..=MOST.min(usize::MAX >> 20)).contains(size));
    size.ok_or("expected a size in MiB, from 1 to 1048576")
}

pub(crate) fn slot(text: &str) -> Parsed<U256> {
    word(text, &[WORD_DIGITS]).ok_or("expected a number of at most 32 bytes, in decimal or hex")
}

/// A slot that is typed whole comes back whole in a proof.
pub(crate) fn storage_key(text: &str) -> Parsed<StorageKey> {
    slot(text).map(|slot| hash(text).map_or(slot.into(), StorageKey::from))
}

pub(crate) fn hash(text: &str) -> Parsed<B256> {
    let digits = strip_0x(text.trim()).unwrap_or(text.trim());
    hex(digits).filter(|_| digits.len() == WORD_DIGITS).map(B256::from).ok_or("expected a hash of 64 hex digits")
}

/// A file to read, where `-` is standard input.
pub(crate) fn input() -> impl TypedValueParser<Value = PathBuf> {
    file_or(STANDARD_INPUT)
}

/// A file to write, where `-` is standard output.
pub(crate) fn output() -> impl TypedValueParser<Value = PathBuf> {
    file_or("/dev/stdout")
}

/// A file of a service, whose log would repeat a URL that was given in its place.
pub(crate) fn local_file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new()
        .try_map(|path| if path.to_string_lossy().contains("://") { Err("a URL is not a file") } else { Ok(path) })
}

fn file_or(stream: &'static str) -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(move |path| if path.as_os_str() == "-" { stream.into() } else { path })
}

pub(crate) fn address(text: &str) -> Parsed<Address> {
    let value = word(text, &[ADDRESS_DIGITS, WORD_DIGITS]).filter(|value| value.bit_len() <= 160);
    value.map(|value| Address::from_word(value.into())).ok_or("expected an address of at most 40 hex digits")
}

/// A place in the account trie. Short forms are refused, because `0x80` could be an address or the start of a key.
pub(crate) fn account_key(text: &str) -> Parsed<B256> {
    let text = text.trim();
    let text = text.strip_prefix("pre(").and_then(|rest| rest.strip_suffix(')')).unwrap_or(text);
    let key =
        if strip_0x(text).unwrap_or(text).len() == ADDRESS_DIGITS { address(text).map(keccak256) } else { hash(text) };
    key.map_err(|_| "expected an address of 40 hex digits or a hashed key of 64")
}

pub(crate) fn block(text: &str) -> Parsed<BlockId> {
    const EXPECTED: &str = "expected a number, a hash of 64 hex digits, latest, safe, finalized or earliest";
    let text = text.trim().to_ascii_lowercase();
    let digits = strip_0x(&text).unwrap_or(&text);
    Ok(match text.as_str() {
        "latest" | "head" => BlockId::Latest,
        "safe" => BlockId::Safe,
        "finalized" => BlockId::Finalized,
        "earliest" | "genesis" => BlockId::Number(0),
        _ if digits.len() == WORD_DIGITS => {
            let word = hex(digits).ok_or(EXPECTED)?;
            // No hash opens with 24 zero bytes, so that is a padded number.
            word.try_into().map_or(BlockId::Hash(word.into()), BlockId::Number)
        }
        _ => BlockId::Number(number(text.strip_prefix('#').unwrap_or(&text)).map_err(|_| EXPECTED)?),
    })
}

/// Without `0x`, text is hex if it has one of the `full_widths` or a letter, and otherwise decimal.
fn word(text: &str, full_widths: &[usize]) -> Option<U256> {
    let text = text.trim();
    match strip_0x(text) {
        Some(digits) => hex(digits),
        None if full_widths.contains(&text.len()) || text.contains(char::is_alphabetic) => hex(text),
        None => decimal(text),
    }
}

fn strip_0x(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}

fn hex(text: &str) -> Option<U256> {
    digits(text, 16)
}

/// Separators must mark thousands, so that `1,5` is not taken for 15.
fn decimal(text: &str) -> Option<U256> {
    let groups: Vec<&str> = text.split([',', '_']).collect();
    let in_thousands = matches!(groups[0].len(), 1..=3) && groups[1..].iter().all(|group| group.len() == 3);
    digits(&groups.concat(), 10).filter(|_| groups.len() == 1 || in_thousands)
}

fn digits(text: &str, radix: u32) -> Option<U256> {
    let valid = !text.is_empty() && text.chars().all(|digit| digit.is_digit(radix));
    valid.then(|| U256::from_str_radix(text, radix.into()).ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_block_has_many_spellings() {
        for text in ["1000", " 01000 ", "1,000", "1_000", "#1000", "0x3e8", "0X03E8", &format!("0x{:064x}", 1000)] {
            assert_eq!(block(text), Ok(BlockId::Number(1000)), "{text}");
        }
        let hash = B256::repeat_byte(0x12);
        for text in [format!("{hash:#x}"), format!("{hash:X}")] {
            assert_eq!(block(&text), Ok(BlockId::Hash(hash)));
        }
        assert_eq!(block("Finalized"), Ok(BlockId::Finalized));
        for text in ["", "0x", "-1", "1.5", "1,5", "3e8", "pending", "18446744073709551616", &hash.to_string()[..65]] {
            assert!(block(text).is_err(), "{text}");
        }
    }

    #[test]
    fn an_account_key_is_a_whole_address_or_a_whole_hash() {
        // The Keccak-256 of the zero address.
        let key = "0x5380c7b7ae81a58eb98d9c78de4a1fd7fd9535fc953ed2be602daaa41767312a";
        for text in [key, &key[2..].to_uppercase(), &format!("pre({key})"), &"0".repeat(40)] {
            assert_eq!(account_key(text), Ok(key.parse().unwrap()), "{text}");
        }
        for text in ["", "0", "0x80", &key[..65]] {
            assert!(account_key(text).is_err(), "{text}");
        }
    }

    #[test]
    fn full_width_digits_are_hex_and_short_ones_decimal() {
        for text in ["16", "0x10", "0X0010", &format!("{:064x}", 16)] {
            assert_eq!(slot(text), Ok(U256::from(16)), "{text}");
            assert_eq!(address(text), Ok(Address::with_last_byte(16)), "{text}");
        }
        assert_eq!(address(&format!("{:040x}", 16)), Ok(Address::with_last_byte(16)));
        assert_eq!(address(&"aB".repeat(20)), Ok(Address::repeat_byte(0xab)));
        assert_eq!(slot(&U256::MAX.to_string()), Ok(U256::MAX));
        assert!(address(&format!("0x1{}", "0".repeat(40))).is_err());
        assert!(address("vitalik.eth").is_err());
        assert!(slot(&format!("0x1{}", "0".repeat(64))).is_err());
    }
}
