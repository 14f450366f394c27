//! Nested JSON objects, written as their members become known. No key or text of a dump needs escapes.

use std::{
    fmt::Display,
    io::{BufWriter, Result, Write},
};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Spacing {
    Indented,
    Compact,
}

pub(super) struct Json<W: Write> {
    out: BufWriter<W>,
    spacing: Spacing,
    depth: usize,
    /// Whether the innermost open object has no member yet.
    is_empty: bool,
}

impl<W: Write> Json<W> {
    pub(super) fn new(out: W, spacing: Spacing) -> Self {
        Self { out: BufWriter::with_capacity(1 << 16, out), spacing, depth: 0, is_empty: true }
    }

    /// Opens an object: an outermost one, or the value of a [`key`](Self::key).
    pub(super) fn open(&mut self) -> Result<()> {
        (self.depth, self.is_empty) = (self.depth + 1, true);
        self.out.write_all(b"{")
    }

    /// Closes an object. An outermost one ends its line.
    pub(super) fn close(&mut self) -> Result<()> {
        self.depth -= 1;
        if !std::mem::take(&mut self.is_empty) {
            self.new_line()?;
        }
        self.out.write_all(if self.depth == 0 { b"}\n" } else { b"}" })
    }

    pub(super) fn key(&mut self, key: impl Display) -> Result<()> {
        if !std::mem::take(&mut self.is_empty) {
            self.out.write_all(b",")?;
        }
        self.new_line()?;
        write!(self.out, "\"{key}\":{}", if self.spacing == Spacing::Indented { " " } else { "" })
    }

    pub(super) fn text(&mut self, key: impl Display, text: impl Display) -> Result<()> {
        self.key(key)?;
        write!(self.out, "\"{text}\"")
    }

    pub(super) fn number(&mut self, key: &str, number: u64) -> Result<()> {
        self.key(key)?;
        write!(self.out, "{number}")
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.out.flush()
    }

    fn new_line(&mut self) -> Result<()> {
        if self.spacing == Spacing::Compact {
            return Ok(());
        }
        self.out.write_all(b"\n")?;
        (0..self.depth).try_for_each(|_| self.out.write_all(b"    "))
    }
}
