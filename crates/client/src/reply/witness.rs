//! A witness, as erastate, reth or geth spell it.

use std::path::Path;

use alloy_primitives::{Bytes, U256};
use alloy_rlp::Encodable;
use erastate_witness::ExecutionWitness;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::{ReplyError, Result, parse, read_text, result_of};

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
    let mut lists: Map<String, Value> = parse(result_of(&read_text(path.as_ref())?)?)?;
    for (name, list) in &mut lists {
        match (name.as_str(), &mut *list) {
            ("state" | "codes" | "keys", Value::Object(map)) => *list = map.values_mut().map(Value::take).collect(),
            ("headers", Value::Array(headers)) => {
                for (index, header) in headers.iter_mut().enumerate().filter(|(_, header)| header.is_object()) {
                    *header = header_rlp(header, index)?.to_string().into();
                }
            }
            _ => {}
        }
    }
    parse(Value::Object(lists))
}

/// A mistake here cannot pass, as the result must have the hash that the header's child names.
fn header_rlp(header: &Value, index: usize) -> Result<Bytes> {
    let mut fields = Vec::new();
    for (position, (name, kind)) in HEADER_FIELDS.into_iter().enumerate() {
        let refusal =
            |reason: &str| ReplyError::Field { path: format!("headers[{index}].{name}"), reason: reason.into() };
        let encoded = match (&header[name], kind) {
            (Value::Null, _) if position >= FRONTIER_FIELDS => break,
            (Value::Null, _) => return Err(refusal("it is missing")),
            (value, Kind::Data) => Bytes::deserialize(value).map(|bytes| bytes.encode(&mut fields)),
            (value, Kind::Quantity) => U256::deserialize(value).map(|number| number.encode(&mut fields)),
        };
        encoded.map_err(|_| refusal("expected hex"))?;
    }
    let mut rlp = Vec::new();
    alloy_rlp::Header { list: true, payload_length: fields.len() }.encode(&mut rlp);
    rlp.extend(fields);
    Ok(rlp.into())
}
