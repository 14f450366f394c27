//! Importing whole blocks, which a client validates and executes.

use std::sync::Arc;

use alloy_eips::BlockNumHash;
use alloy_primitives::B256;
use erastate_client::{Client, ImportStats, Outcome};

use super::{Importer, forks::ForkWatch};
use crate::{
    Error, Event,
    block::VerifiedBlock,
    error::Halt,
    link::Link,
    node::{Detail, ListSource, Tip},
};

pub(crate) struct Executing<'a> {
    client: &'a Client,
    importer: erastate_client::Importer<'a>,
    forks: ForkWatch<'a>,
    lists: Arc<ListSource>,
}

impl<'a> Executing<'a> {
    pub(crate) fn new(client: &'a Client) -> Result<Self, Error> {
        Ok(Self {
            client,
            importer: client.importer()?,
            forks: ForkWatch::new(client),
            lists: Arc::new(ListSource::new()),
        })
    }

    fn execute(
        &mut self,
        link: &mut Link<'_>,
        VerifiedBlock { id, rlp, access_list, .. }: VerifiedBlock,
    ) -> Result<(), Halt> {
        let from = self.client.head().number;
        let prepared = self.client.prepare(&rlp).map(|block| match access_list {
            Some(list) => block.with_access_list(&list),
            None => block,
        });
        let block = match prepared.and_then(|block| self.importer.import_prepared(block)) {
            Ok(block) => block,
            // A bad block ends the import only if the node confirms that it is on its chain.
            Err(error) if error.is_bad_block() && link.hash_at(id.number)? != id.hash => {
                return Err(Halt::Inconsistent(format!("the node sent a block that is not on its chain: {error}")));
            }
            Err(error) => return Err(error.into()),
        };
        if matches!(block.outcome, Outcome::Reorganized { .. }) {
            link.tell(Event::Reorg { from, to: block.number });
        }
        link.tell(Event::Block { block: &block, stats: self.importer.stats() });
        Ok(())
    }
}

impl Importer for Executing<'_> {
    const DETAIL: Detail = Detail::Whole;

    fn stats(&self) -> &ImportStats {
        self.importer.stats()
    }

    fn tip(&mut self, link: &mut Link<'_>) -> Result<Tip, Halt> {
        self.forks.tip(link)
    }

    fn check_can_go_on(&self, tip: &Tip) -> Result<(), Halt> {
        tip.excluded.map_or(Ok(()), |first| Err(self.forks.stopped_before(first)))
    }

    fn import(&mut self, link: &mut Link<'_>, base: BlockNumHash, head: BlockNumHash) -> Result<(), Halt> {
        let lists = self.lists.clone();
        link.stream(
            move |node, outbox| node.download_blocks(base, head, Some(&lists), outbox),
            |link, block| self.execute(link, block),
        )
    }

    fn set_head(&mut self, hash: B256) -> Result<(), Error> {
        Ok(self.importer.set_head(hash)?)
    }

    fn set_safe(&mut self, hash: B256) -> Result<(), Error> {
        Ok(self.importer.set_safe(hash)?)
    }

    fn set_finalized(&mut self, hash: B256) -> Result<(), Error> {
        Ok(self.importer.set_finalized(hash)?)
    }
}
