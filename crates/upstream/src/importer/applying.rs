//! Importing blocks as lists of changes, with no EVM. The header's state root decides whether they are right.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use alloy_consensus::{Header, Sealed};
use alloy_eips::BlockNumHash;
use alloy_primitives::B256;
use erastate_chain::{BlockId, Chain, Change, Draft, EmptyAccounts, Outcome, State, Writer, fork_choice};
use erastate_client::ImportStats;

use super::Importer;
use crate::{
    Error, Event,
    block::Outline,
    changes::{ChangedBlock, Changes, Keys, Source, outside},
    error::Halt,
    link::Link,
    node::{Barrier, Detail, SourceChoice, Tip},
};

/// Traces do not say whether EIP-161 is in force, so the root is asked about both rules. The usual one comes first.
const BOTH_RULES: &[EmptyAccounts] = &[EmptyAccounts::Remove, EmptyAccounts::Keep];

type Written = erastate_account_state::Result<()>;

/// What came of an attempt to store a block.
enum Attempt {
    Sealed(Outcome),
    /// The state had this root, which is not the header's.
    OtherRoot(B256),
}

pub(crate) struct Applying<'a> {
    chain: &'a Chain,
    writer: Writer<'a>,
    stats: ImportStats,
    choice: Arc<SourceChoice>,
    /// The source that the observer has last been told of.
    reported: Option<Source>,
}

impl<'a> Applying<'a> {
    pub(crate) fn new(chain: &'a Chain) -> Result<Self, Error> {
        if !chain.manifest().is_state_only() {
            return Err(Error::NotStateOnly);
        }
        let (writer, stats) = (chain.writer()?, ImportStats::default());
        Ok(Self { chain, writer, stats, choice: Arc::new(SourceChoice::new()), reported: None })
    }

    fn apply(&mut self, link: &mut Link<'_>, block: &ChangedBlock) -> Result<(), Halt> {
        let Outline { header, transactions, .. } = &block.outline;
        let (number, hash, from) = (header.number, header.hash(), self.chain.head().number);
        let _span = tracing::debug_span!("block", number, %hash).entered();
        if self.reported.replace(block.source) != Some(block.source) {
            tracing::info!(method = block.source.method(), number, "found a source of changes");
            link.tell(Event::Source { method: block.source.method(), number });
        }
        let outcome = if self.chain.view().find(hash)?.is_some() {
            self.stats.skipped += 1;
            Outcome::Known
        } else {
            let outcome = self.store(link, block)?;
            self.stats.imported += 1;
            self.stats.transactions += *transactions as u64;
            self.stats.gas = self.stats.gas.saturating_add(header.gas_used);
            outcome
        };
        if matches!(outcome, Outcome::Reorganized { .. }) {
            self.stats.reorgs += 1;
            link.tell(Event::Reorg { from, to: number });
        }
        link.tell(Event::Applied { number, hash, outcome, stats: &self.stats });
        Ok(())
    }

    fn store(&mut self, link: &mut Link<'_>, block: &ChangedBlock) -> Result<Outcome, Halt> {
        let ChangedBlock { outline, source, changes } = block;
        let header = &outline.header;
        let attempt = match changes {
            Changes::Complete(changes, empty) => self.try_seal(header, &[*empty], |state, empty| {
                write(state, changes)?;
                state.end_transaction(empty)
            })?,
            Changes::Traced { transactions, balances } => self.try_seal(header, BOTH_RULES, |state, empty| {
                outside::before_transactions(state, header)?;
                write(state, transactions)?;
                outside::after_transactions(state, outline, balances)?;
                state.end_transaction(empty)
            })?,
            Changes::WrongAccessList => {
                return Err(Halt::Refused(Error::WrongAccessList { method: source.method(), number: header.number }));
            }
        };
        match attempt {
            Attempt::Sealed(outcome) => Ok(outcome),
            Attempt::OtherRoot(computed) => self.recover(link, block, computed),
        }
    }

    /// Deals with a block whose changes have given the wrong root, `computed`.
    fn recover(&mut self, link: &mut Link<'_>, block: &ChangedBlock, computed: B256) -> Result<Outcome, Halt> {
        let (header, method) = (&block.outline.header, block.source.method());
        let (number, expected) = (header.number, header.state_root);
        // Some sources go by the block's number, so after a reorg they give the changes of another block.
        if link.hash_at(number)? != header.hash() {
            return Err(Halt::Inconsistent(format!("the node's chain changed at or before block {number}")));
        }
        let wrong_root = |reread| Error::WrongStateRoot { method, number, expected, computed, reread };
        let Changes::Traced { transactions, balances } = &block.changes else {
            return Err(Halt::Refused(wrong_root(None)));
        };

        // Every tracer leaves something out, so the last resort is to read all that the block may have written.
        tracing::debug!(number, method, "the traces give another root, so the block's accounts are read");
        let (keys, source, own_header) =
            (Keys::of(&block.outline, transactions, balances), block.source, header.clone());
        let unread = |reason| wrong_root(Some(format!("its accounts cannot be read instead: {reason}").into()));
        let accounts = link.ask(move |node| node.reread(&own_header, source, keys)).map_err(|halt| match halt {
            Halt::Inconsistent(reason) | Halt::Missing(reason) => Halt::Inconsistent(unread(reason).to_string()),
            Halt::Expired(reason) | Halt::Refused(Error::Refused(reason)) => Halt::Refused(unread(reason)),
            other => other,
        })?;
        let write = |state: &mut _, empty| accounts.iter().try_for_each(|account| account.write(state, empty));
        match self.try_seal(header, BOTH_RULES, write)? {
            Attempt::Sealed(outcome) => Ok(outcome),
            Attempt::OtherRoot(_) => {
                Err(Halt::Refused(wrong_root(Some("its accounts, read from the node, do not give it either".into()))))
            }
        }
    }

    /// Has `write` change the parent's state under each of `rules` in turn, and seals the first state that has the
    /// header's root. If none has, the result is the first root.
    fn try_seal(
        &mut self,
        header: &Sealed<Header>,
        rules: &[EmptyAccounts],
        write: impl Fn(&mut State<Draft>, EmptyAccounts) -> Written,
    ) -> erastate_chain::Result<Attempt> {
        let mut first_root = None;
        for &empty in rules {
            let (started, mut state) = (Instant::now(), self.writer.draft(BlockId::Hash(header.parent_hash))?);
            write(&mut state, empty)?;
            let written = Instant::now();
            let root = state.commit(EmptyAccounts::Keep)?;
            let committed = Instant::now();
            self.stats.read_time += written - started;
            self.stats.root_time += committed - written;
            if root == header.state_root {
                let sealed = self.writer.seal(state, header.inner().clone(), fork_choice::always)?;
                self.stats.write_time += committed.elapsed();
                return Ok(Attempt::Sealed(sealed.outcome));
            }
            first_root.get_or_insert(root);
        }
        Ok(Attempt::OtherRoot(first_root.unwrap_or_default()))
    }
}

/// Applies `changes` in order, after reading their accounts in one batch.
fn write(state: &mut State<Draft>, changes: &[Change]) -> Written {
    state.prefetch(&Vec::from_iter(BTreeSet::from_iter(changes.iter().map(Change::address))))?;
    changes.iter().try_for_each(|change| state.apply_change(change.clone()))
}

impl Importer for Applying<'_> {
    const DETAIL: Detail = Detail::Header;

    fn stats(&self) -> &ImportStats {
        &self.stats
    }

    fn tip(&mut self, link: &mut Link<'_>) -> Result<Tip, Halt> {
        link.ask(|node| node.tip(&Barrier::default()))
    }

    fn import(&mut self, link: &mut Link<'_>, base: BlockNumHash, head: BlockNumHash) -> Result<(), Halt> {
        let choice = self.choice.clone();
        link.stream(
            move |node, outbox| node.download_changes(base, head, &choice, outbox),
            |link, block| self.apply(link, &block),
        )
    }

    fn set_head(&mut self, hash: B256) -> Result<(), Error> {
        self.writer.set_head(hash)?;
        Ok(())
    }

    fn set_safe(&mut self, hash: B256) -> Result<(), Error> {
        Ok(self.writer.set_safe(hash)?)
    }

    fn set_finalized(&mut self, hash: B256) -> Result<(), Error> {
        Ok(self.writer.set_finalized(hash)?)
    }
}
