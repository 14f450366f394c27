//! The rules by which coins move, and the record that they leave.

use crate::{Address, AddressKind, Amount, Change, Entry, EntryUpdate, Error, Result};

/// The record of coins that moved.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfer<A, C> {
    /// Who paid; `None` if the coins were minted.
    pub from: Option<A>,
    /// Who received; `None` if the coins were burnt.
    pub to: Option<A>,
    /// What was paid or minted.
    pub amount: Amount,
    /// What arrived: the amount, less the price of a new user's entry, or zero in a burn.
    pub received: Amount,
    /// Why the coins moved.
    pub cause: Cause<C>,
}

/// Why coins moved.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause<C> {
    /// The chain asked for it, with this context.
    Requested(C),
    /// The charge for a new contract.
    ContractCreation,
    /// The charge or refund for changed bytecode.
    Bytecode,
    /// The charge or refund for a data entry.
    Data,
}

/// One end of a transfer, as it stands beforehand.
pub(crate) struct Party<'a, A> {
    pub(crate) address: &'a A,
    /// `None` if it has no entry.
    pub(crate) balance: Option<Amount>,
}

impl<A: Address> Party<'_, A> {
    /// Takes `amount` away, and returns the balance that is left.
    pub(crate) fn debit(&self, amount: Amount) -> Result<Amount, A> {
        let address = || self.address.clone();
        let balance = self.balance.ok_or_else(|| Error::MissingPayer { address: address(), amount })?;
        balance.checked_sub(amount).ok_or_else(|| Error::InsufficientBalance { address: address(), amount, balance })
    }

    /// What receiving `amount` comes to, where a new entry costs `price`.
    pub(crate) fn credit(&self, amount: Amount, price: Amount) -> Result<Credit, A> {
        let address = || self.address.clone();
        match (self.balance, self.address.kind()) {
            (Some(balance), _) => match balance.checked_add(amount) {
                Some(sum) => Ok(Credit { change: set_balance(sum), received: amount }),
                None => Err(Error::BalanceOverflow { address: address(), amount, balance }),
            },
            (None, AddressKind::User) => match amount.checked_sub(price) {
                Some(received) => Ok(Credit { change: Change::Set(Entry::new(received, [])), received }),
                None => Err(Error::BelowEntryPrice { address: address(), amount, price }),
            },
            (None, AddressKind::Contract) => Err(Error::MissingContract { address: address(), amount }),
        }
    }
}

/// The recipient's side of a transfer.
pub(crate) struct Credit {
    pub(crate) change: Change,
    pub(crate) received: Amount,
}

pub(crate) fn set_balance(balance: Amount) -> Change {
    Change::Update(EntryUpdate::default().with_balance(balance))
}
