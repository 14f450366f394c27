//! Polled filters, for logs and for blocks.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Instant,
};

use alloy_primitives::{B256, U256};
use erastate_chain::{Chain, Cursor, ErrorKind, ReadError};
use erastate_client::logs::Log;
use erastate_server::{Caller, Failure, Limits, Methods};
use parking_lot::Mutex;
use serde::{Serialize, Serializer};

use super::logs;
use crate::{
    arguments::AnyCase,
    context::Result,
    feeds::{self, LogFeed},
};

pub(super) fn register(methods: &mut Methods<Chain>, limits: Limits) {
    let shared = Arc::new(Filters { limits, installed: Mutex::default() });
    let filters = shared.clone();
    methods.add("eth_newFilter", move |chain, (AnyCase(query),)| {
        filters.install(chain, Some(LogFeed::new(chain, query)?))
    });
    let filters = shared.clone();
    methods.add("eth_newBlockFilter", move |chain, ()| filters.install(chain, None));
    let filters = shared.clone();
    methods.add_heavy("eth_getFilterChanges", move |chain, (id,), caller| filters.changes(chain, id, caller));
    let filters = shared.clone();
    methods.add_heavy("eth_getFilterLogs", move |chain, (id,), caller| match &filters.poll(id)?.logs {
        Some(feed) => feed.query.logs(chain, &limits, caller),
        None => Err(not_found()),
    });
    methods.add("eth_uninstallFilter", move |_, (id,): (U256,)| {
        Ok(shared.installed.lock().remove(&id).is_some_and(|filter| shared.is_alive(&filter)))
    });
}

struct Filter {
    /// `None` in a filter for blocks.
    logs: Option<LogFeed>,
    cursor: Mutex<Cursor>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Changes {
    Logs(Vec<Log>),
    Blocks(Vec<B256>),
}

/// The result of a poll. If it cannot be written, as for want of memory, its changes come again with the next.
struct Polled {
    changes: Changes,
    filter: Arc<Filter>,
    before: Cursor,
}

impl Serialize for Polled {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.changes.serialize(serializer).inspect_err(|_| *self.filter.cursor.lock() = self.before.clone())
    }
}

struct Filters {
    limits: Limits,
    installed: Mutex<HashMap<U256, Installed>>,
}

struct Installed {
    filter: Arc<Filter>,
    weight: u32,
    polled: Instant,
}

impl Filters {
    fn is_alive(&self, filter: &Installed) -> bool {
        filter.polled.elapsed() < self.limits.filter_time
    }

    /// Whoever knows the id can take the filter's changes, so it is random.
    fn install(&self, chain: &Chain, logs: Option<LogFeed>) -> Result<U256> {
        let weight = logs.as_ref().map_or(1, LogFeed::weight);
        let filter = Filter { logs, cursor: feeds::at_head(chain).into() };
        let (installed, limit) = (&mut *self.installed.lock(), self.limits.filters);
        installed.retain(|_, filter| self.is_alive(filter));
        if weight > limit - installed.values().map(|filter| filter.weight).sum::<u32>() {
            return Err(Failure::over_limit(format!("too many filters: the limit is {limit}")));
        }
        let id = U256::from_limbs_slice(&[0, 1].map(|limb| RandomState::new().hash_one(limb)));
        installed.insert(id, Installed { filter: filter.into(), weight, polled: Instant::now() });
        Ok(id)
    }

    /// What a reply has no room for comes with the next poll.
    fn changes(&self, chain: &Chain, id: U256, caller: &Caller) -> Result<Polled> {
        let (filter, limits) = (self.poll(id)?, &self.limits);
        let mut cursor = filter.cursor.lock();
        let mut next = cursor.clone();
        let changes = match &filter.logs {
            Some(feed) => feed.next(chain, &mut next, limits.logs, limits).map(Changes::Logs),
            None => feeds::next_blocks(chain, &mut next, limits.page_size)
                .map(|blocks| Changes::Blocks(blocks.iter().map(|block| block.hash()).collect())),
        };
        match &changes {
            // It has fallen behind what the store keeps, and can never go on.
            Err(error) if error.kind() == ErrorKind::ExpiredHistory => drop(self.installed.lock().remove(&id)),
            Ok(Changes::Logs(found)) => logs::reserve(caller, found)?,
            _ => caller.check()?,
        }
        Ok(Polled { changes: changes?, filter: filter.clone(), before: std::mem::replace(&mut *cursor, next) })
    }

    fn poll(&self, id: U256) -> Result<Arc<Filter>> {
        let installed = &mut *self.installed.lock();
        let found = installed.get_mut(&id).filter(|filter| self.is_alive(filter)).ok_or_else(not_found)?;
        found.polled = Instant::now();
        Ok(found.filter.clone())
    }
}

/// Libraries look for these words, and then install the filter again.
fn not_found() -> Failure {
    Failure::refused("filter not found")
}
