//! Checks that the bloom has every key of the top trie that the audit meets.

use super::{Audit, Coverage, Finding, Mode, Part, Values, unless_damaged};
use crate::Result;
use crate::bloom::{Bloom, Fingerprint};
use alloy_primitives::{B256, hex};
use erastate_trie::Owner;

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    Damaged,
    Missing,
}

/// Passes each value on to the owner's checks, and looks for its key in the bloom.
pub(super) struct BloomCheck<'a> {
    values: &'a mut dyn Values,
    column: u32,
    fault: Option<Fault>,
    /// The stored bloom or a new one, with every key added that has been met.
    bloom: Option<Bloom>,
    left_out: u64,
    first_left_out: Vec<u8>,
}

impl<'a> BloomCheck<'a> {
    pub(super) fn new(audit: &Audit, column: u32, values: &'a mut dyn Values) -> Result<Self> {
        let stored = unless_damaged(Bloom::load(audit.store, column))?;
        let fault = match stored {
            None => Some(Fault::Damaged),
            Some(None) => Some(Fault::Missing),
            Some(Some(_)) => None,
        };
        let is_needed = fault.is_none() || audit.mode == Mode::Repair;
        let bloom = is_needed.then(|| stored.flatten().unwrap_or_else(|| Bloom::new(column)));
        Ok(Self { values, column, fault, bloom, left_out: 0, first_left_out: Vec::new() })
    }

    pub(super) fn finish(self, audit: &mut Audit, coverage: Coverage) -> Result<()> {
        let message = match self.fault {
            Some(Fault::Damaged) => "the account bloom is not what was written".to_owned(),
            Some(Fault::Missing) => "the account bloom is missing".to_owned(),
            None if self.left_out == 0 => return Ok(()),
            None => format!(
                "the account bloom leaves out the account with key {}, and {} more",
                hex::encode_prefixed(&self.first_left_out),
                self.left_out - 1
            ),
        };
        // A new bloom that lacked an account would hide it. With none at all, a store is only slower.
        let bloom = self.bloom.filter(|_| self.fault.is_none() || coverage == Coverage::Whole);
        let finding = Finding::new(Part::Bloom, message);
        if bloom.is_none() && self.fault == Some(Fault::Missing) {
            audit.found(finding);
            return Ok(());
        }
        let mended = audit.mendable(finding, |batch| {
            if self.fault.is_some() {
                batch.delete_prefix(self.column, &[]);
            }
            bloom.inspect(|bloom| bloom.save(batch));
        });
        mended.map(drop)
    }
}

impl Values for BloomCheck<'_> {
    fn sub_root(&self, value: &[u8]) -> Option<B256> {
        self.values.sub_root(value)
    }

    fn check_value(&mut self, audit: &mut Audit, owner: Owner, key: &[u8], value: &[u8]) -> Result<()> {
        self.values.check_value(audit, owner, key, value)?;
        if let Some(bloom) = self.bloom.as_mut().filter(|_| owner == Owner::Top) {
            audit.count(Part::Bloom);
            if !bloom.may_contain(Fingerprint::of(key)) {
                bloom.insert(Fingerprint::of(key));
                self.left_out += 1;
                if self.left_out == 1 {
                    self.first_left_out = key.to_vec();
                }
            }
        }
        Ok(())
    }
}
