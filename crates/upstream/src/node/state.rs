//! Reading accounts and slots from the node, for what traces do not show.

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{Address, B256, U64};
use erastate_account_state::AccountProof;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Node, present, retry::Need};
use crate::{
    block::{self, Download, Outline},
    changes::{self, Changes, Keys, ReadAccount, Source, outside},
    connection::Call,
    error::Halt,
    fault::Kind,
};

impl Node {
    /// Gives the traces of each block the balances of its [unseen payees](outside::unseen_payees).
    pub(super) fn add_unseen_balances(&self, blocks: &[Outline], traces: &mut [Changes]) -> Result<(), Halt> {
        let mut ommers = self.ommers(blocks)?.into_iter();
        let payees = Vec::from_iter(blocks.iter().map(|block| {
            let own = Vec::from_iter(ommers.by_ref().take(block.ommer_hashes().len()));
            outside::unseen_payees(&block.header, &own)
        }));
        let calls = blocks.iter().zip(&payees).flat_map(|(block, payees)| {
            payees.iter().map(|&payee| account_call("eth_getBalance", payee, &block.header))
        });
        let mut values = self.values(calls)?;
        for (changes, payees) in traces.iter_mut().zip(payees) {
            if let Changes::Traced { balances, .. } = changes {
                *balances = payees.into_iter().zip(values.by_ref()).collect();
            }
        }
        Ok(())
    }

    /// Reads `keys`, and all others that `source` knows the block to have touched, as they are after the block.
    pub(crate) fn reread(
        &self,
        block: &Sealed<Header>,
        source: Source,
        mut keys: Keys,
    ) -> Result<Vec<ReadAccount>, Halt> {
        let keys_call = source.keys_call(block);
        let touched =
            self.call_all(keys_call.as_slice(), Need::Optional, |_, answer| changes::read_keys(present(answer)?))?;
        touched.into_iter().for_each(|more| keys.merge(more));

        let mut accounts = keys.into_blanks();
        let for_each = |method| accounts.iter().map(move |account| account_call(method, account.address, block));
        let balances = self.values(for_each("eth_getBalance"))?;
        let nonces = self.values::<U64>(for_each("eth_getTransactionCount"))?;
        let codes = self.values(for_each("eth_getCode"))?;
        let mut values = self.values(accounts.iter().flat_map(|ReadAccount { address, slots, .. }| {
            slots.iter().map(move |&(slot, _)| Call {
                method: "eth_getStorageAt",
                params: json!([address, B256::from(slot), by_hash(block)]),
            })
        }))?;
        for (account, ((balance, nonce), code)) in accounts.iter_mut().zip(balances.zip(nonces).zip(codes)) {
            (account.balance, account.nonce, account.code) = (balance, nonce.to(), code);
            account.slots.iter_mut().zip(values.by_ref()).for_each(|((_, blank), value)| *blank = value);
        }
        self.prove_existence(block, accounts.iter_mut().filter(|account| account.is_empty()).collect())?;
        Ok(accounts)
    }

    /// Only a proof tells an empty account from a missing one. Many nodes prove only their newest blocks, so an account
    /// whose proof fails is left undecided.
    fn prove_existence(&self, block: &Sealed<Header>, accounts: Vec<&mut ReadAccount>) -> Result<(), Halt> {
        let call = |address| Call { method: "eth_getProof", params: json!([address, [], by_hash(block)]) };
        let calls = Vec::from_iter(accounts.iter().map(|account| call(account.address)));
        let verdicts = self.call_all(&calls, Need::Optional, |_, answer| {
            let proof = present(answer).and_then(block::parse::<AccountProof>);
            match proof {
                Err(fault) if fault.kind == Kind::RateLimited => Err(fault),
                proof => Ok(proof.ok().and_then(|proof| proof.verify(block.state_root).ok())),
            }
        })?;
        for (account, proven) in accounts.into_iter().zip(verdicts) {
            account.exists = proven.map(|proven| proven.account.is_some());
        }
        Ok(())
    }

    fn values<T: DeserializeOwned>(&self, calls: impl Iterator<Item = Call>) -> Result<std::vec::IntoIter<T>, Halt> {
        let values =
            self.call_all(&Vec::from_iter(calls), Need::Untried, |_, answer| block::parse(present(answer)?))?;
        Ok(values.into_iter())
    }
}

pub(super) fn account_call(method: &'static str, address: Address, block: &Sealed<Header>) -> Call {
    Call { method, params: json!([address, by_hash(block)]) }
}

/// Names a block so that no reorg can make it another (EIP-1898).
pub(super) fn by_hash(block: &Sealed<Header>) -> Value {
    json!({ "blockHash": block.hash() })
}
