//! Counts failed solves and NaNs among the points near the posterior.

use crate::Model;
use crate::density::Total;
use crate::warning::{Kind, Warning};
use serde::{Deserialize, Serialize};

/// A smaller share is only the proposal's far tails.
const WORTH_A_WARNING: f64 = 0.004;

/// These three types are part of the saved format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Failures {
    pub points: u64,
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
    Solve,
    #[serde(other)]
    Invalid,
}

impl Failures {
    pub fn among(points: u64) -> Failures {
        Failures { points, counts: Vec::new() }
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
        let layout = model.layout();
        let mut lines = vec![None; layout.sites.len()];
        for (term, value) in totals.iter().filter_map(|total| total.fault) {
            let site = layout.sites[term];
            let cause = match layout.ode_sites.contains(&site) {
                true => Cause::Solve,
                false if value == f64::NEG_INFINITY => continue,
                false => Cause::Invalid,
            };
            self.add(*lines[term].get_or_insert_with(|| model.source().line(site)), cause, 1);
        }
    }

    pub fn warnings(&self, model: &Model) -> Vec<Warning> {
        let warning = |&Count { cause, line, points }: &Count| {
            let what = match cause {
                Cause::Solve => "the ODE solve failed",
                Cause::Invalid => "the density was NaN or invalid",
            };
            let (name, share) = (&model.source().name, points as f64 / self.points as f64);
            let place = format!("at {:.1}% of the points near the posterior", 100.0 * share);
            (share >= WORTH_A_WARNING)
                .then(|| Kind::FailedPoints.says(format!("{name}:{line}: {what} {place}; they count as zero density")))
        };
        self.counts.iter().filter_map(warning).collect()
    }
}
