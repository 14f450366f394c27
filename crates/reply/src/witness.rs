//! A witness, as erastate, reth or geth spell it.

use std::{collections::BTreeMap, fmt, path::Path};

use alloy_primitives::{Bytes, U256};
use alloy_rlp::Encodable;
use erastate_witness::ExecutionWitness;
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor},
};
use serde_json::value::RawValue;

use crate::{ReplyError, Result, parse, read_text, result_of};

#[derive(Clone, Copy)]
enum Kind {
    Data,
    Quantity,
}

/// The fields of a header in JSON-RPC, in the order of its RLP. Those after the nonce came with forks.
const HEADER_FIELDS: [(&str, Kind); 21] = [
    ("parentHash", Kind::Data),
    ("sha3Uncles", Kind::Data),
    ("miner", Kind::Data),
    ("stateRoot", Kind::Data),
    ("transactionsRoot", Kind::Data),
    ("receiptsRoot", Kind::Data),
    ("logsBloom", Kind::Data),
    ("difficulty", Kind::Quantity),
    ("number", Kind::Quantity),
    ("gasLimit", Kind::Quantity),
    ("gasUsed", Kind::Quantity),
    ("timestamp", Kind::Quantity),
    ("extraData", Kind::Data),
    ("mixHash", Kind::Data),
    ("nonce", Kind::Data),
    ("baseFeePerGas", Kind::Quantity),
    ("withdrawalsRoot", Kind::Data),
    ("blobGasUsed", Kind::Quantity),
    ("excessBlobGas", Kind::Quantity),
    ("parentBeaconBlockRoot", Kind::Data),
    ("requestsHash", Kind::Data),
];

const FRONTIER_FIELDS: usize = 15;

/// Reads the result of `debug_executionWitness`. Nothing is verified yet.
///
/// Headers may be JSON objects in place of RLP, and the other lists may be maps from hash to value.
pub fn read_witness(path: impl AsRef<Path>) -> Result<ExecutionWitness> {
    witness_from_reader(std::fs::File::open(path)?)
}

/// As [`read_witness`], from any source, such as the body of a reply.
pub fn witness_from_reader(reader: impl std::io::Read) -> Result<ExecutionWitness> {
    let text = read_text(reader)?;
    let Lists { state, codes, keys, headers } = parse(result_of(&text)?)?;
    let headers = headers.into_iter().enumerate().map(|(index, header)| header_rlp(header, index));
    Ok(ExecutionWitness::new(state.0, codes.0).with_keys(keys.0).with_headers(headers.collect::<Result<_>>()?))
}

#[derive(Deserialize)]
struct Lists<'a> {
    state: List,
    codes: List,
    #[serde(default)]
    keys: List,
    #[serde(borrow)]
    headers: Vec<&'a RawValue>,
}

/// The entries of an array, or the values of a map.
#[derive(Default)]
struct List(Vec<Bytes>);

impl<'de> Deserialize<'de> for List {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

impl<'de> Visitor<'de> for List {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list of hex strings")
    }

    /// Go writes a list that it never filled as `null`.
    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(entry) = entries.next_element()? {
            self.0.push(entry);
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some((_, entry)) = entries.next_entry::<String, _>()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

/// A mistake here cannot pass, as the result must have the hash that the header's child names.
fn header_rlp(header: &RawValue, index: usize) -> Result<Bytes> {
    let Ok(object) = BTreeMap::<String, Option<&RawValue>>::deserialize(header) else {
        let refusal = || ReplyError::Field { path: format!("headers[{index}]"), reason: "expected hex".into() };
        return Bytes::deserialize(header).map_err(|_| refusal());
    };
    let mut fields = Vec::new();
    for (position, (name, kind)) in HEADER_FIELDS.into_iter().enumerate() {
        let refusal =
            |reason: &str| ReplyError::Field { path: format!("headers[{index}].{name}"), reason: reason.into() };
        let encoded = match (object.get(name).copied().flatten(), kind) {
            (None, _) if position >= FRONTIER_FIELDS => break,
            (None, _) => return Err(refusal("it is missing")),
            (Some(value), Kind::Data) => Bytes::deserialize(value).map(|bytes| bytes.encode(&mut fields)),
            (Some(value), Kind::Quantity) => U256::deserialize(value).map(|number| number.encode(&mut fields)),
        };
        encoded.map_err(|_| refusal("expected hex"))?;
    }
    let mut rlp = Vec::new();
    alloy_rlp::Header { list: true, payload_length: fields.len() }.encode(&mut rlp);
    rlp.extend(fields);
    Ok(rlp.into())
}
