//! Existence, balances and nonces.

use super::{RIPEMD, State};
use crate::{AccountInfo, Backend, Error, Result};
use alloy_primitives::{Address, U256};

impl<B: Backend> State<B> {
    /// The account, if it exists.
    #[doc(alias = "get_account")]
    pub fn account(&self, address: Address) -> Result<Option<AccountInfo>> {
        match self.changes.accounts.get(&address) {
            Some(changed) => Ok(changed.info),
            None => Ok(self.committed_account(address)?.map(|account| account.info())),
        }
    }

    /// Several accounts, read in one batch.
    #[doc(alias = "multi_get")]
    pub fn account_many(&self, addresses: &[Address]) -> Result<Vec<Option<AccountInfo>>> {
        self.prefetch(addresses)?;
        addresses.iter().map(|&address| self.account(address)).collect()
    }

    /// Whether the account exists, if only as an empty one.
    #[doc(alias = "address_in_use")]
    pub fn exists(&self, address: Address) -> Result<bool> {
        Ok(self.account(address)?.is_some())
    }

    /// Whether the account has a balance, code, or a nonce other than the start nonce.
    #[doc(alias = "exists_and_not_null")]
    pub fn exists_and_not_empty(&self, address: Address) -> Result<bool> {
        Ok(!self.is_empty(&self.account_or_new(address)?))
    }

    /// The balance; zero for a missing account.
    pub fn balance(&self, address: Address) -> Result<U256> {
        Ok(self.account_or_new(address)?.balance)
    }

    /// The nonce; the start nonce for a missing account.
    pub fn nonce(&self, address: Address) -> Result<u64> {
        Ok(self.account_or_new(address)?.nonce)
    }

    /// The nonce of a new account, and so of an empty one.
    #[doc(alias = "account_start_nonce")]
    pub fn start_nonce(&self) -> u64 {
        self.options.start_nonce.unwrap_or(0)
    }

    /// Gives a start nonce to a state that was made before it was known.
    ///
    /// It is an error if the state has been given another, here or in its options, or has uncommitted changes that were
    /// made under another.
    #[doc(alias = "note_account_start_nonce")]
    pub fn note_start_nonce(&mut self, noted: u64) -> Result<()> {
        let known = self.start_nonce();
        if noted != known && (self.options.start_nonce.is_some() || !self.changes.is_empty()) {
            return Err(Error::OtherStartNonce { known, noted });
        }
        self.options.start_nonce = Some(noted);
        Ok(())
    }

    /// Sets all of the account's fields. Its storage stays.
    #[doc(alias = "put_account")]
    pub fn set_account(&mut self, address: Address, info: AccountInfo) {
        self.changes.set_info(address, Some(info));
        if self.is_empty(&info) {
            self.changes.touch_empty(address);
        }
    }

    /// Changes some of the account's fields.
    #[doc(alias = "modify_account_fields")]
    pub fn modify_account(&mut self, address: Address, modify: impl FnOnce(&mut AccountInfo)) -> Result<()> {
        let mut info = self.account_or_new(address)?;
        modify(&mut info);
        self.set_account(address, info);
        Ok(())
    }

    /// Deletes the account with its storage, at once.
    #[doc(alias = "delete_account")]
    pub fn kill_account(&mut self, address: Address) {
        self.changes.set_info(address, None);
        self.changes.clear_storage(address);
    }

    /// Makes the account a new contract with no code or storage. It keeps its balance.
    ///
    /// `nonce_offset` is added to the start nonce: 1 from EIP-161 on, and 0 before. Checking for a
    /// collision is the caller's business.
    #[doc(alias = "new_contract")]
    pub fn create_contract(&mut self, address: Address, nonce_offset: u64) -> Result<()> {
        let nonce = self.start_nonce().checked_add(nonce_offset).ok_or(Error::NonceOverflow(address))?;
        self.modify_account(address, |info| {
            *info = AccountInfo { nonce, balance: info.balance, ..Default::default() }
        })?;
        self.changes.clear_storage(address);
        Ok(())
    }

    /// Marks an existing account so that the end of the transaction may remove it if it is empty.
    ///
    /// A revert undoes a touch, except that of address 0x03.
    pub fn touch(&mut self, address: Address) -> Result<()> {
        if let Some(info) = self.account(address)?.filter(|info| self.is_empty(info)) {
            self.set_account(address, info);
            self.changes.ripemd_touched |= address == RIPEMD;
        }
        Ok(())
    }

    /// Sets the balance.
    pub fn set_balance(&mut self, address: Address, balance: U256) -> Result<()> {
        self.modify_account(address, |info| info.balance = balance)
    }

    /// Adds to the balance. Adding zero still creates the account and touches it.
    pub fn add_balance(&mut self, address: Address, amount: U256) -> Result<()> {
        let info = self.account_or_new(address)?;
        let balance = info.balance.checked_add(amount).ok_or(Error::BalanceOverflow(address))?;
        self.set_account(address, AccountInfo { balance, ..info });
        if amount.is_zero() { self.touch(address) } else { Ok(()) }
    }

    /// Takes from the balance.
    pub fn sub_balance(&mut self, address: Address, amount: U256) -> Result<()> {
        let info @ AccountInfo { balance, .. } = self.account_or_new(address)?;
        let balance = balance.checked_sub(amount).ok_or(Error::InsufficientBalance { address, balance, amount })?;
        self.set_account(address, AccountInfo { balance, ..info });
        Ok(())
    }

    /// Moves `amount` between two accounts.
    #[doc(alias = "transfer_balance")]
    pub fn transfer(&mut self, from: Address, to: Address, amount: U256) -> Result<()> {
        self.atomically(|state| state.sub_balance(from, amount).and_then(|()| state.add_balance(to, amount)))
    }

    /// Sets the nonce.
    pub fn set_nonce(&mut self, address: Address, nonce: u64) -> Result<()> {
        self.modify_account(address, |info| info.nonce = nonce)
    }

    /// Adds one to the nonce.
    #[doc(alias = "inc_nonce")]
    pub fn increment_nonce(&mut self, address: Address) -> Result<()> {
        self.set_nonce(address, self.nonce(address)?.checked_add(1).ok_or(Error::NonceOverflow(address))?)
    }

    pub(super) fn account_or_new(&self, address: Address) -> Result<AccountInfo> {
        Ok(self.account(address)?.unwrap_or(self.new_account()))
    }

    pub(super) fn is_empty(&self, info: &AccountInfo) -> bool {
        *info == self.new_account()
    }

    fn new_account(&self) -> AccountInfo {
        AccountInfo { nonce: self.start_nonce(), ..AccountInfo::default() }
    }
}
