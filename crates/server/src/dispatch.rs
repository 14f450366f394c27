//! Answering a request: each call in its lane, and each reply within its limit and the shared memory.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use hyper::body::Bytes;
use parking_lot::Mutex;

use crate::{
    Caller, Limits,
    buffer::{Buffer, Content, Full},
    failure::{Failure, Result},
    lanes::{Lane, Lanes},
    memory::{FREE_BYTES, Memory},
    methods::{Method, Unanswered, text, write_json},
    metrics::{Meter, Metrics},
    protocol::{self, Message, Request},
    subscriptions::Subscriber,
};

/// Once a batch's calls have taken this long together, the light ones among the rest go to the bulk lane.
const LIGHT_BATCH_TIME: Duration = Duration::from_millis(5);

pub(crate) struct Dispatcher {
    methods: BTreeMap<&'static str, Arc<(Method, Meter)>>,
    pub(crate) lanes: Lanes,
    replies: Replies,
}

/// Makes replies, on any thread.
#[derive(Clone)]
struct Replies {
    memory: Arc<Memory>,
    limit: u32,
    metrics: Arc<Metrics>,
}

/// One request, while it is being answered. Dropping it tells its calls that the caller has left.
struct Exchange<'a> {
    dispatcher: &'a Dispatcher,
    has_left: Arc<AtomicBool>,
    subscriber: Option<Arc<Subscriber>>,
    /// How long its calls have run.
    time: Duration,
    /// Why the heavy lane has refused one of them. It is not asked again.
    refusal: Option<Failure>,
}

impl Dispatcher {
    pub(crate) fn new(
        methods: BTreeMap<&'static str, Method>,
        lanes: Lanes,
        memory: Arc<Memory>,
        limits: &Limits,
        metrics: Arc<Metrics>,
    ) -> Self {
        let methods =
            methods.into_iter().map(|(name, method)| (name, Arc::new((method, metrics.method(name))))).collect();
        Self { methods, lanes, replies: Replies { memory, limit: limits.response_bytes, metrics } }
    }

    /// The reply to a message or a batch. It is empty if there were only notifications.
    pub(crate) async fn answer(&self, body: Bytes, limits: Limits, subscriber: Option<Arc<Subscriber>>) -> Content {
        self.try_answer(body, limits, subscriber)
            .await
            .unwrap_or_else(|failure| protocol::refusal(self.replies.metrics.count(&failure)).into())
    }

    async fn try_answer(&self, body: Bytes, limits: Limits, subscriber: Option<Arc<Subscriber>>) -> Result<Content> {
        let request = match body.len() {
            ..=FREE_BYTES => Request::read(&body, &limits)?,
            _ => self.lanes.run(Lane::Bulk, move || Request::read(&body, &limits)).await??,
        };
        let mut exchange =
            Exchange { dispatcher: self, has_left: Arc::default(), subscriber, time: Duration::ZERO, refusal: None };
        match request {
            Request::Single(Some(message)) => exchange.answer(message, |reply| Ok(reply.into())).await,
            Request::Batch(messages) if !messages.is_empty() => exchange.answer_batch(messages).await,
            _ => Ok(Content::default()),
        }
    }
}

impl Exchange<'_> {
    /// Runs the calls one after another.
    async fn answer_batch(&mut self, messages: Vec<Message>) -> Result<Content> {
        let Replies { ref memory, limit, .. } = self.dispatcher.replies;
        let (all, last) = (Arc::new(Mutex::new(Buffer::new(memory, limit as usize))), messages.len() - 1);
        for (index, message) in messages.into_iter().enumerate() {
            let (all, before, after) =
                (all.clone(), if index == 0 { "[" } else { "," }, if index == last { "]" } else { "" });
            let append = move |reply: Buffer| {
                let all = &mut *all.lock();
                let appended = all.push(before.as_bytes()).and_then(|()| all.append(reply));
                appended.and_then(|()| all.push(after.as_bytes())).map_err(|full| match full {
                    Full::PastLimit => Failure::batch_reply_too_large(limit),
                    Full::NoMemory(failure) => failure,
                })
            };
            self.answer(message, append).await?;
        }
        Ok(std::mem::replace(&mut *all.lock(), Buffer::new(memory, 0)).into())
    }

    /// Gives `deliver` the reply to `message`, on the thread that has made it.
    async fn answer<T: Send + 'static>(
        &mut self,
        Message { id, call }: Message,
        deliver: impl Fn(Buffer) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let Dispatcher { methods, lanes, replies } = self.dispatcher;
        let fail = |failure: Failure| deliver(replies.error(&id, &failure)?);
        let Some(call) = call else { return fail(Failure::invalid_request()) };
        let Some(method) = methods.get(&call.method[..]).cloned() else { return fail(Failure::unknown_method()) };
        let lane = match (method.0.lane(call.params.as_deref()), &self.refusal) {
            (Lane::Heavy, Some(refusal)) => return fail(refusal.clone()),
            (Lane::Light, _) if self.time > LIGHT_BATCH_TIME => Lane::Bulk,
            (lane, _) => lane,
        };
        let (caller, replies) =
            (Caller::new(self.has_left.clone(), &replies.memory, self.subscriber.clone()), replies.clone());
        let (own_id, deliver) = (id.clone(), deliver.clone());
        let work = move || {
            let started = Instant::now();
            let reply = caller.check().and_then(|()| replies.result(&own_id, &method, call.params.as_deref(), caller));
            (reply.and_then(deliver), started.elapsed())
        };
        match lanes.run(lane, work).await {
            Ok((delivered, time)) => {
                self.time += time;
                delivered
            }
            Err(failure) => {
                self.refusal = Some(failure.clone()).filter(Failure::is_busy);
                fail(failure)
            }
        }
    }
}

impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        self.has_left.store(true, Relaxed);
    }
}

impl Replies {
    /// Runs a call. It fails only if there is no memory even for an error.
    fn result(
        &self,
        id: &[u8],
        (method, meter): &(Method, Meter),
        params: Option<&[u8]>,
        caller: Caller,
    ) -> Result<Buffer> {
        let (started, reply) = (Instant::now(), Buffer::new(&self.memory, self.limit as usize));
        let outcome =
            protocol::write_reply(reply, id, "result", |reply| (method.run)(params.map(text), &caller, reply));
        meter.record(started.elapsed(), &outcome);
        drop(caller);
        outcome.or_else(|unanswered| self.error(id, &self.failure(unanswered)))
    }

    fn error(&self, id: &[u8], failure: &Failure) -> Result<Buffer> {
        let write = |limit, failure: &Failure| {
            let reply =
                protocol::write_reply(Buffer::new(&self.memory, limit), id, "error", |out| write_json(out, failure));
            reply.map_err(|unanswered| self.failure(unanswered))
        };
        // An error can be too large as well. The one that says so is short, but for the id.
        write(self.limit as usize, self.metrics.count(failure)).or_else(|second| write(usize::MAX, &second))
    }

    fn failure(&self, unanswered: Unanswered) -> Failure {
        match unanswered {
            Unanswered::Failed(failure) | Unanswered::Full(Full::NoMemory(failure)) => failure,
            Unanswered::Full(Full::PastLimit) => Failure::reply_too_large(self.limit),
        }
    }
}
