//! Creating the store if it is missing, and joining its chain.

use std::{path::PathBuf, sync::atomic::AtomicBool, thread, time::Duration};

use alloy_primitives::B256;
use anyhow::{Context, Result, bail, ensure};
use clap::ValueHint;
use erastate_chain::{BlockId, Manifest, snapshot::Summary};
use erastate_client::genesis::Network;
use erastate_upstream::{Endpoint, Error as NodeError, Options, RequestError, Upstream};

use super::disk::DiskGuard;
use crate::{
    commands::{
        init::{self, Init},
        snapshot::{self, Import},
    },
    node_url::UrlParser,
    output,
    retention::{self, Retention},
    store::Database,
    typed,
};

/// How often in a row a join asks one node again, before it turns to the next.
const RETRIES: u32 = 3;
/// The pause after no node has answered.
const PAUSE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(next_help_heading = "The store, if it is missing")]
pub(super) struct Setup {
    /// The chain's genesis file. A store also takes its new forks, at the start and whenever it changes
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, value_parser = typed::local_file())]
    pub(super) genesis: Option<PathBuf>,
    /// A public network. A store also takes the forks that this release has for it
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = init::network())]
    pub(super) chain: Option<Network>,
    /// Keep only headers and states, and execute no block
    #[arg(long, conflicts_with_all = ["genesis", "chain"])]
    state_only: bool,
    #[command(flatten)]
    retention: Retention,
    /// Also keep the addresses and slots behind the trie's hashed keys
    #[arg(long)]
    fat_db: bool,
    /// Join the chain at the state of this erastate
    #[arg(long, value_name = "URL", conflicts_with = "join_file", value_parser = UrlParser)]
    join_peer: Option<Endpoint>,
    /// Join it at the state in this snapshot or export. Give it again for each further file
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    join_file: Vec<PathBuf>,
    /// The block to join at, as for `snapshot import`
    #[arg(long, value_name = "BLOCK", value_parser = typed::block)]
    join_block: Option<BlockId>,
    /// Refuse the state unless its block has this hash
    #[arg(long, value_name = "HASH", value_parser = typed::hash)]
    join_hash: Option<B256>,
}

impl Setup {
    /// Each step can be cut short at any moment, and goes on at the next start.
    pub(super) fn prepare(
        &self,
        database: Database,
        nodes: &[Endpoint],
        requests: Options,
        disk: &DiskGuard,
    ) -> Result<()> {
        let joins = self.join_peer.is_some() || !self.join_file.is_empty();
        ensure!(
            joins || (self.join_block, self.join_hash) == (None, None),
            "join-block and join-hash need join-peer or join-file"
        );
        let manifest = match database.find_manifest()? {
            Some(manifest) => self.compared(manifest, database),
            None => self.create(database, nodes, requests, joins)?,
        };
        if !joins {
            ensure!(!manifest.awaits_state(), "{} has no state yet; set join-file or join-peer", database.name());
        } else if manifest.awaits_state() || database.header(BlockId::Latest)?.number == 0 {
            let joined = disk.guard(|| self.join(database, nodes))?;
            tracing::info!(block = joined.header.number, accounts = joined.accounts, slots = joined.slots, "joined");
        } else {
            tracing::info!("the store has blocks, so the settings for joining are not used");
        }
        Ok(())
    }

    /// A peer is waited for. The blocks for files come from the first node that gives them.
    fn join(&self, database: Database, nodes: &[Endpoint]) -> Result<Summary> {
        let import = |source: &Endpoint, retries| {
            let (files, rpc, block, hash) =
                (self.join_file.clone(), Some(source.clone()), self.join_block, self.join_hash);
            snapshot::join(database, &Import { files, rpc, blocks: None, block, hash, replace: false, retries })
        };
        if let Some(peer) = &self.join_peer {
            return import(peer, u32::MAX);
        }
        let ask = |node: &Endpoint| match import(node, RETRIES) {
            Err(error) if matches!(error.downcast_ref(), Some(RequestError::Node(_))) => Err(error),
            outcome => Ok(outcome),
        };
        first_that_works(nodes, ask).with_context(|| {
            format!("no node is on the chain of {}; if that store is the mistake, delete it", database.name())
        })?
    }

    fn create(&self, database: Database, nodes: &[Endpoint], requests: Options, joins: bool) -> Result<Manifest> {
        let Self { ref genesis, chain, state_only, retention, fat_db, .. } = *self;
        if genesis.is_none() && !(joins && (chain.is_some() || state_only)) {
            let needs = match chain.is_some() || state_only {
                true => "join-peer or join-file",
                false => "genesis; or chain or state-only, with join-peer or join-file",
            };
            bail!("there is no store at {}; to create one, set {needs}", database.name());
        }
        let rpc = state_only.then(|| {
            first_that_works(nodes, |node| {
                let asked = Upstream::new(node.clone(), requests.retries(0)).chain_id(&AtomicBool::new(false), |_| ());
                asked.map(|_| node.clone()).with_context(|| node.to_string())
            })
        });
        let rpc = rpc.transpose()?;
        let args = Init { genesis: genesis.clone(), chain, alloc: None, state_only, rpc, retention, fat_db };
        let manifest = init::init(database, &args)?.manifest;
        tracing::info!(chain_id = manifest.chain_id(), "created the store");
        Ok(manifest)
    }

    /// A slip in a file of settings must not delete history, nor keep the service from starting.
    fn compared(&self, manifest: Manifest, database: Database) -> Manifest {
        let (settings, name) = (*manifest.settings(), database.name());
        let [kept, asked] = [settings, self.retention.applied_to(settings)]
            .map(|it| format!("{}, for reorgs of {}", retention::kept(&manifest, &it), it.reorg_depth()));
        if asked != kept {
            output::warning(&format!(
                "{name} keeps {kept}; the settings say {asked}; to change that, run `erastate configure`"
            ));
        }
        if (self.fat_db && !settings.fat_db()) || (self.state_only && !manifest.is_state_only()) {
            output::warning(&format!(
                "fat-db and state-only count only for a new store, and {name} was made otherwise"
            ));
        }
        manifest
    }
}

/// What `ask` gives for the first node that it does not fail on. It waits for one, unless all are on another chain.
fn first_that_works<T>(nodes: &[Endpoint], ask: impl Fn(&Endpoint) -> Result<T>) -> Result<T> {
    loop {
        let mut foreign = 0;
        for node in nodes {
            let error = match ask(node) {
                Ok(answer) => return Ok(answer),
                Err(error) => error,
            };
            foreign += usize::from(matches!(
                error.downcast_ref(),
                Some(RequestError::Node(NodeError::OtherChainId { .. } | NodeError::OtherGenesis { .. }))
            ));
            if foreign == nodes.len() {
                return Err(error);
            }
            output::warning(&format!("{error:#}; the nodes are asked in turn until one answers"));
        }
        thread::sleep(PAUSE);
    }
}
