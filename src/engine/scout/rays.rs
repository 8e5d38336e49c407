//! Follows rays far out from the best mode, to find a posterior that is improper on one side, or
//! that hides its mass on a distant plateau.

use crate::engine::gaussian::Gaussian;
use crate::engine::points::Points;
use crate::math::{dense, stats};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// Each rung is this many times as far out as the last, in the mode's standard deviations. A larger ratio costs fewer
/// batches, but may step over a plateau.
const RATIO: f64 = 8.0;
/// A ray goes on for this many rungs at least, and until it is this many of the start's scales long. That is far
/// enough for even a very vague prior to have fallen off.
const RUNGS: usize = 10;
const REACH: f64 = 1e8;
/// The most rungs, which bounds the cost where a mode has next to no width.
const MAX_RUNGS: usize = 4 * RUNGS;
/// The mode's principal axes that get rays. A direction that the data leave free is among the widest.
const WIDEST_AXES: usize = 2;
/// A ray ends once the mass about it is this many nats below the mode's, too little to change a sum of floats.
const EMPTY: f64 = 40.0;
/// The nats by which the mass must fall over the last rung. A tail lighter than about x^−1.05 does so.
const FALLING: f64 = 0.1;
/// A far stretch within this many nats of the mode's mass, a quarter of a percent, deserves a component.
const WEIGHTY: f64 = 6.0;
/// That component's variance along the ray, over its squared distance. Two standard deviations then reach back to
/// about the rung before.
const PLATEAU_VARIANCE: f64 = 0.2;
/// The most such components, since learning pays for each.
const MAX_PLATEAUS: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
struct Ray {
    direction: DVector<f64>,
    /// At each rung, the log of the density times the distance, against the peak's density.
    masses: Vec<f64>,
    rungs: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Rays {
    mode: Gaussian,
    peak: f64,
    rays: Vec<Ray>,
}

impl Ray {
    fn is_open(&self) -> bool {
        self.masses.len() < self.rungs && self.masses.last().is_none_or(|&mass| mass > -EMPTY)
    }

    fn distance(rung: usize) -> f64 {
        RATIO.powi(rung as i32 + 1)
    }
}

impl Rays {
    /// Both ways along each coordinate, the widest axes, and the line from the start's centre.
    pub fn new(mode: &Gaussian, peak: f64, centre: &[f64], scale: &[f64]) -> Rays {
        let (n, scale) = (mode.dimension(), DVector::from_column_slice(scale));
        let mut directions: Vec<DVector<f64>> = (0..n)
            .map(|axis| DVector::from_fn(n, |i, _| if i == axis { mode.root.row(axis).norm() } else { 0.0 }))
            .collect();
        let relative = DMatrix::from_diagonal(&scale.map(f64::recip)) * &mode.root;
        if let Some((variances, axes)) = dense::eigen(&relative * relative.transpose()).filter(|_| n > 1) {
            let widest = stats::order(variances.as_slice()).into_iter().rev().take(WIDEST_AXES);
            directions.extend(widest.map(|k| axes.column(k).component_mul(&scale) * variances[k].sqrt()));
            directions.push((&mode.mean - DVector::from_column_slice(centre)) / mode.distance(centre).sqrt());
        }
        // One too short to get far would seem endless.
        let least = REACH / RATIO.powi(MAX_RUNGS as i32);
        directions.retain(|own| own.iter().all(|value| value.is_finite()) && own.component_div(&scale).amax() > least);
        let ray = |direction: DVector<f64>| {
            let rungs =
                ((REACH / direction.component_div(&scale).amax()).log(RATIO).ceil() as usize).clamp(RUNGS, MAX_RUNGS);
            Ray { direction, masses: Vec::new(), rungs }
        };
        let rays = directions.into_iter().flat_map(|direction| [-&direction, direction]).map(ray);
        Rays { mode: mode.clone(), peak, rays: rays.collect() }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        self.mode.dimension() == dimension && self.rays.iter().all(|ray| ray.direction.len() == dimension)
    }

    pub fn ask(&self) -> Points {
        let mut points = Points::empty(self.mode.dimension());
        for ray in self.rays.iter().filter(|ray| ray.is_open()) {
            points.extend((&self.mode.mean + &ray.direction * Ray::distance(ray.masses.len())).as_slice());
        }
        points
    }

    /// Takes the values asked for, and says whether every ray has ended.
    pub fn tell(&mut self, values: &[f64]) -> bool {
        for (ray, value) in self.rays.iter_mut().filter(|ray| ray.is_open()).zip(values) {
            ray.masses.push(value - self.peak + Ray::distance(ray.masses.len()).ln());
        }
        !self.rays.iter().any(Ray::is_open)
    }

    /// A direction along which the mass never runs out, in the start's scales.
    pub fn endless(&self, scale: &[f64]) -> Option<Vec<f64>> {
        let endless = |ray: &&Ray| {
            ray.masses.len() == ray.rungs && matches!(ray.masses[..], [.., before, last] if last > before - FALLING)
        };
        self.rays
            .iter()
            .find(endless)
            .map(|ray| ray.direction.iter().zip(scale).map(|(step, scale)| step / scale).collect())
    }

    /// Gaussians over far stretches that hold real mass, each with its log mass against the mode's.
    pub fn plateaus(&self) -> Vec<(Gaussian, f64)> {
        let mut found = Vec::new();
        for ray in &self.rays {
            // The first rung is near enough for the mode's own tails to find.
            for (rung, &mass) in ray.masses.iter().enumerate().skip(1).filter(|(_, mass)| **mass > -WEIGHTY) {
                let offset = &ray.direction * Ray::distance(rung);
                let white = self.mode.unscale(offset.as_slice()).column(0).into_owned();
                let covariance =
                    DMatrix::identity(white.len(), white.len()) + &white * white.transpose() * PLATEAU_VARIANCE;
                found.extend(self.mode.reshaped(&white, covariance).map(|gaussian| (gaussian, mass)));
            }
        }
        found.truncate(MAX_PLATEAUS);
        found
    }
}
