//! A block as callers name it: by number, hash or tag, or by the object of EIP-1898.

use std::fmt;

use erastate_chain::{BlockId, Chain, ChainHeader};
use serde::{
    Deserialize, Deserializer,
    de::{self, Error as _, MapAccess, Visitor, value::MapAccessDeserializer},
};
use serde_json::{Error, value::RawValue};

use crate::{
    object::{Object, is_object},
    params::quantity,
};

/// `0x` and 64 digits.
const HASH_LENGTH: usize = 66;

/// A block argument: a number, a hash, a tag such as `latest`, or the object of EIP-1898. The default is the head.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BlockRef {
    id: BlockId,
    require_canonical: bool,
}

impl BlockRef {
    /// The chain's name for the block. This fails if the caller requires a canonical block, and it is none.
    pub fn id(self, chain: &Chain<impl ChainHeader>) -> erastate_chain::Result<BlockId> {
        if self.require_canonical {
            chain.require_canonical(self.id)?;
        }
        Ok(self.id)
    }
}

impl From<BlockId> for BlockRef {
    fn from(id: BlockId) -> Self {
        Self { id, require_canonical: false }
    }
}

impl<'de> Deserialize<'de> for BlockRef {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Spellings)
    }
}

struct Spellings;

impl<'de> Visitor<'de> for Spellings {
    type Value = BlockRef;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a block: a number in hex after 0x, a hash, latest, safe, finalized, earliest or pending")
    }

    fn visit_u64<E>(self, number: u64) -> Result<BlockRef, E> {
        Ok(BlockId::Number(number).into())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<BlockRef, E> {
        let id = match text {
            // With no transaction pool, nothing is pending.
            "latest" | "pending" => Some(BlockId::Latest),
            "safe" => Some(BlockId::Safe),
            "finalized" => Some(BlockId::Finalized),
            "earliest" => Some(BlockId::Number(0)),
            _ if text.len() == HASH_LENGTH => text.parse().ok().map(BlockId::Hash),
            _ => quantity(text).map(BlockId::Number),
        };
        id.map(BlockRef::from).ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<BlockRef, A::Error> {
        Object::read(MapAccessDeserializer::new(map), from_object)
    }
}

fn from_object(mut object: Object<'_>) -> Result<BlockRef, Error> {
    let id = match (object.optional::<&RawValue>("blockNumber")?, object.optional("blockHash")?) {
        // Nothing else would bound the depth of this recursion.
        (Some(number), None) if is_object(number) => return Err(Error::custom("blockNumber cannot be an object")),
        (Some(number), None) => BlockRef::deserialize(number)?.id,
        (None, Some(hash)) => BlockId::Hash(hash),
        _ => return Err(Error::custom("give either blockNumber or blockHash")),
    };
    let require_canonical = object.optional("requireCanonical")?.unwrap_or(false);
    object.deny_others("field").map(|()| BlockRef { id, require_canonical })
}
