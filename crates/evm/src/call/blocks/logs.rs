//! The logs of simulated calls, with one more for each transfer of ether if that is wanted (ERC-7528).

use alloy_primitives::{Address, B256, LogData, U256, b256};
use alloy_rpc_types_eth::Log;
use revm::{
    Inspector,
    interpreter::{CallInputs, CallOutcome, CreateInputs, CreateOutcome},
};

const ETHER: Address = Address::repeat_byte(0xee);

/// The first topic of ERC-20's `Transfer(address,address,uint256)`.
const TRANSFER_TOPIC: B256 = b256!("0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef");

/// Follows the calls of one block.
pub(super) struct LogCollector {
    traces_transfers: bool,
    /// Those of the present call that have not been reverted.
    logs: Vec<Log>,
    /// How many there were when each open frame began.
    frames: Vec<usize>,
    /// As in geth, a log that is reverted uses up its index too.
    next_index: u64,
    /// How many logs [`number`](Self::number) has given.
    numbered: u64,
}

impl LogCollector {
    pub(super) fn new(traces_transfers: bool) -> Self {
        Self { traces_transfers, logs: Vec::new(), frames: Vec::new(), next_index: 0, numbered: 0 }
    }

    /// The logs of the call that has just ended.
    pub(super) fn take(&mut self) -> Vec<Log> {
        std::mem::take(&mut self.logs)
    }

    /// The same from the call's `result`, which also has the logs that no opcode makes (EIP-7708).
    pub(super) fn number(&mut self, result: &crate::ExecutionResult) -> Vec<Log> {
        self.logs.clear();
        let logs = if result.is_success() { result.logs() } else { &[] };
        let numbered = |(inner, index)| Log { inner, log_index: Some(index), ..Log::default() };
        let logs = Vec::from_iter(logs.iter().cloned().zip(self.numbered..).map(numbered));
        self.numbered += logs.len() as u64;
        logs
    }

    fn add(&mut self, inner: alloy_primitives::Log) {
        self.logs.push(Log { inner, log_index: Some(self.next_index), ..Log::default() });
        self.next_index += 1;
    }

    fn add_transfer(&mut self, from: Address, to: Address, value: U256) {
        if self.traces_transfers && !value.is_zero() {
            self.add(transfer(from, to, value));
        }
    }

    /// Returns the position of the frame's first log.
    fn end_frame(&mut self, has_succeeded: bool) -> usize {
        let start = self.frames.pop().unwrap_or(0);
        if !has_succeeded {
            self.logs.truncate(start);
        }
        start
    }
}

fn transfer(from: Address, to: Address, value: U256) -> alloy_primitives::Log {
    let topics = vec![TRANSFER_TOPIC, from.into_word(), to.into_word()];
    alloy_primitives::Log { address: ETHER, data: LogData::new_unchecked(topics, value.to_be_bytes_vec().into()) }
}

impl<Context> Inspector<Context> for LogCollector {
    fn log(&mut self, _: &mut Context, log: alloy_primitives::Log) {
        self.add(log);
    }

    fn call(&mut self, _: &mut Context, inputs: &mut CallInputs) -> Option<CallOutcome> {
        self.frames.push(self.logs.len());
        self.add_transfer(inputs.caller, inputs.target_address, inputs.transfer_value().unwrap_or_default());
        None
    }

    fn call_end(&mut self, _: &mut Context, _: &CallInputs, outcome: &mut CallOutcome) {
        self.end_frame(outcome.result.is_ok());
    }

    /// The contract's address is filled in at the end.
    fn create(&mut self, _: &mut Context, inputs: &mut CreateInputs) -> Option<CreateOutcome> {
        self.frames.push(self.logs.len());
        self.add_transfer(inputs.caller(), Address::ZERO, inputs.value());
        None
    }

    fn create_end(&mut self, _: &mut Context, inputs: &CreateInputs, outcome: &mut CreateOutcome) {
        let start = self.end_frame(outcome.result.is_ok());
        if let Some((log, contract)) = self.logs.get_mut(start).zip(outcome.address)
            && self.traces_transfers
            && !inputs.value().is_zero()
        {
            log.inner = transfer(inputs.caller(), contract, inputs.value());
        }
    }

    fn selfdestruct(&mut self, contract: Address, heir: Address, value: U256) {
        self.add_transfer(contract, heir, value);
    }
}
