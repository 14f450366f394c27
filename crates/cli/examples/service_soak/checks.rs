//! What the service's replies and its `/ready` must be.
//!
//! No check depends on how fast the machine is. Each says what cannot be true, given when the nodes had which head.

use std::{
    collections::VecDeque,
    thread,
    time::{Duration, Instant},
};

use alloy_primitives::{B256, U64, U256};
use anyhow::{Context, Result, bail, ensure};
use erastate_account_state::AccountProof;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Soak, model, nodes::WINDOW};

pub(super) const MAX_LAG_BLOCKS: u64 = 16;
pub(super) const MAX_LAG_TIME: Duration = Duration::from_secs(2);
/// Whatever is due has happened after this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// What is known of the service's lag without asking it.
#[derive(Default)]
pub(super) struct Lag {
    /// When each of the last heads that the store has reached was made, oldest first. The service may not have noted the
    /// newest yet, and dates each from when it asked for it, which is after it reached the one before.
    reached: VecDeque<Instant>,
    /// Since when no node that can be reached has had the store's head, or a better one.
    pub(super) cut_off: Option<Instant>,
    /// Whether the store may be at a fork that it lacks.
    pub(super) may_be_stopped: bool,
}

#[derive(Debug, Deserialize)]
pub(super) struct Readiness {
    pub(super) ready: bool,
    pub(super) number: u64,
    hash: B256,
    pub(super) error: Option<String>,
}

impl Lag {
    /// After a stop, the store owes nothing to what came before.
    pub(super) fn forget(&mut self) {
        self.reached.clear();
    }
}

impl Soak {
    /// Asks `/ready`, and fails if the answer is wrong.
    pub(super) fn readiness(&mut self) -> Result<Readiness> {
        let asked = Instant::now();
        let (status, text) = self.service.get("/ready")?;
        let reply: Readiness = serde_json::from_str(&text)?;
        ensure!(status == if reply.ready { 200 } else { 503 }, "/ready gave {status} with {text}");
        let is_cut_off = self.lag.cut_off.is_some_and(|since| asked > since + MAX_LAG_TIME);
        let is_recent = self.lag.reached.len() == 3 && self.lag.reached[0].elapsed() < MAX_LAG_TIME;
        let is_current = is_recent && reply.number + MAX_LAG_BLOCKS >= self.nodes.head() && !self.lag.may_be_stopped;
        ensure!(!(reply.ready && is_cut_off || !reply.ready && is_current), "/ready is wrong: {text}");
        self.count(if is_cut_off || is_current {
            "checks of /ready"
        } else {
            "checks of /ready that allowed either answer"
        });
        Ok(reply)
    }

    /// Asks `/ready` until `is_reached` accepts its answer.
    pub(super) fn wait_for(&mut self, what: &str, is_reached: impl Fn(&Readiness) -> bool) -> Result<Readiness> {
        let started = Instant::now();
        loop {
            match self.readiness()? {
                reply if is_reached(&reply) => return Ok(reply),
                reply if started.elapsed() > PATIENCE => bail!("still waiting for {what}: {reply:?}"),
                _ => thread::sleep(Duration::from_millis(4)),
            }
        }
    }

    /// Waits until the store is ready at the nodes' head, which was made after `made`, and checks its replies.
    pub(super) fn catch_up(&mut self, made: Instant) -> Result<()> {
        let (head, hash) = (self.nodes.head(), self.nodes.hash(self.nodes.head())?);
        self.wait_for("the nodes' head", |reply| reply.ready && reply.hash == hash)?;
        self.lag.reached.push_back(made);
        self.lag.reached.drain(..self.lag.reached.len().saturating_sub(3));
        self.check_replies(head)?;
        self.expect("eth_syncing", json!([]), false.into())
    }

    /// Checks the head, which must stay at `head` meanwhile, and an older block.
    pub(super) fn check_replies(&mut self, head: u64) -> Result<()> {
        self.expect("eth_blockNumber", json!([]), json!(U64::from(head)))?;
        let depth = if self.rng.bool() { self.kept.map_or(WINDOW / 2, |kept| 2 * kept.states) } else { 16 };
        for number in [head, head.saturating_sub(self.rng.u64(..=depth))] {
            self.check_block(number, head).with_context(|| format!("block {number} with the head at {head}"))?;
        }
        Ok(())
    }

    fn check_block(&mut self, number: u64, head: u64) -> Result<()> {
        let (hash, root, block) = (self.nodes.hash(number)?, self.nodes.state_root(number)?, U64::from(number));
        let reply = self.service.call("eth_getBlockByNumber", &json!([block, true]))?;
        if number > 0 && self.kept.is_some_and(|kept| number + kept.bodies <= head) {
            ensure!(reply["error"]["code"] == 4444, "a pruned body gave {reply}");
        } else {
            let sender = Some(json!(model::sender()?)).filter(|_| number > 0).unwrap_or_default();
            let found = [&reply["result"]["hash"], &reply["result"]["transactions"][0]["from"]];
            ensure!(found == [&json!(hash), &sender], "the block is {reply}");
        }
        self.count("replies");

        let (slot, value) = self.nodes.model.some_slot(hash, &mut self.rng).context("it has left the model")?;
        let reply = self.service.call("eth_getProof", &json!([model::CONTRACT, [slot], hash]))?;
        self.count("replies");
        if self.kept.is_some_and(|kept| number + kept.states < head) {
            ensure!(reply["error"]["code"] == -32002, "a pruned state gave {reply}");
            return Ok(());
        }
        let proof = AccountProof::deserialize(&reply["result"]).with_context(|| reply.to_string())?;
        ensure!(proof.verify(root)?.storage == [(slot, value)], "slot {slot} is not {value} in {reply}");
        self.expect("eth_getStorageAt", json!([model::CONTRACT, slot, block]), json!(B256::from(value)))?;
        self.expect("eth_getTransactionCount", json!([model::sender()?, block]), json!(U256::from(number)))
    }

    fn expect(&mut self, method: &str, params: Value, result: Value) -> Result<()> {
        let reply = self.service.call(method, &params)?;
        ensure!(reply["result"] == result, "{method}{params} gave {reply}, and not {result}");
        self.count("replies");
        Ok(())
    }
}
