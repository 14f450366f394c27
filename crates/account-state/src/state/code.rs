//! Contract code.

use super::State;
use crate::{Backend, EMPTY_CODE_HASH, Error, Result};
use alloy_primitives::{Address, B256, Bytes};

impl<B: Backend> State<B> {
    /// The account's code; empty for a missing account.
    #[doc(alias = "get_code")]
    pub fn code(&self, address: Address) -> Result<Bytes> {
        self.code_by_hash(self.code_hash(address)?)
    }

    /// The hash of the account's code; that of empty code for a missing account.
    pub fn code_hash(&self, address: Address) -> Result<B256> {
        Ok(self.account_or_new(address)?.code_hash)
    }

    /// Whether the account has code.
    pub fn has_code(&self, address: Address) -> Result<bool> {
        Ok(self.account_or_new(address)?.has_code())
    }

    /// The length of the account's code.
    pub fn code_size(&self, address: Address) -> Result<usize> {
        let hash = self.code_hash(address)?;
        let known = self.cache.lock().code_sizes.get(&hash).copied();
        known.map_or_else(|| Ok(self.code_by_hash(hash)?.len()), Ok)
    }

    /// The code with `hash`, or [`Error::MissingCode`].
    pub fn code_by_hash(&self, hash: B256) -> Result<Bytes> {
        if hash == EMPTY_CODE_HASH {
            return Ok(Bytes::new());
        }
        let changed = self.changes.code_changes.get(&hash).cloned();
        if let Some(code) = changed.or_else(|| self.cache.lock().code.get(&hash).cloned()) {
            return Ok(code);
        }
        let code = match self.backend.get_cached_code(hash) {
            Some(code) => code,
            None => {
                let code = self.backend.code(hash)?.ok_or(Error::MissingCode(hash))?;
                self.backend.cache_code(hash, &code);
                code
            }
        };
        let mut cache = self.cache.lock();
        cache.code_sizes.put(hash, code.len());
        cache.code.put(hash, code.clone());
        Ok(code)
    }

    /// Replaces the account's code.
    #[doc(alias = "put_code", alias = "init_code", alias = "reset_code")]
    pub fn set_code(&mut self, address: Address, code: Bytes) -> Result<()> {
        let hash = erastate_keccak::keccak256(&code).into();
        self.modify_account(address, |info| info.code_hash = hash)?;
        if !code.is_empty() {
            self.changes.code_changes.insert(hash, code);
        }
        Ok(())
    }
}
