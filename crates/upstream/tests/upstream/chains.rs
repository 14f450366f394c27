//! Builds chains of valid blocks, and clients to import them into.

use alloy_consensus::{
    EthereumTypedTransaction, Header, Sealed, SignableTransaction, TxEip1559, TxEip2930, TxEip4844, TxEip7702,
    TxLegacy, crypto::secp256k1::sign_message, transaction::Recovered,
};
use alloy_eips::{
    eip2930::AccessListItem, eip4895::Withdrawal, eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS,
    eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS, eip7702::Authorization,
};
use alloy_primitives::{Address, B256, Bytes, U256, address};
use erastate_account_state::GenesisAccount;
use erastate_client::{
    BlockId, BlockTemplate, COLUMNS, Client, Options, Settings,
    genesis::ChainSpec,
    snapshot::{self, Snapshot},
};
use erastate_evm::{ChainRules, Engine, Fork, Transaction};

pub(crate) type Block = Sealed<alloy_consensus::Block<Transaction>>;

pub(crate) type Unsigned = EthereumTypedTransaction<TxEip4844>;

pub(crate) const CHAIN_ID: u64 = 7;

/// The address of the secret key 1.
pub(crate) const SENDER: Address = address!("0x7e5f4552091a69125d5dfcb7b8c2659029395bdf");

pub(crate) struct Chains {
    fork: Fork,
    spec: ChainSpec,
    /// Has every block, and can build on any of them.
    scratch: Client,
}

impl Chains {
    /// Before the merge each block has a difficulty of 1, so the importer alone would choose the longest chain.
    pub(crate) fn new(fork: Fork) -> Self {
        let rules = ChainRules::new(CHAIN_ID).with_forks_through(fork).with_engine(Engine::FixedDifficulty(U256::ONE));
        let contract = || GenesisAccount { code: Bytes::from_static(&[0]), ..GenesisAccount::default() };
        let alloc = [
            (SENDER, GenesisAccount { balance: U256::from(u128::MAX), ..GenesisAccount::default() }),
            (WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS, contract()),
            (CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS, contract()),
        ];
        let base_fee_per_gas = (fork >= Fork::London).then_some(7);
        let header = Header { gas_limit: 30_000_000, difficulty: U256::ONE, base_fee_per_gas, ..Header::default() };
        let spec = ChainSpec::new(rules, header, alloc);
        Self { fork, scratch: init(&spec, Settings::default().with_reorg_depth(1_000).with_history(1_000)), spec }
    }

    /// A client that has imported `chain`.
    pub(crate) fn client(&self, settings: Settings, chain: &[Block]) -> Client {
        let client = init(&self.spec, settings);
        chain.iter().skip(1).for_each(|block| import(&client, block));
        client
    }

    /// A client that has nothing but a snapshot of `block`.
    pub(crate) fn restored_client(&self, block: &Block) -> Client {
        let (store, mut file) = (erastate_kv::in_memory(COLUMNS), Vec::new());
        self.scratch.export_snapshot(BlockId::Hash(block.hash()), &mut file, |_| ()).unwrap();
        Client::init(store.clone(), &self.spec, Settings::default(), options()).unwrap().close().unwrap();
        snapshot::import(store.clone(), Snapshot::open(&file[..]).unwrap(), options(), |_| ()).unwrap();
        Client::open(store, options()).unwrap()
    }

    pub(crate) fn empty_client(&self) -> Client {
        self.client(Settings::default(), &[])
    }

    /// The genesis and `length` blocks.
    pub(crate) fn main(&self, length: usize) -> Vec<Block> {
        let genesis = alloy_rlp::decode_exact(self.scratch.block_rlp(BlockId::Number(0)).unwrap()).unwrap();
        self.extend(&[Sealed::new_unchecked(genesis, self.scratch.genesis_hash())], length, 0)
    }

    /// `base` and `length` more blocks, which have all that the fork lets a block have.
    pub(crate) fn extend(&self, base: &[Block], length: usize, miner: u8) -> Vec<Block> {
        let mut chain = base.to_vec();
        for _ in 0..length {
            let parent = chain.last().unwrap();
            let has_ommers = self.fork < Fork::Paris && parent.number % 3 == 1;
            let sibling = |mark| Header { beneficiary: Address::repeat_byte(mark), ..parent.header.clone() };
            let template = BlockTemplate::default()
                .beneficiary(Address::with_last_byte(miner))
                .transactions(self.transactions(parent.hash()))
                .ommers(if has_ommers { vec![sibling(1), sibling(2)] } else { Vec::new() })
                .withdrawals([Withdrawal { index: parent.number, validator_index: 5, address: SENDER, amount: 9 }]);
            let block = self.scratch.build_block(parent.hash(), template).unwrap();
            import(&self.scratch, &block);
            chain.push(block);
        }
        chain
    }

    /// One of each type that the fork has.
    fn transactions(&self, parent: B256) -> Vec<Recovered<Transaction>> {
        let first = self.scratch.state(BlockId::Hash(parent)).unwrap().nonce(SENDER).unwrap();
        let (chain_id, gas_limit, fee, to) = (CHAIN_ID, 200_000, 2_000_000_000, Address::repeat_byte(0xc0));
        let legacy = TxLegacy { nonce: first, gas_limit, gas_price: fee, input: [0].into(), ..TxLegacy::default() };
        let protected = TxLegacy { nonce: first + 1, chain_id: Some(chain_id), to: to.into(), ..legacy.clone() };
        let access_list = vec![AccessListItem { address: to, storage_keys: vec![B256::ZERO] }].into();
        let listed =
            TxEip2930 { nonce: first + 2, chain_id, gas_limit, gas_price: fee, access_list, ..TxEip2930::default() };
        let max_fee_per_gas = fee;
        let dynamic = TxEip1559 { nonce: first + 3, chain_id, gas_limit, max_fee_per_gas, ..TxEip1559::default() };
        let mut blob = TxEip4844 { nonce: first + 4, chain_id, gas_limit, max_fee_per_gas, to, ..TxEip4844::default() };
        (blob.max_fee_per_blob_gas, blob.blob_versioned_hashes) = (fee, vec![B256::repeat_byte(1)]);
        let mut delegating =
            TxEip7702 { nonce: first + 5, chain_id, gas_limit, max_fee_per_gas, to, ..TxEip7702::default() };
        let authorization = Authorization { chain_id: U256::ZERO, address: to, nonce: 0 };
        let signature = sign_message(B256::with_last_byte(2), authorization.signature_hash()).unwrap();
        delegating.authorization_list.push(authorization.into_signed(signature));

        let all: [(Fork, Unsigned); 6] = [
            (Fork::Frontier, Unsigned::Legacy(legacy)),
            (Fork::Byzantium, Unsigned::Legacy(protected)),
            (Fork::Berlin, Unsigned::Eip2930(listed)),
            (Fork::London, Unsigned::Eip1559(dynamic)),
            (Fork::Cancun, Unsigned::Eip4844(blob)),
            (Fork::Prague, Unsigned::Eip7702(delegating)),
        ];
        all.into_iter().filter(|(since, _)| *since <= self.fork).map(|(_, transaction)| sign(transaction)).collect()
    }
}

pub(crate) fn sign(transaction: Unsigned) -> Recovered<Transaction> {
    let signature = sign_message(B256::with_last_byte(1), transaction.signature_hash()).unwrap();
    Recovered::new_unchecked(transaction.into_envelope(signature), SENDER)
}

fn options() -> Options {
    Options::default().cache_bytes(8 << 20)
}

fn init(spec: &ChainSpec, settings: Settings) -> Client {
    Client::init(erastate_kv::in_memory(COLUMNS), spec, settings, options()).unwrap()
}

fn import(client: &Client, block: &Block) {
    client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
}

/// Checks that the client's canonical chain is this one, byte for byte.
#[track_caller]
pub(crate) fn assert_on(client: &Client, chain: &[Block]) {
    assert_eq!(client.head().number as usize + 1, chain.len());
    for block in chain {
        assert_eq!(client.block_rlp(BlockId::Number(block.number)).unwrap(), alloy_rlp::encode(block.inner()));
    }
}

/// The numbers of the safe and the finalized block.
pub(crate) fn markers(client: &Client) -> [u64; 2] {
    [BlockId::Safe, BlockId::Finalized].map(|id| client.header(id).unwrap().number)
}
