//! What a builder creates, reopens and refuses. The quick start runs as the crate's doc test.

use erastate::chain::{COLUMNS, DBTransaction};
use erastate::{Address, BlockId, Builder, Chain, Error, Header, NewBlock, Pruning, Settings, U256, fork_choice};
use tempfile::tempdir;

const ALICE: Address = Address::repeat_byte(0xa1);

fn grow(chain: &Chain, records: DBTransaction) -> erastate::Result<()> {
    chain.writer()?.seal_with(
        BlockId::Latest,
        |state| state.increment_nonce(ALICE).map(drop),
        |on, state_root| {
            NewBlock::new(Header { number: on.number + 1, parent_hash: on.hash(), state_root, ..Header::default() })
                .records(records)
        },
        fork_choice::longest,
    )?;
    Ok(())
}

#[test]
fn a_store_opens_with_what_it_was_made_with_or_with_less_and_with_nothing_else() {
    let dir = tempdir().unwrap();
    let (bare, archive) = (|| Builder::folder(dir.path()), Settings::default().with_pruning(Pruning::Archive));
    let funded = || bare().fund(ALICE, U256::from(5));
    grow(&funded().chain_id(7).settings(archive).open().unwrap(), DBTransaction::new()).unwrap();

    for builder in [bare(), funded(), bare().chain_id(7), bare().settings(archive), funded().chain_id(7)] {
        let chain = builder.open().unwrap();
        assert_eq!((chain.head().number, chain.manifest().chain_id(), chain.settings()), (1, 7, archive));
    }
    let others = [
        (bare().fund(ALICE, U256::from(6)), "genesis"),
        (bare().chain_id(8), "chain id"),
        (bare().settings(Settings::default()), "settings"),
    ];
    for (builder, words) in others {
        assert!(builder.open().unwrap_err().to_string().contains(words), "{words}");
    }
    let with_gas = |gas_limit| bare().open_with(|state_root| Header { state_root, gas_limit, ..Header::default() });
    assert!(with_gas(0).is_ok());
    assert!(matches!(with_gas(1), Err(Error::Chain(erastate::chain::Error::OtherGenesis { .. }))));
}

#[test]
fn a_follower_creates_nothing_and_sees_the_writers_blocks() {
    let dir = tempdir().unwrap();
    let builder = Builder::folder(dir.path());
    assert!(matches!(builder.clone().follow(), Err(Error::Redb(erastate::redb::Error::Missing(_)))));

    let (writer, follower) = (builder.clone().open().unwrap(), builder.clone().follow().unwrap());
    assert!(matches!(builder.open(), Err(Error::Redb(erastate::redb::Error::Locked(_)))));
    grow(&writer, DBTransaction::new()).unwrap();
    follower.catch_up().unwrap();
    assert_eq!(follower.query(BlockId::Latest, |_, state| Ok(state.nonce(ALICE)?)).unwrap(), 1);
}

#[test]
fn own_records_need_own_columns() {
    let mut records = DBTransaction::new();
    records.put(COLUMNS, b"key", b"value");
    assert!(grow(&Builder::memory().open().unwrap(), records.clone()).is_err());
    grow(&Builder::memory().own_columns(1).open().unwrap(), records).unwrap();
}

#[test]
fn the_readme_shows_the_quick_start() {
    let readme = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../README.md")).unwrap();
    let first_example = readme.split("```rust\n").nth(1).and_then(|rest| rest.split("```").next());
    assert_eq!(first_example, Some(include_str!("../examples/quick_start.rs")));
}

#[test]
#[cfg(feature = "rocksdb")]
fn a_folder_keeps_the_backend_that_made_it() {
    let [folder, rocksdb]: [fn(std::path::PathBuf) -> Builder; 2] = [Builder::folder, Builder::rocksdb];
    for (first, second, is_redb) in [(folder, rocksdb, true), (rocksdb, folder, false)] {
        let dir = tempdir().unwrap();
        grow(&first(dir.path().into()).open().unwrap(), DBTransaction::new()).unwrap();
        assert_eq!(second(dir.path().into()).open().unwrap().head().number, 1);
        assert_eq!(erastate::redb::holds_store(&dir), is_redb);
    }
}

#[test]
#[cfg(feature = "evm")]
fn a_client_reopens_with_its_blocks() -> erastate::Result<()> {
    let spec =
        erastate::ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 5000 }"#)?;
    let dir = tempdir()?;
    let client = Builder::folder(dir.path()).open_client(&spec)?;
    let block = client.build_block(client.genesis_hash(), erastate::BlockTemplate::default())?;
    client.importer()?.import(&erastate::chain::alloy_rlp::encode(block.inner()))?;
    assert_eq!(Builder::folder(dir.path()).follow_client()?.head().hash(), block.hash());
    client.close()?;
    assert_eq!(Builder::folder(dir.path()).open_client(&spec)?.head().hash(), block.hash());
    Ok(())
}
