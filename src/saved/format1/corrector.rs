//! The draws and figures that the first release took from its correction.

use super::node::{Node, Sample};
use crate::engine::{Points, pick};
use crate::math::{Generator, elementary, pareto, stats};
use rand::RngExt;
use rand::seq::SliceRandom;

/// The answer rested on at least this share of all importance draws, less this many early ones.
const COUNTED: (f64, f64) = (0.7, 3000.0);
/// Standard errors by which the evidence had to rise for the earlier waves to be dropped.
const RISE: f64 = 1.5;
/// Above this efficiency and count, the Pareto k was reported as at most 0.5.
const EVEN: (f64, usize) = (0.8, 100);
/// With a smaller effective size, the draws came from the mixture.
const LEAST_SIZE: f64 = 30.0;
/// The bridge's most iterations, its longest step, and the step that ended it.
const BRIDGE: (usize, f64, f64) = (100, 20.0, 1e-5);
/// The most coordinates named as unsettled, and their least share of the worst unrest.
const RESTLESS: (usize, f64) = (6, 0.7);

pub struct Estimate {
    pub log_evidence: f64,
    pub error: f64,
    pub ess: f64,
    pub pareto_k: Option<f64>,
    pub trusted: bool,
}

struct Wave {
    sample: Sample,
    log_weights: Vec<f64>,
}

struct Particles {
    /// The later half of the snapshots, or with none, the particles as they stand.
    later: Vec<Sample>,
    has_snapshots: bool,
    at_particles: Vec<Vec<f64>>,
    at_jumps: Vec<Vec<f64>>,
    log_evidence: f64,
}

pub struct Corrector {
    waves: Vec<Wave>,
    spent: usize,
    gaps: Vec<f64>,
    /// Once tempering was over.
    hot: Option<Particles>,
    unrest: Vec<f64>,
}

fn joined<'a>(samples: impl Iterator<Item = &'a Sample>, dimension: usize) -> Sample {
    let mut all = Sample { points: Points::empty(dimension), values: Vec::new() };
    for sample in samples {
        all.points.extend(sample.points.as_slice());
        all.values.extend(&sample.values);
    }
    all
}

impl Particles {
    fn read(node: Node, n: usize) -> Option<Particles> {
        let (now, mut snapshots) = (node.get("now").sample(n)?, node.get("snapshots").list(&|own| own.sample(n))?);
        let has_snapshots = !snapshots.is_empty();
        if now.values.is_empty() || snapshots.iter().any(|own| own.values.len() != now.values.len()) {
            return None;
        }
        Some(Particles {
            later: if has_snapshots { snapshots.split_off(snapshots.len() / 2) } else { vec![now] },
            has_snapshots,
            at_particles: node.get("at_particles").list(&Node::numbers)?,
            at_jumps: node.get("at_jumps").list(&Node::numbers)?,
            log_evidence: node.get("log_evidence").number()?,
        })
    }

    /// Bridge sampling over each round: the log evidence and its standard error.
    fn evidence(&self) -> (f64, f64) {
        let (mut values, mut variances) = (Vec::new(), Vec::new());
        for (particles, jumps) in self.at_particles.iter().zip(&self.at_jumps) {
            let balance = (particles.len() as f64 / jumps.len() as f64).ln();
            let (mut value, mut variance) = (self.log_evidence, f64::INFINITY);
            for _ in 0..BRIDGE.0 {
                let shares = |gaps: &[f64], sign: f64| -> Vec<f64> {
                    gaps.iter().map(|gap| elementary::inv_logit(sign * (gap - value + balance))).collect()
                };
                let (outer, inner) = (shares(jumps, 1.0), shares(particles, -1.0));
                let noise = |side: &[f64]| stats::variance(side) / (stats::mean(side).powi(2) * side.len() as f64);
                let change = (outer.iter().sum::<f64>() / inner.iter().sum::<f64>()).ln().clamp(-BRIDGE.1, BRIDGE.1);
                (value, variance) = (value + change, noise(&outer) + noise(&inner));
                if !(change.abs() > BRIDGE.2) {
                    break;
                }
            }
            if (value + variance).is_finite() {
                values.push(value);
                variances.push(variance);
            }
        }
        (stats::mean(&values), (stats::mean(&variances) / (0.5 + 0.5 * values.len() as f64)).sqrt())
    }

    /// The least over the coordinates and the log density, from how much particles' own means differ.
    fn effective_size(&self) -> f64 {
        let (count, n) = (self.later[0].values.len(), self.later[0].points.dimension());
        let all = joined(self.later.iter(), n);
        let of_column = |column: Vec<f64>| {
            let sorted = stats::sorted(column.iter().step_by(1 + column.len() / 256).copied());
            let (centre, spread) = (stats::quantile(&sorted, 0.5), stats::spread(&sorted).max(1e-300));
            let squash = |z: f64| z / (1.0 + 0.25 * z * z).sqrt();
            let squashed: Vec<f64> = column.iter().map(|x| squash(((x - centre) / spread).clamp(-1e6, 1e6))).collect();
            let (mean, sd) = (stats::mean(&squashed), stats::variance(&squashed).sqrt().max(1e-300));
            let own_mean = |particle: usize| {
                squashed[particle..].iter().step_by(count).map(|x| (x - mean) / sd).sum::<f64>()
                    / self.later.len() as f64
            };
            (count as f64 / stats::variance(&(0..count).map(own_mean).collect::<Vec<f64>>())).min(column.len() as f64)
        };
        (0..n).map(|axis| of_column(all.points.coordinate(axis))).fold(of_column(all.values.clone()), f64::min)
    }
}

impl Corrector {
    pub fn read(node: Node, n: usize) -> Option<Corrector> {
        let (importance, particles) = (node.get("importance"), node.get("particles"));
        let wave = |wave: Node| {
            let sample = wave.get("sample").sample(n)?;
            Some(Wave { log_weights: wave.get("log_weights").vector(sample.values.len())?, sample })
        };
        let is_hot = particles.get("heat").number().is_some_and(|heat| heat >= 1.0);
        Some(Corrector {
            waves: importance.get("waves").list(&wave).filter(|waves| !waves.is_empty())?,
            spent: importance.get("spent").count()?,
            gaps: importance.get("gaps").numbers()?,
            hot: if is_hot { Some(Particles::read(particles, n)?) } else { None },
            unrest: particles.get("unrest").numbers().unwrap_or_default(),
        })
    }

    fn log_weights_from(&self, first: usize) -> Vec<f64> {
        self.waves[first..].iter().map(|wave| &wave.log_weights[..]).collect::<Vec<_>>().concat()
    }

    /// The earliest wave after which the evidence did not rise.
    fn first_consistent(&self) -> usize {
        let (mut total, mut precision) = (0.0, 0.0);
        for (k, Wave { log_weights, .. }) in self.waves.iter().enumerate().rev() {
            let (count, size) = (log_weights.len() as f64, stats::effective_size(log_weights));
            if size > 0.0 {
                let (own, variance) =
                    (stats::log_sum_exp(log_weights) - count.ln(), (1.0 / (size / count) - 0.99) / count);
                if total / precision - own > RISE * (variance + 1.0 / precision).sqrt() {
                    return k + 1;
                }
                (total, precision) = (total + own / variance, precision + 1.0 / variance);
            }
        }
        0
    }

    /// The first wave that the answer rested on, the smoothed weights from there, and what they said.
    fn weigh(&self) -> (usize, Vec<f64>, Estimate) {
        let required = (COUNTED.0 * self.spent as f64 - COUNTED.1).max(1.0) as usize;
        let latest =
            (0..self.waves.len()).rev().find(|&first| self.log_weights_from(first).len() >= required).unwrap_or(0);
        let (mut first, mut raw) = (latest, f64::NEG_INFINITY);
        for candidate in self.first_consistent().min(latest)..=latest {
            let size = stats::effective_size(&self.log_weights_from(candidate));
            if size >= raw {
                (first, raw) = (candidate, size);
            }
        }
        let mut log_weights = self.log_weights_from(first);
        let count = log_weights.len();
        let log_evidence = stats::log_sum_exp(&log_weights) - (count as f64).ln();
        let shape = pareto::smooth(&mut log_weights);
        let shape = if raw > EVEN.0 * count as f64 && count >= EVEN.1 { shape.min(0.5) } else { shape };
        let (error, ess) = ((1.0 / raw - 1.0 / count as f64).max(0.0).sqrt(), stats::effective_size(&log_weights));
        let trusted = shape < pareto::threshold(count);
        (first, log_weights, Estimate { log_evidence, error, ess, pareto_k: Some(shape), trusted })
    }

    pub fn estimate(&self) -> Estimate {
        let (.., weighted) = self.weigh();
        let Some(particles) = &self.hot else { return weighted };
        let (log_evidence, error) = particles.evidence();
        if !log_evidence.is_finite() {
            return Estimate { trusted: false, ..weighted };
        }
        let ess = particles.has_snapshots.then(|| particles.effective_size()).filter(|ess| *ess > 0.0);
        let trusted = !self.unrest.is_empty() && self.unrest.iter().all(|unrest| *unrest <= 1.0);
        Estimate { log_evidence, error, ess: ess.unwrap_or(weighted.ess), pareto_k: None, trusted }
    }

    pub fn draws(&self, count: usize, generator: &mut Generator) -> Option<Sample> {
        let n = self.waves[0].sample.points.dimension();
        let (all, chosen) = if let Some(particles) = &self.hot {
            let all = joined(particles.later.iter(), n);
            let mut order: Vec<usize> = (0..all.values.len()).collect();
            order.shuffle(generator);
            (all, order.into_iter().cycle().take(count).collect())
        } else {
            let (first, log_weights, _) = Some(self.weigh()).filter(|(.., estimate)| estimate.ess >= LEAST_SIZE)?;
            let all = joined(self.waves[first..].iter().map(|wave| &wave.sample), n);
            (all, stats::resample(&stats::normalised(&log_weights), count, generator.random()))
        };
        Some(Sample { points: all.points.select(&chosen), values: pick(&all.values, &chosen) })
    }

    pub fn elbo(&self) -> Option<f64> {
        Some(stats::mean(&self.gaps)).filter(|elbo| elbo.is_finite())
    }

    pub fn restless(&self, dimension: usize) -> Vec<usize> {
        let unrest = &self.unrest[..self.unrest.len().min(dimension)];
        let least = RESTLESS.1 * stats::max(unrest);
        stats::order(unrest).into_iter().rev().filter(|&axis| unrest[axis] > least).take(RESTLESS.0).collect()
    }
}
