//! What a store says about itself. It is written with the genesis block, and again when the rules or the settings change.
//!
//! A later release may add a fork, an engine or a field without a new format. A new field needs a default, so that older
//! stores open, and is best left out while it has that value: a release refuses whatever it does not know.

#[cfg(test)]
mod tests;

use std::ops::Not;

use alloy_primitives::B256;
use erastate_kv::{DBTransaction, Store};
use erastate_rules::ChainRules;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Columns, Error, Result, Settings, records};

const FORMAT: u32 = 1;

/// The version has a key of its own, so that it stays readable whatever becomes of the rest.
const FORMAT_KEY: &[u8] = b"format";

const MANIFEST_KEY: &[u8] = b"manifest";

/// The rules' netsplit block is kept apart. It changes no rule, and so should not make release 0.1 refuse a store.
const NETSPLIT_KEY: &[u8] = b"netsplit";

/// What a store says about its chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    /// It is there exactly if the store has the header of block 0. Only a state-only store may lack that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) genesis: Option<B256>,
    pub(crate) settings: Settings,
    /// A manifest has either this or `chain_id`, never both.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rules: Option<ChainRules>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) chain_id: Option<u64>,
    /// Never set together with `rules`.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub(crate) state_only: bool,
    /// While this is set, the store has no head and no journal.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub(crate) awaits_state: bool,
    /// The store keeps all bodies now, and once did not.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub(crate) pruned_bodies: bool,
}

impl Manifest {
    /// That of a chain whose genesis is yet to be filled in.
    pub(crate) fn new(chain_id: u64, rules: Option<ChainRules>) -> Self {
        let (settings, chain_id) = (Settings::default(), rules.is_none().then_some(chain_id));
        Self { genesis: None, settings, rules, chain_id, state_only: false, awaits_state: false, pruned_bodies: false }
    }

    /// Reads a store's manifest without opening its chain. `None` if the store was never initialized.
    pub fn read(store: &dyn Store, columns: Columns) -> Result<Option<Self>> {
        columns.check()?;
        let corrupt = |what: &str| Error::Corrupt(format!("its manifest {what}"));
        let (has_manifest, format) =
            (store.has_key(columns.chain(), MANIFEST_KEY)?, store.get(columns.chain(), FORMAT_KEY)?);
        if !has_manifest && format.is_none() {
            return Ok(None);
        }
        match format.unwrap_or_default().try_into().map(u32::from_be_bytes) {
            Ok(FORMAT) => {}
            Ok(found) => return Err(Error::UnsupportedFormat { found, supported: FORMAT }),
            Err(_) => return Err(corrupt("has no readable format version")),
        }
        let parse = |json: &[u8]| serde_json::from_slice(json).ok();
        let stored = records::require(store, columns.chain(), MANIFEST_KEY, || "its manifest".into(), parse)?;
        let parse = |number: &[u8]| number.try_into().ok().map(u64::from_be_bytes);
        let netsplit = records::get(store, columns.chain(), NETSPLIT_KEY, || "its netsplit block".into(), parse)?;
        let manifest = Self::from_json(&stored)?.with_netsplit_block(netsplit);
        match (&manifest.rules, manifest.chain_id) {
            (Some(rules), None) if !manifest.state_only => {
                rules.check().map_err(|error| corrupt(&format!("holds impossible rules: {error}")))?;
            }
            (None, Some(_)) => {}
            _ => return Err(Error::UnsupportedManifest("it must have either `rules` or `chain_id`".into())),
        }
        if manifest.genesis.is_none() && !manifest.state_only {
            return Err(Error::UnsupportedManifest("missing field `genesis`".into()));
        }
        Ok(Some(manifest))
    }

    /// The hash of block 0. A [state-only](Self::is_state_only) store that joined its chain later may not know it.
    pub fn genesis_hash(&self) -> Option<B256> {
        self.genesis
    }

    /// Whether the store keeps only headers and states: no rules, no bodies and no access lists.
    pub fn is_state_only(&self) -> bool {
        self.state_only
    }

    /// Whether the store has yet to [join](crate::snapshot::Join) its chain. Until then it cannot be opened.
    pub fn awaits_state(&self) -> bool {
        self.awaits_state
    }

    /// What the store keeps.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The chain's id.
    pub fn chain_id(&self) -> u64 {
        self.rules.as_ref().map(ChainRules::chain_id).or(self.chain_id).unwrap_or_default()
    }

    /// The Ethereum rules that the chain's blocks are executed under, if it was [created with any](crate::Genesis::with_rules).
    pub fn rules(&self) -> Option<&ChainRules> {
        self.rules.as_ref()
    }

    /// The checksum has held, so what cannot be understood is the work of a later release, and no damage.
    fn from_json(stored: &Value) -> Result<Self> {
        let manifest = Self::deserialize(stored).map_err(|error| Error::UnsupportedManifest(error.to_string()))?;
        // serde passes over the unknown fields of any type that does not say otherwise.
        match dropped_field(stored, &json(&manifest)) {
            Some(path) => Err(Error::UnsupportedManifest(format!("unknown field `{path}`"))),
            None => Ok(manifest),
        }
    }

    pub(crate) fn write(&self, batch: &mut DBTransaction, columns: Columns) {
        batch.put(columns.chain(), FORMAT_KEY, &FORMAT.to_be_bytes());
        let manifest = json(&self.clone().with_netsplit_block(None));
        records::put(batch, columns.chain(), MANIFEST_KEY, manifest.to_string().into_bytes());
        match self.rules.as_ref().and_then(ChainRules::netsplit_block) {
            Some(block) => records::put(batch, columns.chain(), NETSPLIT_KEY, block.to_be_bytes().to_vec()),
            None => batch.delete(columns.chain(), NETSPLIT_KEY),
        }
    }

    fn with_netsplit_block(self, block: Option<u64>) -> Self {
        Self { rules: self.rules.map(|rules| rules.with_netsplit_block(block)), ..self }
    }

    /// The same with other settings, if a store can change to them.
    pub(crate) fn with_settings(&self, settings: Settings) -> Result<Self> {
        check_same("fat-db", &json(&self.settings.fat_db()), &json(&settings.fat_db()))?;
        let pruned_bodies = self.may_have_pruned_bodies() && settings.keep_blocks().is_none();
        let changed = Self { settings, pruned_bodies, ..self.clone() };
        changed.check_settings().map(|()| changed)
    }

    pub(crate) fn check_settings(&self) -> Result<()> {
        if self.state_only && self.settings.receipts() { Err(Error::ReceiptsNeedBodies) } else { Ok(()) }
    }

    pub(crate) fn may_have_pruned_bodies(&self) -> bool {
        self.pruned_bodies || self.settings.keep_blocks().is_some()
    }

    /// Checks that `given` has this store's genesis and settings, and rules if this has any.
    pub(crate) fn check_same_chain(&self, given: &Self) -> Result<()> {
        if let Some((stored, given)) = self.genesis.zip(given.genesis).filter(|(stored, given)| stored != given) {
            return Err(Error::OtherGenesis { stored, given });
        }
        check_same("state-only", &json(&self.state_only), &json(&given.state_only))?;
        check_same("", &json(&self.settings), &json(&given.settings))?;
        let kind = |manifest: &Self| json(&manifest.rules.as_ref().map(|_| "Ethereum's"));
        check_same("rules", &kind(self), &kind(given))?;
        check_same("chain_id", &json(&self.chain_id), &json(&given.chain_id))
    }

    /// Checks that `given` has this store's rules, and names the first thing that differs.
    pub(crate) fn check_same_rules(&self, given: &Self) -> Result<()> {
        let (Some(stored), Some(given)) = (&self.rules, &given.rules) else { return Ok(()) };
        check_same("parameters", &json(stored.parameters()), &json(given.parameters()))?;
        let (stored, given) = (json(stored), json(given));
        // A fork brings its blob schedule with it, and is the better thing to name.
        check_same("forks", &stored["forks"], &given["forks"])?;
        check_same("", &stored, &given)
    }
}

fn json(value: &impl Serialize) -> Value {
    serde_json::to_value(value).expect("a manifest holds only numbers, strings, and maps keyed by name")
}

/// The path of a field that `stored` has and `understood` lacks.
fn dropped_field(stored: &Value, understood: &Value) -> Option<String> {
    stored.as_object()?.iter().find_map(|(key, value)| match understood.get(key) {
        Some(understood) => dropped_field(value, understood).map(|path| format!("{key}.{path}")),
        None => Some(key.clone()),
    })
}

fn check_same(path: &str, stored: &Value, given: &Value) -> Result<()> {
    if let (Some(stored_fields), Some(given_fields)) = (stored.as_object(), given.as_object()) {
        let mut keys = stored_fields.keys().chain(given_fields.keys());
        return keys.try_for_each(|key| check_same(&format!("{path}.{key}"), &stored[key], &given[key]));
    }
    if stored == given {
        return Ok(());
    }
    let show = |value: &Value| match value {
        Value::Null => "none".to_owned(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    };
    Err(Error::Mismatch { name: path.trim_start_matches('.').to_owned(), stored: show(stored), given: show(given) })
}
