//! alloy's provider as the server's client. Expected values come from the generated chain's genesis and blocks.

use std::{sync::Arc, time::Duration};

use alloy_consensus::{Transaction, TrieAccount, transaction::SignerRecoverable};
use alloy_primitives::{Address, B256, Bytes, U256, bytes, keccak256};
use alloy_provider::{Provider, RootProvider, transport::TransportResult};
use alloy_rpc_types_eth::{BlockId, BlockOverrides, Filter, Log, TransactionRequest, state::AccountOverride};
use alloy_trie::{Nibbles, proof::verify_proof};
use erastate_client::{COLUMNS, Client, Options, Settings};
use erastate_rpc::{Config, Limits, Server};
use erastate_testkit::generate::{self, Chain, token};
use serde_json::{Value, json};
use tower::ServiceExt;

const BLOCKS: u64 = 5;
const STRANGER: Address = Address::repeat_byte(0x55);

/// What each sender has at genesis, of ether and of the token.
const ENDOWMENT: u128 = 1000 * 10_u128.pow(18);

/// Runs `test` with a provider that is connected to a server of a chain of token transfers.
fn serve(limits: Limits, test: impl AsyncFnOnce(&RootProvider, &Chain)) {
    let chain = Chain::generate(&generate::Options::default().blocks(BLOCKS).senders(2).token_percent(100)).unwrap();
    let store = erastate_kv::in_memory(COLUMNS);
    let client = Client::init(store, &chain.spec, Settings::default(), Options::default()).unwrap();
    for block in &chain.blocks {
        client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    let config = Config::default().listen("127.0.0.1:0".parse().unwrap()).limits(limits);
    let server = Server::start(Arc::new(client), config).unwrap();
    let provider = RootProvider::new_http(server.url().parse().unwrap());
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(test(&provider, &chain));
    server.stop();
}

/// A sender's nonce and tokens, worked out from the transactions alone.
struct Holdings {
    nonce: u64,
    tokens: U256,
}

fn holdings(chain: &Chain, holder: Address, block: u64) -> Holdings {
    let (mut nonce, mut tokens) = (0, U256::from(ENDOWMENT));
    for transaction in chain.blocks[..block as usize].iter().flat_map(|block| &block.body.transactions) {
        let (recipient, amount) = (&transaction.input()[16..36], U256::from_be_slice(&transaction.input()[36..]));
        if transaction.recover_signer().unwrap() == holder {
            (nonce, tokens) = (nonce + 1, tokens - amount);
        }
        if recipient == holder {
            tokens += amount;
        }
    }
    Holdings { nonce, tokens }
}

fn transfer(from: Address, amount: U256) -> TransactionRequest {
    let input = [&keccak256("transfer(address,uint256)")[..4], &STRANGER.into_word()[..], &B256::from(amount)[..]];
    TransactionRequest::default().from(from).to(token::ADDRESS).input(input.concat().into())
}

fn error_code<T: std::fmt::Debug>(result: TransportResult<T>) -> i64 {
    result.unwrap_err().as_error_resp().unwrap().code
}

#[test]
fn blocks_decode_to_those_that_were_imported() {
    serve(Limits::default(), async |provider, chain| {
        assert_eq!(provider.get_block_number().await.unwrap(), BLOCKS);
        assert_eq!(provider.get_chain_id().await.unwrap(), chain.spec.rules.chain_id());
        for block in &chain.blocks {
            let full = provider.get_block_by_number(block.header.number.into()).full().await.unwrap().unwrap();
            assert_eq!(full.header.hash, block.hash());
            let decoded = full.into_consensus().map_transactions(|transaction| transaction.into_inner());
            assert_eq!(alloy_rlp::encode(decoded), alloy_rlp::encode(block.inner()));

            let brief = provider.get_block_by_hash(block.hash()).await.unwrap().unwrap();
            assert!(brief.transactions.hashes().eq(block.body.transactions.iter().map(|it| *it.tx_hash())));
        }
        assert!(provider.get_block_by_number((BLOCKS + 1).into()).await.unwrap().is_none());
    });
}

#[test]
fn accounts_are_read_at_any_block() {
    serve(Limits::default(), async |provider, chain| {
        let sender = chain.holders[0];
        assert_eq!(provider.get_balance(sender).number(0).await.unwrap(), U256::from(ENDOWMENT));
        assert!(provider.get_balance(sender).await.unwrap() < U256::from(ENDOWMENT));
        assert_eq!(provider.get_balance(STRANGER).await.unwrap(), 0);

        let (_, contract) =
            chain.spec.alloc.to_vec().unwrap().into_iter().find(|(address, _)| *address == token::ADDRESS).unwrap();
        assert_eq!(provider.get_code_at(token::ADDRESS).await.unwrap(), contract.code);

        for (number, block) in (1..).zip(&chain.blocks) {
            let Holdings { nonce, tokens } = holdings(chain, sender, number);
            assert_eq!(provider.get_transaction_count(sender).number(number).await.unwrap(), nonce);
            let stored = provider.get_storage_at(token::ADDRESS, token::balance_slot(sender));
            assert_eq!(stored.block_id(BlockId::hash_canonical(block.hash())).await.unwrap(), tokens);
        }
    });
}

#[test]
fn proofs_hold_under_alloys_verifier() {
    serve(Limits::default(), async |provider, chain| {
        let (sender, root) = (chain.holders[0], chain.blocks[2].header.state_root);
        let path = |key: &[u8]| Nibbles::unpack(keccak256(key));
        let slots = [sender, STRANGER].map(|holder| B256::from(token::balance_slot(holder)));
        let proof = provider.get_proof(token::ADDRESS, slots.to_vec()).number(3).await.unwrap();

        let (storage_root, code_hash) = (proof.storage_hash, proof.code_hash);
        let account = TrieAccount { nonce: proof.nonce, balance: proof.balance, storage_root, code_hash };
        verify_proof(root, path(&token::ADDRESS[..]), Some(alloy_rlp::encode(account)), &proof.account_proof).unwrap();
        assert_eq!(proof.storage_proof.len(), 2);
        let values = [Some(holdings(chain, sender, 3).tokens), None];
        for ((slot, value), proof) in slots.into_iter().zip(values).zip(&proof.storage_proof) {
            assert_eq!((proof.key.as_b256(), proof.value), (slot, value.unwrap_or_default()));
            verify_proof(storage_root, path(&slot[..]), value.map(alloy_rlp::encode), &proof.proof).unwrap();
        }

        let absent = provider.get_proof(STRANGER, Vec::new()).number(3).await.unwrap();
        verify_proof(root, path(&STRANGER[..]), None, &absent.account_proof).unwrap();
    });
}

#[test]
fn calls_run_at_their_block_with_their_overrides() {
    serve(Limits::default(), async |provider, chain| {
        let (sender, yes) = (chain.holders[0], Bytes::from(B256::with_last_byte(1)));
        for number in 0..=BLOCKS {
            let tokens = holdings(chain, sender, number).tokens;
            assert_eq!(provider.call(transfer(sender, tokens)).number(number).await.unwrap(), yes);
            assert_eq!(error_code(provider.call(transfer(sender, tokens + U256::ONE)).number(number).await), 3);
        }
        let rich = [(token::balance_slot(sender).into(), B256::from(U256::MAX))];
        let spend_all = provider.call(transfer(sender, U256::MAX));
        let overridden = spend_all.account_override(token::ADDRESS, AccountOverride::default().with_state_diff(rich));
        assert_eq!(overridden.await.unwrap(), yes);

        let reverts_with_time = AccountOverride::default().with_code(bytes!("42 600053 60016000fd"));
        let call = provider.call(TransactionRequest::default().to(STRANGER));
        let call = call.account_override(STRANGER, reverts_with_time);
        let error = call.with_block_overrides(BlockOverrides::default().with_time(0x2a)).await.unwrap_err();
        assert_eq!(error.as_error_resp().unwrap().as_revert_data(), Some(bytes!("2a")));
    });
}

#[test]
fn an_estimate_is_enough_and_an_access_list_names_both_balances() {
    serve(Limits::default(), async |provider, chain| {
        let request = transfer(chain.holders[0], U256::ONE);
        let gas = provider.estimate_gas(request.clone()).await.unwrap();
        provider.call(request.clone().gas_limit(gas)).await.unwrap();
        assert_eq!(error_code(provider.call(request.clone().gas_limit(gas - 1)).await), -32000);

        let found = provider.create_access_list(&request).await.unwrap();
        let mut slots = [chain.holders[0], STRANGER].map(|holder| B256::from(token::balance_slot(holder)));
        slots.sort();
        assert_eq!(json!(found.access_list), json!([{ "address": token::ADDRESS, "storageKeys": slots }]));
        // Listing costs 2,400 for the contract and 1,900 a slot, and saves 2,000 a slot (EIP-2929 and EIP-2930).
        assert_eq!((found.gas_used.to::<u64>(), found.error), (gas + 2_400 - 2 * 100, None));

        let refused = provider.create_access_list(&transfer(STRANGER, U256::ONE)).await.unwrap();
        assert_eq!(refused.error.as_deref(), Some("execution reverted"));
    });
}

#[test]
fn calls_keep_to_the_servers_limits_and_name_what_is_wrong_with_them() {
    let message = async |provider: &RootProvider, params: Value, code: i64| {
        let error = provider.raw_request::<_, Value>("eth_call".into(), params).await.unwrap_err();
        let error = error.as_error_resp().unwrap();
        assert_eq!(error.code, code, "{error}");
        error.message.to_string()
    };
    let endless_loop = json!([{ "data": "0x5b600056" }]);
    let mut limits = Limits::default();
    limits.call_gas = 100_000;
    serve(limits, async |provider, _| {
        assert_eq!(message(provider, endless_loop.clone(), -32000).await, "out of gas");
        let misspelt = json!([{}, "latest", { STRANGER.to_string(): { "storage": {} } }]);
        assert!(message(provider, misspelt, -32602).await.contains("storage"));
        assert!(message(provider, json!([{}, "latest", null, { "slot": "0x1" }]), -32602).await.contains("slot"));
    });
    (limits.call_gas, limits.call_time) = (u64::MAX, Duration::from_millis(20));
    serve(limits, async |provider, _| {
        assert_eq!(message(provider, endless_loop, -32000).await, "execution aborted (timeout = 20ms)");
    });
}

#[test]
fn the_fee_history_is_that_of_the_headers_and_transactions() {
    const TIP: u128 = 1_000_000_000;
    serve(Limits::default(), async |provider, chain| {
        let history = provider.get_fee_history(2, 3.into(), &[0.0, 50.0, 100.0]).await.unwrap();
        let headers = || chain.blocks[1..=3].iter().map(|block| &block.header);
        let base_fees = headers().map(|header| u128::from(header.base_fee_per_gas.unwrap()));
        assert_eq!((history.oldest_block, history.base_fee_per_gas), (2, base_fees.collect()));
        assert_eq!(history.gas_used_ratio.len(), 2);
        for (ratio, header) in history.gas_used_ratio.into_iter().zip(headers()) {
            assert_eq!((ratio * header.gas_limit as f64).round() as u64, header.gas_used);
        }
        assert_eq!(history.reward, Some(vec![vec![TIP; 3]; 2]));

        let whole = provider.get_fee_history(1_000_000, 1.into(), &[50.0]).await.unwrap();
        assert_eq!((whole.oldest_block, whole.reward), (0, Some(vec![vec![0], vec![TIP]])));
        assert_eq!(error_code(provider.get_fee_history(1, 1.into(), &[60.0, 40.0]).await), -32602);
        assert_eq!(error_code(provider.get_fee_history(1, 1.into(), &[101.0]).await), -32602);
        assert_eq!(provider.estimate_eip1559_fees().await.unwrap().max_priority_fee_per_gas, TIP);
    });
}

#[test]
fn a_receipt_is_null_for_an_unknown_transaction_and_an_error_for_a_recent_one() {
    serve(Limits::default(), async |provider, chain| {
        assert!(provider.get_transaction_receipt(B256::ZERO).await.unwrap().is_none());
        let included = *chain.blocks[0].body.transactions[1].tx_hash();
        assert_eq!(error_code(provider.get_transaction_receipt(included).await), -32000);
    });
}

#[test]
fn a_batch_answers_each_of_its_calls() {
    serve(Limits::default(), async |provider, chain| {
        let sender = chain.holders[0];
        let requests = [
            ("eth_getTransactionCount", json!([sender, "latest"])),
            ("eth_call", json!([transfer(STRANGER, U256::ONE)])),
            ("eth_getBalance", json!([sender, "earliest"])),
        ];
        let requests = requests.map(|(method, params)| provider.client().make_request(method, params));
        let batch = requests.iter().map(|request| request.clone().serialize().unwrap()).collect();
        let replies = provider.client().transport().clone().oneshot(batch).await.unwrap();
        let [nonce, call, balance] = requests.map(|request| {
            let reply = replies.as_batch().unwrap().iter().find(|reply| reply.id == request.meta.id).unwrap();
            reply.payload.clone().deserialize_success::<U256>().unwrap()
        });
        assert_eq!(nonce.as_success(), Some(&U256::from(holdings(chain, sender, BLOCKS).nonce)));
        assert_eq!(call.as_error().unwrap().code, 3);
        assert_eq!(balance.as_success(), Some(&U256::from(ENDOWMENT)));
    });
}

#[test]
fn a_subscriber_follows_a_reorg_and_ends_with_the_canonical_logs() {
    let chain = Chain::generate(&generate::Options::default().blocks(BLOCKS).token_percent(100).fork_depth(2)).unwrap();
    let (store, settings) = (erastate_kv::in_memory(COLUMNS), Settings::default().with_receipts(true));
    let writer = Client::init(store.clone(), &chain.spec, settings, Options::default()).unwrap();
    let follower = Arc::new(Client::follow(store, Options::default()).unwrap());
    let server = Server::start(follower, Config::default().listen("127.0.0.1:0".parse().unwrap())).unwrap();

    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let provider: RootProvider = RootProvider::connect(&server.url().replace("http", "ws")).await.unwrap();
        let filter = Filter::new().address(token::ADDRESS);
        let mut logs = provider.subscribe_logs(&filter).channel_size(100).await.unwrap();
        let (mut held, mut removals) = (Vec::new(), 0);
        for blocks in [&chain.blocks, &chain.side_fork] {
            blocks
                .iter()
                .for_each(|block| _ = writer.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap());
            let last = blocks.last().unwrap().body.transactions.last().map(|transaction| *transaction.tx_hash());
            while held.last().and_then(|log: &Log| log.transaction_hash) != last {
                match tokio::time::timeout(Duration::from_secs(30), logs.recv()).await.unwrap().unwrap() {
                    log if log.removed => {
                        removals += held.extract_if(.., |held| *held == Log { removed: false, ..log.clone() }).count()
                    }
                    log => held.push(log),
                }
            }
        }
        let canonical = chain.blocks[..3].iter().chain(&chain.side_fork).flat_map(|block| &block.body.transactions);
        assert!(held.iter().map(|log| log.inner.clone()).eq(canonical.filter_map(token::log_of)));
        assert_eq!((removals, provider.get_logs(&filter.from_block(0)).await.unwrap()), (8, held));
    });
}
