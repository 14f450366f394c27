//! Two short chains, from which the seeds are taken: one with ommers, and one with every kind of transaction.

use std::sync::{Arc, LazyLock};

use alloy_consensus::{
    Header, SignableTransaction, Signed, TxEip1559, TxEip2930, TxEip4844, TxEip7702, TxLegacy,
    crypto::secp256k1::sign_message,
    proofs::calculate_transaction_root,
    transaction::{Recovered, SignerRecoverable},
};
use alloy_eips::{
    eip2930::AccessListItem, eip4895::Withdrawal, eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS,
    eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS, eip7702::Authorization,
};
use alloy_primitives::{Address, B256, Bytes, Signature, U256, address, hex};
use erastate_account_state::GenesisAccount;
use erastate_client::{BlockTemplate, COLUMNS, Client, Options, Settings, genesis::ChainSpec};
use erastate_evm::{ChainRules, Fork, Transaction};
use erastate_kv::{Store, in_memory};

use super::records::Records;

pub type Block = alloy_consensus::Block<Transaction>;

/// The address of the secret key 1.
pub(super) const FUNDED: Address = address!("0x7e5f4552091a69125d5dfcb7b8c2659029395bdf");
/// Clears slot 1, counts its calls in slot 0, stores the hash of the block before its parent in slot 2, and logs.
pub(super) const CONTRACT: Address = Address::repeat_byte(0xc0);
const CODE: [u8; 29] = hex!("6000600155" "600160005401600055" "6002430340600255" "600760206000a1");
/// Bounds the time that a block can take.
pub(super) const GAS_LIMIT: u64 = 2_000_000;
const BLOCKS: u8 = 9;

pub static CHAINS: LazyLock<[Chain; 2]> =
    LazyLock::new(|| [Chain::new(Fork::Byzantium, false), Chain::new(Fork::Osaka, true)]);

pub struct Chain {
    /// Has all the blocks.
    pub client: Arc<Client>,
    /// The client's store.
    pub(super) whole: Arc<dyn Store>,
    pub(super) spec: ChainSpec,
    pub(super) blocks: Vec<Block>,
    /// A store with the first two blocks.
    start: Records,
}

pub(super) fn options() -> Options {
    Options::default().cache_bytes(1 << 20)
}

pub(super) fn alloc() -> [(Address, GenesisAccount); 4] {
    let contract = |code: &[u8]| GenesisAccount { code: Bytes::copy_from_slice(code), ..GenesisAccount::default() };
    let storage = vec![(U256::ONE, U256::MAX), (U256::from(3), U256::ONE)];
    [
        (FUNDED, GenesisAccount { balance: U256::from(u64::MAX), ..GenesisAccount::default() }),
        (CONTRACT, GenesisAccount { nonce: 1, storage, ..contract(&CODE) }),
        (WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS, contract(&[0])),
        (CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS, contract(&[0])),
    ]
}

impl Chain {
    /// The chain that the first byte of an input picks, and the rest of the input.
    pub(super) fn picked_by(input: &[u8]) -> (&'static Self, &[u8]) {
        let (choice, rest) = input.split_first().unwrap_or((&0, &[]));
        (&CHAINS[usize::from(choice % 2)], rest)
    }

    /// A store whose head is the second block.
    pub(super) fn store(&self) -> Arc<dyn Store> {
        self.start.store()
    }

    /// Gas is free and each transaction is its sender's first, so an altered one, which has another sender, still runs.
    fn new(fork: Fork, is_fat: bool) -> Self {
        let is_modern = fork >= Fork::Prague;
        let (difficulty, base_fee_per_gas) = (U256::from(131_072), is_modern.then_some(0));
        let header = Header { gas_limit: GAS_LIMIT, difficulty, base_fee_per_gas, ..Header::default() };
        let spec = ChainSpec::new(ChainRules::new(1).with_forks_through(fork), header, alloc());
        let settings = Settings::default().with_fat_db(is_fat).with_receipts(is_modern);
        let init = |store| Client::init(store, &spec, settings, options()).unwrap();
        let whole = in_memory(COLUMNS);
        let (client, mut blocks) = (Arc::new(init(whole.clone())), Vec::<Block>::new());
        for number in 1..=BLOCKS {
            let mut template = BlockTemplate::default();
            if number == 3 || number == 4 {
                let ommer = Header { beneficiary: FUNDED, ..blocks[usize::from(number) - 2].header.clone() };
                template = template
                    .transactions(transactions(number, is_modern))
                    .withdrawals([Withdrawal { address: FUNDED, amount: 1, ..Withdrawal::default() }])
                    .ommers((!is_modern).then_some(ommer));
            }
            blocks.push(client.build_block(client.head().hash(), template).unwrap().into_inner());
            client.importer().unwrap().import(&alloy_rlp::encode(blocks.last().unwrap())).unwrap();
        }
        let store = in_memory(COLUMNS);
        let start = init(store.clone());
        for block in &blocks[..2] {
            start.importer().unwrap().import(&alloy_rlp::encode(block)).unwrap();
        }
        start.close().unwrap();
        Self { client, whole, spec, blocks, start: Records::of(&*store) }
    }
}

fn transactions(number: u8, is_modern: bool) -> Vec<Recovered<Transaction>> {
    let (chain_id, gas_limit, to) = (1, 150_000, CONTRACT);
    let access_list = vec![AccessListItem { address: to, storage_keys: vec![B256::ZERO] }].into();
    let authorization = Authorization { chain_id: U256::ONE, address: to, nonce: 0 };
    let signature = sign_message(B256::with_last_byte(9), authorization.signature_hash()).unwrap();
    let authorization_list = vec![authorization.into_signed(signature)];
    let blob =
        TxEip4844 { max_fee_per_blob_gas: 1, blob_versioned_hashes: vec![B256::repeat_byte(1)], ..<_>::default() };
    let input = hex!("6007600055" "60016000f3").into();
    match (number, is_modern) {
        (3, false) => vec![sign(2, TxLegacy { gas_limit, to: to.into(), ..<_>::default() })],
        (_, false) => vec![sign(3, TxLegacy { chain_id: Some(chain_id), gas_limit, input, ..<_>::default() })],
        (3, true) => vec![
            sign(2, TxEip2930 { chain_id, gas_limit, to: to.into(), access_list, ..<_>::default() }),
            sign(3, TxEip7702 { chain_id, gas_limit, to, authorization_list, ..<_>::default() }),
        ],
        (_, true) => vec![
            sign(1, TxEip4844 { chain_id, gas_limit, to, ..blob }),
            sign(4, TxEip1559 { chain_id, gas_limit, input, ..<_>::default() }),
        ],
    }
}

fn sign<T: SignableTransaction<Signature>>(key: u8, transaction: T) -> Recovered<Transaction>
where
    Transaction: From<Signed<T>>,
{
    let signature = sign_message(B256::with_last_byte(key), transaction.signature_hash()).unwrap();
    Transaction::from(transaction.into_signed(signature)).try_into_recovered().unwrap()
}

/// The block in `rlp`, if it is one, with the roots of its body put into its header.
pub(super) fn resealed(rlp: &[u8]) -> Option<Block> {
    let Block { mut header, body } = alloy_rlp::decode_exact(rlp).ok()?;
    header.transactions_root = calculate_transaction_root(&body.transactions);
    header.ommers_hash = body.calculate_ommers_root();
    header.withdrawals_root = header.withdrawals_root.map(|old| body.calculate_withdrawals_root().unwrap_or(old));
    Some(Block { header, body })
}
