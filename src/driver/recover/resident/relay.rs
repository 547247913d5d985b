//! Passes a member's iterations on to the caller's callback, once the host learns of them.

use crate::backend::gpu::resident::{Answers, State, Verdict};
use crate::model::settings::Progress;
use crate::model::solution::Status;
use crate::solver::convergence::Monitor;

pub(super) struct Relay<'a> {
    pub(super) problem: usize,
    monitor: Option<&'a Monitor>,
    told: usize,
}

impl<'a> Relay<'a> {
    pub(super) fn new(problem: usize, monitor: Option<&'a Monitor>) -> Self {
        Self { problem, monitor, told: 0 }
    }

    fn is_stopped(&self) -> bool {
        self.monitor.is_some_and(Monitor::is_stopped)
    }

    /// Returns whether the caller has asked to stop.
    pub(super) fn all(relays: &mut [Self], answers: &Answers) -> bool {
        relays.iter_mut().zip(answers.states()).for_each(|(relay, state)| _ = relay.tell(state));
        relays.iter().any(Self::is_stopped)
    }

    /// Returns whether the caller let the member get as far as it has.
    fn tell(&mut self, state: &State) -> bool {
        let Some(monitor) = self.monitor else { return true };
        for (iteration, &residual) in state.history().iter().enumerate().skip(self.told) {
            self.told += 1;
            let (problem, residual) = (self.problem, residual.into());
            if monitor.report(Progress { problem, iteration, residual, finished: false }) {
                break;
            }
        }
        self.told == state.history().len()
    }

    /// None if the member is left to the host's solver, which copes with more than the device's.
    pub(super) fn status(&mut self, state: &State) -> Option<Status> {
        match state.verdict()? {
            Verdict::Converged => self.tell(state).then_some(Status::Converged),
            Verdict::CutShort => self.is_stopped().then_some(Status::Interrupted),
            Verdict::Declined => None,
        }
    }
}
