//! Checks an account's proof against a state root, as a light client would.

use erastate_proof::{AccountProof, Address, B256, Bytes, Error, U256};

// The state in which one account has 10 wei. A light client would take the root from a header that it trusts.
const ROOT: &str = "0x5a515f7f87f6ec8c03dd6018802f923501757591ceb3dee6b91d0def049b6947";
const LEAF: &str = "0xf86aa120d9ed35852650f28d7a8f73c7ba49bcd72d97edf8d731797e5a2728559b865552b846f844800aa056e8\
    1f171bcc55a6ff8345e692c0f86e5b48e01b996cadc001622fb5e363b421a0c5d2460186f7233c927e7db2dcc703c0e500b6\
    53ca82273b7bfad8045d85a470";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (root, leaf) = (ROOT.parse::<B256>()?, LEAF.parse::<Bytes>()?);
    let mut proof = AccountProof {
        address: Address::with_last_byte(0xa),
        account_proof: vec![leaf],
        balance: U256::from(10),
        code_hash: erastate_proof::EMPTY_CODE_HASH,
        nonce: 0,
        storage_hash: erastate_proof::EMPTY_ROOT,
        storage_proof: Vec::new(),
    };
    println!("proven: {:?}", proof.verify(root)?.account);

    proof.balance = U256::from(11);
    let refusal = proof.verify(root).expect_err("the nodes prove 10");
    println!("refused: {refusal}");
    assert!(matches!(refusal, Error::InvalidProof { .. }));
    Ok(())
}

#[test]
fn runs() -> Result<(), Box<dyn std::error::Error>> {
    main()
}
