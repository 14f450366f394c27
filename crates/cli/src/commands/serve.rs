//! `serve`.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    thread,
    time::Duration,
};

use anyhow::{Context, Result};
use erastate_kv_rocksdb::Access;
use erastate_rpc::{Chain, Client, Config, Limits, Server};
use serde_json::json;

use crate::{
    interrupt::Interrupt,
    output::{self, Format},
    store::Database,
    typed::limit,
};

const DEFAULT: Limits = Limits::DEFAULT;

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
    limits: LimitFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitFlags {
    /// The size of a request
    #[arg(long, value_name = "N", default_value_t = DEFAULT.body_bytes, value_parser = limit::<u32>)]
    max_body_bytes: u32,
    /// The size of a reply
    #[arg(long, value_name = "N", default_value_t = DEFAULT.response_bytes, value_parser = limit::<u32>)]
    max_response_bytes: u32,
    /// The calls in a batch
    #[arg(long, value_name = "N", default_value_t = DEFAULT.batch_length, value_parser = limit::<u32>)]
    max_batch_length: u32,
    /// The slots that one call proves or reads
    #[arg(long, value_name = "N", default_value_t = DEFAULT.proof_keys, value_parser = limit::<usize>)]
    max_proof_keys: usize,
    /// The entries in a page, and the blocks in a range
    #[arg(long, value_name = "N", default_value_t = DEFAULT.page_size, value_parser = limit::<usize>)]
    max_page_size: usize,
    /// The gas of a simulated transaction
    #[arg(long, value_name = "N", default_value_t = DEFAULT.call_gas, value_parser = limit::<u64>)]
    max_call_gas: u64,
    /// The milliseconds for a simulated transaction, or for a range of blocks
    #[arg(long, value_name = "N", default_value_t = DEFAULT.call_time.as_millis() as u32, value_parser = limit::<u32>)]
    max_call_ms: u32,
    /// The connections that are open at once
    #[arg(long, value_name = "N", default_value_t = DEFAULT.connections, value_parser = limit::<u32>)]
    max_connections: u32,
    /// The milliseconds that a connection has to read a reply and send its next request
    #[arg(long, value_name = "N", default_value_t = DEFAULT.idle_time.as_millis() as u32, value_parser = limit::<u32>)]
    max_idle_ms: u32,
}

impl LimitFlags {
    fn limits(&self) -> Limits {
        let mut limits = DEFAULT;
        limits.body_bytes = self.max_body_bytes;
        limits.response_bytes = self.max_response_bytes;
        limits.batch_length = self.max_batch_length;
        limits.proof_keys = self.max_proof_keys;
        limits.page_size = self.max_page_size;
        limits.call_gas = self.max_call_gas;
        limits.call_time = Duration::from_millis(self.max_call_ms.into());
        limits.connections = self.max_connections;
        limits.idle_time = Duration::from_millis(self.max_idle_ms.into());
        limits
    }
}

pub(crate) fn run(database: Database, args: &Serve, format: Format) -> Result<()> {
    let store = database.open(Access::Follow)?;
    let (chain, client) = if database.manifest(&*store)?.rules().is_some() {
        let client = Client::follow(store, database.options()).with_context(|| database.name())?;
        (client.chain().clone(), Some(client))
    } else {
        (database.named(Chain::follow(store, database.options()))?, None)
    };
    let interrupt = Interrupt::catch()?;
    let config = Config::default().listen(args.listen).cors(&args.cors).limits(args.limits.limits());
    let server = match client {
        Some(client) => Server::start(Arc::new(client), config)?,
        None => Server::start_without_evm(chain.clone(), config)?,
    };

    let (address, url) = (server.local_addr(), server.url());
    if !address.ip().is_loopback() {
        output::warning(&format!("whoever can reach {address} can call it: there is no authentication or TLS"));
    }
    let (id, head) = (chain.manifest().chain_id(), chain.head().number);
    let line = format!("Serving chain {id}, now at block {head}, on {url}");
    format.print(&[line], &json!({ "listen": address, "url": url, "chainId": id, "head": head }))?;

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
