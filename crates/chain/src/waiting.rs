//! Creating a store that joins its chain later, and so needs no first accounts.

use std::sync::Arc;

use alloy_consensus::Header;
use erastate_kv::{DBTransaction, Store};
use erastate_rules::ChainRules;

use crate::{
    ChainHeader, Manifest, Options, Result, Settings,
    block_store::BlockStore,
    genesis::{FirstBlock, manifest_in},
};

/// A store that knows its chain and has no state. It cannot be opened until a [`Join`](crate::snapshot::Join) or a
/// [snapshot](crate::snapshot) has given it one.
#[derive(Debug)]
pub struct WaitingStore<H = Header> {
    manifest: Manifest,
    /// The header and the body of block 0.
    genesis: Option<(H, Vec<u8>)>,
}

impl<H: ChainHeader> WaitingStore<H> {
    /// For the chain with this id that begins with this header and body.
    pub fn new(chain_id: u64, genesis: H, body: Vec<u8>) -> Self {
        Self { manifest: Manifest::new(chain_id, None), genesis: Some((genesis, body)) }
    }

    /// As [`new`](Self::new), for a chain that `erastate-client` executes under these rules.
    pub fn with_rules(rules: ChainRules, genesis: H, body: Vec<u8>) -> Self {
        Self { manifest: Manifest::new(rules.chain_id(), Some(rules)), genesis: Some((genesis, body)) }
    }

    /// For a [state-only](Manifest::is_state_only) store of the chain with this id.
    pub fn state_only(chain_id: u64) -> Self {
        Self { manifest: Manifest { state_only: true, ..Manifest::new(chain_id, None) }, genesis: None }
    }

    /// Sets what the store keeps.
    #[must_use]
    pub fn settings(self, settings: Settings) -> Self {
        Self { manifest: Manifest { settings, ..self.manifest }, ..self }
    }

    /// Creates it in an empty store, and returns the manifest that the store then has.
    ///
    /// A store that already holds this chain with these settings is left as it is, but takes these rules if it is still
    /// waiting. Any other store is refused.
    pub fn create(self, store: Arc<dyn Store>, options: Options) -> Result<Manifest> {
        let (blocks, manifest) =
            (BlockStore::new(store, options.columns), Manifest { awaits_state: true, ..self.manifest });
        let stored = manifest_in(&blocks, &manifest)?;
        let (manifest, batch) = match self.genesis {
            Some((header, body)) => {
                let first = FirstBlock::new(manifest, header, body)?;
                (first.manifest.clone(), first.into_batch(&blocks))
            }
            None => {
                let mut batch = DBTransaction::new();
                manifest.write(&mut batch, blocks.columns);
                (manifest, batch)
            }
        };
        stored.as_ref().map(|stored| stored.check_same_chain(&manifest)).transpose()?;
        if let Some(joined) = stored.filter(|stored| !stored.awaits_state) {
            return Ok(joined);
        }
        blocks.store.write(batch)?;
        blocks.store.sync()?;
        Ok(manifest)
    }
}
