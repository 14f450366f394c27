//! Whole blocks of calls, each with a real header: `eth_simulateV1`.

mod logs;
mod schedule;
mod unsigned;

use std::sync::{Arc, atomic::AtomicBool};

use alloy_consensus::{Block, BlockBody, Header, Sealed, Transaction as _};
use alloy_primitives::{Address, B256, Bytes};
use alloy_rpc_types_eth::Log;
use erastate_account_state::{Backend, EmptyAccounts, State};

use self::{logs::LogCollector, schedule::Scheduled};
use super::{
    BlockOverrides, Budget, Failure, Rejection, Setting, StateOverride, TransactionRequest,
    budget::Watch,
    handler::{Fees, GasCap},
    overrides::{self, Environment},
    precompiles::{Clash, Redirects},
    request,
};
use crate::{
    BlockHashes, BlockInput, BlockRules, BoxError, Error, Fork, Result, Transaction, Vm, VmFactory,
    access_list::Recorder, block::Execution, environment,
};

/// Blocks to simulate on top of a real one. As in geth, there may be 256 of them, gaps included, with 5,000 calls in one
/// and 10,000 in all.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BlockCalls {
    /// The blocks. A gap in their numbers is filled with empty ones.
    pub blocks: Vec<CallBlock>,
    /// Whether calls must have their senders' nonces and offer the base fee. Without it, a base fee that is not given is 0.
    pub validation: bool,
    /// Whether each transfer of ether adds a log to its call's result (ERC-7528). From Amsterdam on, the chain logs those.
    pub trace_transfers: bool,
    stop: Option<Arc<AtomicBool>>,
}

/// One block to simulate.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CallBlock {
    /// Fields of its header. The number and the time rise by 1 and 12 by default; the beneficiary, the gas limit and the
    /// difficulty are those of the block before.
    pub header: BlockOverrides,
    /// Changes to the state before it. They last, but a precompile is moved or replaced only for this block.
    pub accounts: StateOverride,
    /// Its calls. One that names no gas gets all that the block and the budget have left.
    pub calls: Vec<TransactionRequest>,
}

/// A block of calls that has been executed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedBlock {
    /// The block. Its transactions have signatures of zeros; as in geth, the hash of a legacy one is of a `v` of 0.
    pub block: Sealed<Block<Transaction>>,
    /// What each of its transactions gave.
    pub calls: Vec<SimulatedCall>,
}

/// What one call of a block gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedCall {
    /// Who it is from.
    pub sender: Address,
    /// What it returned, or why it failed.
    pub outcome: Result<Bytes, Failure>,
    /// Its logs, with those of transfers if they are traced.
    pub logs: Vec<Log>,
    /// The gas that it paid for.
    pub gas_used: u64,
    /// The same before refunds.
    pub most_gas_used: u64,
}

impl BlockCalls {
    /// Ends the simulation early, as its deadline would, once another thread sets `stop`.
    #[must_use]
    pub fn with_stop(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop: Some(stop), ..self }
    }

    /// Executes the blocks on `state`, which is the state after the block of `setting`. The budget's gas is for all calls
    /// together.
    pub fn simulate<B: Backend>(
        &self,
        state: State<B>,
        setting: Setting<'_>,
        budget: Budget,
    ) -> Result<Vec<SimulatedBlock>> {
        let scheduled = schedule::of(&self.blocks, setting.header)?;
        let mut simulator = Simulator {
            request: self,
            state,
            setting,
            watch: budget.watch(self.stop.clone()),
            gas_left: budget.gas,
            factory: VmFactory::default(),
            done: Vec::with_capacity(scheduled.len()),
        };
        for block in &scheduled {
            let done = simulator.block(block).map_err(|error| match error {
                Error::InvalidBlock(cause) => Failure::refused(cause.to_string()).into(),
                other => other,
            })?;
            simulator.done.push(done);
        }
        Ok(simulator.done)
    }
}

struct Simulator<'a, B: Backend> {
    request: &'a BlockCalls,
    state: State<B>,
    setting: Setting<'a>,
    watch: Watch,
    /// Of the budget.
    gas_left: u64,
    factory: VmFactory,
    done: Vec<SimulatedBlock>,
}

/// The hashes of the simulated blocks so far, on top of those of the real chain.
struct Hashes<'a> {
    setting: Setting<'a>,
    done: &'a [SimulatedBlock],
}

impl BlockHashes for Hashes<'_> {
    fn block_hash(&self, number: u64) -> Result<B256, BoxError> {
        match number.checked_sub(self.setting.header.number) {
            None => self.setting.hashes.block_hash(number),
            Some(0) => Ok(self.setting.header.hash_slow()),
            Some(above) => Ok(self.done.get(above as usize - 1).map_or(B256::ZERO, |done| done.block.hash())),
        }
    }
}

type CallExecution<'a, 'r, B> = Execution<'a, B, (Watch, (&'r Redirects, LogCollector))>;

impl<B: Backend> Simulator<'_, B> {
    fn block(&mut self, scheduled: &Scheduled) -> Result<SimulatedBlock> {
        self.watch.check()?;
        let parent = self.done.last().map_or(self.setting.header, |done| &done.block.header);
        let (rules, mut header) = scheduled.header(&self.setting, parent, self.request.validation)?;
        let CallBlock { header: fields, accounts, calls } = scheduled.block;

        let redirects = Redirects::new(&rules, accounts, Clash::HigherWins)?;
        for (&address, account) in accounts {
            self.watch.check()?;
            overrides::apply(&mut self.state, address, account)?;
        }
        self.state.end_transaction(EmptyAccounts::Keep)?;

        let environment = environment_of(rules, &header, fields)?;
        let hashes = Hashes { setting: self.setting, done: &self.done };
        let collector = LogCollector::new(self.request.trace_transfers && !rules.is_active(Fork::Amsterdam));
        let inspector = (self.watch.clone(), (&redirects, collector));
        let vm = Vm::new(self.factory.database(&mut self.state, &hashes, rules), environment.block.clone(), inspector);
        let withdrawals = rules.is_active(Fork::Shanghai).then(|| fields.withdrawals.clone().unwrap_or_default());
        let input = BlockInput::new(&header, &[]).with_withdrawals(withdrawals.as_ref().map_or(&[], |list| list));
        let mut execution = Execution::new(vm, input, rules.is_active(Fork::Amsterdam).then(Recorder::default));

        execution.begin()?;
        let mut caller = CallRunner {
            environment,
            watch: &self.watch,
            validation: self.request.validation,
            gas_left: &mut self.gas_left,
        };
        let done = calls.iter().map(|call| caller.run(&mut execution, call));
        let (transactions, mut calls): (Vec<Transaction>, Vec<SimulatedCall>) = done.collect::<Result<_>>()?;
        let mut output = execution.finish()?;
        output.blob_gas_used =
            rules.blob_params().map(|_| transactions.iter().filter_map(|it| it.blob_gas_used()).sum());

        let body = BlockBody { transactions, ommers: Vec::new(), withdrawals };
        output.complete(&mut header);
        header.transactions_root = erastate_trie::ordered_root(&body.transactions, unsigned::encode);
        header.withdrawals_root = body.calculate_withdrawals_root();
        let hash = header.hash_slow();
        for ((call, transaction), index) in calls.iter_mut().zip(&body.transactions).zip(0..) {
            for log in &mut call.logs {
                (log.block_hash, log.block_number, log.block_timestamp) =
                    (Some(hash), Some(header.number), Some(header.timestamp));
                (log.transaction_hash, log.transaction_index) = (Some(*transaction.tx_hash()), Some(index));
            }
        }
        Ok(SimulatedBlock { block: Sealed::new_unchecked(Block::new(header, body), hash), calls })
    }
}

fn environment_of(rules: BlockRules, header: &Header, fields: &BlockOverrides) -> Result<Environment> {
    let mut block = environment::block(&rules, header, header.beneficiary)?;
    block.basefee = header.base_fee_per_gas.unwrap_or(0);
    if let Some((price, fee)) =
        overrides::narrow("blobBaseFee", fields.blob_base_fee)?.zip(block.blob_excess_gas_and_price.as_mut())
    {
        fee.blob_gasprice = price;
    }
    Ok(Environment { rules, block, has_base_fee: header.base_fee_per_gas.is_some() })
}

/// Runs the calls of one block.
struct CallRunner<'a> {
    environment: Environment,
    watch: &'a Watch,
    validation: bool,
    gas_left: &'a mut u64,
}

impl CallRunner<'_> {
    fn run<B: Backend>(
        &mut self,
        execution: &mut CallExecution<B>,
        call: &TransactionRequest,
    ) -> Result<(Transaction, SimulatedCall)> {
        self.watch.check()?;
        let (room, sender) = (execution.gas_left(), call.from.unwrap_or_default());
        let wanted = call.gas.unwrap_or(room);
        if wanted > room {
            return Err(Rejection::BlockGasLimit
                .because(format!("block gas limit reached: remaining: {room}, required: {wanted}"))
                .into());
        }
        let account = execution.vm.state().account(sender)?.unwrap_or_default();
        let mut fields = request::transaction(call, &self.environment, self.watch)?;
        (fields.gas_limit, fields.nonce) = (wanted.min(*self.gas_left), call.nonce.unwrap_or(account.nonce));
        let transaction = unsigned::transaction(call, &fields, self.environment.has_base_fee)?;

        let (gas_limit, fees) = (fields.gas_limit, if self.validation { Fees::Required } else { Fees::Optional });
        let reject = |(rule, why): (Rejection, String)| rule.because(format!("err: {why} (supplied gas {gas_limit})"));
        unsigned::check(&fields, account, &self.environment, fees).map_err(reject)?;
        let outcome = execution.vm.call(fields, GasCap::Lifted, fees).map_err(|error| match error {
            Error::InvalidTransaction(cause) => reject(unsigned::rule_of(cause)).into(),
            other => other,
        })?;

        let (result, is_amsterdam) = (&outcome.result, self.environment.rules.is_active(Fork::Amsterdam));
        let collector = &mut execution.vm.evm.0.inspector.1.1;
        let call = SimulatedCall {
            sender,
            outcome: Failure::of(result).map_or_else(|| Ok(result.output().cloned().unwrap_or_default()), Err),
            logs: if is_amsterdam { collector.number(result) } else { collector.take() },
            gas_used: result.tx_gas_used(),
            most_gas_used: result.gas().total_gas_spent().max(result.tx_gas_used()),
        };
        *self.gas_left = self.gas_left.saturating_sub(call.gas_used);
        execution.keep(transaction.tx_type(), outcome)?;
        Ok((transaction, call))
    }
}
