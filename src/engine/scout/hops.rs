//! Searches on where few descents reach the top, as among the many local optima of a large ODE.
//!
//! A stop there often fits some of the data and misses the rest. So most later scouts hop: they start from one of the
//! best stops, with some of its coordinates drawn afresh (Wales and Doye 1997).
//!
//! Among rising values, such a stop may also have a good value in the wrong place, which no climb can change. So on
//! rugged ground some hops keep all but one of those values, and put a fresh one anywhere among them.

use super::Scout;
use super::known::highest_peak;
use crate::engine::order;
use crate::engine::points::Points;
use crate::math::{Generator, stats};
use rand::RngExt;

/// Stops within so many nats are of one height. A scout that hopped from such a stop confirms nothing.
pub const SAME_HEIGHT: f64 = 3.0;
/// The ground is judged after so many scouts. It is deceptive if under this share of them have reached the top.
const JUDGED_AFTER: usize = 8;
const DOMINANT: f64 = 0.4;
/// The scouts that must then find no clearly higher stop: this many over the square of that share, up to the second
/// number, and as many as it took to find the top. Tuned: more find rarer peaks, and slow every such fit.
const PATIENCE: [f64; 2] = [4.0, 300.0];
/// The scouts that must reach the top.
const CONFIRMATIONS: usize = 3;
/// The share of scouts that hop, and the stops that they hop from, the highest most often. Those are a nat apart.
const HOPPING: f64 = 0.7;
const PARENTS: f64 = 10.0;
const APART: f64 = 1.0;
/// The range of the share of coordinates that are drawn afresh.
const REDRAWN: std::ops::Range<f64> = 0.1..0.5;
/// The share of scouts that renew one value of an order. Most stay fair draws, by which the ground is judged.
const RENEWING: f64 = 0.3;

/// The coordinates of a stop that a hop keeps, with their values. It leaves at least one out.
fn some_coordinates(stop: &[f64], generator: &mut Generator) -> Vec<(usize, f64)> {
    let (share, surely) = (generator.random_range(REDRAWN), generator.random_range(0..stop.len()));
    stop.iter().copied().enumerate().filter(|&(axis, _)| axis != surely && !generator.random_bool(share)).collect()
}

impl Scout {
    fn at_top(&self) -> usize {
        let floor = highest_peak(&self.modes) - SAME_HEIGHT;
        self.modes.iter().filter(|mode| mode.peak > floor).map(|mode| mode.arrivals).sum()
    }

    fn ended(&self) -> usize {
        self.sent.saturating_sub(self.jobs.iter().filter(|job| job.is_scout()).count())
    }

    fn share_at_top(&self) -> f64 {
        self.at_top() as f64 / self.ended() as f64
    }

    pub(super) fn is_deceptive(&self) -> bool {
        self.has_residuals() && self.ridge.is_none() && self.ended() >= JUDGED_AFTER && self.share_at_top() < DOMINANT
    }

    pub(super) fn is_top_lonely(&self) -> bool {
        self.has_residuals() && self.ended() >= JUDGED_AFTER && self.at_top() < CONFIRMATIONS
    }

    /// Notes when the top last rose.
    pub(super) fn note_record(&mut self) {
        let top = highest_peak(&self.modes);
        if top > self.record.0 + SAME_HEIGHT {
            self.record = (top, self.ended());
        }
    }

    /// How many more scouts deceptive ground calls for.
    pub(super) fn hops_lacking(&self) -> usize {
        if !self.is_deceptive() || self.is_spent() {
            return 0;
        }
        let patience = (PATIENCE[0] / self.share_at_top().powi(2)).min(PATIENCE[1]) as usize;
        let due = if self.is_top_lonely() { usize::MAX } else { self.record.1 + patience.max(self.record.1) };
        due.saturating_sub(self.sent)
    }

    /// Makes some of the pools of draws into hops. Returns the height that each pool's scout comes from.
    pub(super) fn hop(&self, draws: &mut Points, pools: usize, generator: &mut Generator) -> Vec<f64> {
        let (n, mut heights) = (self.dimension(), vec![f64::NEG_INFINITY; pools]);
        let can_renew =
            (self.is_rugged || self.is_deceptive()) && !self.start.orders.is_empty() && self.ridge.is_none();
        if !self.is_deceptive() && !can_renew {
            return heights;
        }
        let mut parents = stats::sorted_by(&self.modes.iter().collect::<Vec<_>>(), |mode| -mode.peak);
        parents.dedup_by(|lower, higher| higher.peak - lower.peak < APART);
        let size = draws.len().div_ceil(pools);
        for (pool, height) in draws.as_mut_slice().chunks_mut(size * n).zip(&mut heights) {
            let rank = (generator.random::<f64>().powi(2) * PARENTS) as usize;
            let Some(parent) = parents.get(rank) else { continue };
            let (stop, fresh) = (parent.gaussian.mean.as_slice(), &pool[..n]);
            let kept = if can_renew && generator.random_bool(RENEWING) {
                self.renewed_order(stop, fresh, generator)
            } else if self.is_deceptive() && generator.random_bool(HOPPING) {
                some_coordinates(stop, generator)
            } else {
                continue;
            };
            for (axis, value) in kept {
                pool[axis..].iter_mut().step_by(n).for_each(|own| *own = value);
            }
            *height = parent.peak;
        }
        heights
    }

    /// The coordinates of one order at a stop, once one of its values has given way to one of a fresh draw's. What goes
    /// with each value is not known, so all other coordinates stay fresh.
    fn renewed_order(&self, stop: &[f64], fresh: &[f64], generator: &mut Generator) -> Vec<(usize, f64)> {
        let orders = &self.start.orders;
        let axes = &orders[generator.random_range(0..orders.len())].axes;
        let [old, new] = [(); 2].map(|()| generator.random_range(axes.clone()));
        let mut levels = order::levelled(orders, stop);
        levels[old] = order::levelled(orders, fresh)[new];
        let point = order::unlevelled(orders, levels);
        axes.clone().map(|axis| (axis, point[axis])).collect()
    }
}
