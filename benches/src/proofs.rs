//! What a proof costs at the head of an archive and far behind it, with erastate's caches cold.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use erastate_chain::{B256, BlockId, COLUMNS, Chain, Columns};
use erastate_journaldb::{JournalDB, Options, Pruning};
use erastate_kv::{DBTransaction, Store};
use erastate_kv_rocksdb::{Access, RocksStore};
use erastate_state_db::columns;

use crate::engine::EngineOptions;
use crate::engines::{self, Header};
use crate::workload::{Address, Changes, Config, Word, Workload, mix};
use crate::{process, runner, table};

const AGES: [u64; 4] = [0, 100, 1_000, 10_000];

#[derive(clap::Args)]
#[command(mut_arg("percent", |arg| arg.default_value("5")))]
#[command(mut_arg("state_percent", |arg| arg.default_value("200")))]
#[command(mut_arg("blocks", |arg| arg.default_value("10500")))]
pub struct Plan {
    /// Where the archive is built; one that an earlier run left there with the same options is used again
    dir: PathBuf,
    /// The number of proofs at each age
    #[arg(long, value_name = "N", default_value_t = 101, value_parser = clap::value_parser!(u64).range(1..))]
    samples: u64,
    /// First make the last 64 blocks final, so that opening replays none of them into the cache; this changes DIR
    #[arg(long)]
    settle: bool,
    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    options: EngineOptions,
}

impl Plan {
    pub fn report(&self) -> anyhow::Result<String> {
        let genesis = Workload::new(self.config).genesis();
        if !self.dir.exists() {
            self.build(&genesis)?;
        }
        let head = self.config.blocks;
        if self.settle {
            settle(&self.dir, head)?;
        }
        let journal = JournalDB::follow(open(&self.dir, Access::Follow)?, Options::default())?;
        ensure!(journal.latest_era() == Some(head), "{:?} does not hold an archive of {head} blocks", self.dir);

        // Ages take turns, so that a busy moment of the machine hits all alike.
        let mut times: Vec<_> = AGES.into_iter().filter(|&age| age <= head).map(|age| (age, Vec::new())).collect();
        for sample in 0..self.samples {
            let (address, slot) = pick(&genesis, mix(self.config.seed ^ mix(sample)));
            for (age, times) in &mut times {
                times.push(cold_proof(&self.dir, head - *age, address, slot)?);
            }
        }
        times.iter_mut().for_each(|(_, times)| times.sort_unstable());
        let micros = |times: &[Duration], percent: usize| times[times.len() * percent / 100].as_secs_f64() * 1e6;
        let rows = times.iter().map(|(age, samples)| {
            let (median, ratio) = (micros(samples, 50), micros(samples, 50) / micros(&times[0].1, 50));
            [age.to_string(), format!("{median:.0}"), format!("{:.0}", micros(samples, 90)), format!("{ratio:.2}")]
        });
        let table = table::render(["blocks back", "median us", "p90 us", "to the head"], rows);
        Ok(format!("{table}\n\n{}", self.disk_cost(&journal)?))
    }

    fn build(&self, genesis: &Changes) -> anyhow::Result<()> {
        std::fs::create_dir_all(&self.dir)?;
        let mut engine = engines::find("erastate-archive")?(&self.dir, &self.options);
        engine.load_genesis(genesis);
        for block in Workload::new(self.config).into_blocks() {
            let changes = runner::execute(engine.as_mut(), &block, &mut 0);
            engine.commit(&changes);
        }
        engine.finish();
        Ok(())
    }

    fn disk_cost(&self, journal: &JournalDB) -> anyhow::Result<String> {
        let entries = journal.store().range(columns::HISTORY, &[], None);
        let bytes: usize =
            entries.map(|entry| entry.map(|(key, value)| key.len() + value.len())).sum::<Result<_, _>>()?;
        let blocks = journal.canonical_era().unwrap_or(0).max(1);
        Ok(format!(
            "History: {} bytes a block, over {blocks} blocks. The whole store takes {} MiB.",
            bytes as u64 / blocks,
            process::disk_bytes(&self.dir) >> 20
        ))
    }
}

/// A slot of the genesis, each as likely as any other.
fn pick(genesis: &Changes, random: u64) -> (Address, Word) {
    let slots = || genesis.storage.iter().flat_map(|(address, slots)| slots.iter().map(|(key, _)| (*address, *key)));
    slots().nth(random as usize % slots().count()).expect("the position is below the count")
}

fn open(dir: &Path, access: Access) -> anyhow::Result<Arc<dyn Store>> {
    let settings = erastate_kv_rocksdb::Options::new(COLUMNS).access(access).workloads(&Columns::DEFAULT.workloads());
    Ok(Arc::new(RocksStore::open(dir, &settings)?))
}

/// Opens the store as `erastate proof` does, so that nothing is read ahead.
fn follow(dir: &Path) -> anyhow::Result<Chain<Header>> {
    Ok(Chain::follow(open(dir, Access::Follow)?, erastate_chain::Options::default())?)
}

/// A chain keeps its last 64 blocks open to reorgs, so this goes to its journal.
fn settle(dir: &Path, head: u64) -> anyhow::Result<()> {
    let chain = follow(dir)?;
    let hash = |era| chain.header(BlockId::Number(era)).map(|header| header.hash());
    let journal = JournalDB::open(open(dir, Access::Write)?, Options::default().pruning(Pruning::Archive))?;
    let (mut journal, mut batch) = (journal.at(hash(head)?)?, DBTransaction::new());
    for era in journal.canonical_era().unwrap_or(0) + 1..=head {
        journal.mark_canonical(&mut batch, era, hash(era)?)?;
    }
    journal.commit(batch)?;
    Ok(journal.close()?)
}

/// The time to find a block and prove an account with one slot, as the first use of a newly opened store.
fn cold_proof(dir: &Path, number: u64, address: Address, slot: Word) -> anyhow::Result<Duration> {
    let chain = follow(dir)?;
    let start = Instant::now();
    let (proof, root) = chain.query(BlockId::Number(number), |header, state| {
        Ok((state.prove(address.into(), [B256::from(slot)])?, header.state_root))
    })?;
    let time = start.elapsed();
    proof.verify(root)?;
    Ok(time)
}
