//! A chain with a header of its own, in columns of its own choice.

use erastate::{
    Address, B256, BlockId, Builder, ChainHeader, Options, Result, U256,
    chain::{
        Columns,
        alloy_rlp::{RlpDecodable, RlpEncodable},
        audit::Auditor,
    },
    fork_choice,
};

use crate::copy;

const ALICE: Address = Address::repeat_byte(0xa1);

#[derive(Clone, Debug, PartialEq, RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
struct OwnHeader {
    number: u64,
    parent: B256,
    root: B256,
    access_list: Option<B256>,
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

    fn access_list_hash(&self) -> Option<B256> {
        self.access_list
    }
}

#[test]
fn it_has_its_blocks_and_records_and_goes_on() -> Result<()> {
    let (sandbox, options) = (copy("own-chain"), Options::default().columns(Columns::starting_at(8)));
    let store = Builder::folder(sandbox.path("db")).options(options).store()?;
    assert!(Auditor::<OwnHeader>::new(store.clone(), options).verify(|_, _| ())?.is_sound());
    let chain = erastate::Chain::<OwnHeader>::open(store, options)?;
    assert_eq!((chain.manifest().chain_id(), chain.sync_status().source_head), (7003, Some(5)));
    for number in 1..=3 {
        let id = BlockId::Number(number.into());
        assert_eq!(chain.query(id, |_, state| Ok(state.balance(ALICE)?))?, U256::from(number));
        assert_eq!((&chain.body(id)?[..], &chain.access_list(id)?.unwrap()[..]), (&[number; 3][..], &[0xc0][..]));
        assert_eq!(chain.store().get(7, &[number])?.unwrap(), b"mine");
    }
    let sealed = chain.writer()?.seal_with(
        BlockId::Latest,
        |state| state.add_balance(ALICE, U256::ONE),
        |parent, root| OwnHeader { number: 4, parent: parent.hash(), root, access_list: None },
        fork_choice::longest,
    )?;
    assert_eq!(chain.head().hash(), sealed.hash);
    Ok(())
}
