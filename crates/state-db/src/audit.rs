//! Checks a state database's columns without opening it: the journal's, code, preimages and the bloom.
//!
//! Run [`check`] inside an [`Audit`]. A program that has a `Chain` gets this through that chain's auditor.

use crate::Result;
use crate::columns::{BLOOM, CODE, PREIMAGES};
use alloy_primitives::{B256, hex};
use erastate_account_state::Account;
use erastate_journaldb::audit::{Audit, Blocks, Finding, Part, Values, unless_damaged};
use erastate_trie::{EMPTY_ROOT, Owner, TrieSpec};

/// Checks every kept state of a store that has a first block, and what its accounts refer to.
///
/// The bloom is held in memory, as by an open database: two to six bytes for each account.
pub fn check(audit: &mut Audit, blocks: &mut dyn Blocks, spec: TrieSpec) -> Result<()> {
    audit.check_journal(blocks, &mut Accounts { spec })?;
    check_hashes(audit, Part::Code, CODE, "code")?;
    check_hashes(audit, Part::Preimages, PREIMAGES, "preimage")
}

struct Accounts {
    spec: TrieSpec,
}

impl Values for Accounts {
    fn sub_root(&self, value: &[u8]) -> Option<B256> {
        Account::from_rlp(value).map(|account| account.storage_root).filter(|&root| root != EMPTY_ROOT)
    }

    fn bloom_column(&self) -> Option<u32> {
        Some(BLOOM)
    }

    fn check_value(&mut self, audit: &mut Audit, owner: Owner, key: &[u8], value: &[u8]) -> Result<()> {
        let name = || match owner {
            Owner::Top => format!("the account with key {}", hex::encode_prefixed(key)),
            Owner::Sub(owner) => format!("the slot with key {} of trie {owner}", hex::encode_prefixed(key)),
        };
        let store = audit.store();
        let lacks = |column, key: &[u8]| unless_damaged(store.has_key(column, key)).map(|has| has == Some(false));
        if self.spec == TrieSpec::Fat && lacks(PREIMAGES, key)? {
            audit.found(Finding::new(Part::Preimages, format!("the preimage of {} is missing", name())));
        }
        if owner != Owner::Top {
            return Ok(());
        }
        match Account::from_rlp(value) {
            None => audit.found(Finding::new(Part::Pages, format!("{} cannot be decoded", name()))),
            Some(account) if account.info().has_code() && lacks(CODE, &account.code_hash[..])? => {
                audit.found(Finding::new(
                    Part::Code,
                    format!("the code {} of {} is missing", account.code_hash, name()),
                ));
            }
            Some(_) => {}
        }
        Ok(())
    }
}

fn check_hashes(audit: &mut Audit, part: Part, column: u32, what: &str) -> Result<()> {
    let scanned = audit.scan(part, column, &[], |audit, key, value| {
        audit.count(part);
        if erastate_keccak::keccak256(value) != key {
            let message = format!("the {what} stored under {} has another hash", hex::encode_prefixed(key));
            audit.found(Finding::new(part, message));
        }
        Ok(())
    });
    scanned.map(drop)
}
