//! `erastate-upstream`.

use alloy_consensus::Header;
use alloy_primitives::{B256, Sealed};
use erastate_chain::{
    BlockId, Chain, Manifest, Outcome, snapshot::Anchor, snapshot::Join, snapshot::SnapshotError, snapshot::Summary,
};
use erastate_client::{Client, ImportStats};
use erastate_evm::BlockHashes;
use erastate_proof::ExecutionWitness;
use erastate_rules::ChainRules;
use erastate_upstream::{
    AnchorAt, Controls, Endpoint, Error, Event, Failover, ForkMismatch, ForwardError, NodeStatus, Options, PinnedBlock,
    Report, RequestError, Retry, Upstream, WitnessError, join::Download, join::Plan, join::Progress, join::Stage,
    BlockId as _, Chain as _, ChainRules as _, EmptyAccounts as _, ForkBackend as _, ForkError as _, ForkOptions as _,
    Outcome as _, State as _,
};
use erastate_witness::{ForkBackend, ForkOptions, ProofSource};
use serde_json::{value::RawValue, value::Value};
use std::{fmt::Debug, fmt::Display, path::PathBuf, sync::atomic::AtomicBool};

use super::is;

implements!(AnchorAt: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn anchor_at_variants(it: AnchorAt) { match it {
    AnchorAt::Block(a) => is::<BlockId>(a),
    AnchorAt::StateRoot(a) => is::<B256>(a),
    _ => {}
} }

implements!(Controls<'static>: Clone + Copy + Debug + Send + Sync);
fn controls_new<'a>(stop: &'a AtomicBool) -> Controls<'a> { Controls::new(stop) }
fn controls_hold<'a>(it: Controls<'a>, hold: &'a (dyn Fn() -> Option<String> + Sync)) -> Controls<'a> { Controls::hold(it, hold) }

fn error_variants(it: Error) { match it {
    Error::NoCommonBlock { number, found, .. } => is::<(u64, B256)>((number, found)),
    Error::HistoryExpired { needed, oldest, .. } => is::<(u64, u64)>((needed, oldest)),
    Error::OtherForks { number, mismatch, .. } => is::<(u64, ForkMismatch)>((number, mismatch)),
    Error::PastOtherForks { number, mismatch, .. } => is::<(u64, ForkMismatch)>((number, mismatch)),
    Error::NotStateOnly => {}
    Error::NoChanges { number, reasons, .. } => is::<(u64, String)>((number, reasons)),
    Error::WrongStateRoot { method, number, expected, computed, reread, .. } => is::<(&'static str, u64, B256, B256, Option<Box<str>>)>((method, number, expected, computed, reread)),
    Error::WrongAccessList { method, number, .. } => is::<(&'static str, u64)>((method, number)),
    Error::Environment(a) => is::<String>(a),
    _ => {}
} }

fn event_variants<'a>(it: Event<'a>) { match it {
    Event::Source { method, number, .. } => is::<(&'static str, u64)>((method, number)),
    Event::Applied { number, hash, outcome, stats, .. } => is::<(u64, B256, Outcome, &'a ImportStats)>((number, hash, outcome, stats)),
    Event::OtherForks(a) => is::<&'a ForkMismatch>(a),
    Event::Searched { number, .. } => is::<u64>(number),
    _ => {}
} }

implements!(Failover: Debug + Send + Sync);
fn failover_new(endpoints: impl IntoIterator<Item = Endpoint>, options: Options) -> Failover { Failover::new(endpoints, options) }
fn failover_nodes(it: &Failover) -> Vec<NodeStatus> { Failover::nodes(it) }
fn failover_follow(it: &Failover, client: &Client, controls: Controls<'_>, observe: impl FnMut(Event<'_>)) -> Result<(), Error> { Failover::follow(it, client, controls, observe) }
fn failover_follow_state(it: &Failover, chain: &Chain, controls: Controls<'_>, observe: impl FnMut(Event<'_>)) -> Result<(), Error> { Failover::follow_state(it, chain, controls, observe) }

implements!(ForkMismatch: Clone + Debug + Display + Eq + PartialEq + Send + Sync);
fn fork_mismatch_time_field(it: &mut ForkMismatch, value: u64) { it.time = value }
fn fork_mismatch_stop_time_field(it: &mut ForkMismatch, value: Option<u64>) { it.stop_time = value }

implements!(ForwardError: Debug + Display + std::error::Error + Send + Sync);
fn forward_error_variants(it: ForwardError) { match it {
    ForwardError::Refused { code, message, data } => is::<(i32, String, Option<Value>)>((code, message, data)),
    ForwardError::Unanswered(a) => is::<String>(a),
    _ => {}
} }

implements!(NodeStatus: Clone + Debug + Send + Sync);
fn node_status_endpoint_field(it: &mut NodeStatus, value: Endpoint) { it.endpoint = value }
fn node_status_head_field(it: &mut NodeStatus, value: Option<u64>) { it.head = value }
fn node_status_is_current_field(it: &mut NodeStatus, value: bool) { it.is_current = value }

implements!(PinnedBlock: BlockHashes + Clone + Debug + ProofSource + Send + Sync);
fn pinned_block_header<'s>(it: &'s PinnedBlock) -> &'s Sealed<Header> { PinnedBlock::header(it) }
fn pinned_block_fork(it: &PinnedBlock, options: ForkOptions) -> ForkBackend { PinnedBlock::fork(it, options) }
fn pinned_block_witness(it: &PinnedBlock, chain: &ChainRules, options: ForkOptions) -> Result<ExecutionWitness, WitnessError> { PinnedBlock::witness(it, chain, options) }

implements!(RequestError: Debug + Display + std::error::Error + Send + Sync);
fn request_error_variants(it: RequestError) { match it {
    RequestError::Stopped => {}
    RequestError::NoBlock => {}
    RequestError::NotCanonical(a) => is::<u64>(a),
    RequestError::RootNotFound { root, oldest, head, .. } => is::<(B256, u64, u64)>((root, oldest, head)),
    RequestError::Blocks(a) => is::<Box<SnapshotError>>(a),
    RequestError::Node(a) => is::<Error>(a),
    _ => {}
} }

fn upstream_chain_id(it: &Upstream, stop: &AtomicBool, observe: impl FnMut(Event<'_>)) -> Result<u64, RequestError> { Upstream::chain_id(it, stop, observe) }
fn upstream_check_chain(it: &Upstream, manifest: &Manifest, stop: &AtomicBool, observe: impl FnMut(Event<'_>)) -> Result<(), RequestError> { Upstream::check_chain(it, manifest, stop, observe) }
fn upstream_anchor(it: &Upstream, manifest: &Manifest, wanted: AnchorAt, stop: &AtomicBool, observe: impl FnMut(Event<'_>)) -> Result<Anchor, RequestError> { Upstream::anchor(it, manifest, wanted, stop, observe) }
fn upstream_forward(it: &Upstream, method: &str, params: &[Box<RawValue>]) -> Result<Option<Box<RawValue>>, ForwardError> { Upstream::forward(it, method, params) }
fn upstream_pin(it: &Upstream, block: BlockId, on_retry: impl Fn(&Retry) + Send + Sync + 'static) -> Result<PinnedBlock, RequestError> { Upstream::pin(it, block, on_retry) }
fn upstream_sync_state(it: &Upstream, chain: &Chain, stop: &AtomicBool, observe: impl FnMut(Event<'_>)) -> Result<Report, Error> { Upstream::sync_state(it, chain, stop, observe) }
fn upstream_follow_state(it: &Upstream, chain: &Chain, stop: &AtomicBool, observe: impl FnMut(Event<'_>)) -> Result<Report, Error> { Upstream::follow_state(it, chain, stop, observe) }

implements!(WitnessError: Debug + Display + std::error::Error + Send + Sync);
fn witness_error_variants(it: WitnessError) { match it {
    WitnessError::OtherChainId { found, expected, .. } => is::<(u64, u64)>((found, expected)),
    WitnessError::Node(a) => is::<Box<RequestError>>(a),
    WitnessError::State(a) => is::<erastate_proof::Error>(a),
    WitnessError::Block(a) => is::<erastate_consensus::Error>(a),
    _ => {}
} }

implements!(Download: Debug + Send + Sync);
fn join_download_header<'s>(it: &'s Download) -> &'s Sealed<Header> { Download::header(it) }
fn join_download_finish(it: Download, stop: &AtomicBool, observe: impl FnMut(erastate_upstream::join::Event)) -> Result<Summary, erastate_upstream::join::Error> { Download::finish(it, stop, observe) }

implements!(erastate_upstream::join::Error: Debug + Display + std::error::Error + Send + Sync);
fn join_error_variants(it: erastate_upstream::join::Error) { match it {
    erastate_upstream::join::Error::Stopped => {}
    erastate_upstream::join::Error::NotErastate => {}
    erastate_upstream::join::Error::FatDb => {}
    erastate_upstream::join::Error::NoState(a) => is::<String>(a),
    erastate_upstream::join::Error::Pruned { number, .. } => is::<u64>(number),
    erastate_upstream::join::Error::OtherHash { number, found, expected, .. } => is::<(u64, B256, B256)>((number, found, expected)),
    erastate_upstream::join::Error::Peer(a) => is::<Error>(a),
    erastate_upstream::join::Error::Staging { path, cause, .. } => is::<(PathBuf, std::io::Error)>((path, cause)),
    erastate_upstream::join::Error::LeftBehind { path, cause, .. } => is::<(PathBuf, std::io::Error)>((path, cause)),
    erastate_upstream::join::Error::Store(a) => is::<Box<SnapshotError>>(a),
    _ => {}
} }

implements!(erastate_upstream::join::Event: Clone + Debug + Send + Sync);
fn join_event_variants(it: erastate_upstream::join::Event) { match it {
    erastate_upstream::join::Event::Progress(a) => is::<Progress>(a),
    erastate_upstream::join::Event::Retry(a) => is::<Retry>(a),
    erastate_upstream::join::Event::Abandoned { number, .. } => is::<u64>(number),
    _ => {}
} }

implements!(Plan: Clone + Debug + Send + Sync);
fn join_plan_new(peer: Endpoint, options: Options, folder: impl Into<PathBuf>) -> Plan { Plan::new(peer, options, folder) }
fn join_plan_block(it: Plan, block: BlockId) -> Plan { Plan::block(it, block) }
fn join_plan_hash(it: Plan, hash: B256) -> Plan { Plan::hash(it, hash) }
fn join_plan_begin(it: Plan, join: Join, stop: &AtomicBool, observe: impl FnMut(erastate_upstream::join::Event)) -> Result<Download, erastate_upstream::join::Error> { Plan::begin(it, join, stop, observe) }

implements!(Progress: Clone + Copy + Debug + PartialEq + Send + Sync);
fn join_progress_stage_field(it: &mut Progress, value: Stage) { it.stage = value }
fn join_progress_accounts_field(it: &mut Progress, value: u64) { it.accounts = value }
fn join_progress_slots_field(it: &mut Progress, value: u64) { it.slots = value }
fn join_progress_done_field(it: &mut Progress, value: f64) { it.done = value }

implements!(Stage: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn join_stage_variants(it: Stage) { match it {
    Stage::Resume => {}
    Stage::Fetch => {}
    Stage::Load => {}
    _ => {}
} }
