//! A search with no slopes: very many draws from the start, of which ever fewer walk ever further by Metropolis steps.
//!
//! No walker is ever copied, so those that reach one height confirm it independently.

use super::known::Mode;
use crate::engine::gaussian::{Gaussian, standard_normals};
use crate::engine::points::{Points, Sample};
use crate::engine::start::Start;
use crate::math::{Generator, stats};
use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

/// The batches of draws, and their size. Together they hit a basin of a ten-thousandth of the start about six times.
const SCREENS: usize = 16;
const SCREEN: usize = 4096;
/// The walkers in each heat, and their steps. Every heat costs the same.
const HEATS: [(usize, usize); 3] = [(1024, 40), (256, 160), (64, 640)];
/// A walker remembers its place at every so many steps, for the later half of the last heat.
const TRAIL_GAP: usize = 4;
const TRAIL: usize = 80;
/// The range of a blind step, in the start's scales, and of a step along the trail, in lengths of that stretch.
const BLIND: [f64; 2] = [3e-4, 2.0];
const ALONG: [f64; 2] = [0.2, 1.5];
/// Two walkers are on one hill if no coordinate's means are over so many standard deviations apart.
const SAME_HILL: f64 = 3.0;
/// A trail is short, so its correlations are shrunk by this factor, and its widths are at least this share of the start's.
const CORRELATION: f64 = 0.9;
const LEAST_WIDTH: f64 = 1e-6;

#[derive(Clone, Serialize, Deserialize)]
struct Walker {
    place: Vec<f64>,
    value: f64,
    best: f64,
    trail: Sample,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Crowd {
    walkers: Vec<Walker>,
    /// The batches so far: first of draws, and then of steps.
    batches: usize,
    wanted: Points,
    generator: Generator,
}

fn between([low, high]: [f64; 2], generator: &mut Generator) -> f64 {
    low * (high / low).powf(generator.random())
}

impl Walker {
    fn new(place: &[f64], value: f64) -> Walker {
        Walker { place: place.to_vec(), value, best: value, trail: Sample::empty(place.len()) }
    }

    /// A step of one coordinate or of all, at any scale, or one like a stretch of its own trail.
    fn proposal(&self, scale: &[f64], generator: &mut Generator) -> Vec<f64> {
        let (n, trail, kind) = (self.place.len(), &self.trail.points, generator.random_range(0..3));
        let step: Vec<f64> = if kind == 0 && trail.len() > 1 {
            let [from, to] = [(); 2].map(|()| trail.get(generator.random_range(0..trail.len())));
            let length = between(ALONG, generator);
            from.iter().zip(to).map(|(from, to)| length * (to - from)).collect()
        } else {
            let (length, only) = (between(BLIND, generator), (kind == 1).then(|| generator.random_range(0..n)));
            let moves = |axis: usize| f64::from(only.is_none_or(|only| only == axis));
            let noise = standard_normals(n, generator);
            (0..n).map(|axis| moves(axis) * length * scale[axis] * noise[axis]).collect()
        };
        self.place.iter().zip(step).map(|(place, step)| place + step).collect()
    }

    fn take(&mut self, (place, value): (&[f64], f64), is_noted: bool, generator: &mut Generator) {
        if value - self.value > generator.random::<f64>().ln() {
            (self.place, self.value, self.best) = (place.to_vec(), value, self.best.max(value));
        }
        if is_noted {
            self.trail = self.trail.range(self.trail.len().saturating_sub(TRAIL - 1), self.trail.len().min(TRAIL - 1));
            self.trail.append(&Sample {
                points: Points::from_rows(place.len(), self.place.clone()),
                values: vec![self.value],
            });
        }
    }
}

fn are_on_one_hill(a: &Points, b: &Points) -> bool {
    (0..a.dimension()).all(|axis| {
        let [a, b] = [a, b].map(|trail| trail.coordinate(axis));
        (stats::mean(&a) - stats::mean(&b)).abs() <= SAME_HILL * stats::variance(&a).min(stats::variance(&b)).sqrt()
    })
}

/// The mode that some trails describe. Its peak is that of a Gaussian with their mean height.
fn hill(trails: &Sample, scale: &[f64]) -> Option<Mode> {
    let n = scale.len();
    let points = DMatrix::from_column_slice(n, trails.len(), trails.points.as_slice());
    let mean: DVector<f64> = points.column_mean();
    let centred = DMatrix::from_fn(n, trails.len(), |axis, at| points[(axis, at)] - mean[axis]);
    let scatter = crate::math::dense::weighted_gram(&centred, &vec![1.0 / trails.len() as f64; trails.len()]);
    let entry = |i: usize, j: usize| {
        if i == j { scatter[(i, i)] + (LEAST_WIDTH * scale[i]).powi(2) } else { CORRELATION * scatter[(i, j)] }
    };
    let gaussian = Gaussian::new(mean, DMatrix::from_fn(n, n, entry).cholesky()?.unpack())?;
    Some(Mode::new(gaussian, stats::max(&trails.values).min(stats::mean(&trails.values) + 0.5 * n as f64), true, false))
}

impl Crowd {
    /// `known` is a place with its value, which gets a walker too.
    pub fn new(known: Option<(&[f64], f64)>, start: &mut Start, generator: &mut Generator) -> Crowd {
        let walkers = known.into_iter().map(|(place, value)| Walker::new(place, value)).collect();
        let wanted = start.draw(SCREEN, 1.0, generator);
        Crowd { walkers, batches: 0, wanted, generator: Generator::seed_from_u64(generator.random()) }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        self.wanted.dimension() == dimension
            && self.batches < SCREENS + HEATS.iter().map(|(_, steps)| steps).sum::<usize>()
            && self.walkers.iter().all(|own| own.place.len() == dimension && own.trail.fits(dimension))
    }

    pub fn ask(&self) -> Points {
        self.wanted.clone()
    }

    /// Takes the values asked for, and says whether the last heat is over.
    pub fn tell(&mut self, values: &[f64], start: &mut Start) -> bool {
        let told = self.wanted.iter().zip(values.iter().copied());
        if self.batches < SCREENS {
            self.walkers
                .extend(told.filter(|(_, value)| value.is_finite()).map(|(place, value)| Walker::new(place, value)));
        } else {
            let is_noted = self.batches.is_multiple_of(TRAIL_GAP);
            self.walkers
                .iter_mut()
                .zip(told)
                .for_each(|(walker, step)| walker.take(step, is_noted, &mut self.generator));
        }
        self.batches += 1;
        let mut end = SCREENS;
        let heat = HEATS.iter().find(|(_, steps)| {
            end += steps;
            self.batches < end
        });
        let Some(&(count, _)) = heat else { return true };
        if self.walkers.len() > count {
            self.walkers = stats::sorted_by(&self.walkers, |walker| -walker.best);
            self.walkers.truncate(count);
        }
        self.wanted = if self.batches < SCREENS {
            start.draw(SCREEN, 1.0, &mut self.generator)
        } else {
            let steps = self.walkers.iter().flat_map(|walker| walker.proposal(&start.scale, &mut self.generator));
            Points::from_rows(start.dimension(), steps.collect())
        };
        self.wanted.is_empty()
    }

    /// The greatest value that each walker reached.
    pub fn heights(&self) -> impl Iterator<Item = f64> {
        self.walkers.iter().map(|walker| walker.best)
    }

    pub fn modes(&self, scale: &[f64]) -> Vec<Mode> {
        let mut hills: Vec<(&Points, Sample)> = Vec::new();
        for trail in self.walkers.iter().map(|walker| &walker.trail).filter(|trail| trail.len() > 1) {
            match hills.iter_mut().find(|(first, _)| are_on_one_hill(first, &trail.points)) {
                Some((_, all)) => all.append(trail),
                None => hills.push((&trail.points, trail.clone())),
            }
        }
        hills.iter().filter_map(|(_, trails)| hill(trails, scale)).collect()
    }
}
