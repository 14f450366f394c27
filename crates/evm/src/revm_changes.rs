//! Writes what a revm has done to a state.

use alloy_primitives::{Address, B256, KECCAK256_EMPTY};
use erastate_account_state::{AccountInfo, Backend, EmptyAccounts, MultiProof, ProofTarget, Result, State};
use revm::{
    bytecode::Bytecode,
    database::BundleState,
    state::{self as vm, Account, EvmState},
};

/// The output of a revm that is not erastate's: the [`EvmState`] of one transaction, or the [`BundleState`] of any
/// number of blocks. revm has already applied the fork's rule for empty accounts.
///
/// To make a block of it, give [`apply_to`](Self::apply_to) to `Writer::seal_with` of `erastate-chain`.
///
/// ```
/// use erastate_evm::revm::{database::BundleState, state::AccountInfo};
/// use erastate_evm::{Address, MemoryBackend, RevmChanges, State, U256};
///
/// let (alice, parent) = (Address::repeat_byte(0xa), State::new(MemoryBackend::new()));
/// let funded = AccountInfo::from_balance(U256::from(10));
/// let bundle = BundleState::builder(1..=1).state_present_account_info(alice, funded).build();
///
/// let root = bundle.state_root(&parent)?;
/// let proven = bundle.prove(&parent, [alice])?.verify(root)?;
/// assert_eq!(proven[0].account.map(|account| account.balance), Some(U256::from(10)));
/// # Ok::<(), erastate_evm::Error>(())
/// ```
pub trait RevmChanges {
    /// Writes the changes to the state that they were made on, and ends the transaction. After an error the state is as it
    /// was.
    fn apply_to<B: Backend>(&self, state: &mut State<B>) -> Result<()>;

    /// A committed copy of `parent` with the changes. `parent` must be committed itself, and stays as it is.
    fn state_after<B: Backend + Clone>(&self, parent: &State<B>) -> Result<State<B>> {
        let mut state = parent.root().map(|_| parent.copy())?;
        self.apply_to(&mut state)?;
        state.commit(EmptyAccounts::Keep).map(|_| state)
    }

    /// The root of the [state after](Self::state_after) the changes.
    fn state_root<B: Backend + Clone>(&self, parent: &State<B>) -> Result<B256> {
        self.state_after(parent)?.root()
    }

    /// Proves accounts and slots of the [state after](Self::state_after) the changes.
    fn prove<B: Backend + Clone>(
        &self,
        parent: &State<B>,
        targets: impl IntoIterator<Item: Into<ProofTarget>>,
    ) -> Result<MultiProof> {
        self.state_after(parent)?.prove_many(targets)
    }
}

impl RevmChanges for EvmState {
    fn apply_to<B: Backend>(&self, state: &mut State<B>) -> Result<()> {
        atomically(state, |state| {
            for (&address, account) in self.iter().filter(|(_, account)| account.is_touched()) {
                // Before EIP-161, revm marks an empty account that must be written as created.
                let is_removed = account.is_selfdestructed() || (account.is_empty() && !account.is_created());
                write_account(state, address, account, is_removed)?;
            }
            Ok(())
        })
    }
}

/// It must be the first bundle of its revm `State`. A later one still marks as destroyed what an earlier one destroyed.
impl RevmChanges for BundleState {
    fn apply_to<B: Backend>(&self, state: &mut State<B>) -> Result<()> {
        state.prefetch(&Vec::from_iter(self.state.keys().copied()))?;
        atomically(state, |state| {
            for (&address, account) in &self.state {
                if account.was_destroyed() || account.info.is_none() {
                    remove(state, address)?;
                }
                let Some(info) = &account.info else { continue };
                let before = state.account(address)?;
                write_info(state, address, before, info, self.contracts.get(&info.code_hash).or(info.code.as_ref()))?;
                for (&slot, value) in &account.storage {
                    state.set_storage(address, slot, value.present_value)?;
                }
            }
            Ok(())
        })
    }
}

fn atomically<B: Backend>(state: &mut State<B>, write: impl FnOnce(&mut State<B>) -> Result<()>) -> Result<()> {
    let savepoint = state.checkpoint();
    match write(state).and_then(|()| state.end_transaction(EmptyAccounts::Keep)) {
        Ok(()) => state.commit_checkpoint(),
        Err(error) => state.rollback(savepoint).and(Err(error)),
    }
}

/// Writes an account that one transaction has touched.
pub(crate) fn write_account<B: Backend>(
    state: &mut State<B>,
    address: Address,
    account: &Account,
    is_removed: bool,
) -> Result<()> {
    if is_removed {
        return remove(state, address);
    }
    let before = state.account(address)?;
    if account.is_created() && before.is_some() {
        state.clear_storage(address)?;
    }
    write_info(state, address, before, &account.info, account.info.code.as_ref())?;
    account
        .changed_storage_slots()
        .try_for_each(|(&slot, value)| state.set_storage(address, slot, value.present_value()))
}

fn remove<B: Backend>(state: &mut State<B>, address: Address) -> Result<()> {
    if state.exists(address)? {
        state.kill_account(address);
    }
    Ok(())
}

fn write_info<B: Backend>(
    state: &mut State<B>,
    address: Address,
    before: Option<AccountInfo>,
    &vm::AccountInfo { nonce, balance, code_hash, .. }: &vm::AccountInfo,
    code: Option<&Bytecode>,
) -> Result<()> {
    // revm takes zero for the hash of no code.
    let code_hash = if code_hash.is_zero() { KECCAK256_EMPTY } else { code_hash };
    // Not only creation sets code: an EIP-7702 delegation replaces or removes it.
    if code_hash != before.map_or(KECCAK256_EMPTY, |before| before.code_hash) {
        code.map(|code| state.set_code(address, code.original_bytes())).transpose()?;
        // No account may name code that nobody has.
        state.code_by_hash(code_hash)?;
    }
    let after = AccountInfo { nonce, balance, code_hash };
    if before != Some(after) {
        state.set_account(address, after);
    }
    Ok(())
}
