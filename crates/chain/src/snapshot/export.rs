//! Writing a snapshot.

use std::{io::Write, num::NonZeroUsize};

use alloy_primitives::{B256, Bytes};
use erastate_account_state::{EMPTY_ROOT, ListedAccount, ListedSlot, State};
use erastate_state_db::StateDB;
use lru::LruCache;

use super::{
    Progress, SnapshotError, Summary,
    anchor::{first_listed, is_whole},
    file::{Account, Item, Slot, Start, Writer},
};
use crate::{BlockId, Chain, ChainHeader, Error, block_rlp};

/// How many accounts or slots are read at once.
const PAGE: usize = 4096;

/// How many codes are remembered as written.
const REMEMBERED_CODES: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();

impl<H: ChainHeader> Chain<H> {
    /// Writes the state after a block as a snapshot, with its preimages if this is a fat DB.
    ///
    /// It fails if that state is pruned meanwhile. A follower on RocksDB that does not catch up never sees that happen.
    pub fn export_snapshot(
        &self,
        block: BlockId,
        out: impl Write,
        progress: impl FnMut(&Progress),
    ) -> Result<Summary<H>, SnapshotError> {
        let header = self.query(block, |header, _| Ok(header.clone()))?;
        let mut export = Export {
            chain: self,
            block: header.hash(),
            out: Writer::new(out)?,
            codes: LruCache::new(REMEMBERED_CODES),
            progress: Progress::default(),
            report: progress,
        };
        self.write_blocks(header.hash(), &mut export.out)?;
        let mut next = Some(B256::ZERO);
        while let Some(start) = next {
            let page = export.read(|state| state.accounts(start, PAGE))?;
            page.entries.iter().try_for_each(|account| export.write_account(account))?;
            next = page.next;
        }
        export.out.finish::<H>()?;
        Ok(Summary { header, accounts: export.progress.accounts, slots: export.progress.slots })
    }

    /// Writes a block's [`Anchor`](super::Anchor), for a store that gets the block's state in another way.
    pub fn export_anchor(&self, block: BlockId, out: impl Write) -> Result<(), SnapshotError> {
        let mut out = Writer::new(out)?;
        self.write_blocks(self.header(block)?.hash(), &mut out)?;
        if let Some(genesis) = self.genesis_hash() {
            out.write(&Item::Header(Box::new(self.header(BlockId::Hash(genesis))?.into_inner())))?;
        }
        out.finish::<H>()
    }

    /// Writes the start of the file, and the block `hash` after its ancestors.
    fn write_blocks(&self, hash: B256, out: &mut Writer<impl Write>) -> Result<(), SnapshotError> {
        let (view, mut listed) = (self.view(), Vec::new());
        let mut block = view.blocks.linked_info(hash)?;
        let (number, first) = (block.number(), first_listed(block.number()));
        view.tip.oldest.check_header(first.min(number))?;
        // The parent of the first may lie before the snapshot that this store came from, so it is not read.
        while block.number() > first {
            let parent = view.blocks.linked_info(block.header.parent_hash())?;
            listed.push(std::mem::replace(&mut block, parent));
        }
        out.write(&Item::<H>::Start(Start {
            genesis: view.manifest.genesis_hash().unwrap_or_default(),
            chain_id: view.manifest.chain_id(),
            number,
            difficulty_before: block.difficulty_before(),
            has_preimages: view.settings().fat_db(),
        }))?;
        listed.extend(Some(block).filter(|_| number > 0));
        for block in listed.iter().rev() {
            if view.manifest.is_state_only() || !is_whole(block.number(), number) {
                out.write(&Item::Header(Box::new(block.header.inner().clone())))?;
                continue;
            }
            out.write(&Item::<H>::Block(block_rlp(block.header.inner(), &view.stored_body(block)?)))?;
            if block.header.access_list_hash().is_some() {
                let list = match view.stored_access_list(block) {
                    Err(Error::NoAccessList(_)) => None,
                    list => list?,
                };
                out.write(&Item::<H>::AccessList(list.unwrap_or_default()))?;
            }
        }
        Ok(())
    }
}

struct Export<'a, H, W: Write, P> {
    chain: &'a Chain<H>,
    block: B256,
    out: Writer<W>,
    codes: LruCache<B256, ()>,
    progress: Progress,
    report: P,
}

impl<H: ChainHeader, W: Write, P: FnMut(&Progress)> Export<'_, H, W, P> {
    fn write(&mut self, item: &Item<H>) -> Result<(), SnapshotError> {
        self.out.write(item)
    }

    fn write_account(&mut self, listed: &ListedAccount) -> Result<(), SnapshotError> {
        let ListedAccount { key, address, account, .. } = *listed;
        let code_hash = account.info().has_code().then_some(account.code_hash);
        if let Some(hash) = code_hash.filter(|&hash| self.codes.put(hash, ()).is_none()) {
            let code = self.read(|state| state.code_by_hash(hash))?;
            self.write(&Item::Code(code))?;
        }
        self.write(&Item::Account(Account {
            name: self.name(key, address.map(|address| Bytes::copy_from_slice(&address[..])))?,
            nonce: account.nonce,
            balance: account.balance,
            code_hash: code_hash.map(Bytes::from).unwrap_or_default(),
        }))?;
        self.progress.count_account(key);
        (self.report)(&self.progress);

        let mut next = (account.storage_root != EMPTY_ROOT).then_some(B256::ZERO);
        while let Some(start) = next {
            let page = self.read(|state| state.listed_storage(listed, start, PAGE))?;
            let slot =
                |&ListedSlot { key, slot, value, .. }| Ok(Slot { name: self.name(key, slot.map(B256::from))?, value });
            self.write(&Item::Slots(page.entries.iter().map(slot).collect::<Result<_, Error>>()?))?;
            self.progress.slots += page.entries.len() as u64;
            (self.report)(&self.progress);
            next = page.next;
        }
        Ok(())
    }

    fn name<T: From<B256>>(&self, key: B256, preimage: Option<T>) -> Result<T, Error> {
        if !self.chain.settings().fat_db() {
            return Ok(key.into());
        }
        preimage.ok_or_else(|| Error::Corrupt(format!("the preimage of {key} is missing")))
    }

    fn read<T>(&self, read: impl Fn(&State<StateDB>) -> erastate_account_state::Result<T>) -> Result<T, Error> {
        self.chain.query(BlockId::Hash(self.block), |_, state| Ok(read(state)?))
    }
}
