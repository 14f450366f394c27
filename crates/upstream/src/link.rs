//! The importing thread's way to the node, and to whoever observes the import.

use std::sync::{
    Arc,
    atomic::AtomicBool,
    mpsc::{self, Sender},
};

use alloy_primitives::B256;
use parking_lot::Mutex;

use crate::{
    Endpoint, Error, Event, Upstream,
    backoff::Backoff,
    batch_size::BatchSize,
    connection::Connection,
    error::Halt,
    node::Node,
    task::{self, BackgroundTask, Message, TaskChannel},
};

/// Makes requests on background threads. While it waits for one, it watches the stop flag and tells of each retry.
pub(crate) struct Link<'a> {
    connection: Arc<Connection>,
    batch_size: Arc<Mutex<BatchSize>>,
    /// With no failure counted.
    pub(crate) backoff: Backoff,
    pub(crate) stop: &'a AtomicBool,
    observe: &'a mut dyn FnMut(Event<'_>),
}

impl<'a> Link<'a> {
    pub(crate) fn new(
        upstream: &Upstream,
        backoff: Backoff,
        stop: &'a AtomicBool,
        observe: &'a mut dyn FnMut(Event<'_>),
    ) -> Result<Self, Error> {
        let connection = upstream.connection.clone().map_err(Error::Environment)?;
        Ok(Self { connection, batch_size: upstream.batch_size.clone(), backoff, stop, observe })
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.connection.endpoint
    }

    pub(crate) fn tell(&mut self, event: Event<'_>) {
        (self.observe)(event);
    }

    /// The hash of the block that the node has at this height now.
    pub(crate) fn hash_at(&mut self, number: u64) -> Result<B256, Halt> {
        self.ask(move |node| node.hash_at(number))
    }

    /// Runs `work` on a background thread.
    pub(crate) fn ask<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&Node) -> Result<T, Halt> + Send + 'static,
    ) -> Result<T, Halt> {
        self.stream(|node, _| work(node), |_, (): ()| Ok(()))
    }

    /// Runs `work` on a background thread, and meanwhile gives each block that it sends to `import` on this one.
    pub(crate) fn stream<B: Send + 'static, T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&Node, &Outbox<'_, B>) -> Result<T, Halt> + Send + 'static,
        mut import: impl FnMut(&mut Self, B) -> Result<(), Halt>,
    ) -> Result<T, Halt> {
        let (connection, batch_size, backoff) = (self.connection.clone(), self.batch_size.clone(), self.backoff);
        let (batches, inbox) = mpsc::channel();
        let task = BackgroundTask::start(move |channel| {
            let node = Node { connection, batch_size, backoff, channel };
            work(&node, &Outbox { batches, channel: &node.channel })
        })?;
        task.finish(self.stop, |message| match message {
            Message::Blocks => inbox.try_recv().into_iter().flatten().try_for_each(|block| {
                task::check_stop(self.stop)?;
                import(self, block)
            }),
            Message::Retry(retry) => {
                self.tell(Event::Retry(&retry));
                Ok(())
            }
        })
    }
}

/// Where a background thread leaves blocks for the importer.
pub(crate) struct Outbox<'a, B> {
    batches: Sender<Vec<B>>,
    /// Each batch is announced here, which bounds how many can wait.
    channel: &'a TaskChannel,
}

impl<B> Outbox<'_, B> {
    pub(crate) fn send(&self, blocks: Vec<B>) -> Result<(), Halt> {
        self.batches.send(blocks).map_err(|_| Halt::Stopped)?;
        self.channel.announce_blocks()
    }
}
