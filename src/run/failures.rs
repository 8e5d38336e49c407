//! Counts failed solves and NaNs among the points near the posterior.

use crate::Model;
use crate::density::Total;
use crate::density::ode::system::Failure;
use crate::warning::{Kind, Warning};
use serde::{Deserialize, Serialize};

/// A smaller share is only the proposal's far tails.
const WORTH_A_WARNING: f64 = 0.004;
/// Proposals are wider than the posterior, so a border that matters takes far more of them than this.
const WORTH_A_LOOK: f64 = 0.0005;

/// These three types are part of the saved format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Failures {
    pub points: u64,
    /// Those that had no density, for any cause or none.
    #[serde(default)]
    empty: u64,
    /// In order of cause and line.
    counts: Vec<Count>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Count {
    cause: Cause,
    line: usize,
    points: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// A solve that failed for a cause that was not recorded.
    Solve,
    TooManySteps,
    BlowUp,
    NotANumber,
    EarlyEvent,
    PileUp,
    NoSteadyState,
    NoCycle,
    Overflow,
    Pole,
    #[serde(other)]
    Invalid,
}

const SOLVES: [(Failure, Cause); 9] = [
    (Failure::TooManySteps, Cause::TooManySteps),
    (Failure::BlowUp, Cause::BlowUp),
    (Failure::NotANumber, Cause::NotANumber),
    (Failure::EarlyEvent, Cause::EarlyEvent),
    (Failure::PileUp, Cause::PileUp),
    (Failure::NoSteadyState, Cause::NoSteadyState),
    (Failure::NoCycle, Cause::NoCycle),
    (Failure::Overflow, Cause::Overflow),
    (Failure::Pole, Cause::Pole),
];

impl Failures {
    pub fn among(points: u64) -> Failures {
        Failures { points, ..Failures::default() }
    }

    /// Whether enough points had no density for the posterior to reach them.
    pub fn are_worth_a_look(&self) -> bool {
        self.points == 0 || self.empty as f64 >= WORTH_A_LOOK * self.points as f64
    }

    pub fn add(&mut self, line: usize, cause: Cause, points: u64) {
        let at = self.counts.partition_point(|own| (own.cause, own.line) < (cause, line));
        match self.counts.get_mut(at).filter(|own| (own.cause, own.line) == (cause, line)) {
            Some(own) => own.points = own.points.saturating_add(points),
            None => self.counts.insert(at, Count { cause, line, points }),
        }
    }

    pub fn note(&mut self, model: &Model, totals: &[Total]) {
        self.points = self.points.saturating_add(totals.len() as u64);
        self.empty = self.empty.saturating_add(totals.iter().filter(|total| !total.value.is_finite()).count() as u64);
        let (layout, mut last) = (model.layout(), None);
        for total in totals {
            let (site, cause) = match (total.failure, total.fault) {
                (Some((solve, failure)), _) => {
                    let cause =
                        SOLVES.iter().find(|(own, _)| *own == failure).map_or(Cause::Solve, |(_, cause)| *cause);
                    (layout.ode_sites[solve], cause)
                }
                (None, Some((term, value))) if value != f64::NEG_INFINITY => (layout.sites[term], Cause::Invalid),
                _ => continue,
            };
            // Finding a line means reading the model up to it.
            last.take_if(|(own, _)| *own != site);
            self.add(last.get_or_insert_with(|| (site, model.source().line(site))).1, cause, 1);
        }
    }

    pub fn warnings(&self, model: &Model) -> Vec<Warning> {
        let warning = |&Count { cause, line, points }: &Count| {
            let what = if cause == Cause::Invalid { "the density was NaN or invalid" } else { "the ODE solve failed" };
            let failure = SOLVES.iter().find(|(_, own)| *own == cause).map(|(failure, _)| failure);
            let why = failure.map_or_else(String::new, |failure| format!(", because {}", failure.cause()));
            let (name, share) = (&model.source().name, points as f64 / self.points as f64);
            let place = format!("at {:.1}% of the points near the posterior", 100.0 * share);
            (share >= WORTH_A_WARNING).then(|| {
                Kind::FailedPoints.says(format!("{name}:{line}: {what} {place}{why}; they count as zero density"))
            })
        };
        self.counts.iter().filter_map(warning).collect()
    }
}
