//! Where the search begins.

use super::gaussian::{MODERATE, standard_normals};
use super::order::{self, Order};
use super::points::Points;
use crate::math::{Generator, stats};
use crate::{Error, Result, limits};
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

/// Draws that give a start its centre and scale. More would only refine a rough guide.
const SURVEYED: usize = 512;
/// The blur, in scales, on points mixed from a pool that is used up, so that no coordinate repeats exactly.
const BLUR: f64 = 0.1;
/// A smaller spread is that of equal draws, and tells nothing of the scale.
const LEAST_SPREAD: f64 = 1e-100;

/// The distribution that the search starts from, best a prior. It must cover every mode.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Start {
    pool: Points,
    pub(crate) centre: Vec<f64>,
    pub(crate) scale: Vec<f64>,
    /// How many of the pool have been handed out.
    used: usize,
    /// Whether each coordinate is known to have a proper prior. It is empty if nothing is known.
    #[serde(default)]
    pub(crate) proper: Vec<bool>,
    /// Whether the density is known to have jumps.
    #[serde(default)]
    pub(crate) has_jumps: bool,
    /// Places near which there may be a mode too narrow for any draw to find.
    #[serde(default)]
    pub(crate) hints: Option<Points>,
    /// The runs of coordinates that are known to stand for rising values.
    #[serde(default)]
    pub(crate) orders: Vec<Order>,
}

impl Start {
    /// Enough draws to stand for a distribution.
    pub(crate) const POOL: usize = 2048;

    /// As many draws as that, or fewer if they would fill the memory.
    pub(crate) fn pool_size(dimension: usize) -> usize {
        const MOST_NUMBERS: usize = 1 << 21;
        const FEWEST: usize = 64;
        (MOST_NUMBERS / dimension.max(1)).clamp(FEWEST, Start::POOL)
    }

    /// Independent normals.
    ///
    /// # Errors
    /// If the lengths differ or are 0, or a value is not finite, or an `sd` is not above 0.
    pub fn normal(mean: &[f64], sd: &[f64]) -> Result<Start> {
        if mean.len() != sd.len() || mean.len() > limits::PARAMETERS || !sd.iter().all(|&sd| sd > 0.0) {
            return Err(Error::Setting(format!(
                "a normal start needs an sd above 0 for each mean, and at most {} means",
                limits::PARAMETERS
            )));
        }
        let noise = standard_normals(Start::pool_size(mean.len()) * mean.len(), &mut Generator::seed_from_u64(0));
        let values = noise.iter().zip(mean.iter().zip(sd).cycle()).map(|(z, (mean, sd))| mean + sd * z).collect();
        Ok(Start { centre: mean.to_vec(), scale: sd.to_vec(), ..Start::from_draws(Points::new(mean.len(), values)?)? })
    }

    /// Draws from any distribution. A few thousand are best.
    ///
    /// # Errors
    /// If there are fewer than two draws, or a value is not finite.
    pub fn from_draws(draws: Points) -> Result<Start> {
        if draws.len() < 2
            || draws.dimension() > limits::PARAMETERS
            || !draws.as_slice().iter().all(|value| value.abs() < MODERATE)
        {
            return Err(Error::Setting(format!(
                "a start needs at least two finite draws, of dimension at most {}",
                limits::PARAMETERS
            )));
        }
        let (centre, scale) = centre_and_scale(&draws.range(0, draws.len().min(SURVEYED)));
        let (proper, has_jumps, hints, orders) = Default::default();
        Ok(Start { pool: draws, centre, scale, used: 0, proper, has_jumps, hints, orders })
    }

    /// The coordinates in each point.
    pub fn dimension(&self) -> usize {
        self.pool.dimension()
    }

    pub(crate) fn pool(&self) -> &Points {
        &self.pool
    }

    /// Whether priors close off every one of some coordinates, so that no level ground along them can be endless.
    pub(crate) fn is_proper_along(&self, axes: &[usize]) -> bool {
        !self.proper.is_empty() && axes.iter().all(|&axis| self.proper.get(axis) == Some(&true))
    }

    pub(crate) fn is_proper(&self) -> bool {
        !self.proper.is_empty() && !self.proper.contains(&false)
    }

    /// A copy that has handed out nothing yet.
    pub(crate) fn rewound(&self) -> Start {
        Start { used: 0, ..self.clone() }
    }

    pub(crate) fn is_valid(&self) -> bool {
        !self.pool.is_empty()
            && order::all_fit(&self.orders, self.dimension())
            && self.hints.as_ref().is_none_or(|hints| !hints.is_empty() && hints.dimension() == self.dimension())
            && [&self.centre, &self.scale]
                .iter()
                .all(|values| values.len() == self.dimension() && values.iter().all(|value| value.is_finite()))
    }

    /// Begins at a place in the pool that depends on the seed.
    pub(crate) fn shuffle(&mut self, generator: &mut Generator) {
        let mut order: Vec<usize> = (0..self.pool.len()).collect();
        rand::seq::SliceRandom::shuffle(&mut order[..], generator);
        self.pool = self.pool.select(&order);
    }

    /// The next draws. Once the pool is used up, coordinates are mixed from its members and
    /// blurred; `reach` above 1 then spreads them wider.
    pub(crate) fn draw(&mut self, count: usize, reach: f64, generator: &mut Generator) -> Points {
        let first = self.used.min(self.pool.len());
        let mut points = self.pool.range(first, count.min(self.pool.len() - first));
        self.used = first + points.len();
        while points.len() < count {
            let (noise, stretch) = (standard_normals(self.dimension(), generator), reach.powf(generator.random()));
            let mixed = |axis: usize| {
                let offset = self.pool.get(generator.random_range(0..self.pool.len()))[axis] - self.centre[axis];
                self.centre[axis] + stretch * (offset + BLUR * self.scale[axis] * noise[axis])
            };
            points.extend(&(0..self.dimension()).map(mixed).collect::<Vec<f64>>());
        }
        points
    }
}

/// Each coordinate's median and spread.
pub fn centre_and_scale(points: &Points) -> (Vec<f64>, Vec<f64>) {
    let of_axis = |axis: usize| {
        let (centre, spread) = stats::median_and_spread(&points.coordinate(axis));
        (centre, if spread > LEAST_SPREAD { spread } else { centre.abs().max(1.0) })
    };
    (0..points.dimension()).map(of_axis).unzip()
}
