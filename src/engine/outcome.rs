//! The optimizer's answer and its verdict.

use super::correct::warp::scale_influence;
use super::correct::{Corrector, Estimate};
use super::doubt::Doubt;
use super::guided::Guided;
use super::mixture::Mixture;
use super::points::{Points, pick};
use super::{Phase, State, modes};
use crate::math::{Generator, pareto, stats};
use crate::text::grouped;
use crate::{Error, Result};
use nalgebra::DMatrix;
use rand::SeedableRng;
use rand::seq::SliceRandom;

/// The share of the target effective size that a fit cut short must have to be trusted.
const ENOUGH: f64 = 0.6;
/// The efficiency at which raw draws are as good as corrected ones.
const RAW_ENOUGH: f64 = 0.95;
/// Raw draws needed to judge that efficiency. Fewer seldom show a heavy weight.
const RAW_JUDGED: f64 = 1000.0;
/// The Pareto k reported for weights so even that their tail has no shape: the most with a finite variance.
const EVEN_SHAPE: f64 = 0.5;
/// Scales from the centre at which draws are cut before looking for a funnel, so that no outlier rules.
const FUNNEL_REACH: f64 = 5.0;
/// The influence that marks a funnel: one other coordinate's log variance moves by 1 for each scale.
const FUNNEL_INFLUENCE: f64 = 1.0;
/// Quantiles of the distance from the median, and the ratios from each to the next that mark sprawling
/// draws. A Cauchy's ratios are 2.6 and 4.1, so only the first tells them apart.
const SPRAWL_SHARES: [f64; 3] = [0.55, 0.8, 0.95];
const SPRAWL_RATIOS: [f64; 2] = [3.5, 3.0];

/// Draws that show whether a coordinate has shrunk to a point. Fewer may be copies of one.
const ENOUGH_TO_COLLAPSE: usize = 64;

/// The best answer so far: draws, the evidence, and whether to trust them.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub(crate) draws: Points,
    /// The log density at each draw; `None` for raw draws that have not been assessed.
    pub(crate) values: Option<Vec<f64>>,
    pub(crate) mixture: Mixture,
    /// The mode of each draw, numbered from the heaviest.
    pub(crate) modes: Vec<usize>,
    /// Whether the draws come straight from the mixture.
    pub(crate) is_raw: bool,
    pub(crate) elbo: Option<f64>,
    pub(crate) evidence: Option<(f64, f64)>,
    pub(crate) pareto_k: Option<f64>,
    pub(crate) ess: Option<f64>,
    /// The standard deviation of the log density at one point, if it is not the same each time.
    pub(crate) noise: Option<f64>,
    pub(crate) doubts: Vec<Doubt>,
}

impl Outcome {
    /// Draws of a mixture, of which nothing more is known yet.
    pub(crate) fn raw(draws: Points, mixture: Mixture) -> Outcome {
        let (values, modes, elbo, evidence, pareto_k, ess, noise, doubts) = Default::default();
        Outcome { draws, values, mixture, modes, is_raw: true, elbo, evidence, pareto_k, ess, noise, doubts }
    }

    /// Equally weighted draws, in random order.
    pub fn draws(&self) -> &Points {
        &self.draws
    }

    /// The learned mixture.
    pub fn mixture(&self) -> &Mixture {
        &self.mixture
    }

    /// The log of the density's integral, and its standard error, which is infinite if the fit has not earned one.
    pub fn log_evidence(&self) -> Option<(f64, f64)> {
        self.evidence.map(|(value, error)| (value, if self.has_earned_figures() { error } else { f64::INFINITY }))
    }

    /// Whether the error of the evidence and the effective size can be believed. Those of raw draws can, if the only
    /// fault is that they are raw.
    pub(crate) fn has_earned_figures(&self) -> bool {
        let is_light = self.pareto_k.is_some_and(|shape| shape < pareto::threshold(self.draws.len()));
        self.doubts.iter().all(|doubt| is_light && matches!(doubt, Doubt::Approximate { .. }))
    }

    /// The share of the draws in each mode, heaviest first.
    pub fn mode_weights(&self) -> Vec<f64> {
        mode_weights(&self.modes)
    }

    /// Whether the verdict is "ok". It says nothing of a mode that was never found.
    pub fn is_ok(&self) -> bool {
        self.doubts.is_empty()
    }

    pub(crate) fn is_improper(&self) -> bool {
        self.doubts.first().is_some_and(Doubt::denies_integral)
    }

    /// Why the verdict is not "ok", and what to try. Coordinates are called `x1`, `x2` and so on.
    pub fn reasons(&self) -> Vec<String> {
        self.reasons_naming(&(1..=self.draws.dimension()).map(|axis| format!("x{axis}")).collect::<Vec<String>>())
    }

    pub(crate) fn reasons_naming(&self, names: &[String]) -> Vec<String> {
        self.doubts.iter().map(|doubt| doubt.reason(names)).collect()
    }

    /// Takes the log density at the raw draws, which gives the ELBO and tests the mixture. If it is at the first few
    /// only, those stand in for the rest.
    pub(crate) fn assess(&mut self, values: Vec<f64>) {
        let mut gaps: Vec<f64> = values
            .iter()
            .zip(self.mixture.log_density(self.draws.range(0, values.len()).as_slice()))
            .map(|(value, covered)| value - covered)
            .collect();
        let (count, ess) = (gaps.len() as f64, stats::effective_size(&gaps));
        self.elbo = Some(stats::mean(&gaps)).filter(|elbo| elbo.is_finite() && !self.is_improper());
        if self.ess.is_none() {
            let evidence = (stats::log_sum_exp(&gaps) - count.ln(), (1.0 / ess - 1.0 / count).max(0.0).sqrt());
            self.evidence = Some(evidence).filter(|(value, _)| value.is_finite() && !self.is_improper());
            let shape = pareto::smooth(&mut gaps);
            (self.ess, self.pareto_k) =
                (Some(ess), Some(if ess > RAW_ENOUGH * count { shape.min(EVEN_SHAPE) } else { shape }));
        }
        if let Some(at) =
            self.doubts.iter().position(|doubt| matches!(doubt, Doubt::Unchecked)).filter(|_| count >= RAW_JUDGED)
        {
            self.doubts.remove(at);
            self.doubts.extend((ess < RAW_ENOUGH * count).then_some(Doubt::Approximate { efficiency: ess / count }));
        }
        let kept: Vec<usize> = (0..values.len()).cycle().take(self.draws.len()).collect();
        if values.len() < kept.len() {
            (self.draws, self.modes) = (self.draws.select(&kept), vec![0; kept.len()]);
        }
        self.values = Some(pick(&values, &kept));
    }
}

pub fn mode_weights(modes: &[usize]) -> Vec<f64> {
    let mut counts = vec![0.0; modes.iter().max().map_or(0, |last| last + 1)];
    modes.iter().for_each(|&mode| counts[mode] += 1.0);
    counts.iter().map(|count| count / modes.len() as f64).collect()
}

/// The coordinate that most sets the scale of the others, if any clearly does.
pub fn funnel(draws: &Points) -> Option<usize> {
    let (centre, scale) = super::start::centre_and_scale(draws);
    let scaled = DMatrix::from_fn(draws.dimension(), draws.len(), |axis, at| {
        ((draws.get(at)[axis] - centre[axis]) / scale[axis]).clamp(-FUNNEL_REACH, FUNNEL_REACH)
    });
    let means = scaled.column_mean();
    let influence = scale_influence(
        &scaled.map_with_location(|axis, _, value| value - means[axis]),
        &vec![1.0 / draws.len() as f64; draws.len()],
    )?;
    Some(stats::arg_max(influence.iter().copied()))
        .filter(|&axis| influence[axis] > FUNNEL_INFLUENCE && draws.dimension() > 2)
}

/// The coordinates whose draws spread evenly over orders of magnitude, far past a Cauchy's tails.
/// Along a level ridge that means the draws end only where the proposal did.
pub fn sprawling(draws: &Points) -> Vec<usize> {
    let sprawls = |&axis: &usize| {
        let values = draws.coordinate(axis);
        let median = stats::median(&values);
        let offsets: Vec<f64> = values.iter().map(|value| (value - median).abs()).collect();
        let [near, middle, far] = stats::quantiles(&offsets, SPRAWL_SHARES);
        middle > SPRAWL_RATIOS[0] * near && far > SPRAWL_RATIOS[1] * middle
    };
    (0..draws.dimension()).filter(sprawls).collect()
}

/// The coordinates in which most draws are the same to their last few digits, or to next to none of their `scale`.
fn collapsed(draws: &Points, scale: &[f64]) -> Vec<usize> {
    /// A spread of a few units in the last place is rounding alone.
    const DIGITS: f64 = 4.0 * f64::EPSILON;
    /// About 0 there is no last place, so a spread may go on shrinking until its square nears underflow.
    const NEXT_TO_NONE: f64 = 1e-100;

    let has_collapsed = |&axis: &usize| {
        let [low, high] = stats::quantiles(&draws.coordinate(axis), [0.25, 0.75]);
        high - low <= (DIGITS * high.abs()).max(NEXT_TO_NONE * scale[axis])
    };
    (0..draws.dimension()).filter(has_collapsed).collect()
}

impl State {
    /// The coordinates in which the learned mixture has shrunk to a point. No correction can mend that.
    pub(super) fn collapsed(&self) -> Vec<usize> {
        match &self.learner {
            Some(_) if !self.collapsed_particles().is_empty() => self.collapsed_particles(),
            Some(learner) => collapsed(
                &learner.mixture().draw(ENOUGH_TO_COLLAPSE, &mut Generator::seed_from_u64(0)),
                self.scout.scale(),
            ),
            None => Vec::new(),
        }
    }

    pub(super) fn collapsed_particles(&self) -> Vec<usize> {
        let some = self.corrector.as_ref().and_then(|corrector| corrector.some_particles(ENOUGH_TO_COLLAPSE));
        some.map_or_else(Vec::new, |points| collapsed(&points, self.scout.scale()))
    }

    pub(super) fn outcome(&self, count: usize, raw: bool) -> Result<Outcome> {
        if !self.has_seen_density {
            return Err(Error::NoAnswer(match self.evaluations {
                0 => "there is no answer yet: no point has been evaluated".to_owned(),
                tried => format!("the density was zero or NaN at all {} points tried", grouped(tried)),
            }));
        }
        // A stream of its own, so that looking at the answer never changes the run.
        let generator = &mut Generator::seed_from_u64(!self.settings.seed);
        if let Some(guided) = self.leader() {
            return Ok(self.guided_outcome(guided, count, raw, generator));
        }
        let (mixture, corrector) = (self.mixture(), self.corrector.as_ref().filter(|_| !raw));
        let estimate = corrector.map(Corrector::estimate).filter(|estimate| estimate.ess > 0.0);
        let mut order: Vec<usize> = (0..count).collect();
        order.shuffle(generator);
        let (draws, values) = match corrector.and_then(|corrector| corrector.draws(count, generator)) {
            Some(sample) => (sample.points.select(&order), Some(pick(&sample.values, &order))),
            None => (mixture.draw(count, generator), None),
        };
        let doubts = self.doubts(estimate.as_ref(), &draws, raw);
        let is_proper = !doubts.first().is_some_and(Doubt::denies_integral);
        Ok(Outcome {
            modes: modes::of_draws(&mixture, &draws, values.as_deref(), &self.scout.summits()),
            doubts,
            is_raw: values.is_none(),
            elbo: corrector.and_then(Corrector::elbo).filter(|elbo| elbo.is_finite()),
            evidence: estimate
                .as_ref()
                .map(|estimate| (estimate.log_evidence, estimate.error))
                .filter(|(value, error)| is_proper && (value + error).is_finite()),
            pareto_k: estimate.as_ref().and_then(|estimate| estimate.pareto_k),
            ess: estimate.map(|estimate| estimate.ess),
            noise: self.scout.noise.filter(|_| self.scout.is_noisy()),
            draws,
            values,
            mixture,
        })
    }

    fn guided_outcome(&self, guided: &Guided, count: usize, raw: bool, generator: &mut Generator) -> Outcome {
        let (mixture, ending) = (self.mixture(), (self.phase == Phase::Done).then_some(self.is_out_of_budget));
        let (doubts, elbo) = (guided.doubts(&self.settings, raw, ending), guided.elbo());
        match guided.particles(if raw { 0 } else { count }, generator).filter(|_| !raw) {
            Some(own) => Outcome {
                values: Some(own.sample.values),
                modes: own.modes,
                is_raw: false,
                evidence: own.evidence,
                ess: Some(own.ess),
                doubts,
                elbo,
                ..Outcome::raw(own.sample.points, mixture)
            },
            None => {
                let draws = mixture.draw(count, generator);
                Outcome { modes: modes::of_draws(&mixture, &draws, None, &[]), doubts, ..Outcome::raw(draws, mixture) }
            }
        }
    }

    fn doubts(&self, estimate: Option<&Estimate>, draws: &Points, raw: bool) -> Vec<Doubt> {
        if let Some(direction) = &self.scout.flat {
            let axes = Doubt::involved(direction);
            let is_proper = self.scout.origin().is_proper_along(&axes);
            return vec![if is_proper { Doubt::Unbounded(axes) } else { Doubt::Improper(axes) }];
        }
        let judged =
            Some(draws).filter(|draws| draws.len() >= ENOUGH_TO_COLLAPSE && estimate.is_some_and(|own| own.trusted));
        if let axes @ [_, ..] =
            &judged.map_or_else(|| self.collapsed(), |draws| collapsed(draws, self.scout.scale()))[..]
        {
            return vec![Doubt::Collapsed(axes.to_vec())];
        }
        if self.scout.has_level_ridge()
            && let axes @ [_, ..] = &sprawling(draws)[..]
            && !self.scout.origin().is_proper_along(axes)
        {
            return vec![Doubt::Improper(axes.to_vec())];
        }
        let by_budget = self.phase == Phase::Done && !self.is_hurried;
        let mut doubts = Vec::new();
        doubts.extend((!self.settings.tuning.scout).then_some(Doubt::NoSearch));
        doubts.extend(
            self.scout.is_overwhelmed().then(|| Doubt::TooManyModes { are_alike: self.scout.are_modes_alike() }),
        );
        let trusted = estimate.is_some_and(|estimate| {
            estimate.trusted && estimate.ess >= ENOUGH * self.settings.tuning.target_ess as f64
        });
        if self.phase == Phase::Scout || self.cut_short == Some(Phase::Scout) {
            doubts.push(Doubt::Unfinished {
                phase: Phase::Scout,
                by_budget: self.phase != Phase::Scout && !self.is_hurried,
            });
        } else if raw {
            doubts.push(Doubt::Unchecked);
        } else if !trusted && (!by_budget || self.is_out_of_budget) {
            doubts.push(Doubt::Unfinished { phase: Phase::Correct, by_budget });
        } else if !trusted {
            doubts.push(Doubt::Unsettled(
                self.corrector.as_ref().map(|corrector| corrector.restless(draws.dimension())).unwrap_or_default(),
            ));
            doubts.extend(funnel(draws).map(Doubt::Funnel));
        }
        doubts
    }
}
