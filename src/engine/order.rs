//! Coordinates that stand for rising values, as the first of them and the gaps between the rest.
//!
//! To move one such coordinate moves every later value too, and no value can pass another. So a search works in their
//! **levels**: the coordinate that each value would have if it came first.

use crate::math::{elementary, stats};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The least gap, which keeps the coordinate of two equal levels finite.
const LEAST_GAP: f64 = f64::MIN_POSITIVE;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    pub axes: Range<usize>,
    /// Whether the values are bounded below and above.
    pub has_floor: bool,
    pub has_ceiling: bool,
}

impl Order {
    /// The gap that a coordinate gives. Under a ceiling it is in the log of the room that is left, so gaps add up.
    fn gap(&self, coordinate: f64) -> f64 {
        if self.has_ceiling { elementary::ln_1p_exp(coordinate) } else { coordinate.exp().min(f64::MAX.sqrt()) }
    }

    fn coordinate(&self, gap: f64) -> f64 {
        let gap = gap.max(LEAST_GAP);
        if self.has_ceiling { gap + (-(-gap).exp_m1()).ln() } else { gap.ln() }
    }

    /// Under a ceiling alone, the first coordinate grows downward.
    fn first_sign(&self) -> f64 {
        if self.has_ceiling && !self.has_floor { -1.0 } else { 1.0 }
    }

    /// The sum of the gaps up to a level.
    fn height(&self, level: f64) -> f64 {
        if self.has_floor { self.gap(level) } else { level }
    }

    fn level(&self, own: &mut [f64]) {
        own[0] *= self.first_sign();
        let mut height = self.height(own[0]);
        for value in &mut own[1..] {
            height += self.gap(*value);
            *value = if self.has_floor { self.coordinate(height) } else { height };
        }
    }

    fn unlevel(&self, own: &mut [f64]) {
        let levels = stats::sorted(own.iter().copied());
        own[0] = levels[0] * self.first_sign();
        for (value, pair) in own[1..].iter_mut().zip(levels.windows(2)) {
            *value = self.coordinate(self.height(pair[1]) - self.height(pair[0]));
        }
    }
}

/// A point with the coordinates of each order replaced by levels.
pub fn levelled(orders: &[Order], point: &[f64]) -> Vec<f64> {
    let mut point = point.to_vec();
    orders.iter().for_each(|order| order.level(&mut point[order.axes.clone()]));
    point
}

/// The way back, from levels in any order.
pub fn unlevelled(orders: &[Order], mut point: Vec<f64>) -> Vec<f64> {
    orders.iter().for_each(|order| order.unlevel(&mut point[order.axes.clone()]));
    point
}

pub fn all_fit(orders: &[Order], dimension: usize) -> bool {
    orders.iter().all(|order| !order.axes.is_empty() && order.axes.end <= dimension)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_level_moves_past_another_and_leaves_the_rest_in_place() {
        let logistic = |u: f64| 1.0 / (1.0 + (-u).exp());
        for (has_floor, has_ceiling) in [(false, false), (true, false), (false, true), (true, true)] {
            let values = |u: &[f64]| {
                let first = match (has_floor, has_ceiling) {
                    (false, false) => u[0],
                    (true, false) => u[0].exp(),
                    (false, true) => 1.0 - u[0].exp(),
                    (true, true) => logistic(u[0]),
                };
                let next = |x: f64, u: f64| x + if has_ceiling { (1.0 - x) * logistic(u) } else { u.exp() };
                [first, next(first, u[1]), next(next(first, u[1]), u[2])]
            };
            let (orders, point) = ([Order { axes: 0..3, has_floor, has_ceiling }], [0.3, -1.2, 0.7]);
            let mut levels = levelled(&orders, &point);
            levels[2] = levels[0] - 1.0;
            let (before, after) = (values(&point), values(&unlevelled(&orders, levels)));
            assert!(after[0] < before[0] && (after[1] - before[0]).abs() + (after[2] - before[1]).abs() < 1e-12);
        }
    }
}
