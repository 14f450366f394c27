//! Bytes as hex text, in the forms in which a node's answers get saved.

use std::io::{self, BufRead, BufReader, Read};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::value::RawValue;

use crate::{node_message, shortened, without_position};

/// The most text other than hex digits between two calls of [`HexText::made_progress`].
const MAX_OTHER_BYTES: u64 = 8 << 20;

/// The most before the first call. It is small, so that other JSON is soon told from a reply.
const MAX_LEADING_BYTES: u64 = 1 << 16;

/// What is wrong with the text. It travels inside an [`io::Error`], beside the faults of the reader.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum HexFault {
    /// It ends inside a value, a reply or an array.
    #[error("the text is cut short")]
    Cut,
    /// A saved reply is an error, with this message.
    #[error("the node replied with an error: {0}")]
    NodeError(String),
    /// A saved reply has no result, or `null`.
    #[error("the node's reply has no result")]
    NoResult,
    /// A byte is out of place.
    #[error("expected {expected}, found '{}'", found.escape_ascii())]
    Unexpected {
        /// What may stand there.
        expected: &'static str,
        /// The byte that does.
        found: u8,
    },
    /// A value ends in half a byte.
    #[error("the number of hex digits is odd")]
    OddDigits,
    /// An object is not a reply, for this reason.
    #[error("not a JSON-RPC reply: {0}")]
    NotAReply(String),
    /// Too much goes by that is not hex.
    #[error("more than {} MiB of text go by that are not hex", MAX_OTHER_BYTES >> 20)]
    TooMuchText,
}

impl From<HexFault> for io::Error {
    fn from(fault: HexFault) -> Self {
        Self::new(io::ErrorKind::InvalidData, fault)
    }
}

/// How a value starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// It is a value of its own.
    New,
    /// It has no `0x`, and neither it nor the one before is quoted. So it may be the rest of a line that was wrapped.
    MayContinue,
}

/// The hex values in UTF-8 text. Each may have `0x` and quotes, or be the result of a JSON-RPC reply. White space,
/// commas and the brackets of a JSON array may stand between them.
///
/// [`next_value`](Self::next_value) moves to a value, and [`Read`] gives its bytes. No value is held in memory, which
/// is why `serde_json` reads only the other members of a reply.
pub struct HexText<R> {
    text: Cursor<R>,
    value: Option<Value>,
    open_arrays: u64,
}

/// The value that is being read.
#[derive(Clone, Copy)]
struct Value {
    quote: Option<u8>,
    is_in_reply: bool,
    /// The first digit of a byte whose second has not been read.
    high_digit: Option<u8>,
}

impl<R: Read> HexText<R> {
    /// Stands before the first value.
    pub fn new(text: R) -> Self {
        let text = Cursor { reader: BufReader::new(text), offset: 0, line: 1, allowance: MAX_LEADING_BYTES };
        Self { text, value: None, open_arrays: 0 }
    }

    /// The line that reading has reached, from 1.
    pub fn line(&self) -> u64 {
        self.text.line
    }

    /// How many bytes of text have been read.
    pub fn offset(&self) -> u64 {
        self.text.offset
    }

    /// Says that the bytes so far were of use, so that more text may go by.
    pub fn made_progress(&mut self) {
        self.text.allowance = MAX_OTHER_BYTES;
    }

    /// Moves to the next value, if there is one. The current one must have been read to its end.
    pub fn next_value(&mut self) -> io::Result<Option<Start>> {
        let previous = self.value.take();
        if let Some(value) = previous {
            self.close(value)?;
        }
        let is_in_reply = loop {
            match self.text.peek_past_space()? {
                None if self.open_arrays > 0 => return Err(HexFault::Cut.into()),
                None => return Ok(None),
                Some(b',') => {}
                Some(b'[') => self.open_arrays += 1,
                Some(b']') if self.open_arrays > 0 => self.open_arrays -= 1,
                Some(first) => break first == b'{',
            }
            self.text.skip()?;
        };
        if is_in_reply {
            self.open_reply()?;
        }
        let quote = self.text.take_if(|byte| matches!(byte, b'"' | b'\''))?;
        if !self.text.peek_past_space()?.is_some_and(|byte| byte.is_ascii_hexdigit()) {
            return Err(self.text.unexpected("hex digits"));
        }
        let has_zero = self.text.take_if(|byte| byte == b'0')?.is_some();
        let has_prefix = has_zero && self.text.take_if(|byte| matches!(byte, b'x' | b'X'))?.is_some();
        self.value = Some(Value { quote, is_in_reply, high_digit: (has_zero && !has_prefix).then_some(0) });
        let may_continue = !has_prefix && quote.is_none() && previous.is_some_and(|value| value.quote.is_none());
        Ok(Some(if may_continue { Start::MayContinue } else { Start::New }))
    }

    /// Reads what follows the last digit of a value.
    fn close(&mut self, value: Value) -> io::Result<()> {
        match value.quote {
            Some(quote) => self.text.expect(quote, "a hex digit or the closing quote")?,
            None if self.text.peek()?.is_none_or(|byte| byte.is_ascii_whitespace() || b",]".contains(&byte)) => {}
            None => return Err(self.text.unexpected("a hex digit")),
        }
        if value.high_digit.is_some() {
            return Err(HexFault::OddDigits.into());
        }
        if value.is_in_reply && self.has_more_members()? && self.find_result()? != Found::Nothing {
            return Err(HexFault::NotAReply("it has two results".into()).into());
        }
        Ok(())
    }

    /// Reads a reply from its brace up to the quote of its result.
    fn open_reply(&mut self) -> io::Result<()> {
        self.text.skip()?;
        match self.find_result()? {
            Found::String => Ok(()),
            Found::Null => Err(HexFault::NoResult.into()),
            Found::Nothing => Err(HexFault::NotAReply("it has no result".into()).into()),
        }
    }

    /// Reads members up to a result that is a string, or else to the end of the reply.
    fn find_result(&mut self) -> io::Result<Found> {
        let mut found = Found::Nothing;
        loop {
            let key: String = self.text.json()?;
            self.text.expect(b':', "a colon")?;
            match (key.as_str(), self.text.peek_past_space()?) {
                ("result", Some(b'"')) => return Ok(Found::String),
                ("result", Some(b'n')) => found = self.text.json::<()>().map(|()| Found::Null)?,
                ("result", _) => return Err(self.text.unexpected("a string as the result")),
                ("error", _) => {
                    if let Some(error) = self.text.json::<Option<Box<RawValue>>>()? {
                        return Err(HexFault::NodeError(node_message(&error)).into());
                    }
                }
                // `serde_json` would take the byte after a number too.
                (_, Some(b'-' | b'0'..=b'9')) => {
                    while self.text.take_if(|byte| byte.is_ascii_digit() || b"+-.eE".contains(&byte))?.is_some() {}
                }
                _ => _ = self.text.json::<IgnoredAny>()?,
            }
            if !self.has_more_members()? {
                return Ok(found);
            }
        }
    }

    fn has_more_members(&mut self) -> io::Result<bool> {
        let has_more = self.text.peek_past_space()? == Some(b',');
        self.text.expect(if has_more { b',' } else { b'}' }, "a comma or a closing brace").map(|()| has_more)
    }
}

/// What a reply has as its result.
#[derive(PartialEq, Eq)]
enum Found {
    String,
    Null,
    Nothing,
}

impl<R: Read> Read for HexText<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(Value { high_digit, .. }) = &mut self.value else { return Ok(0) };
        loop {
            let (mut taken, mut filled) = (0, 0);
            let mut digits = self.text.reader.fill_buf()?.iter().map_while(|&byte| char::from(byte).to_digit(16));
            while filled < buffer.len()
                && let Some(digit) = digits.next()
            {
                taken += 1;
                match high_digit.take() {
                    Some(high) => (buffer[filled], filled) = (high << 4 | digit as u8, filled + 1),
                    None => *high_digit = Some(digit as u8),
                }
            }
            self.text.reader.consume(taken);
            self.text.offset += taken as u64;
            if filled > 0 || taken == 0 {
                return Ok(filled);
            }
        }
    }
}

/// The text around the digits, read a byte at a time.
struct Cursor<R> {
    reader: BufReader<R>,
    offset: u64,
    line: u64,
    /// How many more bytes may be skipped.
    allowance: u64,
}

impl<R: Read> Cursor<R> {
    fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.reader.fill_buf()?.first().copied())
    }

    fn take_if(&mut self, is_wanted: impl Fn(u8) -> bool) -> io::Result<Option<u8>> {
        let Some(byte) = self.peek()?.filter(|&byte| is_wanted(byte)) else { return Ok(None) };
        self.allowance = self.allowance.checked_sub(1).ok_or(HexFault::TooMuchText)?;
        self.reader.consume(1);
        self.offset += 1;
        self.line += u64::from(byte == b'\n');
        Ok(Some(byte))
    }

    fn skip(&mut self) -> io::Result<()> {
        self.take_if(|_| true).map(drop)
    }

    fn peek_past_space(&mut self) -> io::Result<Option<u8>> {
        while self.take_if(|byte| byte.is_ascii_whitespace())?.is_some() {}
        self.peek()
    }

    fn expect(&mut self, wanted: u8, expected: &'static str) -> io::Result<()> {
        if self.peek_past_space()? == Some(wanted) { self.skip() } else { Err(self.unexpected(expected)) }
    }

    fn unexpected(&mut self, expected: &'static str) -> io::Error {
        match self.peek() {
            Ok(Some(found)) => HexFault::Unexpected { expected, found }.into(),
            Ok(None) => HexFault::Cut.into(),
            Err(error) => error,
        }
    }

    /// Reads one JSON value that is not a number.
    fn json<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        T::deserialize(&mut serde_json::Deserializer::from_reader(self)).map_err(|error| match error {
            error if error.is_io() => error.into(),
            error if error.is_eof() => HexFault::Cut.into(),
            error => HexFault::NotAReply(shortened(without_position(&error))).into(),
        })
    }
}

impl<R: Read> Read for Cursor<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(place) = buffer.first_mut() else { return Ok(0) };
        let Some(byte) = self.take_if(|_| true)? else { return Ok(0) };
        *place = byte;
        Ok(1)
    }
}
