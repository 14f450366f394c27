//! Turning a state into a block. Every block of every chain takes this one path.

mod head;
mod pipeline;
mod receipts;
mod rules;

use std::{
    collections::BTreeSet,
    fmt,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_consensus::Header;
use alloy_primitives::{B256, Sealed};
use erastate_account_state::{EmptyAccounts, State};
use erastate_kv::{DBOp, DBTransaction};
use erastate_state_db::StateDB;
use parking_lot::ReentrantMutexGuard;

use crate::{
    Ancestors, BlockId, BlockInfo, Chain, ChainHeader, Change, Draft, Error, NewBlock, Outcome, Result, SealedBlock,
    View,
    block_store::{check_readable, is_access_list_of},
    chain::Role,
};

pub use pipeline::Pipelined;

/// The right to change a [`Chain`]. Each change is one atomic write, and readers see it only after that write.
///
/// A reader's state cannot be sealed:
///
/// ```compile_fail,E0308
/// use erastate_chain::{Chain, Header, Result, fork_choice};
///
/// fn seal_a_readers_state(chain: &Chain, header: Header) -> Result<()> {
///     let state = chain.view().state(chain.view().head())?;
///     chain.writer()?.seal(state, header, fork_choice::always).map(drop)
/// }
/// ```
pub struct Writer<'a, H = Header> {
    chain: &'a Chain<H>,
    /// While this is held, nobody else replaces the chain's view or writes a block.
    _exclusive: ReentrantMutexGuard<'a, ()>,
}

/// A change that is stored and shown, and that the shared cache has yet to follow.
#[must_use]
struct Written {
    /// The handle that wrote it.
    db: StateDB,
    sealed: SealedBlock,
    /// `None` if the head has stayed.
    route: Option<HeadRoute>,
    /// Whether it has added a block.
    is_new: bool,
}

struct HeadRoute {
    enacted: Vec<B256>,
    retracted: Vec<B256>,
}

impl Written {
    fn sync_cache(mut self) -> SealedBlock {
        let _span = tracing::debug_span!("sync_cache").entered();
        match self.route {
            Some(HeadRoute { enacted, retracted }) => self.db.sync_cache(&enacted, &retracted, true),
            None => self.db.sync_cache(&[], &[], false),
        }
        self.sealed
    }
}

impl<H: ChainHeader> Chain<H> {
    /// The right to change the chain. This waits while another thread has it.
    pub fn writer(&self) -> Result<Writer<'_, H>> {
        match self.0.role {
            Role::Follower => Err(Error::ReadOnly),
            Role::Writer if self.0.changing.is_owned_by_current_thread() => Err(Error::WriterExists),
            Role::Writer => Ok(Writer { chain: self, _exclusive: self.0.changing.lock() }),
        }
    }
}

impl<H: ChainHeader> Writer<'_, H> {
    /// The state after `parent`, to be changed into that of a child. Any number of drafts can exist at once.
    ///
    /// The parent may be on any fork that leaves the canonical chain within the
    /// [reorg depth](crate::Settings::reorg_depth). To build on an older block, [rewind](Self::rewind) to it first.
    pub fn draft(&self, parent: BlockId) -> Result<State<Draft<H>>> {
        let view = self.chain.view();
        let parent = view.block(parent)?;
        view.route_to(parent.clone())?;
        let draft = Draft {
            db: view.db.boxed_clone_canon(parent.hash())?,
            ancestors: Ancestors::new(view.blocks.clone(), parent, view.settled(), view.tip.oldest),
            chain: Arc::downgrade(&self.chain.0),
            spec: crate::Options::default().trie(view.settings()).spec(),
            root_time: Default::default(),
        };
        Ok(State::with_options(draft, view.state_options))
    }

    /// Stores `block` with `state` as the state after it. That journals the state, settles every era that is due,
    /// writes all of it atomically with the block's records, and moves the shared cache.
    ///
    /// `is_better` is given the block and the head, and says whether the block becomes the head; see
    /// [`fork_choice`](crate::fork_choice).
    ///
    /// The state must be [committed](State::commit), and the header must have its root, its parent's hash and the next
    /// number. Otherwise nothing is written. Of a block that is stored already, only the records are written again.
    /// If that block is not canonical, `is_better` decides as for a new one.
    pub fn seal(
        &mut self,
        state: State<Draft<H>>,
        block: impl Into<NewBlock<H>>,
        is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool,
    ) -> Result<SealedBlock> {
        let (started, block, root_time) = (Instant::now(), block.into(), state.backend().root_time);
        let _span = tracing::debug_span!("seal", number = block.header.number()).entered();
        let written = self.write_block(state, block, is_better)?;
        Ok(self.finish(written, root_time + started.elapsed()))
    }

    /// Moves the shared cache, and counts the block if it is new. It has taken `time` so far.
    fn finish(&self, written: Written, time: Duration) -> SealedBlock {
        let (started, is_new) = (Instant::now(), written.is_new);
        let sealed = written.sync_cache();
        if is_new {
            self.chain.0.activity.lock().count_commit(time + started.elapsed());
        }
        sealed
    }

    fn write_block(
        &self,
        state: State<Draft<H>>,
        block: NewBlock<H>,
        is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool,
    ) -> Result<Written> {
        let view = self.chain.view();
        let NewBlock { header, body, ommers, access_list, receipts, records: mut batch } = block;
        self.check_draft(&state, &header)?;
        check_records(&view, &batch)?;
        if access_list.as_ref().is_some_and(|rlp| !is_access_list_of(&header, rlp)) {
            return Err(Error::WrongAccessList(header.number()));
        }
        let Draft { mut db, ancestors, .. } = state.into_backend();
        // A rewind or a reorg since the draft was made may have dropped its parent.
        db.journal_db().check_kept()?;
        let parent = ancestors.newest();
        let mut route = view.route_to(parent.clone())?;
        let epoch = view.tip.rewinds.epoch();
        let block = Arc::new(BlockInfo { ommers, epoch, ..BlockInfo::new(header, parent.total_difficulty) });
        let (number, hash) = (block.number(), block.hash());
        if let Some(known) = view.find(hash)? {
            return self.seal_again(&view, known, batch, is_better);
        }
        view.check_block_not_lost(number, hash)?;
        check_readable(block.header.inner())?;

        view.blocks.insert_header(&mut batch, &block);
        if !view.manifest.state_only {
            view.blocks.insert_body(&mut batch, &block, body);
            access_list.into_iter().for_each(|rlp| view.blocks.insert_access_list(&mut batch, &block, rlp));
        }
        if view.settings().receipts() {
            view.blocks.insert_receipts(&mut batch, &block, &receipts.ok_or(Error::ReceiptsRequired(number))?);
        }
        self.chain.0.activity.lock().write_if_due(&mut batch, view.blocks.columns, &db);
        tracing::debug_span!("journal").in_scope(|| db.journal_under(&mut batch, number, hash))?;
        if is_better(&block, view.head()) {
            route.branch.push(hash);
            return Ok(Written { is_new: true, ..self.move_head(&view, db, batch, block, &route)? });
        }
        tracing::debug_span!("write").in_scope(|| db.commit(batch))?;
        Ok(Written { db, sealed: SealedBlock { hash, outcome: Outcome::SideChain }, route: None, is_new: true })
    }

    /// [Seals](Self::seal) a block that is given by its changes, which are applied in order to its parent's state. The
    /// header's state root must confirm them, or nothing is written.
    ///
    /// `empty` says what becomes of an account that the changes leave empty.
    pub fn seal_changes(
        &mut self,
        changes: Vec<Change>,
        empty: EmptyAccounts,
        block: impl Into<NewBlock<H>>,
        is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool,
    ) -> Result<SealedBlock> {
        let (block, view) = (block.into(), self.chain.view());
        // Its parent's state may be gone by now.
        if let Some(known) = view.find(block.header.block_hash())? {
            check_records(&view, &block.records)?;
            return Ok(self.seal_again(&view, known, block.records, is_better)?.sync_cache());
        }
        let mut state = self.draft(BlockId::Hash(view.parent_of(&block.header)?.hash()))?;
        state.prefetch(&Vec::from_iter(BTreeSet::from_iter(changes.iter().map(Change::address))))?;
        changes.into_iter().try_for_each(|change| state.apply_change(change))?;
        state.commit(empty)?;
        self.seal(state, block, is_better)
    }

    /// Drafts a child of `parent`, has `change` write to it, commits it, and [seals](Self::seal) it as the block that
    /// `block` makes from the parent and the new state root.
    ///
    /// Accounts that `change` leaves touched and empty are removed, unless it [ends](State::end_transaction) the
    /// transaction otherwise itself. An executor with errors of its own uses [`draft`](Self::draft) and `seal`.
    pub fn seal_with<N: Into<NewBlock<H>>>(
        &mut self,
        parent: BlockId,
        change: impl FnOnce(&mut State<Draft<H>>) -> erastate_account_state::Result<()>,
        block: impl FnOnce(&Sealed<H>, B256) -> N,
        is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool,
    ) -> Result<SealedBlock> {
        let mut state = self.draft(parent)?;
        change(&mut state)?;
        let root = state.commit(EmptyAccounts::Remove)?;
        let block = block(&state.backend().parent().header, root);
        self.seal(state, block, is_better)
    }

    /// Writes [records of your own](NewBlock::records) with no block, atomically.
    pub fn write_records(&mut self, records: DBTransaction) -> Result<()> {
        let view = self.chain.view();
        check_records(&view, &records)?;
        Ok(view.db.at(view.head().hash())?.commit(records)?)
    }

    fn seal_again(
        &self,
        view: &View<H>,
        block: Arc<BlockInfo<H>>,
        records: DBTransaction,
        is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool,
    ) -> Result<Written> {
        let hash = block.hash();
        if !view.is_canonical(&block)? && is_better(&block, view.head()) {
            let route = view.route_to(block.clone())?;
            return self.move_head(view, view.db.at(hash)?, records, block, &route);
        }
        let mut db = view.db.at(view.head().hash())?;
        db.commit(records)?;
        Ok(Written { db, sealed: SealedBlock { hash, outcome: Outcome::Known }, route: None, is_new: false })
    }

    /// Checks that `header` is that of the block which `state` has become.
    fn check_draft(&self, state: &State<Draft<H>>, header: &H) -> Result<()> {
        let (draft, computed, number) = (state.backend(), state.root()?, header.number());
        let parent = draft.parent();
        if draft.chain.as_ptr() != Arc::as_ptr(&self.chain.0) {
            Err(Error::ForeignDraft)
        } else if header.parent_hash() != parent.hash() {
            Err(Error::WrongParent { expected: parent.hash(), found: header.parent_hash() })
        } else if number != parent.number() + 1 {
            Err(Error::WrongNumber { expected: parent.number() + 1, found: number })
        } else if header.state_root() != computed {
            Err(Error::WrongStateRoot { number, expected: header.state_root(), computed })
        } else {
            Ok(())
        }
    }
}

/// Refuses writes to the chain's or the state's columns, and to columns that the store lacks. The store would refuse
/// those too, but as a failed write, after which the chain takes no other.
fn check_records<H: ChainHeader>(view: &View<H>, records: &DBTransaction) -> Result<()> {
    for column in BTreeSet::from_iter(records.ops.iter().map(DBOp::col)) {
        if view.blocks.columns.is_reserved(column) {
            return Err(Error::ReservedColumn(column));
        }
        view.blocks.store.has_key(column, &[])?;
    }
    Ok(())
}

impl<H: ChainHeader> fmt::Debug for Writer<'_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("chain", self.chain).finish()
    }
}
