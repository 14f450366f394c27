//! Reads proofs and witnesses from JSON files: bare, or inside the JSON-RPC reply that brought them.
//!
//! The text may be UTF-8 or UTF-16. An error gives the path of the field, such as `storageProof[0].key`.
//! No tree of JSON values is built, as that can take sixty times the file's size.
//!
//! ```
//! let reply = r#"{"jsonrpc": "2.0", "id": 1, "error": {"code": -32000, "message": "pruned"}}"#;
//! let error = erastate_reply::ProofFile::from_reader(reply.as_bytes()).unwrap_err();
//! assert_eq!(error.to_string(), r#"the node replied with an error: "pruned""#);
//! ```

mod witness;

use std::{
    borrow::Cow,
    fs::File,
    io::{self, Read},
    path::Path,
};

pub use alloy_primitives::B256;
use erastate_account_state as state;
pub use erastate_account_state::{AccountProof, ProvenAccount};
pub use erastate_witness::ExecutionWitness;
use serde::{Deserialize, Deserializer, de::IgnoredAny};
use serde_json::value::RawValue;

pub use crate::witness::{read_witness, witness_from_reader};
use erastate_text::{as_utf8, node_message, read_at_most, shortened, without_position};

/// The most text that a file may hold. The witness of a mainnet block takes some tens of megabytes.
pub const MAX_FILE_BYTES: u64 = 256 << 20;

/// The most entries of all lists and objects together. Each takes memory, however short its text.
const MAX_VALUES: usize = 1 << 20;

/// Code is the longest value. A string is copied several times on its way into an error's message.
const MAX_STRING_BYTES: usize = 4 << 20;

/// Why a file was refused. The caller knows the file's name; these messages do not repeat it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReplyError {
    /// The file is missing or may not be read.
    #[error("cannot read it: {0}")]
    Io(#[from] io::Error),
    /// It is longer than [`MAX_FILE_BYTES`].
    #[error("it holds more than {} MiB", MAX_FILE_BYTES >> 20)]
    TooLarge,
    /// Its lists and objects have too many entries.
    #[error("it holds more than {MAX_VALUES} values")]
    TooManyValues,
    /// One of its strings is too long.
    #[error("it holds a string of more than {} MiB", MAX_STRING_BYTES >> 20)]
    LongString,
    /// It is not JSON.
    #[error("not JSON: {0}")]
    Json(#[from] serde_json::Error),
    /// It holds no object, or several.
    #[error("it must hold one JSON object, or a batch of one reply")]
    NotOneObject,
    /// It is a reply with an error, which has this message.
    #[error("the node replied with an error: {0}")]
    Refusal(String),
    /// It is a reply with no result, or `null`.
    #[error("the node's reply has no result")]
    NoResult,
    /// A field is missing or has the wrong form.
    #[error("{path} is malformed: {reason}")]
    Field {
        /// The keys and positions that lead to it.
        path: String,
        /// What is wrong with it.
        reason: String,
    },
}

type Result<T, E = ReplyError> = std::result::Result<T, E>;

/// The result of `eth_getProof`, with what its file says beside it.
#[derive(Clone, Debug)]
pub struct ProofFile {
    proof: AccountProof,
    state_root: Option<B256>,
    exists: Option<bool>,
}

/// A bare proof, or one under `proof` with notes beside it, as test suites keep them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Annotated<'a> {
    account_proof: Option<IgnoredAny>,
    #[serde(borrow)]
    proof: Option<&'a RawValue>,
    state_root: Option<B256>,
    exists: Option<bool>,
}

impl ProofFile {
    /// Reads a file. Nothing is verified yet.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_reader(File::open(path)?)
    }

    /// As [`read`](Self::read), from any source, such as the body of a reply.
    pub fn from_reader(reader: impl Read) -> Result<Self> {
        let text = read_text(reader)?;
        let result = result_of(&text)?;
        let Annotated { account_proof, proof, state_root, exists } = parse(result)?;
        let proof = match proof.filter(|_| account_proof.is_none()) {
            Some(inner) => result_of(inner.get())?,
            None => result,
        };
        let proof = with_trimmed_address(proof)?;
        Ok(Self { proof: parse(&mut serde_json::Deserializer::from_str(&proof))?, state_root, exists })
    }

    /// The proof.
    pub fn proof(&self) -> &AccountProof {
        &self.proof
    }

    /// Checks all that the file claims against a state root that the caller trusts.
    pub fn verify(&self, root: B256) -> state::Result<ProvenAccount> {
        let invalid = |field: &str, reason| Err(state::Error::InvalidProof { field: field.into(), reason });
        let proven = self.proof.verify(root)?;
        if let Some(other) = self.state_root.filter(|claimed| *claimed != root) {
            return invalid("stateRoot", format!("is {other}, but the nodes have the root {root}"));
        }
        match self.exists.filter(|claimed| *claimed != proven.account.is_some()) {
            Some(claimed) => invalid("exists", format!("is {claimed}, but the nodes prove otherwise")),
            None => Ok(proven),
        }
    }
}

/// The proof's text, without the spaces that pasting leaves around its address.
fn with_trimmed_address(proof: &RawValue) -> Result<Cow<'_, str>> {
    #[derive(Deserialize)]
    struct Addressed<'a> {
        #[serde(borrow)]
        address: Option<&'a RawValue>,
    }

    let Addressed { address } = parse(proof)?;
    let quoted = address.map_or("", RawValue::get);
    Ok(match serde_json::from_str::<String>(quoted) {
        Ok(text) if text.trim() != text => proof.get().replace(quoted, &serde_json::to_string(text.trim())?).into(),
        _ => proof.get().into(),
    })
}

fn read_text(reader: impl Read) -> Result<String> {
    let text = read_at_most(as_utf8(reader)?, MAX_FILE_BYTES)?.ok_or(ReplyError::TooLarge)?;
    check_sizes(&text)?;
    Ok(String::from_utf8(text).map_err(io::Error::other)?)
}

/// Bounds what parsing `json` can allocate. Whether it is JSON at all is for the parser to say.
fn check_sizes(json: &[u8]) -> Result<()> {
    let (mut commas, mut string_start, mut bytes) = (0, None, json.iter().enumerate());
    while let Some((at, byte)) = bytes.next() {
        match (byte, string_start) {
            (b'"', None) => string_start = Some(at + 1),
            (b'"', Some(start)) if at - start > MAX_STRING_BYTES => return Err(ReplyError::LongString),
            (b'"', Some(_)) => string_start = None,
            (b'\\', Some(_)) => _ = bytes.next(),
            (b',', None) if commas + 1 == MAX_VALUES => return Err(ReplyError::TooManyValues),
            (b',', None) => commas += 1,
            _ => {}
        }
    }
    Ok(())
}

/// The result, if `text` is a JSON-RPC reply, or else the object itself.
fn result_of(text: &str) -> Result<&RawValue> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Reply<'a> {
        jsonrpc: Option<IgnoredAny>,
        #[serde(borrow)]
        result: Option<&'a RawValue>,
        #[serde(borrow)]
        error: Option<&'a RawValue>,
        account_proof: Option<IgnoredAny>,
    }

    let object = one_object(serde_json::from_str(text)?)?;
    match parse(object)? {
        // Claims at the top are the ones that a reader of the file sees, so they are the ones to check.
        Reply { account_proof: Some(_), .. } => Ok(object),
        Reply { error: Some(error), .. } => Err(ReplyError::Refusal(node_message(error))),
        Reply { result: Some(result), .. } => one_object(result),
        Reply { jsonrpc: Some(_), .. } => Err(ReplyError::NoResult),
        _ => Ok(object),
    }
}

fn one_object(json: &RawValue) -> Result<&RawValue> {
    let only = serde_json::from_str::<[&RawValue; 1]>(json.get()).map_or(json, |[only]| only);
    if only.get().starts_with('{') { Ok(only) } else { Err(ReplyError::NotOneObject) }
}

fn parse<'a, T: Deserialize<'a>>(json: impl Deserializer<'a, Error = serde_json::Error>) -> Result<T> {
    serde_path_to_error::deserialize(json).map_err(|error| {
        let (reason, path) = (without_position(error.inner()), error.path());
        let path = if path.iter().len() == 0 { "the object".into() } else { path.to_string() };
        ReplyError::Field { path: shortened(path), reason: shortened(reason) }
    })
}
