//! `erastate-reply`.

use alloy_primitives::B256;
use erastate_proof::{AccountProof, ExecutionWitness, ProvenAccount};
use erastate_reply::{
    MAX_FILE_BYTES, ProofFile, ReplyError, read_witness, witness_from_reader, AccountProof as _, B256 as _,
    ExecutionWitness as _, ProvenAccount as _,
};
use std::{fmt::Debug, fmt::Display, io::Read, path::Path};

use super::is;

const _: u64 = MAX_FILE_BYTES;

implements!(ProofFile: Clone + Debug + Send + Sync);
fn proof_file_read(path: impl AsRef<Path>) -> Result<ProofFile, ReplyError> { ProofFile::read(path) }
fn proof_file_from_reader(reader: impl Read) -> Result<ProofFile, ReplyError> { ProofFile::from_reader(reader) }
fn proof_file_proof<'s>(it: &'s ProofFile) -> &'s AccountProof { ProofFile::proof(it) }
fn proof_file_verify(it: &ProofFile, root: B256) -> erastate_proof::Result<ProvenAccount> { ProofFile::verify(it, root) }

implements!(ReplyError: Debug + Display + std::error::Error + Send + Sync);
fn reply_error_variants(it: ReplyError) { match it {
    ReplyError::Io(a) => is::<std::io::Error>(a),
    ReplyError::TooLarge => {}
    ReplyError::TooManyValues => {}
    ReplyError::LongString => {}
    ReplyError::Json(a) => is::<serde_json::Error>(a),
    ReplyError::NotOneObject => {}
    ReplyError::Refusal(a) => is::<String>(a),
    ReplyError::NoResult => {}
    ReplyError::Field { path, reason } => is::<(String, String)>((path, reason)),
    _ => {}
} }

fn call_read_witness(path: impl AsRef<Path>) -> Result<ExecutionWitness, ReplyError> { read_witness(path) }

fn call_witness_from_reader(reader: impl Read) -> Result<ExecutionWitness, ReplyError> { witness_from_reader(reader) }
