//! The answer of a fit with gradients, and the reasons to doubt it.

use super::{Guided, Phase, Stage};
use crate::engine::doubt::Doubt;
use crate::engine::points::Sample;
use crate::engine::settings::Settings;
use crate::math::{Generator, stats};

/// The share of its target effective size that a fit must have to be trusted.
const ENOUGH: f64 = 0.7;
/// A mode that matters and that only one scout reached suggests others that none did (Good and Turing).
const NOTABLE_WEIGHT: f64 = 0.01;

/// What the particles say.
pub struct Particles {
    pub sample: Sample,
    /// The mode of each draw, numbered from the heaviest.
    pub modes: Vec<usize>,
    pub evidence: Option<(f64, f64)>,
    pub ess: f64,
}

impl Guided {
    pub fn particles(&self, count: usize, generator: &mut Generator) -> Option<Particles> {
        let Stage::Sampling(learner, sampler) = &self.stage else { return None };
        let (sample, flocks) = sampler.record.draws(count, &sampler.swarm, learner, generator)?;
        let order = stats::order(&sampler.record.weights(learner).iter().map(|weight| -weight).collect::<Vec<f64>>());
        let modes = flocks.into_iter().map(|flock| order.iter().position(|&own| own == flock).unwrap_or(0)).collect();
        Some(Particles { sample, modes, evidence: sampler.record.evidence(), ess: sampler.record.ess(learner) })
    }

    /// Whether the search may have missed a mode.
    pub fn is_overwhelmed(&self) -> bool {
        let (swarm, weights) = match &self.stage {
            Stage::Sampling(learner, sampler) => (&sampler.swarm, sampler.record.weights(learner)),
            Stage::Settling(settling) | Stage::Scanning(settling, ..) | Stage::Learning(settling, _) => {
                (&settling.swarm, self.mixture().weights())
            }
            _ => return false,
        };
        let is_lonely =
            swarm.flocks.iter().zip(weights).any(|(flock, weight)| flock.scouts == 1 && weight > NOTABLE_WEIGHT);
        is_lonely || self.has_more_modes || self.has_more_scouted && swarm.flocks.len() > 1
    }

    /// `ending` is `None` while it runs, and then whether the budget ended it.
    pub fn doubts(&self, settings: &Settings, raw: bool, ending: Option<bool>) -> Vec<Doubt> {
        let unfinished = |phase: Phase| Doubt::Unfinished { phase, by_budget: ending.is_some() && !self.is_cut_short };
        let mut doubts = Vec::from_iter(self.is_overwhelmed().then_some(Doubt::TooManyModes { are_alike: false }));
        match &self.stage {
            Stage::Settling(settling) if settling.endless.is_some() => {
                let axes = Doubt::involved(settling.endless.as_deref().unwrap_or_default());
                let is_proper = self.start.is_proper_along(&axes);
                return vec![if is_proper { Doubt::Unsettled(axes) } else { Doubt::Improper(axes) }];
            }
            _ if self.phase() == Phase::Scout || self.is_cut_short => doubts.push(unfinished(Phase::Scout)),
            _ if raw => doubts.push(Doubt::Unchecked),
            Stage::Sampling(_, sampler) if sampler.diverges() && ending == Some(false) => {
                doubts.push(Doubt::Divergent(sampler.divergent_share()))
            }
            Stage::Sampling(learner, sampler)
                if !sampler.diverges() && sampler.record.ess(learner) >= ENOUGH * sampler.target(settings) =>
            {
                doubts.extend(
                    (sampler.swarm.flocks.len() > 1 && sampler.record.evidence().is_none()).then_some(Doubt::Unweighed),
                )
            }
            Stage::Sampling(learner, sampler) if ending == Some(false) => {
                doubts.push(Doubt::Unsettled(sampler.record.restless(learner)))
            }
            _ => doubts.push(unfinished(Phase::Correct)),
        }
        doubts
    }
}
