//! The token contract of a generated chain: ERC-20's `transfer`, with Solidity's storage layout.

use alloy_consensus::{Transaction as _, transaction::SignerRecoverable};
use alloy_primitives::{Address, B256, Bytes, Log, U256, address, bytes, keccak256};
use erastate_evm::Transaction;

/// Where the contract lives.
pub const ADDRESS: Address = address!("00000000000000000000000000000000000e2c20");

const TRANSFER: [u8; 4] = [0xa9, 0x05, 0x9c, 0xbb];

pub(super) const CODE: Bytes = bytes!(
    "600035 60e01c 63a9059cbb 14 601457" //  go to 0x14 if the selector is transfer(address,uint256)
    "5b 600080fd" //                         0x0f: revert
    "5b 602435" //                           0x14: the amount, which stays at the bottom of the stack
    "33 600052 6040600020 8054" //           the caller's slot and balance
    "828110 600f57" //                       revert if the balance is below the amount
    "829003 9055" //                         store the difference
    "600435 600052 6040600020" //            the recipient's slot
    "8054 8201 9055" //                      add the amount to it
    "600052 600435 33" //                    log Transfer(caller, recipient, amount)
    "7fddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef 60206000a3"
    "6001600052 60206000f3" //               return true
);

/// The storage slot of [`ADDRESS`] that holds this holder's balance.
pub fn balance_slot(holder: Address) -> U256 {
    keccak256([holder.into_word().0, [0; 32]].as_flattened()).into()
}

/// The log that a generated transaction makes, worked out without executing it. One that moves ether makes none.
pub fn log_of(transaction: &Transaction) -> Option<Log> {
    let (recipient, amount) = transaction.input().strip_prefix(&TRANSFER)?.split_first_chunk()?;
    let topics = vec![
        keccak256("Transfer(address,address,uint256)"),
        transaction.recover_signer().ok()?.into_word(),
        B256::from(recipient),
    ];
    Log::new(ADDRESS, topics, Bytes::copy_from_slice(amount))
}

pub(super) fn transfer_call(recipient: Address, amount: U256) -> Bytes {
    [&TRANSFER[..], &recipient.into_word()[..], &amount.to_be_bytes::<32>()].concat().into()
}
