//! `eth_getLogs`, and the filter object that subscriptions and polled filters take too.

use std::{ops::RangeInclusive, time::Instant};

use alloy_primitives::{B256, U64};
use erastate_chain::{BlockId, Chain, Error as ChainError, View};
use erastate_client::logs::{Log, LogFilter, LogSearch, MAX_TOPICS};
use erastate_server::{BlockRef, Caller, Failure, Limits, Methods, Object};
use serde::{Deserialize, de::Error as _};
use serde_json::{Error, json, value::RawValue};

use crate::{
    arguments::{AnyCase, FromObject, Hash},
    context::Result,
};

/// As in geth, for the addresses and for each topic.
const MOST_CHOICES: usize = 1000;

/// The most that a log's JSON takes beside its data, and more than a reply has around its logs.
const LOG_JSON_BYTES: usize = 768;

pub(super) fn register(methods: &mut Methods<Chain>, limits: Limits) {
    methods
        .add_heavy("eth_getLogs", move |chain, (AnyCase(query),), caller| Query::logs(&query, chain, &limits, caller));
}

/// Which logs a caller wants, and of which blocks.
#[derive(Default)]
pub(crate) struct Query {
    pub(crate) filter: LogFilter,
    from: BlockRef,
    to: BlockRef,
    /// `earliest` is the oldest block that has its receipts.
    is_from_earliest: bool,
    /// In place of a range.
    block: Option<B256>,
}

impl FromObject for Query {
    fn from_object(mut object: Object<'_>) -> serde_json::Result<Self> {
        let from = object.optional::<&RawValue>("fromBlock")?.map(RawValue::get);
        let is_from_earliest = from == Some(r#""earliest""#);
        let from: Option<BlockRef> = from.map(serde_json::from_str).transpose()?;
        let (to, block) = (object.optional("toBlock")?, object.optional("blockHash")?);
        if block.is_some() && from.or(to).is_some() {
            return Err(Error::custom("cannot specify both blockHash and fromBlock or toBlock"));
        }
        let mut filter = LogFilter::default().addresses(choices(object.optional("address")?)?);
        let topics: Vec<Option<&RawValue>> = object.optional("topics")?.unwrap_or_default();
        if topics.len() > MAX_TOPICS {
            return Err(Error::custom(format!("too many topics: a log has at most {MAX_TOPICS}")));
        }
        for topic in topics {
            // One `null` among the choices allows any.
            let choices: Option<Vec<Hash>> = choices(topic)?.into_iter().collect();
            filter = filter.next_topic(choices.into_iter().flatten().map(|Hash(topic)| topic));
        }
        Ok(Self {
            filter,
            from: from.unwrap_or_default(),
            to: to.unwrap_or_default(),
            is_from_earliest,
            block: block.map(|Hash(hash)| hash),
        })
    }
}

/// One value, a list of them, or none.
fn choices<'a, T: Deserialize<'a>>(json: Option<&'a RawValue>) -> serde_json::Result<Vec<T>> {
    let choices: Vec<T> = match json.map(RawValue::get) {
        None => Vec::new(),
        Some(list) if list.starts_with('[') => serde_json::from_str(list)?,
        Some(one) => vec![serde_json::from_str(one)?],
    };
    match choices.len() {
        ..=MOST_CHOICES => Ok(choices),
        _ => Err(Error::custom(format!("too many addresses or topics in one place: the limit is {MOST_CHOICES}"))),
    }
}

/// Fails if the store keeps no receipts.
pub(crate) fn check_kept(chain: &Chain) -> Result<()> {
    match chain.manifest().settings().receipts() {
        true => Ok(()),
        false if chain.manifest().is_state_only() => {
            Err(Failure::refused("logs need receipts, and this store is state-only; ask a full node"))
        }
        false => Err(ChainError::ReceiptsOff.into()),
    }
}

/// The logs of whole blocks, as many as one reply has room for.
pub(crate) struct Page {
    pub(crate) logs: Vec<Log>,
    most: usize,
    bytes_left: usize,
}

impl Page {
    pub(crate) fn new(most: usize, limits: &Limits) -> Self {
        Self { logs: Vec::new(), most, bytes_left: (limits.response_bytes as usize).saturating_sub(LOG_JSON_BYTES) }
    }

    /// Adds one block's logs if there is room for them, or if they are the first.
    pub(crate) fn add(&mut self, logs: Vec<Log>) -> bool {
        let bytes = json_bytes(&logs);
        let fits = self.logs.len() + logs.len() <= self.most && bytes <= self.bytes_left;
        let is_added = fits || self.logs.is_empty() || logs.is_empty();
        if is_added {
            self.bytes_left = self.bytes_left.saturating_sub(bytes);
            self.logs.extend(logs);
        }
        is_added
    }
}

fn json_bytes(logs: &[Log]) -> usize {
    logs.iter().map(|log| LOG_JSON_BYTES + 2 * log.data().data.len()).sum()
}

/// Takes the memory for `logs` from what replies share. They take about half of what their JSON will.
pub(crate) fn reserve(caller: &Caller, logs: &[Log]) -> Result<()> {
    caller.reserve(json_bytes(logs) / 2)
}

impl Query {
    /// The blocks whose logs a filter reports as they come. A tag is no bound.
    pub(crate) fn watched(&self, chain: &Chain) -> Result<RangeInclusive<u64>> {
        let bound = |block: BlockRef, none| {
            Ok::<_, Failure>(if let BlockId::Number(number) = block.id(chain)? { number } else { none })
        };
        let (from, to) = (bound(self.from, 0)?, bound(self.to, u64::MAX)?);
        if from > to { Err(reversed()) } else { Ok(from..=to) }
    }

    pub(super) fn logs(&self, chain: &Chain, limits: &Limits, caller: &Caller) -> Result<Vec<Log>> {
        check_kept(chain)?;
        let (from, to) = (self.from.id(chain)?, self.to.id(chain)?);
        // The outer error is the chain's, after which the read is tried again.
        chain.read(|view| match self.block {
            Some(hash) => match view.find(hash)? {
                Some(block) => self.filter.logs_in(view, &block).map(Ok),
                None => Ok(Err(Failure::refused("unknown block"))),
            },
            None => {
                let (last, earliest) = (number(view, to)?, view.oldest_receipts().filter(|_| self.is_from_earliest));
                let first = earliest.map_or_else(|| number(view, from), |earliest| Ok(earliest.min(last)))?;
                self.search(view, first..=last, limits, caller)
            }
        })?
    }

    fn search(
        &self,
        view: &View,
        numbers: RangeInclusive<u64>,
        limits: &Limits,
        caller: &Caller,
    ) -> erastate_client::Result<Result<Vec<Log>>> {
        let (from, to) = numbers.clone().into_inner();
        if from > to {
            return Ok(Err(reversed()));
        } else if to > view.head().number() {
            return Ok(Err(Failure::invalid_params("block range extends beyond current head block")));
        }
        // A range that is too long is searched as far as it may go, so that the refusal names one that fits every limit.
        let last = to.min(from.saturating_add(limits.log_range.saturating_sub(1)));
        let (mut search, started) = (LogSearch::new(view, &self.filter, from..=last)?, Instant::now());
        let mut page = Page::new(limits.logs, limits);
        while let Some(found) = search.step()? {
            let block = search.reached().saturating_sub(1);
            if let Err(failure) = reserve(caller, &found) {
                return Ok(Err(failure));
            } else if !page.add(found) {
                let why =
                    format!("query returned more than {} results, or {} bytes", limits.logs, limits.response_bytes);
                return Ok(Err(too_much(why, from, block - 1)));
            } else if started.elapsed() > limits.call_time && block < to {
                let half = from + block.saturating_sub(from) / 2;
                return Ok(Err(too_much(format!("the search took more than {:?}", limits.call_time), from, half)));
            }
        }
        let too_long = || too_much(format!("the range has more than {} blocks", limits.log_range), from, last);
        Ok(if last < to { Err(too_long()) } else { Ok(page.logs) })
    }
}

fn number(view: &View, block: BlockId) -> erastate_chain::Result<u64> {
    if let BlockId::Number(number) = block { Ok(number) } else { Ok(view.block(block)?.number()) }
}

fn reversed() -> Failure {
    Failure::invalid_params("invalid block range params")
}

/// Indexers know these words and this data from Infura.
fn too_much(why: String, from: u64, to: u64) -> Failure {
    let failure = Failure::over_limit(format!("{why}. Try with this block range [{from:#x}, {to:#x}]."));
    failure.with_data(json!({ "from": U64::from(from), "to": U64::from(to) }))
}
