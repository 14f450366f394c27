//! The ceiling: revm on maps that hold only the block's pre-state. It runs the transactions, and computes no state root.

use alloy_consensus::{Receipt, ReceiptEnvelope};
use alloy_primitives::U256;
use anyhow::{Context as _, Result};
use erastate_consensus::DecodedBlock;
use erastate_evm::revm::{
    Context, ExecuteCommitEvm, MainBuilder, MainContext,
    context::{BlockEnv, CfgEnv},
    context_interface::block::BlobExcessGasAndPrice,
    database::InMemoryDB,
    primitives::hardfork::SpecId,
    state::{AccountInfo, Bytecode},
};
use erastate_evm::{Fork, IntoTxEnv};
use erastate_evm::{Recovered, Transaction};

use super::{Case, Importer};
use crate::workload::Word;

/// The forks since the merge, newest first.
const SPECS: [(Fork, SpecId); 3] =
    [(Fork::Cancun, SpecId::CANCUN), (Fork::Shanghai, SpecId::SHANGHAI), (Fork::Paris, SpecId::MERGE)];

#[derive(Default)]
pub struct Maps(InMemoryDB);

impl Importer for Maps {
    type Block = DecodedBlock;

    fn prepare(&mut self, case: &Case) -> Result<DecodedBlock> {
        self.0 = InMemoryDB::default();
        self.0.cache.block_hashes.extend(case.block_hashes.iter().map(|(&number, &hash)| (U256::from(number), hash)));
        for (&address, account) in &case.pre_state {
            let code = Bytecode::new_raw(account.code.clone());
            self.0.insert_account_info(
                address,
                AccountInfo::new(account.balance, account.nonce, account.code_hash, code),
            );
            self.0.replace_account_storage(
                address,
                account.storage.iter().map(|(&slot, &value)| (slot, value)).collect(),
            )?;
        }
        Ok(DecodedBlock::new(&case.rlp)?)
    }

    fn import(&mut self, case: &Case, block: DecodedBlock) -> Result<Option<Word>> {
        let header = &case.header;
        let &(_, spec) =
            SPECS.iter().find(|(fork, _)| case.rules.is_active(*fork)).context("it is before the merge")?;
        let blob_fee = header.excess_blob_gas.zip(case.rules.blob_params()).map(|(excess_blob_gas, params)| {
            BlobExcessGasAndPrice { excess_blob_gas, blob_gasprice: params.calc_blob_fee(excess_blob_gas) }
        });
        let environment = BlockEnv {
            number: U256::from(header.number),
            beneficiary: header.beneficiary,
            timestamp: U256::from(header.timestamp),
            gas_limit: header.gas_limit,
            basefee: header.base_fee_per_gas.context("it has no base fee")?,
            prevrandao: Some(header.mix_hash),
            blob_excess_gas_and_price: blob_fee,
            ..BlockEnv::default()
        };
        let context = Context::mainnet().with_db(&mut self.0).with_cfg(CfgEnv::new_with_spec(spec));
        let mut evm = context.with_block(environment).build_mainnet();

        let (mut gas_used, mut receipts) = (0, Vec::new());
        let execute = |transaction: Result<Recovered<&Transaction>, _>| {
            let transaction = transaction?;
            let result = evm.transact_commit(transaction.into_tx_env())?;
            gas_used += result.tx_gas_used();
            let is_success = result.is_success();
            let logs = if is_success { result.into_logs() } else { Vec::new() };
            let receipt = Receipt { status: is_success.into(), cumulative_gas_used: gas_used, logs };
            receipts.push(ReceiptEnvelope::from_typed(transaction.tx_type(), receipt.with_bloom()));
            anyhow::Ok(())
        };
        block.recovering(|| block.transactions().try_for_each(execute))?;
        case.check(gas_used, &receipts).map(|()| None)
    }
}
