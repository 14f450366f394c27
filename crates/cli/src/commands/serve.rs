//! `serve`.

mod forward;
mod limits;

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    thread,
    time::Duration,
};

use anyhow::{Context, Result};
use erastate_kv::Store;
use erastate_kv_rocksdb::Access;
use erastate_rpc::{Chain, Client, Config, MaxLag, Server};
use erastate_upstream::Endpoint;
use serde_json::json;

use self::{forward::Forward, limits::LimitFlags};
use crate::{
    interrupt::Interrupt,
    log::LogFlags,
    machine,
    output::{self, Format},
    store::Database,
    typed::{limit, number},
};

/// How often the main thread looks for Ctrl-C.
const POLL: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub(crate) struct Serve {
    /// An IP address and port, or a port on loopback; with port 0 the system chooses
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8545", value_parser = address)]
    listen: SocketAddr,
    /// The origins of web pages that may call, such as https://app.example, or * for any
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',')]
    cors: Vec<String>,
    #[command(flatten)]
    forward: Forward,
    #[command(flatten)]
    limits: LimitFlags,
    #[command(flatten)]
    lag: LagFlags,
    #[command(flatten)]
    pub(super) log: LogFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "When /ready fails")]
struct LagFlags {
    /// The blocks by which the node may be ahead
    #[arg(long, value_name = "N", default_value_t = MaxLag::DEFAULT.blocks, value_parser = number)]
    max_lag_blocks: u64,
    /// The seconds since the store last had the node's head, or since its own head was made
    #[arg(long, value_name = "N", default_value_t = MaxLag::DEFAULT.time.as_secs(), value_parser = limit::<u64>)]
    max_lag_seconds: u64,
    /// The seconds since the head was made, which tell of a node that is stuck [default: no limit]
    #[arg(long, value_name = "N", value_parser = limit::<u64>)]
    max_head_age_seconds: Option<u64>,
}

impl LagFlags {
    fn max_lag(&self) -> MaxLag {
        let mut lag = MaxLag::DEFAULT;
        lag.blocks = self.max_lag_blocks;
        lag.time = Duration::from_secs(self.max_lag_seconds);
        lag.head_age = self.max_head_age_seconds.map(Duration::from_secs);
        lag
    }
}

impl Serve {
    /// Whether `node` is plainly this server.
    pub(super) fn listens_at(&self, node: &Endpoint) -> bool {
        address(&node.to_string()).is_ok_and(|node| {
            let is_any = self.listen.ip().is_unspecified() && node.ip().is_loopback();
            node.port() == self.listen.port() && (is_any || node.ip() == self.listen.ip())
        })
    }

    pub(super) fn config(&self, database: Database) -> Config {
        let folder = database.location.folder().map(PathBuf::from);
        let config = Config::default().listen(self.listen).cors(&self.cors).limits(self.limits.limits());
        config.max_lag(self.lag.max_lag()).more_metrics(move |page| machine::write_metrics(page, folder.as_deref()))
    }
}

/// An open store, with an executor if it has Ethereum's rules.
pub(super) struct Served {
    pub(super) store: Arc<dyn Store>,
    pub(super) chain: Chain,
    pub(super) client: Option<Arc<Client>>,
}

impl Served {
    /// As the writer for [`Access::Write`], and otherwise as a follower.
    pub(super) fn open(database: Database, access: Access) -> Result<Self> {
        let (store, options, writes) = (database.open(access)?, database.options(), access == Access::Write);
        if database.manifest(&*store)?.rules().is_none() {
            let chain =
                if writes { Chain::open(store.clone(), options) } else { Chain::follow(store.clone(), options) };
            return Ok(Self { store, chain: database.named(chain)?, client: None });
        }
        let client = if writes { Client::open(store.clone(), options) } else { Client::follow(store.clone(), options) };
        let client = client.with_context(|| database.name())?;
        Ok(Self { store, chain: client.chain().clone(), client: Some(Arc::new(client)) })
    }

    /// Starts the server, and prints where it is.
    pub(super) fn start(&self, args: &Serve, config: Config, format: Format) -> Result<Server> {
        let server = match &self.client {
            Some(client) => Server::start_with(client.clone(), config, args.forward.methods())?,
            None => Server::start_without_evm_with(self.chain.clone(), config, args.forward.methods())?,
        };
        let (address, url) = (server.local_addr(), server.url());
        if !address.ip().is_loopback() {
            output::warning(&format!("whoever can reach {address} can call it: there is no authentication or TLS"));
        }
        let (id, head) = (self.chain.manifest().chain_id(), self.chain.head().number);
        let line = format!("Serving chain {id}, now at block {head}, on {url}");
        format.print(&[line], &json!({ "listen": address, "url": url, "chainId": id, "head": head }))?;
        Ok(server)
    }
}

pub(crate) fn run(database: Database, args: &Serve, format: Format) -> Result<()> {
    args.log.start(tracing::Level::WARN)?;
    let (served, interrupt) = (Served::open(database, Access::Follow)?, Interrupt::catch()?);
    let server = served.start(args, args.config(database), format)?;
    while !interrupt.is_requested() {
        thread::sleep(POLL);
    }
    server.stop();
    Ok(())
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim().trim_start_matches("http://").trim_end_matches('/');
    let port = text.strip_prefix("localhost").unwrap_or(text).trim_start_matches(':');
    let on_loopback = port.parse().map(|port| (Ipv4Addr::LOCALHOST, port).into());
    on_loopback.or_else(|_| text.parse()).map_err(|_| "expected an IP address and a port, such as 127.0.0.1:8545")
}
