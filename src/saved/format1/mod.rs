//! Reads format 1, whose files hold the state of the first release's engine.
//!
//! A file saved in mid-run has no answer but that state. So this folder keeps its own copy of how
//! that engine read its state, which must not follow changes to the live one.

mod corrector;
mod node;
mod scout;
mod state;

use super::answer::{SavedAnswer, SavedSimulator};
use super::data::SavedVariable;
use super::resume::unsealed;
use crate::engine::{Knowledge, Optimizer, Outcome, Start};
use crate::run::{Cause, Failures};
use crate::syntax::Source;
use crate::warning::Kind;
use serde::Deserialize;
use state::State;
use std::collections::BTreeMap;

/// The free parameters above which an answer's last warning was of the model's size.
const LARGE_MODEL: usize = 100;

#[derive(Deserialize)]
pub struct File {
    pub model: Source,
    pub data: BTreeMap<String, SavedVariable<'static>>,
    pub answer: Option<SavedAnswer<'static>>,
    failures: Counts,
    pub simulator: Option<SavedSimulator<'static>>,
    optimizer: Sealed,
}

/// Points that failed, by line of the model.
#[derive(Deserialize)]
struct Counts {
    points: u64,
    solves: BTreeMap<usize, u64>,
    invalid: BTreeMap<usize, u64>,
}

#[derive(Deserialize)]
struct Sealed {
    crc32: u32,
    state: String,
}

impl File {
    /// What the optimizer knew, and its outcome if the file has no answer. `None` if it is damaged.
    pub fn progress(&self) -> Option<(Knowledge, Option<Outcome>)> {
        let state = State::read(&unsealed(&self.optimizer.state, self.optimizer.crc32)?)?;
        let outcome = self.answer.is_none().then(|| state.outcome()).flatten();
        Some((state.known, outcome))
    }

    pub fn failures(&self) -> Failures {
        let mut failures = Failures::among(self.failures.points);
        for (cause, counts) in [(Cause::Solve, &self.failures.solves), (Cause::Invalid, &self.failures.invalid)] {
            counts.iter().for_each(|(&line, &count)| failures.add(line, cause, count));
        }
        failures
    }
}

pub fn with_kinds(mut answer: SavedAnswer, dimension: usize) -> SavedAnswer {
    answer.warning_kinds = vec![Kind::Other; answer.warning_count()];
    answer
        .warning_kinds
        .last_mut()
        .filter(|_| dimension > LARGE_MODEL)
        .into_iter()
        .for_each(|last| *last = Kind::LargeModel);
    answer
}

/// An optimizer that a program stored, ready to go on from its mixture.
pub fn optimizer(bytes: &[u8]) -> Option<Optimizer> {
    let state = State::read(bytes)?;
    let outcome = state.outcome();
    Some(
        Optimizer::warm(Start::from_draws(state.scout.pool).ok()?, state.known, crate::engine::Gradients::None)
            .inheriting(outcome),
    )
}
