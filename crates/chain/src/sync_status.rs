//! How a chain stands against the node or the sequencer that its blocks come from.

use std::time::{Duration, Instant, SystemTime};

use alloy_primitives::B256;
use erastate_kv::{DBTransaction, Store};
use serde::{Deserialize, Serialize};

use crate::{Chain, ChainHeader, Columns, Error, Result, chain::Role, records};

const KEY: &[u8] = b"sync";

/// A change that is only one of time is stored no more often than this.
const WRITE_INTERVAL: Duration = Duration::from_millis(500);

/// What a chain's writer has told of the source of its blocks. All is 0 or `None` if it has told nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SyncStatus {
    /// The number of the source's head.
    pub source_head: Option<u64>,
    /// The number of the chain's head when it began to catch up.
    pub starting_block: u64,
    /// The last moment at which the chain is known to have had the source's head.
    pub level_at: Option<SystemTime>,
    /// How many failed requests to the source have been tried again.
    pub retries: u64,
    /// Why no block is imported. It lapses when the head moves.
    pub stopped: Option<String>,
}

/// A status, and the head that it was told at.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SyncRecord {
    status: SyncStatus,
    head: B256,
    /// When this process last stored it.
    #[serde(skip)]
    written: Option<Instant>,
}

impl SyncRecord {
    /// Nothing else depends on the record, and the writer's next report replaces it. So damage to it is only told.
    pub(crate) fn read(store: &dyn Store, columns: Columns, head: B256) -> Result<Self> {
        let (name, parse) = (|| "the record of its source".into(), |json: &[u8]| serde_json::from_slice(json).ok());
        match records::get(store, columns.chain(), KEY, name, parse) {
            Err(damage @ Error::Corrupt(_)) => Ok(Self {
                status: SyncStatus { stopped: Some(damage.to_string()), ..Default::default() },
                head,
                written: None,
            }),
            read => Ok(read?.unwrap_or_default()),
        }
    }

    fn status_at(&self, head: B256) -> SyncStatus {
        SyncStatus { stopped: self.status.stopped.clone().filter(|_| self.head == head), ..self.status.clone() }
    }
}

impl<H: ChainHeader> Chain<H> {
    /// What the writer has [reported](Self::report_sync), in this process or as of the last catch-up. It reads no store.
    pub fn sync_status(&self) -> SyncStatus {
        self.0.sync.read().status_at(self.view().head().hash())
    }

    /// Changes the [status](Self::sync_status), and stores it for followers. Any thread of the writing process may.
    pub fn report_sync(&self, change: impl FnOnce(&mut SyncStatus)) -> Result<()> {
        if self.0.role == Role::Follower {
            return Err(Error::ReadOnly);
        }
        // Readers do not wait for the store, and reports reach it in order.
        let (view, old) = (self.view(), self.0.sync.upgradable_read());
        let mut new = SyncRecord { status: old.status_at(view.head().hash()), head: view.head().hash(), ..*old };
        change(&mut new.status);
        let is_news = SyncStatus { level_at: old.status.level_at, ..new.status.clone() } != old.status;
        let mut outcome = Ok(());
        if is_news || new.status != old.status && old.written.is_none_or(|time| time.elapsed() >= WRITE_INTERVAL) {
            let (json, mut batch) = (serde_json::to_vec(&new).map_err(std::io::Error::from)?, DBTransaction::new());
            records::put(&mut batch, view.blocks.columns.chain(), KEY, json);
            (outcome, new.written) = (view.blocks.store.write(batch), Some(Instant::now()));
        }
        *parking_lot::RwLockUpgradableReadGuard::upgrade(old) = new;
        Ok(outcome?)
    }
}
