//! One pass over a genesis file. The accounts are recorded, and the few other members are kept as text to be read by
//! name.

use std::io::Read;

use serde::de::MapAccess;

use crate::{
    Alloc, Result, Warnings,
    accounts::Accounts,
    alloc::Recorder,
    fields::{Fields, same_name},
    objects::{Notes, Object, Objects},
    spool::Place,
};

pub(crate) struct Document<'a> {
    /// Every member of the outermost object but the accounts.
    pub(crate) fields: Fields,
    pub(crate) alloc: Option<Alloc>,
    place: Place<'a>,
}

impl<'a> Document<'a> {
    pub(crate) fn read(reader: impl Read, place: Place<'a>, warnings: &mut Warnings) -> Result<Self> {
        let mut objects = Objects::new(reader, "genesis file")?;
        let mut document = Self { fields: Fields::new(String::new()), alloc: None, place };
        objects.read(&mut document, warnings)?;
        objects.require_end().map(|()| document)
    }
}

impl Object for Document<'_> {
    fn path(&self) -> String {
        "the whole file".into()
    }

    fn member<'de, A: MapAccess<'de>>(&mut self, key: String, map: &mut A, notes: &mut Notes) -> Result<(), A::Error> {
        let Some(path) = ["alloc", "accounts"].into_iter().find(|name| same_name(&key, name)) else {
            self.fields.insert(key, map.next_value()?);
            return Ok(());
        };
        if self.alloc.is_some() {
            return notes.check(Err(self.fields.refuse(path, "the accounts are given twice; keep one list")));
        }
        let mut recorder = Recorder::new(self.place);
        notes.descend(map, &mut Accounts { path, recorder: &mut recorder })?;
        self.alloc = Some(notes.check(recorder.finish(path.into(), None))?);
        Ok(())
    }
}
