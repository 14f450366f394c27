//! Single transactions.

use alloy_consensus::{
    TxEip7702, TxLegacy,
    crypto::secp256k1::{recover_signer, sign_message},
};
use alloy_eips::eip7702::Authorization;
use alloy_primitives::{Address, B256, Bytes, TxKind, U256, hex};
use erastate_evm::{
    Changes, Error, Fork,
    revm::{
        Context, ExecuteCommitEvm, Inspector, MainBuilder, MainContext,
        context::TxEnv,
        interpreter::{Interpreter, interpreter_types::Jumps},
    },
};

use crate::world::*;

/// `sstore(0, 7)`
const STORE_SEVEN: [u8; 5] = hex!("6007600055");

#[test]
fn a_reverted_transaction_leaves_nothing_and_a_committed_one_stays() {
    let mut world = World::new(Fork::Cancun).with_code(CONTRACT, STORE_SEVEN);
    let transaction = from_alice(call(0, CONTRACT));
    let dry = world.vm().transact(&transaction, Changes::Revert).unwrap();
    assert_eq!((world.slot(CONTRACT, 0), world.state.nonce(ALICE).unwrap()), (U256::ZERO, 0));
    assert_eq!(world.vm().transact(&transaction, Changes::Commit).unwrap(), dry);
    assert_eq!((world.slot(CONTRACT, 0), world.state.nonce(ALICE).unwrap()), (U256::from(7), 1));
    assert!(matches!(world.vm().transact(&transaction, Changes::Commit), Err(Error::InvalidTransaction(_))));
}

#[test]
fn an_inspector_sees_each_opcode() {
    struct Opcodes(Vec<u8>);
    impl<C> Inspector<C> for Opcodes {
        fn step(&mut self, interpreter: &mut Interpreter, _: &mut C) {
            self.0.push(interpreter.bytecode.opcode());
        }
    }
    let mut world = World::new(Fork::Cancun).with_code(CONTRACT, STORE_SEVEN);
    let mut opcodes = Opcodes(Vec::new());
    world.vm().with_inspector(&mut opcodes).inspect(from_alice(call(0, CONTRACT)), Changes::Commit).unwrap();
    assert_eq!(opcodes.0, hex!("60605500"));
    assert_eq!(world.slot(CONTRACT, 0), U256::from(7));
}

#[test]
fn a_revm_of_ones_own_reads_and_commits() {
    let mut world = World::new(Fork::Osaka).with_code(CONTRACT, STORE_SEVEN);
    let rules = world.rules();
    let mut database = world.factory.database(&mut world.state, &block_hash, rules);
    let transaction = TxEnv { caller: ALICE, kind: CONTRACT.into(), ..TxEnv::default() };
    assert!(
        Context::mainnet().with_db(&mut database).build_mainnet().transact_commit(transaction).unwrap().is_success()
    );
    database.finish().unwrap();
    assert_eq!(world.slot(CONTRACT, 0), U256::from(7));
}

#[test]
fn nothing_is_created_over_storage() {
    let target = ALICE.create(0);
    let mut world = World::new(Fork::Cancun);
    world.state.add_balance(target, U256::ONE).unwrap();
    world.state.set_storage(target, U256::ONE, U256::ONE).unwrap();
    let mut world = world.committed();
    let create = TxLegacy { input: STORE_SEVEN.into(), value: U256::from(5), ..call(0, TxKind::Create) };
    let result = world.vm().transact(from_alice(create), Changes::Commit).unwrap();
    assert!(result.is_halt() && result.tx_gas_used() == GAS);
    assert_eq!([world.slot(target, 0), world.slot(target, 1)], [U256::ZERO, U256::ONE]);
    assert_eq!((world.state.balance(target).unwrap(), world.state.nonce(target).unwrap()), (U256::ONE, 0));
    assert_eq!(world.state.nonce(ALICE).unwrap(), 1);
}

#[test]
fn only_ripemds_touch_outlives_a_revert() {
    for (last_byte, survives) in [(3, false), (4, true)] {
        // Calls the precompile, then reverts.
        let code = [&hex!("6000600060006000600060")[..], &[last_byte], &hex!("5af160006000fd")].concat();
        let mut world = World::new(Fork::Byzantium);
        world.state.add_balance(Address::with_last_byte(last_byte), U256::ZERO).unwrap();
        let mut world = world.with_code(CONTRACT, code);
        assert!(!world.vm().transact(from_alice(call(0, CONTRACT)), Changes::Commit).unwrap().is_success());
        assert_eq!(world.state.exists(Address::with_last_byte(last_byte)).unwrap(), survives);
    }
}

#[test]
fn a_delegation_is_stored_followed_and_removed() {
    let key = B256::repeat_byte(1);
    let delegate = |nonce, address| {
        let authorization = Authorization { chain_id: U256::ONE, address, nonce };
        let signature = sign_message(key, authorization.signature_hash()).unwrap();
        let to = recover_signer(&signature, authorization.signature_hash()).unwrap();
        let authorization_list = vec![authorization.into_signed(signature)];
        (
            to,
            from_alice(TxEip7702 {
                chain_id: 1,
                nonce,
                gas_limit: GAS,
                to,
                authorization_list,
                ..TxEip7702::default()
            }),
        )
    };
    let mut world = World::new(Fork::Prague).with_code(CONTRACT, STORE_SEVEN);
    let (authority, transaction) = delegate(0, CONTRACT);
    world.vm().transact(&transaction, Changes::Commit).unwrap();
    let mut world = world.committed();
    assert_eq!(world.state.code(authority).unwrap(), [&hex!("ef0100")[..], &CONTRACT[..]].concat());
    assert_eq!(world.slot(authority, 0), U256::from(7));

    world.vm().transact(&delegate(1, Address::ZERO).1, Changes::Commit).unwrap();
    assert_eq!(world.state.code(authority).unwrap(), Bytes::new());
    assert_eq!(world.slot(authority, 0), U256::from(7));
}

#[test]
fn code_that_only_looks_like_a_delegation_is_invalid_code() {
    let lookalike = Address::repeat_byte(0xef);
    let whole = [&hex!("ef0100")[..], &CONTRACT[..]].concat();
    for (fork, code, runs) in
        [(Fork::Prague, &whole[..], true), (Fork::Cancun, &whole, false), (Fork::Prague, &whole[..9], false)]
    {
        let mut world = World::new(fork).with_code(CONTRACT, STORE_SEVEN).with_code(lookalike, code.to_vec());
        let result = world.vm().transact(from_alice(call(0, lookalike)), Changes::Commit).unwrap();
        assert_eq!(result.is_success(), runs, "{fork}");
    }
}

#[test]
fn a_merge_before_london_does_not_bring_londons_opcodes() {
    for (fork, has_base_fee) in [(Fork::Berlin, false), (Fork::London, true)] {
        let mut world = World::new(fork).with_code(CONTRACT, [0x48]);
        world.chain = world.chain.with_terminal_total_difficulty(U256::ZERO);
        let result = world.vm().transact(from_alice(call(0, CONTRACT)), Changes::Commit).unwrap();
        assert_eq!(result.is_success(), has_base_fee);
    }
}
