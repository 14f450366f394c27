//! Precompiles that a call replaces or moves.

use alloy_primitives::{Address, map::AddressMap};
use revm::{
    Inspector,
    handler::EthPrecompiles,
    interpreter::{CallInputs, CallOutcome},
};

use super::{Failure, StateOverride};
use crate::{BlockRules, environment};

/// No fork has a precompile here.
const NO_PRECOMPILE: Address = Address::ZERO;

/// For each address where a call differs from its fork, the usual address of the precompile that runs there.
///
/// The addresses that are warm at the start (EIP-2929) stay those of the fork, as in geth.
pub(super) struct Redirects(AddressMap<Address>);

/// What becomes of two precompiles that are moved to one address.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Clash {
    Refused,
    /// The one from the higher address runs there.
    HigherWins,
}

impl Redirects {
    /// Any override makes a precompile an ordinary account, and `movePrecompileToAddress` gives it a new address.
    pub(super) fn new(rules: &BlockRules, accounts: &StateOverride, clash: Clash) -> Result<Self, Failure> {
        let precompiles = EthPrecompiles::new(environment::config(rules).spec);
        let replaced = precompiles.warm_addresses().iter().filter(|&address| accounts.contains_key(address));
        let mut redirects: AddressMap<_> = replaced.map(|&address| (address, NO_PRECOMPILE)).collect();

        let moves = accounts.iter().filter_map(|(&from, account)| Some((from, account.move_precompile_to?)));
        let mut moves = Vec::from_iter(moves);
        // Of several faults, the same one is always named.
        moves.sort_unstable();
        for (from, to) in moves {
            if !precompiles.contains(&from) {
                return Err(Failure::refused(format!("account {from} is not a precompile")));
            }
            if accounts.contains_key(&to) {
                return Err(Failure::refused(format!("account {to} is already overridden")));
            }
            if redirects.insert(to, from).is_some() && clash == Clash::Refused {
                return Err(Failure::refused(format!("account {to} has already been overridden by a precompile")));
            }
        }
        Ok(Self(redirects))
    }
}

impl<Context> Inspector<Context> for &Redirects {
    /// revm has loaded the callee's code by now, and uses this address only to choose a precompile in its place.
    fn call(&mut self, _: &mut Context, inputs: &mut CallInputs) -> Option<CallOutcome> {
        if let Some(&address) = self.0.get(&inputs.bytecode_address) {
            inputs.bytecode_address = address;
        }
        None
    }
}
