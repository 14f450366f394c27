//! Blocks as hex text.

use alloy_primitives::hex;
use serde_json::json;

use crate::{
    Verdict, blocks,
    chain::CHAINS,
    template::{self, Frame, literal},
};

/// The digits of each block are the next ones in the text from its offset on, which lies on the line that is named.
pub(super) fn run(input: &[u8]) -> Verdict {
    let read = blocks::read(&template::expand(input).parts[0]);
    // Offsets count UTF-8, which other text has to be turned into first.
    if read.is_text() && read.content.is_ascii() && !read.content.iter().take(2).any(|&byte| byte == 0) {
        for block in &read.blocks {
            let (before, rest) = read.content.split_at(block.location.offset() as usize);
            let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
            assert!(block.location.to_string().contains(&format!(", line {line}")));
            let digits: Vec<_> = rest.iter().copied().filter(u8::is_ascii_hexdigit).take(2 * block.rlp.len()).collect();
            assert_eq!(hex::decode(digits).unwrap(), block.rlp[..]);
        }
    }
    Verdict::of(read.is_text() && read.is_whole)
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let [one, two] = [0, 2].map(|index| hex::encode(alloy_rlp::encode(&CHAINS[1].blocks[index])));
    let reply = |digits: &str| json!({ "jsonrpc": "2.0", "id": 1, "error": null, "result": format!("0x{digits}") });
    let texts = [
        format!("0x{one}\r\n\r\n{two}\n'{one}'"),
        format!("{}\n{}{two}", &one[..60], &one[60..]),
        format!("{:#}", json!([reply(&one), reply(&two)])),
        format!(r#"{{"note": [{{}}], "result": "{one}", "id": -1.5e3}}{}"#, reply(&two)),
    ];
    let utf16: Vec<_> = texts[0].encode_utf16().flat_map(u16::to_le_bytes).collect();
    let others = [literal(&utf16), Frame::Gzip.around(texts[0].as_bytes())];
    texts.iter().map(|text| literal(text.as_bytes())).chain(others).collect()
}
