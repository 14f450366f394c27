//! One block of a node, as the source of a forked state.

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
};

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{Address, B256, Bytes};
use erastate_account_state::{AccountProof, ProofTarget};
use erastate_chain::BlockId;
use erastate_evm::{BlockHashes, BoxError};
use erastate_witness::fork::{ForkBackend, ForkOptions, ProofSource, WantedNode};
use parking_lot::Mutex;

use crate::{Event, RequestError, Retry, Upstream, error::Halt, link::Link, node::Node};

/// How far back `BLOCKHASH` reaches.
const ANCESTORS: u64 = 256;

/// A block that is named by its hash, so that no reorg can make it another. It gives the block's state, and the hashes
/// of its ancestors.
///
/// Requests are batched and retried as those of an import are, and block the calling thread.
///
/// ```no_run
/// use erastate_account_state::{Address, U256};
/// use erastate_upstream::{BlockId, EmptyAccounts, ForkOptions, Options, State, Upstream};
///
/// let node = Upstream::new("http://127.0.0.1:8545".parse()?, Options::default());
/// let mut state = State::new(node.pin(BlockId::Finalized, |_| ())?.fork(ForkOptions::default()));
///
/// let alice = Address::repeat_byte(0xa);
/// state.add_balance(alice, U256::from(10))?;
/// let root = state.commit(EmptyAccounts::Remove)?;
/// state.prove_account(alice)?.verify(root)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct PinnedBlock {
    requests: Requests,
    header: Arc<Sealed<Header>>,
    /// A child whose changes are being made again, and whose proofs therefore show what its deletions need.
    child: Option<Arc<Sealed<Header>>>,
    /// Those that have been needed so far, from the parent backwards.
    ancestors: Arc<Mutex<Vec<Sealed<Header>>>>,
}

#[derive(Clone)]
struct Requests {
    upstream: Upstream,
    on_retry: Arc<dyn Fn(&Retry) + Send + Sync>,
}

impl Requests {
    fn with_link<T>(&self, work: impl FnOnce(&mut Link) -> Result<T, RequestError>) -> Result<T, RequestError> {
        let mut observe = |event: Event<'_>| {
            if let Event::Retry(retry) = event {
                (self.on_retry)(retry);
            }
        };
        work(&mut self.upstream.link(&AtomicBool::new(false), &mut observe)?)
    }
}

impl Upstream {
    /// Pins the block that the node knows as `block` now. Its header is checked against its hash, and all else against
    /// that header. `on_retry` is told of each failed request that is made again, now and later.
    pub fn pin(
        &self,
        block: BlockId,
        on_retry: impl Fn(&Retry) + Send + Sync + 'static,
    ) -> Result<PinnedBlock, RequestError> {
        let requests = Requests { upstream: self.clone(), on_retry: Arc::new(on_retry) };
        let header = requests.with_link(|link| Self::header(block, link))?.into();
        Ok(PinnedBlock { requests, header, child: None, ancestors: Arc::default() })
    }
}

impl PinnedBlock {
    /// The block's header.
    pub fn header(&self) -> &Sealed<Header> {
        &self.header
    }

    /// A backend for the state after the block. The node needs `eth_getProof` and `eth_getCode` at that block.
    pub fn fork(&self, options: ForkOptions) -> ForkBackend {
        ForkBackend::new(self.header.state_root, Arc::new(self.clone()), options)
    }

    /// The parent, for executing this block again.
    pub(crate) fn parent(&self) -> Result<Self, RequestError> {
        let header = self.ask(|node, block| node.header_by_hash(block.parent_hash))?.into();
        Ok(Self {
            requests: self.requests.clone(),
            header,
            child: Some(self.header.clone()),
            ancestors: Arc::default(),
        })
    }

    pub(crate) fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Node, &Sealed<Header>) -> Result<T, Halt> + Send + 'static,
    ) -> Result<T, RequestError> {
        let header = self.header.clone();
        self.requests.with_link(|link| Ok(link.ask(move |node| work(node, &header))?))
    }

    /// The ancestor with this number, or the block itself. `None` if `BLOCKHASH` in a child cannot reach it.
    pub(crate) fn ancestor(&self, number: u64) -> Result<Option<Sealed<Header>>, RequestError> {
        let Some(depth @ ..ANCESTORS) = self.header.number.checked_sub(number) else { return Ok(None) };
        let ancestors = &mut *self.ancestors.lock();
        while (ancestors.len() as u64) < depth {
            let hash = ancestors.last().unwrap_or(&self.header).parent_hash;
            ancestors.push(self.ask(move |node, _| node.header_by_hash(hash))?);
        }
        Ok(Some(depth.checked_sub(1).map_or(&*self.header, |index| &ancestors[index as usize]).clone()))
    }

    /// The ancestors that have been fetched, oldest first, and then the block.
    pub(crate) fn fetched_headers(&self) -> Vec<Bytes> {
        let ancestors = self.ancestors.lock();
        ancestors.iter().rev().chain([&*self.header]).map(|header| alloy_rlp::encode(header.inner()).into()).collect()
    }
}

impl ProofSource for PinnedBlock {
    fn proofs(&self, targets: &[ProofTarget]) -> Result<Vec<AccountProof>, BoxError> {
        let targets = targets.to_vec();
        Ok(self.ask(move |node, block| node.proofs(block, &targets))?)
    }

    fn code(&self, address: Address, _: B256) -> Result<Bytes, BoxError> {
        Ok(self.ask(move |node, block| node.code(block, address))?)
    }

    fn find_node(&self, wanted: &WantedNode) -> Result<Vec<Bytes>, BoxError> {
        let (wanted, child) = (wanted.clone(), self.child.clone());
        Ok(self.ask(move |node, block| node.find_node(block, child.as_deref(), &wanted))?)
    }
}

/// For a child of the block.
impl BlockHashes for PinnedBlock {
    fn block_hash(&self, number: u64) -> Result<B256, BoxError> {
        Ok(self.ancestor(number)?.ok_or("it is not among the last 256 up to the pinned block")?.hash())
    }
}

impl fmt::Debug for PinnedBlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PinnedBlock").field("hash", &self.header.hash()).finish_non_exhaustive()
    }
}
