//! Text from a file, made fit for a message of one line.

use serde::Deserialize;
use serde_json::value::RawValue;

/// The message of a JSON-RPC error or, if it has none, its JSON.
pub fn node_message(error: &RawValue) -> String {
    #[derive(Deserialize)]
    struct Described<'a> {
        #[serde(borrow)]
        message: &'a RawValue,
    }

    let message = Described::deserialize(error).map_or(error, |described| described.message);
    shortened(message.get().replace(['\n', '\r', '\t'], ""))
}

/// The error's message, for a parser that did not start where the file does and whose position would mislead.
pub fn without_position(error: &serde_json::Error) -> String {
    error.to_string().replace(&format!(" at line {} column {}", error.line(), error.column()), "")
}

/// The first 200 characters of a message. serde quotes what it did not expect, however long that is.
pub fn shortened(text: String) -> String {
    const MAX_CHARS: usize = 200;
    text.char_indices().nth(MAX_CHARS).map(|(end, _)| format!("{}…", &text[..end])).unwrap_or(text)
}
