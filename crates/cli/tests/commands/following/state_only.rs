//! A state-only store that follows `erastate serve` by its access lists, and is served in turn.

use erastate_evm::Fork;
use erastate_testkit::generate::Options;

use super::{Running, serve};
use crate::{sandbox::Sandbox, summary, with_store};

#[test]
fn a_state_only_store_follows_a_node_and_takes_no_file() {
    let (node, chain) = with_store(Options::default().blocks(12).fork(Fork::Amsterdam, 0));
    let [genesis, blocks] = ["genesis.json", "chain.rlp"].map(|name| node.path(name).to_str().unwrap().to_owned());
    node.succeeds(&["import", &blocks]);
    let (sandbox, (_server, url)) = (Sandbox::new(), serve(&node));
    sandbox.succeeds(&["init", "--state-only", "--rpc", &url]);
    for command in [&["configure", "--keep-blocks", "5"][..], &["init", "--state-only", "--rpc", &url]] {
        let said = sandbox.succeeds(command);
        assert!(said.contains("keeps 64 blocks of history."), "it has no bodies to keep: {said}");
    }
    sandbox.refuses(&["import", "--rpc", &url], &["snapshot import"]);
    sandbox.succeeds(&["snapshot", "import", &genesis, "--rpc", &url, "--block", "0"]);
    sandbox.refuses(&["import", &blocks], &["state-only", "--rpc"]);

    let mut follower = Running::start(&sandbox, &["import", "--rpc", &url, "--follow"]);
    follower.says("block 1: taking changes from debug_getRawBlockAccessList");
    follower.says("block 12: at the node's head");
    assert!(follower.interrupt().status.success());
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[11]));
    sandbox.succeeds(&["verify"]);

    let (_server, url) = serve(&sandbox);
    let (executing, _) = with_store(Options::default().blocks(12).fork(Fork::Amsterdam, 0));
    let output = executing.command(&["import", "--rpc", &url, "--retries", "0"]).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("this store is state-only"), "{output:?}");
}
