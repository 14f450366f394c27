//! Writes a whole state as JSON, in the two forms of `geth dump`. `erastate-genesis` reads them.
//!
//! Accounts and slots come in the order of their hashed keys, and none is left out. One whose address or slot number
//! the store does not know is named `pre(0x…)`, after its hashed key.
//!
//! ```
//! use erastate_chain::{Address, BlockId, COLUMNS, Chain, Genesis, GenesisAccount, Header, Options, U256, dump, in_memory};
//!
//! let genesis = Genesis::new(7, |state_root| Header { state_root, ..Header::default() });
//! let account = (Address::with_last_byte(0xa), GenesisAccount { balance: U256::from(5), ..Default::default() });
//! let chain = Chain::init(in_memory(COLUMNS), genesis, [account], Options::default())?;
//!
//! let mut text = Vec::new();
//! let options = dump::Options::default().form(dump::Form::Lines);
//! let written = chain.dump(BlockId::Latest, &options, &mut text, |_| {})?;
//! assert_eq!((written.accounts, written.next), (1, None));
//! assert!(String::from_utf8(text)?.contains(r#"{"balance":"5","nonce":0,"#));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod json;
mod writer;

use std::io::Write;

use alloy_primitives::B256;
use erastate_account_state::{EMPTY_ROOT, ListedAccount};

use self::writer::Writer;
use crate::{BlockId, Chain, ChainHeader, Error, Result};

/// How many accounts, or slots, are in memory at once.
const PAGE: usize = 1024;

/// How a dump is laid out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Form {
    /// One indented object, with `root`, `accounts` and, if accounts remain, `next`.
    #[default]
    Indented,
    /// The same object on one line.
    Compact,
    /// JSON Lines: the root, and then one account on each line.
    Lines,
}

/// What a dump holds. The default is everything, indented.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    form: Form,
    start: B256,
    limit: u64,
    code: bool,
    storage: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self { form: Form::default(), start: B256::ZERO, limit: u64::MAX, code: true, storage: true }
    }
}

impl Options {
    /// Sets the layout.
    #[must_use]
    pub fn form(self, form: Form) -> Self {
        Self { form, ..self }
    }

    /// Leaves out the accounts whose hashed key is below this one.
    #[must_use]
    pub fn start(self, start: B256) -> Self {
        Self { start, ..self }
    }

    /// Stops after this many accounts.
    #[must_use]
    pub fn limit(self, limit: u64) -> Self {
        Self { limit, ..self }
    }

    /// Sets whether code is written. Its hash always is.
    #[must_use]
    pub fn code(self, code: bool) -> Self {
        Self { code, ..self }
    }

    /// Sets whether slots are written. Their root always is.
    #[must_use]
    pub fn storage(self, storage: bool) -> Self {
        Self { storage, ..self }
    }
}

/// How far a dump has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// The number of the block whose state it is.
    pub block: u64,
    /// Accounts so far.
    pub accounts: u64,
    /// Slots so far.
    pub slots: u64,
    /// How many of those accounts and slots have only a hashed key.
    pub without_preimage: u64,
    /// The hashed key of the first account that is not yet written; `None` after the last.
    pub next: Option<B256>,
}

impl<H: ChainHeader> Chain<H> {
    /// Writes the state after a block, and calls `progress` after each page of accounts or slots. Memory does not grow
    /// with the state.
    ///
    /// The block is chosen once, so new blocks and reorgs do not mix states. If they prune it, this fails.
    pub fn dump(
        &self,
        id: BlockId,
        options: &Options,
        out: impl Write,
        progress: impl FnMut(&Written),
    ) -> Result<Written> {
        let header = self.query(id, |header, _| Ok(header.clone()))?;
        let writer = Writer::begin(out, options.form, header.state_root()).map_err(Error::Output)?;
        let written = Written { block: header.number(), next: Some(options.start), ..Written::default() };
        Dumper { chain: self, block: BlockId::Hash(header.hash()), options, writer, written, progress }.run()
    }
}

/// A query may run twice, so each only reads a page, which is written after it returns.
struct Dumper<'a, H, W: Write, P> {
    chain: &'a Chain<H>,
    block: BlockId,
    options: &'a Options,
    writer: Writer<W>,
    written: Written,
    progress: P,
}

impl<H: ChainHeader, W: Write, P: FnMut(&Written)> Dumper<'_, H, W, P> {
    fn run(mut self) -> Result<Written> {
        while let Some(start) = self.written.next {
            let count = (self.options.limit - self.written.accounts).min(PAGE as u64) as usize;
            let page = self.chain.query(self.block, |_, state| Ok(state.accounts(start, count)?))?;
            for listed in &page.entries {
                self.written.next = Some(listed.key);
                self.account(listed)?;
            }
            self.written.next = page.next;
            (self.progress)(&self.written);
            if self.written.accounts == self.options.limit {
                break;
            }
        }
        self.writer.end(self.written.next).map_err(Error::Output)?;
        Ok(self.written)
    }

    fn account(&mut self, listed: &ListedAccount) -> Result<()> {
        self.writer.begin_account(listed).map_err(Error::Output)?;
        if self.options.code && listed.account.info().has_code() {
            let code = self.chain.query(self.block, |_, state| Ok(state.code_by_hash(listed.account.code_hash)?))?;
            self.writer.code(&code).map_err(Error::Output)?;
        }
        if self.options.storage && listed.account.storage_root != EMPTY_ROOT {
            self.storage(listed)?;
        }
        self.written.accounts += 1;
        self.written.without_preimage += u64::from(listed.address.is_none());
        self.writer.end_account(listed).map_err(Error::Output)
    }

    fn storage(&mut self, owner: &ListedAccount) -> Result<()> {
        self.writer.begin_storage().map_err(Error::Output)?;
        let mut next = Some(B256::ZERO);
        while let Some(start) = next {
            let page = self.chain.query(self.block, |_, state| Ok(state.listed_storage(owner, start, PAGE)?))?;
            for listed in &page.entries {
                self.writer.slot(listed).map_err(Error::Output)?;
                self.written.slots += 1;
                self.written.without_preimage += u64::from(listed.slot.is_none());
            }
            next = page.next;
            (self.progress)(&self.written);
        }
        self.writer.end_storage().map_err(Error::Output)
    }
}
