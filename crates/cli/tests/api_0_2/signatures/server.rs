//! `erastate-server`.

use alloy_primitives::{B256, Bytes, U128};
use erastate_chain::{BlockId, Chain, ChainHeader};
use erastate_server::{
    BlockRef, Caller, Config, Count, Error, Failure, Limits, MaxLag, Methods, Object, PageStart, Params, Server,
};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{value::RawValue, value::Value};
use std::{
    fmt::Debug, fmt::Display, net::SocketAddr, num::NonZeroU16, panic::RefUnwindSafe, sync::Arc,
    sync::atomic::AtomicBool, time::Duration,
};

use super::is;

implements!(BlockRef: Clone + Copy + Debug + Default + Deserialize<'static> + PartialEq + Send + Sync);
fn block_ref_id(it: BlockRef, chain: &Chain<impl ChainHeader>) -> erastate_chain::Result<BlockId> { BlockRef::id(it, chain) }

implements!(Caller: Debug + Send);
fn caller_check(it: &Caller) -> Result<(), Failure> { Caller::check(it) }
fn caller_stop_flag(it: &Caller) -> Arc<AtomicBool> { Caller::stop_flag(it) }
fn caller_reserve(it: &Caller, bytes: usize) -> Result<(), Failure> { Caller::reserve(it, bytes) }
fn caller_subscribe<T: Serialize>(it: &Caller, weight: u32, next: impl FnMut(&Caller) -> Result<Vec<T>, Failure> + Send + 'static) -> Result<U128, Failure> { Caller::subscribe(it, weight, next) }
fn caller_unsubscribe(it: &Caller, id: U128) -> Result<bool, Failure> { Caller::unsubscribe(it, id) }

implements!(Config: Clone + Debug + Default + Send + Sync);
fn config_listen(it: Config, address: SocketAddr) -> Config { Config::listen(it, address) }
fn config_limits(it: Config, limits: Limits) -> Config { Config::limits(it, limits) }
fn config_current_limits(it: &Config) -> Limits { Config::current_limits(it) }
fn config_max_lag(it: Config, max_lag: MaxLag) -> Config { Config::max_lag(it, max_lag) }
fn config_more_metrics(it: Config, write: impl Fn(&mut String) -> std::fmt::Result + Send + Sync + RefUnwindSafe + 'static) -> Config { Config::more_metrics(it, write) }
fn config_cors(it: Config, origins: impl IntoIterator<Item: Into<String>>) -> Config { Config::cors(it, origins) }

implements!(Count: Clone + Copy + Debug + Deserialize<'static> + Send + Sync);
fn count_of(value: usize) -> Count { Count(value) }

implements!(Error: Debug + Display + std::error::Error + Send + Sync);
fn error_variants(it: Error) { match it {
    Error::Listen { address, cause } => is::<(SocketAddr, std::io::Error)>((address, cause)),
    Error::Origin(a) => is::<String>(a),
    Error::Threads(a) => is::<std::io::Error>(a),
    _ => {}
} }

implements!(Failure: Clone + Debug + Display + std::error::Error + Send + Serialize + Sync);
fn failure_new(code: i32, message: impl Display) -> Failure { Failure::new(code, message) }
fn failure_with_data(it: Failure, data: impl Into<Value>) -> Failure { Failure::with_data(it, data) }
fn failure_invalid_params(message: impl Display) -> Failure { Failure::invalid_params(message) }
fn failure_not_found(message: impl Display) -> Failure { Failure::not_found(message) }
fn failure_refused(message: impl Display) -> Failure { Failure::refused(message) }
fn failure_over_limit(message: impl Display) -> Failure { Failure::over_limit(message) }
fn failure_busy(reason: impl Display) -> Failure { Failure::busy(reason) }
fn failure_reverted(message: impl Display, output: Bytes) -> Failure { Failure::reverted(message, output) }
fn failure_internal(message: impl Display) -> Failure { Failure::internal(message) }

implements!(Limits: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn limits_body_bytes_field(it: &mut Limits, value: u32) { it.body_bytes = value }
fn limits_response_bytes_field(it: &mut Limits, value: u32) { it.response_bytes = value }
fn limits_batch_length_field(it: &mut Limits, value: u32) { it.batch_length = value }
fn limits_proof_keys_field(it: &mut Limits, value: usize) { it.proof_keys = value }
fn limits_page_size_field(it: &mut Limits, value: usize) { it.page_size = value }
fn limits_call_gas_field(it: &mut Limits, value: u64) { it.call_gas = value }
fn limits_call_time_field(it: &mut Limits, value: Duration) { it.call_time = value }
fn limits_logs_field(it: &mut Limits, value: usize) { it.logs = value }
fn limits_log_range_field(it: &mut Limits, value: u64) { it.log_range = value }
fn limits_filters_field(it: &mut Limits, value: u32) { it.filters = value }
fn limits_filter_time_field(it: &mut Limits, value: Duration) { it.filter_time = value }
fn limits_connections_field(it: &mut Limits, value: u32) { it.connections = value }
fn limits_idle_time_field(it: &mut Limits, value: Duration) { it.idle_time = value }
fn limits_heavy_calls_field(it: &mut Limits, value: Option<NonZeroU16>) { it.heavy_calls = value }
fn limits_queued_calls_field(it: &mut Limits, value: u16) { it.queued_calls = value }
fn limits_queue_time_field(it: &mut Limits, value: Duration) { it.queue_time = value }
fn limits_memory_bytes_field(it: &mut Limits, value: usize) { it.memory_bytes = value }
const _: Limits = Limits::DEFAULT;
fn limits_page(it: &Limits, count: Option<Count>) -> usize { Limits::page(it, count) }

implements!(MaxLag: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn max_lag_blocks_field(it: &mut MaxLag, value: u64) { it.blocks = value }
fn max_lag_time_field(it: &mut MaxLag, value: Duration) { it.time = value }
fn max_lag_head_age_field(it: &mut MaxLag, value: Option<Duration>) { it.head_age = value }
const _: MaxLag = MaxLag::DEFAULT;

implements!(Methods<()>: Debug + Send + Sync);
fn methods_new<C: Send + Sync + 'static>(context: C) -> Methods<C> { Methods::<C>::new(context) }
fn methods_add<C: Send + Sync + 'static, P: Params, T: Serialize>(it: &mut Methods<C>, name: &'static str, method: impl Fn(&C, P) -> Result<T, Failure> + Send + Sync + 'static) { Methods::<C>::add(it, name, method) }
fn methods_add_heavy<C: Send + Sync + 'static, P: Params, T: Serialize>(it: &mut Methods<C>, name: &'static str, method: impl Fn(&C, P, &Caller) -> Result<T, Failure> + Send + Sync + 'static) { Methods::<C>::add_heavy(it, name, method) }
fn methods_add_heavy_if<C: Send + Sync + 'static, P: Params + 'static, T: Serialize>(it: &mut Methods<C>, name: &'static str, is_heavy: impl Fn(&P) -> bool + Send + Sync + 'static, method: impl Fn(&C, P, &Caller) -> Result<T, Failure> + Send + Sync + 'static) { Methods::<C>::add_heavy_if(it, name, is_heavy, method) }
fn methods_extend<C: Send + Sync + 'static, D>(it: &mut Methods<C>, other: Methods<D>) { Methods::<C>::extend(it, other) }

implements!(Object<'static>: Debug + Deserialize<'static> + Send + Sync);
fn object_read<'a, D: Deserializer<'a>, T>(deserializer: D, build: impl FnOnce(Object<'a>) -> serde_json::Result<T>) -> Result<T, D::Error> { Object::read(deserializer, build) }
fn object_raw<'a>(it: &mut Object<'a>, name: &'static str) -> serde_json::Result<Option<&'a RawValue>> { Object::raw(it, name) }
fn object_optional<'a, T: Deserialize<'a>>(it: &mut Object<'a>, name: &'static str) -> serde_json::Result<Option<T>> { Object::optional(it, name) }
fn object_aliased<'a, T: Deserialize<'a>>(it: &mut Object<'a>, name: &'static str, alias: &'static str) -> serde_json::Result<Option<T>> { Object::aliased(it, name, alias) }
fn object_required<'a, T: Deserialize<'a>>(it: &mut Object<'a>, name: &'static str) -> serde_json::Result<T> { Object::required(it, name) }
fn object_deny_others<'a>(it: Object<'a>, kind: &str) -> serde_json::Result<()> { Object::deny_others(it, kind) }

implements!(PageStart: Clone + Copy + Debug + Default + Deserialize<'static> + Send + Sync);
fn page_start_of(value: B256) -> PageStart { PageStart(value) }

fn params_from_list<Own: Params>(list: &[&RawValue]) -> Result<Own, Failure> { Own::from_list(list) }
fn params_parse<Own: Params>(json: Option<&str>) -> Result<Own, Failure> { Own::parse(json) }
struct OwnParams;
impl Params for OwnParams {
    fn from_list(_: &[&RawValue]) -> Result<Self, Failure> { unimplemented!() }
}

implements!(Server: Debug + Send + Sync);
fn server_start(chain: Chain<impl ChainHeader>, config: Config) -> Result<Server, Error> { Server::start(chain, config) }
fn server_start_with<C>(chain: Chain<impl ChainHeader>, config: Config, more: Methods<C>) -> Result<Server, Error> { Server::start_with(chain, config, more) }
fn server_local_addr(it: &Server) -> SocketAddr { Server::local_addr(it) }
fn server_url(it: &Server) -> String { Server::url(it) }
fn server_stop(it: Server) { Server::stop(it) }
