//! Rules and headers as revm takes them.

use std::collections::BTreeMap;

use alloy_consensus::{Header, crypto::secp256k1::recover_signer_unchecked};
use alloy_primitives::{Address, Signature, U256};
use revm::{
    context::{BlockEnv, CfgEnv},
    context_interface::block::BlobExcessGasAndPrice,
    handler::EthPrecompiles,
    primitives::{eip7954, hardfork::SpecId},
};

use crate::{BlockRules, Engine, Fork, InvalidBlock, Parameters};

/// The forks that change the EVM, newest first.
const SPECS: [(Fork, SpecId); 14] = [
    (Fork::Amsterdam, SpecId::AMSTERDAM),
    (Fork::Osaka, SpecId::OSAKA),
    (Fork::Prague, SpecId::PRAGUE),
    (Fork::Cancun, SpecId::CANCUN),
    (Fork::Shanghai, SpecId::SHANGHAI),
    (Fork::Paris, SpecId::MERGE),
    (Fork::London, SpecId::LONDON),
    (Fork::Berlin, SpecId::BERLIN),
    (Fork::Istanbul, SpecId::ISTANBUL),
    (Fork::Constantinople, SpecId::PETERSBURG),
    (Fork::Byzantium, SpecId::BYZANTIUM),
    (Fork::SpuriousDragon, SpecId::SPURIOUS_DRAGON),
    (Fork::TangerineWhistle, SpecId::TANGERINE),
    (Fork::Homestead, SpecId::HOMESTEAD),
];

pub(crate) fn config(rules: &BlockRules) -> CfgEnv {
    // A total difficulty can bring the merge before London, whose EVM must not come with it.
    let applies = |fork| rules.is_active(fork) && (fork != Fork::Paris || rules.is_active(Fork::London));
    let spec = SPECS.iter().find(|&&(fork, _)| applies(fork)).map_or(SpecId::FRONTIER, |&(_, spec)| spec);
    let mut config = CfgEnv::new_with_spec(spec).with_chain_id(rules.chain_id());
    config.max_blobs_per_tx = rules.blob_params().map(|params| params.max_blobs_per_tx);
    let (own, usual) = (rules.parameters(), Parameters::default());
    let limit = |own: u64, usual: u64, raised: usize| match own == usual && rules.is_active(Fork::Amsterdam) {
        true => Some(raised),
        false => Some(own.try_into().unwrap_or(usize::MAX)),
    };
    config.limit_contract_code_size = limit(own.max_code_size, usual.max_code_size, eip7954::MAX_CODE_SIZE);
    config.limit_contract_initcode_size =
        limit(own.max_initcode_size, usual.max_initcode_size, eip7954::MAX_INITCODE_SIZE);
    config
}

/// The precompiles that a block has, by the names of EIP-7910.
pub fn precompiles(rules: &BlockRules) -> BTreeMap<String, Address> {
    let all = EthPrecompiles::new(config(rules).spec).precompiles.inner();
    all.iter().map(|(&address, precompile)| (precompile.id().name().to_owned(), address)).collect()
}

pub(crate) fn block(rules: &BlockRules, header: &Header, beneficiary: Address) -> Result<BlockEnv, InvalidBlock> {
    let basefee = match rules.is_active(Fork::London) {
        true => header.base_fee_per_gas.ok_or(InvalidBlock::MissingField("base fee"))?,
        false => 0,
    };
    let blob_fee = rules.blob_params().map(|params| {
        let excess_blob_gas = header.excess_blob_gas.ok_or(InvalidBlock::MissingField("excess blob gas"))?;
        Ok(BlobExcessGasAndPrice { excess_blob_gas, blob_gasprice: params.calc_blob_fee(excess_blob_gas) })
    });
    let slot_num = match rules.is_active(Fork::Amsterdam) {
        true => header.slot_number.ok_or(InvalidBlock::MissingField("slot number"))?,
        false => 0,
    };
    Ok(BlockEnv {
        number: U256::from(header.number),
        beneficiary,
        timestamp: U256::from(header.timestamp),
        gas_limit: header.gas_limit,
        basefee,
        difficulty: header.difficulty,
        prevrandao: rules.is_active(Fork::Paris).then_some(header.mix_hash),
        blob_excess_gas_and_price: blob_fee.transpose()?,
        slot_num,
    })
}

/// Who gets the block's fees.
pub(crate) fn beneficiary(rules: &BlockRules, header: &Header) -> Result<Address, InvalidBlock> {
    match rules.engine() {
        Some(Engine::Clique) => clique_signer(header).ok_or(InvalidBlock::NoSigner),
        _ => Ok(header.beneficiary),
    }
}

/// Who signed a Clique header. Its beneficiary field holds a vote, so fees go to the signer.
fn clique_signer(header: &Header) -> Option<Address> {
    let (rest, seal) = header.extra_data.split_last_chunk::<65>()?;
    let unsealed = Header { extra_data: header.extra_data.slice(..rest.len()), ..header.clone() };
    recover_signer_unchecked(&Signature::from_raw_array(seal).ok()?, unsealed.hash_slow()).ok()
}
