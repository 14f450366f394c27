//! Giving a running store the forks that its genesis file or its network schedules.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::SystemTime,
};

use anyhow::{Result, ensure};
use erastate_client::{BlockId, Header};

use super::setup::Setup;
use crate::{
    commands::{init::read_spec, serve::Served},
    in_file::warn,
    store::Database,
};

pub(super) struct Schedule<'a> {
    database: Database<'a>,
    setup: &'a Setup,
    /// When the genesis file had been modified as it was last read.
    modified: Option<SystemTime>,
    /// Set by SIGHUP.
    is_asked: Arc<AtomicBool>,
}

impl<'a> Schedule<'a> {
    pub(super) fn new(database: Database<'a>, setup: &'a Setup) -> Result<Self> {
        let is_asked = Arc::<AtomicBool>::default();
        #[cfg(unix)]
        signal_hook::flag::register(signal_hook::consts::SIGHUP, is_asked.clone())?;
        Ok(Self { database, setup, modified: None, is_asked })
    }

    fn modified_now(&self) -> Option<SystemTime> {
        fs::metadata(self.setup.genesis.as_ref()?).and_then(|file| file.modified()).ok()
    }

    pub(super) fn has_changed(&self) -> bool {
        self.is_asked.load(Relaxed) || self.modified_now() != self.modified
    }

    pub(super) fn apply(&mut self, served: &Served) -> Result<()> {
        self.is_asked.store(false, Relaxed);
        self.modified = self.modified_now();
        let (header, rules, source) = match (&self.setup.genesis, self.setup.chain) {
            (Some(file), network) => {
                let mut spec = read_spec(self.database, file, None)?;
                network.into_iter().for_each(|network| spec.use_network(network));
                warn(file, &spec.warnings);
                (spec.header, spec.rules, file.display().to_string())
            }
            (None, Some(network)) => (network.genesis(), network.rules(), network.name().to_owned()),
            (None, None) => return Ok(()),
        };
        let (client, name) = (served.client.as_ref(), self.database.name());
        let client =
            client.ok_or_else(|| anyhow::anyhow!("{name} has no rules, so it takes neither genesis nor chain"))?;
        // The accounts are not compared, which could take hours at each start.
        let genesis = client.header(BlockId::Number(0))?;
        ensure!(
            Header { state_root: genesis.state_root, ..header } == *genesis,
            "{name} has another genesis than {source}"
        );
        client.importer()?.set_rules(rules)?;
        Ok(())
    }
}
