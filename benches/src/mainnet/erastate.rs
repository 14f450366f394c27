//! `erastate-evm` on the engine of the standard workload.

use anyhow::Result;
use erastate_chain::{AccountInfo, EmptyAccounts};
use erastate_consensus::DecodedBlock;
use erastate_evm::{VmFactory, revm::DatabaseRef};

use super::{Case, Importer};
use crate::engines::Erastate;
use crate::workload::Word;

pub struct Client {
    engine: Erastate,
    factory: VmFactory,
}

impl Client {
    pub fn new(engine: Erastate) -> Self {
        Self { engine, factory: VmFactory::default() }
    }
}

impl Importer for Client {
    type Block = DecodedBlock;

    fn prepare(&mut self, case: &Case) -> Result<DecodedBlock> {
        let state = self.engine.state();
        for (&address, account) in &case.pre_state {
            state.set_account(
                address,
                AccountInfo { nonce: account.nonce, balance: account.balance, ..AccountInfo::default() },
            );
            state.set_code(address, account.code.clone())?;
            account.storage.iter().try_for_each(|(&slot, &value)| state.set_storage(address, slot, value))?;
        }
        let root = state.commit(EmptyAccounts::Keep)?;
        self.engine.seal(root);

        let (state, no_hashes) = (self.engine.state(), |_| Ok(Default::default()));
        for (&address, account) in &case.pre_state {
            state.account(address)?;
            // The other engines analyse code when they store it.
            self.factory.database(state, &no_hashes, case.rules).code_by_hash_ref(account.code_hash)?;
            account.storage.keys().try_for_each(|&slot| state.storage(address, slot).map(drop))?;
        }
        // An import begins with a state that has read nothing.
        self.engine.discard();
        Ok(DecodedBlock::new(&case.rlp)?)
    }

    fn import(&mut self, case: &Case, block: DecodedBlock) -> Result<Option<Word>> {
        let hashes = |number| Ok(*case.block_hashes.get(&number).ok_or("the archive lacks a block's hash")?);
        let output = self.factory.execute_signed_block(self.engine.state(), &hashes, case.rules, &block)?;
        case.check(output.gas_used, &output.receipts)?;
        self.engine.seal(output.state_root);
        Ok(Some(output.state_root.0))
    }
}
