//! Single operations on a state of 200,000 accounts in RocksDB.

use std::hint::black_box;
use std::sync::Arc;

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use erastate_chain::{
    Address, B256, BlockId, COLUMNS, Chain, Columns, Draft, EmptyAccounts, Genesis, GenesisAccount, Header, Options,
    State, StateDB, U256, fork_choice,
};
use erastate_kv_rocksdb::{Access, RocksStore};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ACCOUNTS: u64 = 200_000;
/// The accounts that the best block has read.
const CACHED: u64 = 20_000;
const REORG_DEPTH: u64 = 64;
const WRITES_PER_BLOCK: u64 = 1_000;

fn address(number: u64) -> Address {
    Address::from_word(erastate_keccak::keccak256(&number.to_be_bytes()).into())
}

fn addresses(numbers: std::ops::Range<u64>) -> impl Iterator<Item = Address> {
    numbers.map(address).collect::<Vec<_>>().into_iter().cycle()
}

/// Seals a child of `parent_hash` that does `work`. The longest chain is the best.
fn seal(chain: &Chain, parent_hash: B256, work: impl FnOnce(&mut State<Draft>)) -> B256 {
    let mut writer = chain.writer().unwrap();
    let mut state = writer.draft(BlockId::Hash(parent_hash)).unwrap();
    work(&mut state);
    let (number, state_root) = (state.backend().parent().number() + 1, state.commit(EmptyAccounts::Remove).unwrap());
    let header = Header { number, parent_hash, state_root, ..Header::default() };
    writer.seal(state, header, fork_choice::longest).unwrap().hash
}

/// A chain with its genesis, and a block 1 that has read the cached accounts.
fn chain(dir: &tempfile::TempDir, options: Options) -> Chain {
    let settings = erastate_kv_rocksdb::Options::new(COLUMNS).access(Access::Create);
    let store = RocksStore::open(dir.path(), &settings.workloads(&Columns::DEFAULT.workloads())).unwrap();
    let genesis = Genesis::new(1, |state_root| Header { state_root, ..Header::default() });
    let account = GenesisAccount { balance: U256::from(1_000), ..GenesisAccount::default() };
    let accounts = (0..ACCOUNTS).map(|number| (address(number), account.clone()));
    let chain = Chain::init(Arc::new(store), genesis, accounts, options.shared_cache_bytes(64 << 20)).unwrap();
    seal(&chain, chain.genesis_hash().unwrap(), |state| {
        state.prefetch(&Vec::from_iter((0..CACHED).map(address))).unwrap()
    });
    chain
}

fn head_state(chain: &Chain) -> State<StateDB> {
    let view = chain.view();
    view.state(view.head()).unwrap()
}

fn reads(criterion: &mut Criterion) {
    let dirs = [(); 2].map(|()| tempfile::tempdir().unwrap());
    // These states remember nothing themselves, so that each read goes to the backend.
    let forgetful = Options::default().state_cache_entries(0);
    let roomy = head_state(&chain(&dirs[0], forgetful));
    let bare = head_state(&chain(&dirs[1], forgetful.page_cache_bytes(0)));
    for (name, state, numbers, exists) in [
        ("shared-cache hit", &roomy, 0..CACHED, true),
        ("miss, page in memory", &roomy, CACHED..ACCOUNTS, true),
        ("miss, page in RocksDB", &bare, CACHED..ACCOUNTS, true),
        ("bloom rejection", &bare, ACCOUNTS..2 * ACCOUNTS, false),
    ] {
        let mut addresses = addresses(numbers);
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| assert_eq!(state.exists(addresses.next().unwrap()).unwrap(), exists));
        });
    }
    let mut addresses = addresses(0..ACCOUNTS);
    criterion.bench_function("account proof", |bencher| {
        bencher.iter(|| roomy.prove(addresses.next().unwrap(), [U256::ZERO; 0]).unwrap());
    });
}

fn checkpoints(criterion: &mut Criterion) {
    let dir = tempfile::tempdir().unwrap();
    let (mut state, [from, to]) = (head_state(&chain(&dir, Options::default())), [1, 2].map(address));
    criterion.bench_function("checkpoint, transfer, set a slot, revert", |bencher| {
        bencher.iter(|| {
            state.checkpoint();
            state.transfer(from, to, black_box(U256::ONE)).unwrap();
            state.set_storage(to, U256::ONE, U256::ONE).unwrap();
            state.revert_checkpoint().unwrap();
        });
    });
}

/// Two imported forks take turns at being the best, and each switch is followed by a block's worth of reads.
fn reorgs(criterion: &mut Criterion) {
    let dir = tempfile::tempdir().unwrap();
    let (chain, rng) = (chain(&dir, Options::default()), &mut fastrand::Rng::with_seed(1));
    let mut pay = |state: &mut State<Draft>| {
        (0..WRITES_PER_BLOCK).for_each(|_| state.add_balance(address(rng.u64(..ACCOUNTS)), U256::ONE).unwrap());
    };
    let heads =
        [chain.head().hash(); 2].map(|fork| (0..REORG_DEPTH).fold(fork, |parent, _| seal(&chain, parent, &mut pay)));
    let mut best = 0;
    criterion.bench_function("64-block reorg, then 1,000 reads", |bencher| {
        let wanted = || (0..WRITES_PER_BLOCK).map(|_| address(rng.u64(..ACCOUNTS))).collect::<Vec<_>>();
        let switch = |wanted: Vec<Address>| {
            best = 1 - best;
            chain.writer().unwrap().set_head(heads[best]).unwrap();
            head_state(&chain).account_many(&wanted).unwrap()
        };
        bencher.iter_batched(wanted, switch, BatchSize::SmallInput);
    });
}

criterion_group!(operations, reads, checkpoints, reorgs);
criterion_main!(operations);
