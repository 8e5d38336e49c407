//! Checks the ODE solver on the posterior itself, against much tighter settings.
//!
//! The solver's own control of its error cannot see everything: a pulse that no step touched, a tolerance
//! that the user loosened, a fixed step, or a likelihood so sharp that it feels the seventh digit.

use super::Run;
use crate::density::ode::system::Failure;
use crate::engine::Points;
use crate::math::stats;
use crate::text::{excerpt, grouped, two_digits};
use crate::warning::{Kind, Warning};
use crate::{Model, Result};

/// Draws that are solved again: two blocks, which cost a few hundredths of a fit.
const DRAWS: usize = 32;
/// The most that log joints may move, in their mean and in their spread. The first is the error in the log
/// evidence, and the second bounds how far any mean moves, in standard deviations.
const HARMLESS: f64 = 0.03;
/// The most that a reported value may move, in its standard deviations; or as a share of it, if it hardly varies.
const HARMLESS_IN_REPORTS: [f64; 2] = [0.03, 1e-4];
/// Draws that may be lost by the tighter solve alone. So few lie on an edge where solves fail anyway.
const MOST_LOST: usize = 2;
/// The most times that a fit tightens its solver. Past that, rounding leaves nothing tighter to check against.
pub const MOST_STRICTNESS: u8 = 3;

#[derive(Clone, Debug)]
pub enum Finding {
    Agrees,
    /// What moved, in words.
    Differs(String),
    /// The tighter solves ran out of steps.
    TooDear,
}

fn compare(model: &Model, laxity: f64, draws: &Points) -> Result<Finding> {
    let strict = model.with_strictness(model.strictness() + 1)?;
    let (mut moves, mut lost, mut dear) = (Vec::new(), 0, 0);
    for (usual, exact) in model.lax_totals(draws.as_slice(), laxity).into_iter().zip(strict.totals(draws.as_slice())) {
        match exact.failure {
            _ if !usual.value.is_finite() => {}
            _ if exact.value.is_finite() => moves.push(exact.value - usual.value),
            Some((_, Failure::TooManySteps)) => dear += 1,
            _ => lost += 1,
        }
    }
    let (shift, spread) = (stats::mean(&moves).abs(), stats::variance(&moves).sqrt());
    if shift > HARMLESS || spread > HARMLESS {
        let most = moves.iter().fold(0.0, |most: f64, own| most.max(own.abs()));
        return Ok(Finding::Differs(format!("the log joint moves by up to {}", two_digits(most))));
    } else if lost > MOST_LOST {
        return Ok(Finding::Differs(format!("{lost} of {DRAWS} draws have no density")));
    } else if dear > MOST_LOST {
        return Ok(Finding::TooDear);
    }
    let (usual, exact) = (model.columns(draws, 0)?.0, strict.columns(draws, 0)?.0);
    for (at, name) in usual.columns().iter().enumerate().filter(|(_, name)| !model.is_random(name)) {
        let (usual, exact) = (usual.column_at(at), exact.column_at(at));
        let moves = stats::sorted(usual.iter().zip(&exact).map(|(a, b)| (a - b).abs()).filter(|own| own.is_finite()));
        let sorted = stats::sorted(exact.into_iter().filter(|value| value.is_finite()));
        let allowed = (HARMLESS_IN_REPORTS[0] * stats::spread(&sorted))
            .max(HARMLESS_IN_REPORTS[1] * stats::quantile(&sorted, 0.5).abs());
        if let Some(&most) = moves.iter().rev().nth(MOST_LOST).filter(|most| **most > allowed) {
            return Ok(Finding::Differs(format!("`{}` moves by {}", excerpt(name), two_digits(most))));
        }
    }
    Ok(Finding::Agrees)
}

impl Run {
    /// What the check finds, once the fit has finished or if it `is_needed` for an answer that would be trusted.
    fn verify(&self, is_needed: bool) -> Result<Finding> {
        match &self.finding {
            Some((evaluations, finding)) if *evaluations == self.progress().evaluations => Ok(finding.clone()),
            _ if self.model.layout().ode_sites.is_empty()
                || !self.is_finished() && !is_needed
                || !self.optimizer.has_seen_density() =>
            {
                Ok(Finding::Agrees)
            }
            _ => compare(&self.model, self.laxity(), &self.optimizer.sample(DRAWS)),
        }
    }

    /// Whether the budget would allow as much again.
    fn can_afford_again(&self) -> bool {
        self.settings().max_evals.is_none_or(|most| most / 2 >= self.progress().evaluations)
    }

    /// Checks a fit that has finished. If it must and can, tightens the solver and begins again from the mixture.
    pub(super) fn tighten_if_needed(&mut self) -> Result<()> {
        if self.optimizer.is_unmoved() {
            return Ok(());
        }
        let (finding, strictness) = (self.verify(true)?, self.model.strictness());
        // A simulator's runs are too dear to repeat unasked.
        if matches!(finding, Finding::Differs(_))
            && strictness < MOST_STRICTNESS
            && self.can_afford_again()
            && !self.has_simulator()
        {
            (self.model, self.failures, self.finding) =
                (self.model.with_strictness(strictness + 1)?, Default::default(), None);
            self.optimizer.begin_again();
        } else {
            self.finding = Some((self.progress().evaluations, finding));
        }
        Ok(())
    }

    /// Why the solver cannot be trusted, if it cannot.
    pub(super) fn solver_doubt(&self, is_trusted: bool) -> Result<Option<String>> {
        Ok(match self.verify(is_trusted)? {
            Finding::Agrees => None,
            Finding::TooDear => Some(
                "the ODE solver could not be checked: with tighter settings it runs out of steps. Raise `max_steps`, or smooth any switch that a state keeps crossing".to_owned(),
            ),
            Finding::Differs(what) => {
                let cure = match self.model.strictness() < MOST_STRICTNESS {
                    _ if self.has_simulator() => "Give the `ode` a smaller `rtol` and `max_step`".to_owned(),
                    true if !self.is_finished() => "Go on with `vips resume` or `:more`, so that the fit can tighten them".to_owned(),
                    true => format!("Raise --max-evals to {} or more, so that the fit can tighten them", grouped(2 * self.progress().evaluations)),
                    false => "The system may be chaotic, or have an input too brief to find; a smaller `max_step` helps with the second".to_owned(),
                };
                Some(format!("the ODE solver is not exact enough for this posterior: with tighter settings {what}. {cure}"))
            }
        })
    }

    pub(super) fn solver_warning(&self) -> Option<Warning> {
        let times = ["", "once", "twice", "three times"]
            .get(usize::from(self.model.strictness()))
            .filter(|own| !own.is_empty())?;
        let cure = "A smaller `rtol`, `max_step` or `step` would spare the fit from starting again";
        Some(Kind::TightenedSolver.says(format!(
            "the ODE solver was not exact enough for this posterior, so its settings were tightened {times}. {cure}"
        )))
    }
}
