//! Runs requests on a background thread, so that the importer works meanwhile and can stop while a request hangs.

use std::{
    convert::Infallible,
    panic,
    sync::{
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender, TryRecvError},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use crate::{Error, Retry, error::Halt};

/// How many messages, and so batches of blocks, may wait for the importer.
const MESSAGES_AHEAD: usize = 2;

/// How often a wait looks at the stop flag.
const STOP_CHECK_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) enum Message {
    /// A batch of blocks waits in the [`Outbox`](crate::link::Outbox).
    Blocks,
    Retry(Retry),
}

/// The importer's end. Once it is dropped, the thread ends with its present request.
pub(crate) struct BackgroundTask<T> {
    messages: Receiver<Message>,
    _cancel_on_drop: Sender<Infallible>,
    thread: JoinHandle<Result<T, Halt>>,
}

impl<T: Send + 'static> BackgroundTask<T> {
    pub(crate) fn start(work: impl FnOnce(TaskChannel) -> Result<T, Halt> + Send + 'static) -> Result<Self, Error> {
        let ((sender, messages), (cancel, cancelled)) = (mpsc::sync_channel(MESSAGES_AHEAD), mpsc::channel());
        let thread = thread::Builder::new().name("upstream".into()).spawn(|| work(TaskChannel { sender, cancelled }));
        Ok(Self { messages, _cancel_on_drop: cancel, thread: thread.map_err(Error::Thread)? })
    }

    /// Hands each message to `receive` until the work is done, `receive` fails or `stop` is set.
    pub(crate) fn finish(
        self,
        stop: &AtomicBool,
        mut receive: impl FnMut(Message) -> Result<(), Halt>,
    ) -> Result<T, Halt> {
        loop {
            check_stop(stop)?;
            match self.messages.recv_timeout(STOP_CHECK_INTERVAL) {
                Ok(message) => receive(message)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return self.thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
                }
            }
        }
    }
}

/// The background thread's end. Each method fails once the [`BackgroundTask`] is dropped.
pub(crate) struct TaskChannel {
    sender: SyncSender<Message>,
    cancelled: Receiver<Infallible>,
}

impl TaskChannel {
    pub(crate) fn check(&self) -> Result<(), Halt> {
        if self.cancelled.try_recv() == Err(TryRecvError::Empty) { Ok(()) } else { Err(Halt::Stopped) }
    }

    /// Waits while the importer is too far behind.
    pub(crate) fn announce_blocks(&self) -> Result<(), Halt> {
        self.sender.send(Message::Blocks).map_err(|_| Halt::Stopped)
    }

    /// Reports a retry, and sleeps for its pause.
    pub(crate) fn pause(&self, retry: Retry) -> Result<(), Halt> {
        let pause = retry.pause;
        self.sender.send(Message::Retry(retry)).map_err(|_| Halt::Stopped)?;
        if self.cancelled.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) { Ok(()) } else { Err(Halt::Stopped) }
    }
}

pub(crate) fn check_stop(stop: &AtomicBool) -> Result<(), Halt> {
    if stop.load(Ordering::Relaxed) { Err(Halt::Stopped) } else { Ok(()) }
}

/// Sleeps on the importer's thread, but no longer than until `stop` is set.
pub(crate) fn sleep(time: Duration, stop: &AtomicBool) -> Result<(), Halt> {
    let start = Instant::now();
    while let Some(left) = time.checked_sub(start.elapsed()) {
        check_stop(stop)?;
        thread::sleep(left.min(STOP_CHECK_INTERVAL));
    }
    Ok(())
}
