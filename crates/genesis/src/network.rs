//! The public networks, with the forks that `alloy-hardforks` has for them.

use std::fmt;

use alloy_consensus::Header;
use alloy_eips::eip6110::MAINNET_DEPOSIT_CONTRACT_ADDRESS;
use alloy_hardforks::{EthereumHardfork, ForkCondition};
use alloy_primitives::{Address, B256, Bytes, U256, address, b256, bytes};
use erastate_rules::{Activation, ChainRules, Fork};

use crate::header::with_fork_fields;

const SEPOLIA_DEPOSIT_CONTRACT: Address = address!("0x7f02c3e3c98b133055b8b348b2ac625669ed295d");

/// A public Ethereum network. A newer release knows its newer forks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Network {
    /// Ethereum itself.
    Mainnet,
    /// The test network for applications.
    Sepolia,
    /// The test network for validators.
    Hoodi,
}

impl Network {
    /// Every network.
    pub const ALL: &[Self] = &[Self::Mainnet, Self::Sepolia, Self::Hoodi];

    /// The network whose block 0 has this hash.
    pub fn from_genesis_hash(hash: B256) -> Option<Self> {
        Self::ALL.iter().copied().find(|network| network.genesis().hash_slow() == hash)
    }

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mainnet => "mainnet",
            Self::Sepolia => "sepolia",
            Self::Hoodi => "hoodi",
        }
    }

    /// Its id and forks.
    pub fn rules(self) -> ChainRules {
        let (chain_id, deposit_contract, forks) = match self {
            Self::Mainnet => (1, MAINNET_DEPOSIT_CONTRACT_ADDRESS, &EthereumHardfork::mainnet()[..]),
            Self::Sepolia => (11_155_111, SEPOLIA_DEPOSIT_CONTRACT, &EthereumHardfork::sepolia()[..]),
            Self::Hoodi => (560_048, MAINNET_DEPOSIT_CONTRACT_ADDRESS, &EthereumHardfork::hoodi()[..]),
        };
        forks.iter().fold(ChainRules::new(chain_id).with_deposit_contract(deposit_contract), schedule)
    }

    /// The header of its block 0.
    pub fn genesis(self) -> Header {
        let header = match self {
            Self::Mainnet => Header {
                state_root: b256!("0xd7f8974fb5ac78d9ac099b9ad5018bedc2ce0a72dad1827a1709da30580f0544"),
                difficulty: U256::from(1_u64 << 34),
                gas_limit: 5_000,
                extra_data: bytes!("0x11bbe8db4e347b4e8c937c1c8370e4b5ed33adb3db69cbdb7a38e1e50b1b82fa"),
                nonce: 0x42_u64.into(),
                ..Header::default()
            },
            Self::Sepolia => Header {
                state_root: b256!("0x5eb6e371a698b8d68f665192350ffcecbbbf322916f4b51bd79bb6887da3f494"),
                difficulty: U256::from(131_072),
                gas_limit: 30_000_000,
                timestamp: 1_633_267_481,
                extra_data: Bytes::from_static(b"Sepolia, Athens, Attica, Greece!"),
                ..Header::default()
            },
            Self::Hoodi => Header {
                state_root: b256!("0xda87d7f5f91c51508791bbcbd4aa5baf04917830b86985eeb9ad3d5bfb657576"),
                difficulty: U256::ONE,
                gas_limit: 36_000_000,
                timestamp: 1_742_212_800,
                nonce: 0x1234_u64.into(),
                ..Header::default()
            },
        };
        with_fork_fields(header, &self.rules())
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Adds one of alloy's forks. A newer alloy may have one that this release does not know.
fn schedule(rules: ChainRules, &(theirs, condition): &(EthereumHardfork, ForkCondition)) -> ChainRules {
    let (start, activation) = match condition {
        ForkCondition::Block(number) => (number, Activation::Block(number)),
        ForkCondition::Timestamp(time) => (time, Activation::Time(time)),
        ForkCondition::TTD { total_difficulty, fork_block, .. } => {
            return rules.with_terminal_total_difficulty(total_difficulty).with_netsplit_block(fork_block);
        }
        ForkCondition::Never => return rules,
    };
    match theirs {
        // That is how alloy says that a network never had the DAO.
        EthereumHardfork::Dao if start == 0 => rules,
        EthereumHardfork::Tangerine => rules.with_fork(Fork::TangerineWhistle, start),
        EthereumHardfork::SpuriousDragon => rules.with_fork(Fork::Eip155, start).with_fork(Fork::SpuriousDragon, start),
        _ => match Fork::ALL.iter().find(|ours| ours.to_string() == theirs.name()) {
            Some(&ours) => rules.with_fork(ours, start),
            None => rules.with_unknown_fork(theirs.name(), activation),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_genesis_has_its_published_hash() {
        let published = [
            b256!("0xd4e56740f876aef8c010b86a40d5f56745a118d0906a34e69aec8c0db1cb8fa3"),
            b256!("0x25a5cc106eea7138acab33231d7160d69cb777ee0c2c553fcddf5138993e6dd9"),
            b256!("0xbbe312868b376a3001692a646dd2d7d1e4406380dfd86b98aa8a34d1557c971b"),
        ];
        assert_eq!(Vec::from_iter(Network::ALL.iter().map(|network| network.genesis().hash_slow())), published);
    }

    #[test]
    fn every_fork_is_known() {
        for network in Network::ALL {
            network.rules().check().unwrap();
            assert_eq!(network.rules().unknown_forks().next(), None, "{network}");
        }
    }

    /// The hashes are those of geth's `core/forkid` tests.
    #[test]
    fn fork_hashes_are_those_of_other_nodes() {
        for (network, fork, hash) in [
            (Network::Mainnet, Fork::Shanghai, 0xdce96c2d),
            (Network::Mainnet, Fork::Cancun, 0x9f3d2254),
            (Network::Mainnet, Fork::Prague, 0xc376cf8b),
            (Network::Sepolia, Fork::Cancun, 0x88cf81d9),
            (Network::Sepolia, Fork::Prague, 0xed88b5fd),
            (Network::Hoodi, Fork::Cancun, 0xbef71d30),
            (Network::Hoodi, Fork::Prague, 0x0929e24e_u32),
        ] {
            let (rules, genesis) = (network.rules(), network.genesis());
            let found = rules.fork_hash(genesis.hash_slow(), genesis.timestamp, rules.start_of(fork).unwrap());
            assert_eq!(found.0, hash.to_be_bytes(), "{fork} on {network}");
        }
    }
}
