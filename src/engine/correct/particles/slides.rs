//! Long moves of one coordinate, or of a few that go together, by the gap between two particles (ter Braak 2006).
//!
//! Where the data only bounds a parameter, the posterior is a plateau. A Gaussian covers its corners thinly, so neither
//! jumps nor steps fill them. A slide needs no proposal, and crosses a plateau at once.

use crate::engine::points::Points;
use crate::math::{Generator, dense, stats};
use nalgebra::DMatrix;
use rand::RngExt;
use std::ops::Range;

/// A coordinate takes along those whose correlation with it passes a number drawn from this range. Past 1, it goes alone.
const COMPANY: Range<f64> = 0.4..1.4;

pub struct Slides {
    /// Where other particles were. They stay the same through a round, which keeps the move reversible.
    others: Points,
    correlations: DMatrix<f64>,
}

impl Slides {
    pub fn new(others: Points) -> Slides {
        let (n, count) = (others.dimension(), others.len());
        let means: Vec<f64> = (0..n).map(|axis| stats::mean(&others.coordinate(axis))).collect();
        let centred = DMatrix::from_fn(n, count, |axis, at| others.get(at)[axis] - means[axis]);
        let scatter = dense::weighted_gram(&centred, &vec![1.0; count]);
        let correlations = scatter.map_with_location(|i, j, own| own / (scatter[(i, i)] * scatter[(j, j)]).sqrt());
        Slides { others, correlations }
    }

    /// Where a point would slide to.
    pub fn propose(&self, point: &[f64], generator: &mut Generator) -> Vec<f64> {
        let [from, to] = [(); 2].map(|()| self.others.get(generator.random_range(0..self.others.len())));
        let (leader, least) = (generator.random_range(0..point.len()), generator.random_range(COMPANY));
        let moves = |axis: usize| axis == leader || self.correlations[(axis, leader)].abs() > least;
        (0..point.len()).map(|axis| point[axis] + if moves(axis) { to[axis] - from[axis] } else { 0.0 }).collect()
    }
}
