//! What a rollup team and a prover author would write first.

use erastate::{
    Address, B256, BlockId, Builder, ChainHeader, ChainSpec, EmptyAccounts, NewBlock, Outcome, Result, State, U256,
    chain::{
        COLUMNS, DBTransaction, Options, WaitingStore,
        alloy_rlp::{RlpDecodable, RlpEncodable},
        audit::Auditor,
        snapshot::Snapshot,
    },
    client::block_file::BlockFile,
    fork_choice,
    server::{Config, Methods, Server},
    upstream::{self, ForkOptions, Upstream},
};
use serde_json::json;

use crate::shell::{SENDER, expected, kept};

const ALICE: Address = Address::repeat_byte(0xa1);

#[derive(Clone, Debug, PartialEq, RlpEncodable, RlpDecodable)]
struct OwnHeader {
    number: u64,
    parent: B256,
    root: B256,
}

impl ChainHeader for OwnHeader {
    fn number(&self) -> u64 {
        self.number
    }

    fn parent_hash(&self) -> B256 {
        self.parent
    }

    fn state_root(&self) -> B256 {
        self.root
    }
}

fn record(key: &[u8]) -> DBTransaction {
    let mut records = DBTransaction::new();
    records.put(COLUMNS, key, b"mine");
    records
}

fn on_loopback() -> Config {
    Config::default().listen(([127, 0, 0, 1], 0).into())
}

#[test]
fn a_chain_of_its_own_is_sealed_followed_served_and_copied() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let builder = Builder::folder(folder.path()).chain_id(7).own_columns(1);
    let chain = builder.clone().open_with(|root| OwnHeader { number: 0, parent: B256::ZERO, root })?;
    let (genesis, mut writer) = (chain.head(), chain.writer()?);
    let mut pay = |amount: u64| {
        let mut state = writer.draft(BlockId::Number(0))?;
        state.add_balance(ALICE, U256::from(amount))?;
        let header = OwnHeader { number: 1, parent: genesis.hash(), root: state.commit(EmptyAccounts::Remove)? };
        writer.seal(state, NewBlock::new(header).body(*b"body").records(record(b"block")), fork_choice::always)
    };
    assert_eq!(pay(1)?.outcome, Outcome::Extended);
    let sealed = pay(2)?;
    assert!(matches!(sealed.outcome, Outcome::Reorganized { .. }));
    writer.set_finalized(sealed.hash)?;
    writer.write_records(record(b"cursor"))?;

    let follower = builder.follow_as::<OwnHeader>()?;
    assert_eq!(follower.body(BlockId::Finalized)?[..], *b"body");
    let mut methods = Methods::new(follower.clone());
    methods.add("own_record", |chain, (key,): (String,)| Ok(chain.store().has_key(COLUMNS, key.as_bytes())?));
    let server = Server::start_with(follower, on_loopback(), methods)?;
    let node = Upstream::new(server.url().parse()?, upstream::Options::default());
    let ask = |method, argument: &str| {
        let params = [serde_json::value::to_raw_value(argument).unwrap()];
        node.forward(method, &params).unwrap().unwrap().to_string()
    };
    assert_eq!([ask("own_record", "block"), ask("own_record", "cursor")], ["true", "true"]);
    assert_eq!(ask("eth_getBalance", &ALICE.to_string()), r#""0x2""#);

    let (mut file, store) = (Vec::new(), Builder::memory().store()?);
    chain.export_snapshot(BlockId::Latest, &mut file, |_| ())?;
    WaitingStore::new(7, genesis.into_inner(), Vec::new()).create(store.clone(), Options::default())?;
    let summary = Snapshot::<_, OwnHeader>::open_checked(&file[..], |_, _| Ok(Vec::new()))?.restore(
        store.clone(),
        Options::default(),
        |_| (),
    )?;
    assert_eq!(summary.header.hash(), sealed.hash);
    assert!(Auditor::<OwnHeader>::new(store, Options::default()).verify(|_, _| ())?.is_sound());
    Ok(())
}

#[test]
fn roots_come_from_a_witness_and_from_a_fork_of_a_node() -> Result<()> {
    let client = Builder::memory().open_client(&ChainSpec::from_reader(&kept("genesis.json.gz")[..])?)?;
    for block in BlockFile::open(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stores_0_2/data/chain.rlp")).unwrap() {
        let prepared = client.prepare(&block.unwrap().rlp)?.with_senders()?;
        client.importer()?.import_prepared(prepared)?;
    }
    let (id, parent) = (BlockId::Number(5), client.header(BlockId::Number(4))?);
    let changes = client.diff(id)?.changes()?;
    let root = client.witness(id)?.root_after(parent.state_root, &changes, EmptyAccounts::Keep)?;
    assert_eq!(json!(root), expected(5)["stateRoot"]);

    let server = erastate::rpc::Server::start(client.into(), on_loopback())?;
    let pinned =
        Upstream::new(server.url().parse()?, upstream::Options::default()).pin(BlockId::Hash(parent.hash()), |_| ())?;
    let mut state = State::new(pinned.fork(ForkOptions::default()));
    changes.into_iter().try_for_each(|change| state.apply_change(change))?;
    assert_eq!(state.commit(EmptyAccounts::Keep)?, root);
    assert_eq!(state.balance(SENDER.parse().unwrap())?.to_string(), expected(5)["balance"]);
    Ok(())
}
