//! A batch of points.

use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// Points of one dimension, stored one after another.
///
/// ```
/// let points = vips::Points::new(2, vec![0.0, 1.0, 2.0, 3.0])?;
/// let sums: Vec<f64> = points.iter().map(|point| point.iter().sum()).collect();
/// assert_eq!(sums, [1.0, 5.0]);
/// # Ok::<(), vips::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Points {
    dimension: usize,
    values: Vec<f64>,
}

#[derive(Deserialize)]
struct Unchecked {
    dimension: usize,
    values: Vec<f64>,
}

impl TryFrom<Unchecked> for Points {
    type Error = Error;
    fn try_from(points: Unchecked) -> Result<Points> {
        Points::new(points.dimension, points.values)
    }
}

impl Points {
    /// Points from their coordinates, one point after another.
    ///
    /// # Errors
    /// If the dimension is 0, or the values do not make whole points.
    pub fn new(dimension: usize, values: Vec<f64>) -> Result<Points> {
        if dimension == 0 || !values.len().is_multiple_of(dimension) {
            return Err(Error::Data(format!(
                "{} values do not make whole points of dimension {dimension}",
                values.len()
            )));
        }
        Ok(Points { dimension, values })
    }

    /// The coordinates in each point.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// How many points there are.
    pub fn len(&self) -> usize {
        self.values.len() / self.dimension
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// Each point in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[f64]> + Clone {
        self.values.chunks_exact(self.dimension)
    }

    /// All coordinates, one point after another.
    pub fn as_slice(&self) -> &[f64] {
        &self.values
    }

    /// For values that the crate itself laid out.
    pub(crate) fn from_rows(dimension: usize, values: Vec<f64>) -> Points {
        debug_assert!(dimension > 0 && values.len().is_multiple_of(dimension));
        Points { dimension, values }
    }

    pub(crate) fn as_mut_slice(&mut self) -> &mut [f64] {
        &mut self.values
    }

    pub(crate) fn into_vec(self) -> Vec<f64> {
        self.values
    }

    pub(crate) fn empty(dimension: usize) -> Points {
        Points::from_rows(dimension, Vec::new())
    }

    pub(crate) fn get(&self, index: usize) -> &[f64] {
        &self.values[index * self.dimension..][..self.dimension]
    }

    pub(crate) fn set(&mut self, index: usize, point: &[f64]) {
        self.values[index * self.dimension..][..self.dimension].copy_from_slice(point);
    }

    /// Adds one point, or several.
    pub(crate) fn extend(&mut self, coordinates: &[f64]) {
        debug_assert!(coordinates.len().is_multiple_of(self.dimension));
        self.values.extend_from_slice(coordinates);
    }

    pub(crate) fn range(&self, start: usize, count: usize) -> Points {
        Points::from_rows(self.dimension, self.values[start * self.dimension..][..count * self.dimension].to_vec())
    }

    pub(crate) fn select(&self, indices: &[usize]) -> Points {
        let mut chosen = Points::from_rows(self.dimension, Vec::with_capacity(indices.len() * self.dimension));
        indices.iter().for_each(|&index| chosen.extend(self.get(index)));
        chosen
    }

    /// One coordinate of every point.
    pub(crate) fn coordinate(&self, axis: usize) -> Vec<f64> {
        self.iter().map(|point| point[axis]).collect()
    }
}

/// The elements at some positions.
pub fn pick<T: Copy>(values: &[T], indices: &[usize]) -> Vec<T> {
    indices.iter().map(|&index| values[index]).collect()
}

/// Points with their log densities.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sample {
    pub points: Points,
    pub values: Vec<f64>,
}

impl Sample {
    pub fn empty(dimension: usize) -> Sample {
        Sample { points: Points::empty(dimension), values: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn append(&mut self, other: &Sample) {
        self.points.extend(other.points.as_slice());
        self.values.extend(&other.values);
    }

    pub fn range(&self, start: usize, count: usize) -> Sample {
        Sample { points: self.points.range(start, count), values: self.values[start..][..count].to_vec() }
    }

    pub fn select(&self, indices: &[usize]) -> Sample {
        Sample { points: self.points.select(indices), values: pick(&self.values, indices) }
    }

    /// Whether a loaded sample can be used in this dimension.
    pub fn fits(&self, dimension: usize) -> bool {
        self.points.dimension == dimension && self.points.len() == self.values.len()
    }
}
