//! Callers that keep a server busy, and hold every reply against the headers of a generated chain.

use std::{
    collections::{HashMap, HashSet},
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
};

use alloy_primitives::{B256, U64, U256};
use anyhow::{Context, Result, ensure};
use erastate_account_state::AccountProof;
use erastate_testkit::generate::{Chain, token};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};
use ureq::Agent;

/// One connection to a server.
pub(crate) struct Caller {
    agent: Agent,
    url: String,
    calls: u64,
}

impl Caller {
    pub(crate) fn new(url: &str) -> Self {
        Self { agent: Agent::config_builder().proxy(None).build().into(), url: url.into(), calls: 0 }
    }

    /// The result of a call, which must succeed.
    pub(crate) fn call<T: DeserializeOwned>(&mut self, method: &str, params: Value) -> Result<T> {
        #[derive(Deserialize)]
        struct Reply<T> {
            id: u64,
            result: T,
        }

        self.calls += 1;
        let request = json!({ "jsonrpc": "2.0", "id": self.calls, "method": method, "params": params }).to_string();
        let mut response = self.agent.post(&self.url).content_type("application/json").send(&request)?;
        let text = response.body_mut().read_to_string()?;
        let reply: Reply<T> = serde_json::from_str(&text).with_context(|| format!("{request} got {text}"))?;
        ensure!(reply.id == self.calls, "{request} got the reply to another call");
        Ok(reply.result)
    }
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Head {
    pub(crate) hash: B256,
    number: U64,
    state_root: B256,
}

/// What the generator knows, which has never been near the server's store.
struct Expected<'a> {
    chain: &'a Chain,
    heads: HashMap<B256, Head>,
    by_root: HashMap<B256, B256>,
}

/// What a load has done.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub(crate) calls: u64,
    /// The blocks that were seen as the head.
    pub(crate) heads: HashSet<B256>,
}

/// Calls on `connections` connections for as long as `meanwhile` runs. The server must be past the genesis of `chain`,
/// and keep every state.
pub(crate) fn load(url: &str, chain: &Chain, connections: usize, meanwhile: impl FnOnce()) -> Result<Tally> {
    let blocks = chain.blocks.iter().chain(&chain.side_fork);
    let heads = blocks.map(|block| Head {
        hash: block.hash(),
        number: U64::from(block.header.number),
        state_root: block.header.state_root,
    });
    let heads: HashMap<_, _> = heads.map(|head| (head.hash, head)).collect();
    let expected =
        &Expected { chain, by_root: heads.values().map(|head| (head.state_root, head.hash)).collect(), heads };

    /// Ends the callers also if `meanwhile` panics.
    struct Ending<'a>(&'a AtomicBool);
    impl Drop for Ending<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }

    let is_over = &AtomicBool::new(false);
    let keep_calling = |first_holder: usize| -> Result<Tally> {
        let (mut caller, mut heads) = (Caller::new(url), HashSet::new());
        for holder in (first_holder..).step_by(connections) {
            heads.insert(round(&mut caller, expected, holder)?);
            if is_over.load(Relaxed) {
                break;
            }
        }
        Ok(Tally { calls: caller.calls, heads })
    };
    thread::scope(|scope| {
        let ending = Ending(is_over);
        let callers: Vec<_> = (0..connections).map(|index| scope.spawn(move || keep_calling(index))).collect();
        meanwhile();
        drop(ending);
        callers.into_iter().try_fold(Tally::default(), |mut all, caller| {
            let Tally { calls, heads } = caller.join().expect("a caller does not panic")?;
            all.calls += calls;
            all.heads.extend(heads);
            Ok(all)
        })
    })
}

/// Six calls about one holder: the head, a balance, a nonce, a slot and two proofs. Returns the head.
fn round(caller: &mut Caller, expected: &Expected<'_>, holder: usize) -> Result<B256> {
    let holder = expected.chain.holders[holder % expected.chain.holders.len()];
    let head: Head = caller.call("eth_getBlockByNumber", json!(["latest", false]))?;
    ensure!(expected.heads.get(&head.hash) == Some(&head), "{} is no block of the chain", head.hash);

    let proof: AccountProof = caller.call("eth_getProof", json!([holder, [], head.hash]))?;
    let proven = proof.verify(head.state_root)?;
    let balance: U256 = caller.call("eth_getBalance", json!([holder, head.hash]))?;
    let nonce: U64 = caller.call("eth_getTransactionCount", json!([holder, head.hash]))?;
    let account = proven.account.map_or((U256::ZERO, 0), |account| (account.balance, account.nonce));
    ensure!((proven.address, account) == (holder, (balance, nonce.to())), "{holder} is wrong at {}", head.hash);

    // The head may have moved. Whichever it is, the account and the slot must both be that one block's.
    let slot = token::balance_slot(holder);
    let proof: AccountProof = caller.call("eth_getProof", json!([token::ADDRESS, [slot], "latest"]))?;
    let root = proof.claimed_root();
    let block = expected.by_root.get(&root).with_context(|| format!("{root} is the root of no block"))?;
    let proven = proof.verify(root)?;
    let value: U256 = caller.call("eth_getStorageAt", json!([token::ADDRESS, slot, block]))?;
    ensure!(proven.storage == [(slot, value)], "the tokens of {holder} are wrong at {block}");
    Ok(head.hash)
}
