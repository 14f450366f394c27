//! Files of RLP blocks, and importing the blocks in them.

use std::io::Read;

use erastate_client::{
    BlockId, Client,
    block_file::{BlockFile, RawBlock},
    verify_block,
};

use crate::{
    Verdict,
    chain::{self, CHAINS, Chain, options},
    file,
    template::{self, Frame},
};

/// What came of reading a block file.
pub(super) struct Reading {
    pub(super) blocks: Vec<RawBlock>,
    /// Whether there was no error.
    pub(super) is_whole: bool,
    /// The file, unpacked as far as it can be.
    pub(super) content: Vec<u8>,
}

impl Reading {
    /// Whether blocks were found in hex.
    pub(super) fn is_text(&self) -> bool {
        self.blocks.first().is_some_and(|block| block.location.to_string().contains(", line "))
    }
}

pub(super) fn read(bytes: &[u8]) -> Reading {
    let mut results: Vec<_> = BlockFile::open(file::holding(bytes)).unwrap().collect();
    let is_whole = results.pop_if(|last| last.as_ref().map_err(ToString::to_string).is_err()).is_none();
    let blocks: Vec<_> = results.into_iter().map(|block| block.expect("nothing follows a fault")).collect();
    assert!(blocks.iter().map(|block| block.progress).chain([bytes.len() as u64]).is_sorted());

    let mut content = Vec::new();
    if bytes.starts_with(&[0x1f, 0x8b]) {
        // A byte at a time, as a read that meets damage gives up what it had unpacked before it.
        let (mut unpacked, mut byte) = (flate2::bufread::MultiGzDecoder::new(bytes), [0]);
        while unpacked.read(&mut byte).inspect_err(|_| assert!(!is_whole)).is_ok_and(|len| len == 1) {
            content.extend(byte);
        }
    } else {
        content = bytes.into();
    }
    Reading { blocks, is_whole, content }
}

/// After the byte that picks the chain comes the file.
pub(super) fn run(input: &[u8]) -> Verdict {
    let (chain, input) = Chain::picked_by(input);
    let reading = read(&template::expand(input).parts[0]);
    let is_text = reading.is_text();
    let Reading { blocks, is_whole, content } = reading;
    if !content.starts_with(b"e2") && !is_text {
        let mut offset = 0;
        for block in &blocks {
            assert!(block.location.offset() == offset as u64 && content[offset..].starts_with(&block.rlp));
            offset += block.rlp.len();
        }
        assert!(!is_whole || offset == content.len());
    }
    if blocks.is_empty() {
        return Verdict::Refused;
    }
    let client = Client::open(chain.store(), options()).unwrap();
    let is_imported = blocks.iter().all(|block| {
        let resealed = || chain::resealed(&block.rlp).map(alloy_rlp::encode).filter(|rlp| rlp[..] != block.rlp[..]);
        import(&client, &block.rlp) || resealed().is_some_and(|rlp| import(&client, &rlp))
    });
    Verdict::of(is_whole && is_imported)
}

/// A refusal blames the block and leaves the head. A block that is taken comes back as it was, and passes on its witness.
fn import(client: &Client, rlp: &[u8]) -> bool {
    let head = client.head();
    let imported = client.importer().unwrap().import(rlp);
    if let Err(error) = imported {
        assert!(error.is_bad_block() && client.head() == head, "{error}");
        return false;
    }
    let header = alloy_rlp::decode_exact::<chain::Block>(rlp).unwrap().header;
    let id = BlockId::Hash(header.hash_slow());
    assert_eq!(client.block_rlp(id).unwrap()[..], *rlp);
    if header.number > 0 {
        verify_block(client.rules(), rlp, &client.witness(id).unwrap()).unwrap();
    }
    true
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (choice, chain) in (0..).zip(&*CHAINS) {
        let [second, third, fourth] =
            [1, 2, 3].map(|index| template::of_rlp(&alloy_rlp::encode(&chain.blocks[index]), &[]));
        let raw = template::literal(&template::expand(&third).parts[0]);
        let files = [Frame::Gzip.around(&second), [&third[..], &fourth].concat(), raw, second, third];
        seeds.extend(files.map(|file| [vec![choice], file].concat()));
    }
    seeds
}
