//! Polled filters, for logs and for blocks.

use std::{
    collections::HashMap,
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Instant,
};

use alloy_primitives::{B256, U256};
use erastate_chain::Chain;
use erastate_client::logs::Log;
use erastate_server::{Caller, Failure, Limits, Methods};
use parking_lot::Mutex;
use serde::Serialize;

use super::logs::Query;
use crate::{
    arguments::AnyCase,
    context::Result,
    feeds::{BlockFeed, LogFeed},
};

pub(super) fn register(methods: &mut Methods<Chain>, limits: Limits) {
    let shared = Arc::new(Filters { limits, installed: Mutex::default() });
    let filters = shared.clone();
    methods.add("eth_newFilter", move |chain, (AnyCase::<Query>(query),)| {
        let feed = LogFeed::new(chain, &query)?;
        filters.install(feed.weight(), Filter::Logs(feed.into(), query.into()))
    });
    let filters = shared.clone();
    methods
        .add("eth_newBlockFilter", move |chain, ()| filters.install(1, Filter::Blocks(BlockFeed::new(chain).into())));
    let filters = shared.clone();
    methods.add_heavy("eth_getFilterChanges", move |chain, (id,), caller| {
        filters.poll(id)?.changes(chain, &limits, caller)
    });
    let filters = shared.clone();
    methods.add_heavy("eth_getFilterLogs", move |chain, (id,), caller| match &*filters.poll(id)? {
        Filter::Logs(_, query) => query.logs(chain, &limits, caller),
        Filter::Blocks(_) => Err(not_found()),
    });
    methods.add("eth_uninstallFilter", move |_, (id,): (U256,)| {
        Ok(shared.installed.lock().remove(&id).is_some_and(|filter| shared.is_alive(&filter)))
    });
}

enum Filter {
    Logs(Mutex<LogFeed>, Box<Query>),
    Blocks(Mutex<BlockFeed>),
}

#[derive(Serialize)]
#[serde(untagged)]
enum Changes {
    Logs(Vec<Log>),
    Blocks(Vec<B256>),
}

impl Filter {
    /// What is left over comes with the next poll.
    fn changes(&self, chain: &Chain, limits: &Limits, caller: &Caller) -> Result<Changes> {
        Ok(match self {
            Self::Logs(feed, _) => Changes::Logs(feed.lock().next(chain, limits.logs, caller)?),
            Self::Blocks(feed) => {
                Changes::Blocks(feed.lock().next(chain, limits.page_size)?.iter().map(|block| block.hash()).collect())
            }
        })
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
    fn install(&self, weight: u32, filter: Filter) -> Result<U256> {
        let (installed, limit) = (&mut *self.installed.lock(), self.limits.filters);
        installed.retain(|_, filter| self.is_alive(filter));
        if weight > limit - installed.values().map(|filter| filter.weight).sum::<u32>() {
            return Err(Failure::over_limit(format!("too many filters: the limit is {limit}")));
        }
        let id = U256::from_limbs_slice(&[0, 1].map(|limb| RandomState::new().hash_one(limb)));
        installed.insert(id, Installed { filter: filter.into(), weight, polled: Instant::now() });
        Ok(id)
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
