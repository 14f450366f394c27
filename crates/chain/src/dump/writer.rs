//! The fields of a dump, in geth's order and spelling.

use std::io::{Result, Write};

use alloy_primitives::{B256, Bytes, hex};
use erastate_account_state::{ListedAccount, ListedSlot};

use super::{
    Form,
    json::{Json, Spacing},
};

pub(super) struct Writer<W: Write> {
    json: Json<W>,
    form: Form,
}

impl<W: Write> Writer<W> {
    pub(super) fn begin(out: W, form: Form, root: B256) -> Result<Self> {
        let mut json = Json::new(out, if form == Form::Indented { Spacing::Indented } else { Spacing::Compact });
        json.open()?;
        if form == Form::Lines {
            json.text("root", root)?;
            json.close()?;
        } else {
            // In this form alone, geth writes the root without `0x`.
            json.text("root", format_args!("{root:x}"))?;
            json.key("accounts")?;
            json.open()?;
        }
        Ok(Self { json, form })
    }

    pub(super) fn begin_account(&mut self, listed: &ListedAccount) -> Result<()> {
        match listed.address {
            _ if self.form == Form::Lines => {}
            Some(address) => self.json.key(address)?,
            None => self.json.key(format_args!("pre({})", listed.key))?,
        }
        self.json.open()?;
        self.json.text("balance", listed.account.balance)?;
        self.json.number("nonce", listed.account.nonce)?;
        self.json.text("root", listed.account.storage_root)?;
        self.json.text("codeHash", listed.account.code_hash)
    }

    pub(super) fn code(&mut self, code: &Bytes) -> Result<()> {
        self.json.text("code", code)
    }

    pub(super) fn begin_storage(&mut self) -> Result<()> {
        self.json.key("storage")?;
        self.json.open()
    }

    /// geth leaves out a slot whose number it does not know. Here it gets a name that no reader can take for a number.
    pub(super) fn slot(&mut self, listed: &ListedSlot) -> Result<()> {
        let value = hex::encode(listed.value.to_be_bytes_trimmed_vec());
        match listed.slot {
            Some(slot) => self.json.text(B256::from(slot), value),
            None => self.json.text(format_args!("pre({})", listed.key), value),
        }
    }

    pub(super) fn end_storage(&mut self) -> Result<()> {
        self.json.close()
    }

    pub(super) fn end_account(&mut self, listed: &ListedAccount) -> Result<()> {
        if let Some(address) = listed.address {
            self.json.text("address", format_args!("{address:#x}"))?;
        }
        self.json.text("key", listed.key)?;
        self.json.close()
    }

    pub(super) fn end(mut self, next: Option<B256>) -> Result<()> {
        if self.form != Form::Lines {
            self.json.close()?;
            next.map_or(Ok(()), |next| self.json.text("next", next))?;
            self.json.close()?;
        }
        self.json.flush()
    }
}
