//! Making a snapshot's state the head of a store.

use std::{io::Read, sync::Arc};

use alloy_primitives::{Address, B256, U256, keccak256};
use erastate_account_state::{AccountInfo, EMPTY_CODE_HASH};
use erastate_kv::Store;
use erastate_state_db::{LoadError, Loader, Name};

use super::{
    Join, Progress, Snapshot, SnapshotError, Summary,
    error::damaged,
    file::{Account, Item, Reader, Slot},
};
use crate::{ChainHeader, Error, Options};

impl<R: Read, H: ChainHeader> Snapshot<R, H> {
    /// Replaces all states in `store` with the snapshot's, and makes its block the head, safe and finalized.
    ///
    /// The store must hold the same chain. This is a [`Join`], so a failure or a kill leaves the old head.
    pub fn restore(
        self,
        store: Arc<dyn Store>,
        options: Options,
        progress: impl FnMut(&Progress),
    ) -> Result<Summary<H>, SnapshotError> {
        let (Self { mut reader, anchor, has_preimages }, mut join) = (self, Join::begin(store, options)?);
        join.check(&anchor)?;
        if join.manifest().settings().fat_db() && !has_preimages {
            return Err(SnapshotError::NoPreimages);
        }
        load_state::<H>(&mut reader, join.loader(), has_preimages, progress)?;
        join.finish(anchor)
    }
}

fn load_state<H: ChainHeader>(
    reader: &mut Reader<impl Read>,
    loader: &mut Loader,
    has_preimages: bool,
    mut report: impl FnMut(&Progress),
) -> Result<(), SnapshotError> {
    let (mut progress, mut previous, mut record) = (Progress::default(), None, reader.next::<H>()?);
    loop {
        let Account { name, nonce, balance, code_hash } = match record {
            Item::Account(account) => account,
            Item::Code(code) => {
                loader.code(&code)?;
                record = reader.next()?;
                continue;
            }
            Item::End => return Ok(()),
            _ => return Err(damaged("a record is out of place")),
        };
        let malformed = |_| damaged("an account is malformed");
        let code_hash =
            if code_hash.is_empty() { EMPTY_CODE_HASH } else { code_hash[..].try_into().map_err(malformed)? };
        let (name, key) = match has_preimages {
            true => (Name::Plain(Address::try_from(&name[..]).map_err(malformed)?), keccak256(&name)),
            false => B256::try_from(&name[..]).map(|key| (Name::Hashed(key), key)).map_err(malformed)?,
        };
        if previous.replace(key) >= Some(key) {
            return Err(damaged("its accounts are out of order"));
        }
        let mut account = loader.account(name)?;
        progress.count_account(key);
        record = loop {
            report(&progress);
            let slots = match reader.next()? {
                Item::Slots(slots) => slots,
                other => break other,
            };
            progress.slots += slots.len() as u64;
            for Slot { name, value } in slots {
                let name = if has_preimages { Name::Plain(U256::from_be_bytes(name.0)) } else { Name::Hashed(name) };
                account.slot(name, value)?;
            }
        };
        account.finish(AccountInfo { nonce, balance, code_hash }, None)?;
    }
}

impl From<LoadError> for SnapshotError {
    fn from(error: LoadError) -> Self {
        match error.into() {
            Error::Load(refusal) => damaged(refusal),
            fault => Self::Chain(fault),
        }
    }
}
