//! Two nodes of one chain, on loopback. Each can be cut off, and the first can fall behind.

use std::{
    io, mem,
    net::{Shutdown, SocketAddr, TcpListener, TcpStream},
    num::NonZeroU64,
    sync::Arc,
    thread,
};

use alloy_primitives::B256;
use anyhow::Result;
use erastate_client::{BlockId, COLUMNS, Client, Options, Settings, genesis::ChainSpec};
use erastate_rpc::{Config, Server};
use fastrand::Rng;
use parking_lot::Mutex;
use serde_json::Value;

use super::model::{self, Model};

/// No line of the log may have it.
pub(super) const SECRET: &str = "k3y-0f-the-n0de";
/// How many blocks the model knows, and the nodes have the bodies of.
pub(super) const WINDOW: u64 = 2048;

pub(super) struct Nodes {
    pub(super) model: Model,
    pub(super) first: Node,
    /// It always has the chain's head.
    pub(super) second: Node,
    /// The blocks that the first node lacks, while it is behind.
    withheld: Option<Vec<Vec<u8>>>,
}

pub(super) struct Node {
    client: Arc<Client>,
    _server: Server,
    address: SocketAddr,
    /// The connections that are relayed to the server; `None` while the node is cut off.
    relayed: Arc<Mutex<Option<Vec<TcpStream>>>>,
}

impl Nodes {
    pub(super) fn start() -> Result<Self> {
        let (first, second) = (Node::start()?, Node::start()?);
        Ok(Self { model: Model::new(first.client.genesis_hash(), WINDOW), first, second, withheld: None })
    }

    pub(super) fn head(&self) -> u64 {
        self.second.client.head().number
    }

    pub(super) fn hash(&self, number: u64) -> Result<B256> {
        Ok(self.second.client.header(BlockId::Number(number))?.hash())
    }

    pub(super) fn state_root(&self, number: u64) -> Result<B256> {
        Ok(self.second.client.header(BlockId::Number(number))?.state_root)
    }

    /// Replaces the last `depth` blocks with one more.
    pub(super) fn extend(&mut self, depth: u64, rng: &mut Rng) -> Result<()> {
        let mut parent = self.hash(self.head() - depth)?;
        for _ in 0..=depth {
            let block = self.model.extend(&self.second.client, parent, rng)?;
            parent = self.second.client.importer()?.import(&block)?.hash;
            match &mut self.withheld {
                Some(withheld) => withheld.push(block),
                None => _ = self.first.client.importer()?.import(&block)?,
            }
        }
        Ok(())
    }

    pub(super) fn set_first_behind(&mut self, is_behind: bool) -> Result<()> {
        for block in mem::replace(&mut self.withheld, is_behind.then(Vec::new)).into_iter().flatten() {
            self.first.client.importer()?.import(&block)?;
        }
        Ok(())
    }

    /// Makes the block `number` the first of Shanghai, and returns the genesis file that says so.
    pub(super) fn schedule_fork(&self, number: u64) -> Result<Value> {
        let mut genesis = model::genesis()?;
        genesis["config"]["shanghaiTime"] = (12 * number).into();
        let rules = ChainSpec::from_json(genesis.to_string().as_bytes())?.rules;
        for node in [&self.first, &self.second] {
            node.client.importer()?.set_rules(rules.clone())?;
        }
        Ok(genesis)
    }
}

impl Node {
    fn start() -> Result<Self> {
        let (settings, options) = (Settings::default().with_keep_blocks(NonZeroU64::new(WINDOW)), Options::default());
        let client =
            Client::init(erastate_kv::in_memory(COLUMNS), &model::spec()?, settings, options.cache_bytes(64 << 20))?;
        let (client, listener) = (Arc::new(client), TcpListener::bind("127.0.0.1:0")?);
        let server = Server::start(client.clone(), Config::default().listen(([127, 0, 0, 1], 0).into()))?;
        let (address, behind, relayed) =
            (listener.local_addr()?, server.local_addr(), Arc::new(Mutex::new(Some(Vec::new()))));
        let shared = relayed.clone();
        thread::spawn(move || {
            for caller in listener.incoming().flatten() {
                // A connection that fails here is one more outage.
                let _ = shared.lock().as_mut().map(|open| relay(caller, behind).map(|caller| open.push(caller)));
            }
        });
        Ok(Self { client, _server: server, address, relayed })
    }

    pub(super) fn url(&self) -> String {
        format!("http://operator:{SECRET}@{}/{SECRET}", self.address)
    }

    pub(super) fn set_up(&self, is_up: bool) {
        let open = mem::replace(&mut *self.relayed.lock(), is_up.then(Vec::new));
        open.into_iter().flatten().for_each(|caller| drop(caller.shutdown(Shutdown::Both)));
    }
}

fn relay(caller: TcpStream, server: SocketAddr) -> io::Result<TcpStream> {
    let server = TcpStream::connect(server)?;
    for (mut from, mut to) in [(caller.try_clone()?, server.try_clone()?), (server, caller.try_clone()?)] {
        to.set_nodelay(true)?;
        thread::spawn(move || drop((io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both))));
    }
    Ok(caller)
}
