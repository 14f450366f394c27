//! The gas and the time that a call may take.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use erastate_account_state::Backend;
use revm::{
    Inspector,
    context_interface::context::ContextError,
    interpreter::{CallInputs, CallOutcome, Interpreter},
};

use super::Failure;
use crate::VmContext;

/// Reading the clock costs as much as several cheap opcodes.
const STEPS_BETWEEN_CHECKS: u32 = 64;

/// The most gas for each run of a call, and one deadline for all of its runs.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    pub(super) gas: u64,
    timeout: Duration,
    started: Instant,
}

impl Budget {
    /// A budget whose time starts now.
    ///
    /// The deadline is checked between opcodes. Only `gas` bounds a single precompile, and the call's memory.
    pub fn new(gas: u64, timeout: Duration) -> Self {
        Self { gas, timeout, started: Instant::now() }
    }

    pub(super) fn watch(self, stop: Option<Arc<AtomicBool>>) -> Watch {
        Watch { budget: self, stop, steps_to_check: STEPS_BETWEEN_CHECKS }
    }
}

/// Ends a run at the deadline, or when it is told to stop. It does so as a failed read would, which no contract can catch.
#[derive(Clone)]
pub(super) struct Watch {
    pub(super) budget: Budget,
    stop: Option<Arc<AtomicBool>>,
    steps_to_check: u32,
}

impl Watch {
    pub(super) fn check(&self) -> Result<(), Failure> {
        let Budget { started, timeout, .. } = self.budget;
        if self.stop.as_ref().is_some_and(|stop| stop.load(Relaxed)) {
            Err(Failure::Stopped)
        } else if started.elapsed() >= timeout {
            Err(Failure::TimedOut(timeout))
        } else {
            Ok(())
        }
    }
}

impl<'a, B: Backend> Inspector<VmContext<'a, B>> for Watch {
    #[inline]
    fn step(&mut self, interpreter: &mut Interpreter, context: &mut VmContext<'a, B>) {
        self.steps_to_check -= 1;
        if self.steps_to_check == 0 {
            self.steps_to_check = STEPS_BETWEEN_CHECKS;
            if let Err(failure) = self.check() {
                context.error = Err(ContextError::Db(failure.into()));
                interpreter.halt_fatal();
            }
        }
    }

    /// A precompile takes no steps, however long it runs.
    fn call_end(&mut self, _: &mut VmContext<'a, B>, _: &CallInputs, _: &mut CallOutcome) {
        self.steps_to_check = 1;
    }
}
