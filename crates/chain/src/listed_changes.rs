//! A block's effect on the state, as its access list tells it.

use alloy_eips::eip7928::AccountChanges;
use erastate_account_state::Change;

/// The changes that a block's access list (EIP-7928) ends with. [Seal](crate::Writer::seal_changes) them removing empty
/// accounts.
pub fn listed_changes(list: &[AccountChanges]) -> Vec<Change> {
    let mut changes = Vec::new();
    for account in list {
        let address = account.address;
        changes.extend(account.balance_post_state().map(|balance| Change::Balance(address, balance)));
        changes.extend(account.nonce_post_state().map(|nonce| Change::Nonce(address, nonce)));
        changes.extend(account.code_post_state().map(|code| Change::Code(address, code.clone())));
        changes.extend(account.storage_post_states().map(|(slot, value)| Change::Slot { address, slot, value }));
    }
    changes
}
