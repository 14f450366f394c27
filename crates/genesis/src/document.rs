//! One pass over a genesis file. The accounts are recorded, and the few other members are kept as text to be read by
//! name.

use std::io::Read;

use serde::de::MapAccess;

use crate::{
    Alloc, Result, Warnings,
    accounts::{Accounts, Intake},
    alloc::Origin,
    fields::{Fields, same_name},
    objects::{Notes, Object, Objects},
};

pub(crate) struct Document {
    /// Every member of the outermost object but the accounts.
    pub(crate) fields: Fields,
    pub(crate) alloc: Option<Alloc>,
    /// `None` once the accounts have been read.
    intake: Option<Intake>,
}

impl Document {
    pub(crate) fn read(reader: impl Read, intake: Intake, warnings: &mut Warnings) -> Result<Self> {
        let mut objects = Objects::new(reader, "genesis file")?;
        let mut document = Self { fields: Fields::new(String::new()), alloc: None, intake: Some(intake) };
        objects.read(&mut document, warnings)?;
        objects.require_end().map(|()| document)
    }
}

impl Object for Document {
    fn path(&self) -> String {
        "the whole file".into()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let Some(path) = ["alloc", "accounts"].into_iter().find(|name| same_name(&key, name)) else {
            self.fields.insert(key, map.next_value()?);
            return Ok(());
        };
        let Some(mut intake) = self.intake.take() else {
            return notes.check(Err(self.fields.refuse(path, "the accounts are given twice; keep one list")));
        };
        notes.descend(map, &mut Accounts { path, intake: &mut intake })?;
        self.alloc = Some(notes.check(Alloc::recorded(intake.recorder, Origin { path: path.into(), root: None }))?);
        Ok(())
    }
}
