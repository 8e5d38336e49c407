//! A normal distribution whose memory and work grow only in proportion to its dimension.

use super::gaussian::{Gaussian, MODERATE, standard_normals};
use super::points::Points;
use crate::math::lanes::LANES;
use crate::math::{Generator, LN_2PI, dense, stats};
use crate::parallel;
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

/// How far from orthonormal rounding may take stored directions.
const SKEW: f64 = 1e-6;

/// The covariance is S (I + V (Λ − I) Vᵀ) S: a scale for each coordinate, and then a variance along each of a few
/// orthonormal directions.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct LowRank {
    pub mean: Vec<f64>,
    pub scales: Vec<f64>,
    pub directions: DMatrix<f64>,
    pub variances: Vec<f64>,
    /// Vᵀ
    across: DMatrix<f64>,
}

/// The mean, scales, directions and variances.
#[derive(Serialize, Deserialize)]
struct Stored([Vec<f64>; 4]);

impl From<LowRank> for Stored {
    fn from(own: LowRank) -> Stored {
        Stored([own.mean, own.scales, own.directions.data.into(), own.variances])
    }
}

impl TryFrom<Stored> for LowRank {
    type Error = &'static str;
    fn try_from(Stored([mean, scales, directions, variances]): Stored) -> Result<LowRank, &'static str> {
        LowRank::new(mean, scales, directions, variances).ok_or("a component is not a valid Gaussian")
    }
}

impl LowRank {
    /// `None` unless all is finite and fits together. The directions stand one after another.
    pub fn new(mean: Vec<f64>, scales: Vec<f64>, directions: Vec<f64>, variances: Vec<f64>) -> Option<LowRank> {
        let (n, rank) = (mean.len(), variances.len());
        let is_sound = n > 0
            && scales.len() == n
            && rank <= n
            && directions.len() == n * rank
            && mean.iter().all(|value| value.abs() < MODERATE)
            && scales.iter().chain(&variances).all(|value| (1.0 / MODERATE..MODERATE).contains(value))
            && directions.chunks_exact(n).all(|own| (stats::dot(own, own) - 1.0).abs() < SKEW);
        let directions = is_sound.then(|| DMatrix::from_vec(n, rank, directions))?;
        Some(LowRank { mean, scales, across: directions.transpose(), directions, variances })
    }

    pub fn diagonal(mean: &[f64], scales: &[f64]) -> LowRank {
        let within = |values: &[f64], low: f64| values.iter().map(|value| value.max(low).min(0.1 * MODERATE)).collect();
        let (directions, across) = (DMatrix::zeros(mean.len(), 0), DMatrix::zeros(0, mean.len()));
        LowRank {
            mean: within(mean, -0.1 * MODERATE),
            scales: within(scales, 10.0 / MODERATE),
            directions,
            variances: Vec::new(),
            across,
        }
    }

    /// The same directions and variances, about another mean and with other scales.
    pub fn moved_to(&self, mean: &[f64], scales: &[f64]) -> LowRank {
        let LowRank { mean, scales, .. } = LowRank::diagonal(mean, scales);
        LowRank { mean, scales, ..self.clone() }
    }

    pub fn dimension(&self) -> usize {
        self.mean.len()
    }

    /// The log determinant of the covariance's root.
    pub fn log_det(&self) -> f64 {
        self.scales
            .iter()
            .map(|scale| scale.ln())
            .chain(self.variances.iter().map(|variance| 0.5 * variance.ln()))
            .sum()
    }

    pub fn log_peak(&self) -> f64 {
        -self.log_det() - 0.5 * LN_2PI * self.dimension() as f64
    }

    /// The part of each vector along each direction, as columns.
    pub fn along(&self, vectors: &[f64]) -> DMatrix<f64> {
        dense::product(&self.across, vectors)
    }

    /// Multiplies each vector by (I + V (Λ − I) Vᵀ) to a power.
    pub fn bend(&self, vectors: &mut [f64], power: f64) {
        if self.variances.is_empty() || vectors.is_empty() {
            return;
        }
        let (mut parts, factors): (_, Vec<f64>) =
            (self.along(vectors), self.variances.iter().map(|own| own.powf(power) - 1.0).collect());
        for column in parts.as_mut_slice().chunks_exact_mut(factors.len()) {
            column.iter_mut().zip(&factors).for_each(|(part, factor)| *part *= factor);
        }
        dense::add_to(vectors, &self.directions, parts.as_slice());
    }

    pub fn scale(&self, vectors: &mut [f64]) {
        self.each(vectors, &self.scales, |value, scale| value * scale);
    }

    #[inline(always)]
    fn each(&self, vectors: &mut [f64], by: &[f64], change: impl Fn(f64, f64) -> f64) {
        for vector in vectors.chunks_exact_mut(self.dimension()) {
            vector.iter_mut().zip(by).for_each(|(value, by)| *value = change(*value, *by));
        }
    }

    /// Turns standard normal vectors into offsets from the mean.
    pub fn colour(&self, vectors: &mut [f64]) {
        parallel::map_chunks_mut(vectors, LANES * self.dimension(), &|_, block| {
            self.bend(block, 0.5);
            self.scale(block);
        });
    }

    /// Multiplies each vector by the covariance.
    pub fn spread(&self, vectors: &mut [f64]) {
        self.scale(vectors);
        self.bend(vectors, 1.0);
        self.scale(vectors);
    }

    /// The squared Mahalanobis length of each vector, measured from the mean if `are_points`.
    pub fn lengths(&self, vectors: &[f64], are_points: bool) -> Vec<f64> {
        let of_block = |_, block: &[f64]| {
            let mut offsets = block.to_vec();
            if are_points {
                self.each(&mut offsets, &self.mean, |value, mean| value - mean);
            }
            self.each(&mut offsets, &self.scales, |value, scale| value / scale);
            self.bend(&mut offsets, -0.5);
            Vec::from_iter(offsets.chunks_exact(self.dimension()).map(|own| stats::dot(own, own)))
        };
        parallel::map_chunks(vectors, LANES * self.dimension(), &of_block).concat()
    }

    pub fn log_densities(&self, points: &[f64]) -> Vec<f64> {
        let peak = self.log_peak();
        self.lengths(points, true).into_iter().map(|length| peak - 0.5 * length).collect()
    }

    pub fn log_densities_and_gradients(&self, points: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut offsets, n, peak) = (points.to_vec(), self.dimension(), self.log_peak());
        self.each(&mut offsets, &self.mean, |value, mean| value - mean);
        let mut slopes = offsets.clone();
        self.each(&mut slopes, &self.scales, |value, scale| -value / scale);
        self.bend(&mut slopes, -1.0);
        self.each(&mut slopes, &self.scales, |value, scale| value / scale);
        let pairs = offsets.chunks_exact(n).zip(slopes.chunks_exact(n));
        (pairs.map(|(offset, slope)| peak + 0.5 * stats::dot(offset, slope)).collect(), slopes)
    }

    /// The point of each standard normal vector.
    pub fn points(&self, mut white: Vec<f64>) -> Points {
        parallel::map_chunks_mut(&mut white, LANES * self.dimension(), &|_, block| {
            self.colour(block);
            self.each(block, &self.mean, |value, mean| value + mean);
        });
        Points::from_rows(self.dimension(), white)
    }

    pub fn draw(&self, count: usize, generator: &mut Generator) -> Points {
        self.points(standard_normals(count * self.dimension(), generator))
    }

    /// A square root of the covariance.
    pub fn frame(&self) -> DMatrix<f64> {
        let mut frame = DMatrix::identity(self.dimension(), self.dimension());
        self.colour(frame.as_mut_slice());
        frame
    }

    pub fn dense(&self) -> Gaussian {
        Gaussian::from_frame(self.mean.clone().into(), &self.frame())
            .unwrap_or_else(|| Gaussian::diagonal(&self.mean, &self.scales))
    }
}
