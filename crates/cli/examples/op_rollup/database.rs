//! erastate's `State` as the database of the revm that `op-revm` uses. Only primitive types cross between the two.

use erastate_chain::{AccountInfo, Address, B256, Draft, EmptyAccounts, Error, State, U256};
use op_revm::revm::{self, bytecode::Bytecode, database_interface::DBErrorMarker, state::EvmState};

pub(crate) struct Database<'a>(pub(crate) &'a mut State<Draft>);

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(crate) struct DatabaseError(Error);

impl DBErrorMarker for DatabaseError {}

fn failed(error: impl Into<Error>) -> DatabaseError {
    DatabaseError(error.into())
}

impl revm::Database for Database<'_> {
    type Error = DatabaseError;

    fn basic(&mut self, address: Address) -> Result<Option<revm::state::AccountInfo>, DatabaseError> {
        // With no code given, revm asks for it by its hash when it needs it.
        Ok(self.0.account(address).map_err(failed)?.map(|AccountInfo { nonce, balance, code_hash }| {
            revm::state::AccountInfo { nonce, balance, code_hash, code: None, ..Default::default() }
        }))
    }

    fn code_by_hash(&mut self, hash: B256) -> Result<Bytecode, DatabaseError> {
        let code = self.0.code_by_hash(hash).map_err(failed)?;
        Ok(Bytecode::new_raw_checked(code.clone()).unwrap_or_else(|_| Bytecode::new_legacy(code)))
    }

    fn storage(&mut self, address: Address, slot: U256) -> Result<U256, DatabaseError> {
        self.0.storage(address, slot).map_err(failed)
    }

    fn block_hash(&mut self, number: u64) -> Result<B256, DatabaseError> {
        self.0.backend().ancestors().hash(number).map_err(failed)
    }
}

/// Applies what one transaction changed.
pub(crate) fn apply(state: &mut State<Draft>, changes: EvmState) -> Result<(), Error> {
    for (address, account) in changes.into_iter().filter(|(_, account)| account.is_touched()) {
        if account.is_selfdestructed() {
            state.kill_account(address);
            continue;
        }
        if account.is_created() {
            state.clear_storage(address)?;
        }
        let revm::state::AccountInfo { nonce, balance, code_hash, ref code, .. } = account.info;
        if let Some(code) = code
            && code_hash != state.code_hash(address)?
        {
            state.set_code(address, code.original_bytes())?;
        }
        state.set_account(address, AccountInfo { nonce, balance, code_hash });
        for (&slot, value) in account.changed_storage_slots() {
            state.set_storage(address, slot, value.present_value())?;
        }
    }
    Ok(state.end_transaction(EmptyAccounts::Remove)?)
}
