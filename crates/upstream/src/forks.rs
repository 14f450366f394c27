//! Comparing a node's forks with the store's, so that no block is executed under other rules than its own.

use std::{collections::BTreeMap, fmt};

use alloy_primitives::{Address, FixedBytes, U64};
use erastate_client::{Activation, BlockId, Client, Error, ForkConfig, genesis::Network};
use serde::{Deserialize, Deserializer, de::DeserializeOwned};

/// A node's answer to `eth_config` (EIP-7910). Only what can be read of it is compared, as a later fork may change the
/// shape of any field.
#[derive(Deserialize)]
pub(crate) struct NodeForks {
    #[serde(default, deserialize_with = "if_readable")]
    current: Option<NodeFork>,
    #[serde(default, deserialize_with = "if_readable")]
    next: Option<NodeFork>,
    #[serde(default, deserialize_with = "if_readable")]
    last: Option<NodeFork>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NodeFork {
    activation_time: U64,
    #[serde(default, deserialize_with = "if_readable")]
    blob_schedule: Option<NodeBlobs>,
    #[serde(default, deserialize_with = "if_readable")]
    fork_id: Option<FixedBytes<4>>,
    /// Drafts of the EIP have the address first, and its final text the name.
    #[serde(default, deserialize_with = "if_readable")]
    precompiles: Option<BTreeMap<String, String>>,
    #[serde(default, deserialize_with = "if_readable")]
    system_contracts: Option<BTreeMap<String, Address>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NodeBlobs {
    target: U64,
    max: U64,
    base_fee_update_fraction: U64,
}

fn if_readable<'de, D: Deserializer<'de>, T: DeserializeOwned>(field: D) -> Result<Option<T>, D::Error> {
    Ok(serde_json::from_value(Deserialize::deserialize(field)?).ok())
}

/// One way in which a node's forks are not the store's.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ForkMismatch {
    /// The timestamp of the fork; 0 if it starts with the chain.
    pub time: u64,
    /// The timestamp from which no block is imported; `None` if the import can go on.
    pub stop_time: Option<u64>,
    kind: Kind,
    /// The store's network, if this release's schedule for it has a fork at `time`.
    network: Option<Network>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Kind {
    /// The store has no fork at that time.
    Lacking,
    /// The store lacks the node's present fork, and the fork hash shows an earlier difference, whose time no node tells.
    LackingSeveral,
    /// The node has no fork at that time.
    Unannounced,
    /// Both have a fork at that time, and the fork hashes up to it differ.
    OtherId,
    /// Both have a fork at that time, and differ in this.
    Other(&'static str),
}

impl fmt::Display for ForkMismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.time;
        match self.kind {
            Kind::Lacking => write!(f, "the node has a fork at time {time} that the store lacks"),
            Kind::LackingSeveral => {
                write!(
                    f,
                    "the node has a fork at time {time} that the store lacks, and their forks differ before that too"
                )
            }
            Kind::Unannounced => write!(f, "the store has a fork at time {time} that the node does not announce"),
            Kind::OtherId => {
                write!(f, "the fork ids show that the node and the store differ in a fork up to time {time}")
            }
            Kind::Other(what) => write!(f, "the node and the store differ in {what} from time {time} on"),
        }?;
        match (&self.kind, self.network) {
            (Kind::Unannounced, _) => {
                write!(
                    f,
                    "; upgrade the node or, if the fork has moved, run `erastate init GENESIS` with its new genesis file, or give that file to `run`"
                )
            }
            (_, Some(network)) => write!(f, "; to update the store, run `erastate init --chain {network}`"),
            (_, None) => write!(
                f,
                "; to update the store, run `erastate init GENESIS` with the node's genesis file, or give that file to `run`"
            ),
        }
    }
}

impl NodeForks {
    /// All the ways in which these forks are not the client's.
    pub(crate) fn compare(&self, client: &Client) -> Result<Vec<ForkMismatch>, Error> {
        let (rules, genesis) = (client.rules(), client.header(BlockId::Number(0))?);
        let ours = rules.fork_times().split_off(&genesis.timestamp.saturating_add(1));
        let mut found = Vec::new();
        let mut add = |time: u64, stop_time: Option<u64>, kind: Kind| {
            let network = Network::from_genesis_hash(genesis.hash())
                .filter(|network| network.rules().fork_times().contains(&time));
            found.push(ForkMismatch { time, stop_time, kind, network });
        };

        if let Some(current) = &self.current {
            let (time, after_head) = (current.time(), client.head().timestamp.saturating_add(1));
            let with_theirs = rules.clone().with_unknown_fork("", Activation::Time(time));
            let hash = with_theirs.fork_hash(genesis.hash(), genesis.timestamp, time);
            match current.fork_id.is_some_and(|theirs| theirs != hash.0) {
                true if time > genesis.timestamp && !ours.contains(&time) => {
                    add(time, Some(time.min(after_head)), Kind::LackingSeveral);
                }
                // The forks that start at a block number may only be spelled differently.
                true => add(time, None, Kind::OtherId),
                false => {}
            }
            // A node does not list the forks between its next and its last.
            let [next, last] = [&self.next, &self.last].map(|fork| fork.as_ref().map(NodeFork::time));
            let is_unannounced =
                |&&own: &&u64| own > time && next.is_none_or(|next| own < next || own > last.unwrap_or(u64::MAX));
            ours.iter().filter(is_unannounced).for_each(|&own| add(own, Some(own), Kind::Unannounced));
        }
        for fork in [&self.current, &self.next, &self.last].into_iter().flatten() {
            let time = fork.time();
            if time > genesis.timestamp && !ours.contains(&time) {
                add(time, Some(time), Kind::Lacking);
            } else if rules.check_known(0, time).is_ok() {
                let own = client.fork_config_at(time.max(genesis.timestamp))?;
                // Development nodes give their defaults as a fork at genesis, whatever chain they hold.
                let stop_time = (time > genesis.timestamp).then_some(time);
                fork.other_rules(&own).into_iter().for_each(|what| add(time, stop_time, Kind::Other(what)));
                fork.other_addresses(&own).into_iter().for_each(|what| add(time, None, Kind::Other(what)));
            }
        }
        // One line is enough for each fork, and the one that stops the import comes first.
        found.sort_by_key(|mismatch| (mismatch.time, mismatch.stop_time.unwrap_or(u64::MAX)));
        found.dedup_by_key(|mismatch| mismatch.time);
        Ok(found)
    }
}

impl NodeFork {
    fn time(&self) -> u64 {
        self.activation_time.to()
    }

    /// What shows that this is another fork than `own`.
    fn other_rules(&self, own: &ForkConfig) -> Option<&'static str> {
        let blobs = |blobs: &NodeBlobs| {
            [blobs.target, blobs.max, blobs.base_fee_update_fraction].map(|number| number.to::<u128>())
        };
        let own_blobs =
            own.blob_schedule.map(|own| [own.target_blob_count.into(), own.max_blob_count.into(), own.update_fraction]);
        let mut precompiles =
            self.precompiles.iter().flatten().filter_map(|(key, value)| key.parse::<Address>().or(value.parse()).ok());
        // Before Cancun, some nodes give a blob schedule of zeros.
        if self.blob_schedule.as_ref().map(blobs).is_some_and(|theirs| theirs != own_blobs.unwrap_or_default()) {
            Some("their blob schedule")
        } else if precompiles.any(|address| !own.precompiles.values().any(|&own| own == address)) {
            Some("their precompiles")
        } else if self.contracts().any(|(name, _)| shows_a_fork(name) && !own.system_contracts.contains_key(name)) {
            Some("their system contracts")
        } else {
            None
        }
    }

    /// A contract at another address needs no stop: a block that it matters to fails to import.
    fn other_addresses(&self, own: &ForkConfig) -> Option<&'static str> {
        let differs =
            self.contracts().any(|(name, address)| own.system_contracts.get(name).is_some_and(|own| own != address));
        differs.then_some("the address of a system contract")
    }

    fn contracts(&self) -> impl Iterator<Item = (&String, &Address)> {
        self.system_contracts.iter().flatten()
    }
}

/// Whether a contract shows by its presence that a fork has started. Some nodes list the deposit contract at any fork,
/// and some have contracts of their own.
fn shows_a_fork(name: &str) -> bool {
    use alloy_eips::eip7910::SystemContract::{DepositContract, Other};
    !matches!(name.parse(), Ok(DepositContract | Other(_)))
}
