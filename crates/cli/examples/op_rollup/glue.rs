//! All that joins `op-revm` to a `Chain`, apart from the database adapter.

use erastate_chain::{B256, BlockId, COLUMNS, Chain, EmptyAccounts, Genesis, Header, NewBlock, Options, Store, U256};
use erastate_kv_rocksdb::{self as rocksdb, Access, RocksStore};
use op_revm::revm::{Context, ExecuteEvm, context::CfgEnv, context::TxEnv};
use op_revm::{DefaultOp, OpBuilder, OpSpecId, OpTransaction};

use crate::{CHAIN_ID, Result, database};

pub(crate) fn store(folder: &std::path::Path) -> Result<std::sync::Arc<dyn Store>> {
    Ok(std::sync::Arc::new(RocksStore::open(folder, &rocksdb::Options::new(COLUMNS).access(Access::Create))?))
}

/// Opens the rollup's chain, and first creates it if the folder is empty.
pub(crate) fn open(folder: &std::path::Path) -> Result<Chain> {
    let genesis = Genesis::new(CHAIN_ID, |state_root| Header { state_root, ..Header::default() });
    Ok(Chain::init(store(folder)?, genesis, [], Options::default())?)
}

/// Executes `transactions` as a child of `parent_hash`, and makes that block the head.
pub(crate) fn seal(chain: &Chain, parent_hash: B256, transactions: &[OpTransaction<TxEnv>]) -> Result<B256> {
    let mut writer = chain.writer()?;
    let mut state = writer.draft(BlockId::Hash(parent_hash))?;
    let number = state.backend().parent().number() + 1;
    for transaction in transactions {
        let rules = CfgEnv::new_with_spec(OpSpecId::ISTHMUS).with_chain_id(CHAIN_ID);
        let context = Context::op().with_cfg(rules).modify_block_chained(|block| block.number = U256::from(number));
        let outcome = context.with_db(database::Database(&mut state)).build_op().transact(transaction.clone())?;
        database::apply(&mut state, outcome.state)?;
    }
    let header = Header { number, parent_hash, state_root: state.commit(EmptyAccounts::Remove)?, ..Header::default() };
    let body = alloy_rlp::encode(Vec::from_iter(transactions.iter().filter_map(|sent| sent.enveloped_tx.clone())));
    Ok(writer.seal(state, NewBlock::new(header).body(body), erastate_chain::fork_choice::always)?.hash)
}
