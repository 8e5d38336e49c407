//! What the particles have shown of each mode: its draws, their worth, and its evidence.

use super::history::History;
use super::learner::Learner;
use super::swarm::Swarm;
use crate::engine::points::{Points, Sample};
use crate::math::{Generator, bridge, stats};
use crate::parallel;
use rand::RngExt;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

/// The largest standard error of a bridge that is to be believed. Past it, a few draws carry all the overlap.
const HONEST_ERROR: f64 = 0.25;
/// Past this one, tempering is worth its cost.
const ROUGH_ERROR: f64 = 0.15;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Mode {
    pub history: History,
    /// The log density less that of the component, at the component's own draws.
    pub proposals: Vec<f64>,
    /// The log weights of any tempering, on the way down and up.
    pub tempered: [Vec<f64>; 2],
    /// The worth of each coordinate's draws and of the log density's, at the latest look.
    pub sizes: Vec<f64>,
    pub particles: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Record {
    pub modes: Vec<Mode>,
}

impl Mode {
    /// The log evidence with its standard error, by the better bridge, if that holds.
    fn evidence(&self) -> Option<(f64, f64)> {
        let across = |own: &[f64], known: &[f64], size: f64| {
            let (value, [by_own, by_known]) = bridge::estimate(own, known, stats::mean(own));
            Some((value, (by_own * own.len() as f64 / size + by_known).sqrt()))
                .filter(|(value, error)| value.is_finite() && *error < HONEST_ERROR)
        };
        let (gaps, [down, up]) = (Some(&self.history.gaps).filter(|_| !self.sizes.is_empty())?, &self.tempered);
        let direct = across(gaps, &self.proposals, History::size_of(gaps, self.particles));
        let tempered = if down.is_empty() { None } else { across(down, up, down.len() as f64) };
        direct.into_iter().chain(tempered).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The nats between the mode and its component. Medians, since some draws may have no density.
    fn distance(&self) -> f64 {
        let median =
            |values: &[f64]| stats::median(&Vec::from_iter(values.iter().copied().filter(|own| own.is_finite())));
        median(&self.history.gaps) - median(&self.proposals)
    }
}

impl Record {
    /// The distance to temper across, unless the evidence is known well enough.
    pub fn unbridged(&self) -> Option<f64> {
        let distances: Vec<f64> = self.modes.iter().map(Mode::distance).collect();
        self.evidence().is_none_or(|(_, error)| error > ROUGH_ERROR).then(|| stats::max(&distances))
    }

    /// The modes' weights. The learner's stand in where a bridge does not hold.
    pub fn weights(&self, learner: &Learner) -> Vec<f64> {
        if self.modes.len() == 1 {
            return vec![1.0];
        }
        let logs = self
            .modes
            .iter()
            .map(Mode::evidence)
            .zip(&learner.rewards)
            .map(|(own, reward)| own.map_or(*reward, |(value, _)| value));
        stats::normalised(&logs.collect::<Vec<f64>>())
    }

    /// The log evidence and its standard error, if the bridge of every mode that matters holds.
    pub fn evidence(&self) -> Option<(f64, f64)> {
        /// A mode matters unless even its mean gap, which is above its log evidence, is this far under the total.
        const SLIGHT: f64 = 7.0;
        let own: Vec<Option<(f64, f64)>> = self.modes.iter().map(Mode::evidence).collect();
        let total = stats::log_sum_exp(&own.iter().flatten().map(|(value, _)| *value).collect::<Vec<f64>>());
        let is_whole = own
            .iter()
            .zip(&self.modes)
            .all(|(own, mode)| own.is_some() || stats::mean(&mode.history.gaps) < total - SLIGHT);
        let variance: f64 = own.iter().flatten().map(|(value, error)| ((value - total).exp() * error).powi(2)).sum();
        (is_whole && total.is_finite()).then(|| (total, variance.sqrt()))
    }

    /// For each mode, the variance that its worst coordinate adds to a mean over all modes.
    fn variances(&self, learner: &Learner) -> Vec<f64> {
        let least = |mode: &Mode| mode.sizes.iter().copied().reduce(f64::min).unwrap_or(0.0);
        self.modes
            .iter()
            .zip(self.weights(learner))
            .map(|(mode, weight)| weight * weight / least(mode).max(1e-3))
            .collect()
    }

    pub fn ess(&self, learner: &Learner) -> f64 {
        1.0 / self.variances(learner).iter().sum::<f64>()
    }

    /// The few coordinates that mix worst.
    pub fn restless(&self, learner: &Learner) -> Vec<usize> {
        const NEAR_WORST: f64 = 1.3;
        const MOST_NAMED: usize = 6;
        let sizes = &self.modes[stats::arg_max(self.variances(learner))].sizes;
        let order: Vec<usize> = stats::order(sizes).into_iter().filter(|&axis| axis + 1 < sizes.len()).collect();
        order.iter().copied().filter(|&axis| sizes[axis] <= NEAR_WORST * sizes[order[0]]).take(MOST_NAMED).collect()
    }

    /// Equally weighted draws in random order, with the flock of each. They are spread evenly over the histories.
    pub fn draws(
        &self,
        count: usize,
        swarm: &Swarm,
        learner: &Learner,
        generator: &mut Generator,
    ) -> Option<(Sample, Vec<usize>)> {
        let mut rows: Vec<(usize, usize)> = Vec::with_capacity(count);
        for run in stats::resample(&self.weights(learner), count, generator.random()).chunk_by(|a, b| a == b) {
            let (len, particles) =
                (Some(self.modes[run[0]].history.len()).filter(|len| *len > 0)?, swarm.flocks[run[0]].count);
            let (turns, offset) = (len / particles, generator.random::<f64>());
            // One particle's turns after another's, so that even steps through them thin each alike.
            let places =
                (0..run.len()).map(|at| (((at as f64 + offset) * len as f64 / run.len() as f64) as usize).min(len - 1));
            rows.extend(places.map(|place| (run[0], place % turns * particles + place / turns)));
        }
        rows.shuffle(generator);
        let mut points = vec![0.0; rows.len() * swarm.dimension()];
        parallel::map_chunks_mut(&mut points, swarm.dimension(), &|at, point| {
            let (k, row) = rows[at];
            point
                .iter_mut()
                .zip(self.modes[k].history.point(&swarm.flocks[k].shape, row))
                .for_each(|(own, value)| *own = value);
        });
        let values = rows.iter().map(|&(k, row)| self.modes[k].history.values[row]).collect();
        Some((
            Sample { points: Points::from_rows(swarm.dimension(), points), values },
            rows.into_iter().map(|(k, _)| k).collect(),
        ))
    }
}
