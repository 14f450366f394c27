//! What a block changes outside its transactions, which no trace shows.
//!
//! What follows from the header is worked out here as Ethereum does it. On a chain that does it in another way the root
//! will not match, and then the [`keys`] are read from the node.

use alloy_consensus::Header;
use alloy_eips::{eip2935, eip4788, eip7002, eip7251, eip8282};
use alloy_evm::eth::dao_fork::{DAO_HARDFORK_ACCOUNTS, DAO_HARDFORK_BENEFICIARY};
use alloy_primitives::{Address, U256, address};
use erastate_account_state::{Backend, Result, State};

use super::Keys;
use crate::block::Outline;

/// The length of the ring buffers of beacon roots (EIP-4788) and of block hashes (EIP-2935).
const RING_LENGTH: u64 = 8191;

/// The first blocks of the DAO fork have this as their extra data (EIP-779).
const DAO_FORK_MARK: &[u8] = b"dao-hard-fork";

/// The beneficiary of every block of an OP Stack chain.
const OP_SEQUENCER_VAULT: Address = address!("0x4200000000000000000000000000000000000011");

/// They receive an OP Stack chain's base fees, L1 fees and operator fees, which op-geth's tracer does not see.
const OP_FEE_VAULTS: [Address; 3] = [
    address!("0x4200000000000000000000000000000000000019"),
    address!("0x420000000000000000000000000000000000001a"),
    address!("0x420000000000000000000000000000000000001b"),
];

/// The OP Stack's Canyon fork gives this account its code.
const OP_CREATE2_DEPLOYER: Address = address!("0x13b0D85CcB8bf860b6b79AF3029fCA081AE9beF2");

/// A contract that queues requests, and that the protocol calls after each block.
struct Queue {
    address: Address,
    /// Each request of a block beyond this many raises the fee.
    target: u64,
    /// How many requests leave the queue with each block.
    limit: usize,
}

/// Those of EIP-7002 and EIP-7251.
const QUEUES: [Queue; 2] = [
    Queue {
        address: eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS,
        target: 2,
        limit: eip7002::MAX_WITHDRAWAL_REQUESTS_PER_BLOCK,
    },
    Queue {
        address: eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS,
        target: 1,
        limit: eip7251::MAX_CONSOLIDATION_REQUESTS_PER_BLOCK,
    },
];

/// Those of EIP-8282. Their blocks have access lists and seldom need traces, so their slots are only ever read.
const BUILDER_QUEUES: [Address; 2] =
    [eip8282::BUILDER_DEPOSIT_CONTRACT_ADDRESS, eip8282::BUILDER_EXIT_CONTRACT_ADDRESS];

/// The slots that the protocol's call to a queue writes: the excess of requests, the block's count, the head and the tail.
fn queue_slots() -> [U256; 4] {
    [0, 1, 2, 3].map(U256::from)
}

impl Queue {
    fn end_block(&self, state: &mut State<impl Backend>) -> Result<()> {
        let [excess, count, head, tail] = queue_slots().map(|slot| state.storage(self.address, slot));
        let (excess, count, head, tail) = (excess?, count?, head?, tail?);
        // The largest excess keeps the contract closed until the protocol's first call.
        let excess = if excess == U256::MAX { U256::ZERO } else { excess };
        let excess = excess.saturating_add(count).saturating_sub(U256::from(self.target));
        let head = head.saturating_add(U256::from(self.limit));
        let (head, tail) = if head < tail { (head, tail) } else { (U256::ZERO, U256::ZERO) };
        let mut writes = queue_slots().into_iter().zip([excess, U256::ZERO, head, tail]);
        writes.try_for_each(|(slot, value)| state.set_storage(self.address, slot, value))
    }
}

/// The slots in which the block records its parent, each with its contract and its value.
fn parent_records(header: &Header) -> Vec<(Address, U256, U256)> {
    let mut records = Vec::new();
    if let Some(root) = header.parent_beacon_block_root {
        let (contract, slot) = (eip4788::BEACON_ROOTS_ADDRESS, header.timestamp % RING_LENGTH);
        records.push((contract, U256::from(slot), U256::from(header.timestamp)));
        records.push((contract, U256::from(slot + RING_LENGTH), root.into()));
    }
    if header.requests_hash.is_some() {
        let slot = header.number.saturating_sub(1) % RING_LENGTH;
        records.push((eip2935::HISTORY_STORAGE_ADDRESS, U256::from(slot), header.parent_hash.into()));
    }
    records
}

pub(crate) fn before_transactions(state: &mut State<impl Backend>, header: &Header) -> Result<()> {
    for (contract, slot, value) in parent_records(header) {
        if state.has_code(contract)? {
            state.set_storage(contract, slot, value)?;
        }
    }
    Ok(())
}

/// `balances` are those of the [`unseen_payees`].
pub(crate) fn after_transactions(
    state: &mut State<impl Backend>,
    block: &Outline,
    balances: &[(Address, U256)],
) -> Result<()> {
    for withdrawal in &block.withdrawals {
        // An overflow means that the traces are wrong, which is for the root to tell.
        let balance = state.balance(withdrawal.address)?.saturating_add(withdrawal.amount_wei());
        state.set_balance(withdrawal.address, balance)?;
    }
    for &(address, balance) in balances {
        // A payee that got nothing may not exist.
        if state.balance(address)? != balance {
            state.set_balance(address, balance)?;
        }
    }
    for queue in &QUEUES {
        if block.header.requests_hash.is_some() && state.has_code(queue.address)? {
            queue.end_block(state)?;
        }
    }
    Ok(())
}

/// The accounts that a block pays an amount that neither its header nor its traces tell.
pub(crate) fn unseen_payees(header: &Header, ommers: &[Header]) -> Vec<Address> {
    let mut payees = Vec::from_iter(ommers.iter().map(|ommer| ommer.beneficiary));
    payees.extend((!header.difficulty.is_zero()).then_some(header.beneficiary));
    if header.beneficiary == OP_SEQUENCER_VAULT {
        payees.extend(OP_FEE_VAULTS);
    }
    payees
}

/// All that the block may have written outside its transactions, but for its [`unseen_payees`].
pub(super) fn keys(Outline { header, withdrawals, .. }: &Outline) -> Keys {
    let mut keys = Keys::default();
    keys.add_accounts([header.beneficiary]);
    keys.add_accounts(withdrawals.iter().map(|withdrawal| withdrawal.address));
    parent_records(header).into_iter().for_each(|(contract, slot, _)| keys.add(contract, [slot]));
    if header.requests_hash.is_some() {
        QUEUES.iter().for_each(|queue| keys.add(queue.address, queue_slots()));
    }
    if header.block_access_list_hash.is_some() {
        BUILDER_QUEUES.into_iter().for_each(|queue| keys.add(queue, queue_slots()));
    }
    if *header.extra_data == DAO_FORK_MARK {
        keys.add_accounts(DAO_HARDFORK_ACCOUNTS.into_iter().chain([DAO_HARDFORK_BENEFICIARY]));
    }
    if header.beneficiary == OP_SEQUENCER_VAULT {
        keys.add_accounts([OP_CREATE2_DEPLOYER]);
    }
    keys
}
