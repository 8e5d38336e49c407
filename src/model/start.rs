//! The points that a search starts from.

use super::Model;
use crate::compile::{Input, Output};
use crate::engine::{Order, Points};
use crate::{Error, Result};

/// Draws by which each reach is judged.
const TRIALS: usize = 32;
/// The ratio of one reach to the next, and the greatest. A search that starts within a hundredfold finds its way.
const REACH_STEP: f64 = 100.0;
const LONGEST_REACH: f64 = 1e30;
/// The gain in log density for which a start departs from the prior. Less could be chance.
const CLEAR_GAIN: f64 = 10.0;
/// One start in this many still comes from the whole range.
const WHOLE_EVERY: usize = 5;

/// Puts better points in the place of most starts.
fn mix<'a>(starts: &mut Points, better: impl Iterator<Item = &'a [f64]>) {
    let places = (0..starts.len()).filter(|at| (at + 1) % WHOLE_EVERY > 0);
    places.zip(better).for_each(|(at, point)| starts.set(at, point));
}

impl Model {
    pub(crate) fn start_points(&self, count: usize, seed: u64) -> Result<Points> {
        if let Some(sited) = &self.sited {
            return self.sited_starts(&sited.plain.start_points(count, seed)?, seed);
        }
        let mut starts = self.drawn_starts(count, seed)?;
        let inside = self.find_support(&starts, seed)?;
        mix(&mut starts, inside.iter().cycle());
        Ok(starts)
    }

    /// The same for a model in plain coordinates, with no search for its support.
    pub(super) fn drawn_starts(&self, count: usize, seed: u64) -> Result<Points> {
        if self.dimension() == 0 {
            return Err(Error::Model(format!(
                "{}: the model has no free parameter; declare one with `param`",
                self.source().name
            )));
        }
        let mut starts = Points::new(self.dimension(), self.starts_within(f64::INFINITY, count, seed)?)?;
        if let Some(reach) = self.best_reach(seed)? {
            mix(&mut starts, self.starts_within(reach, count, seed)?.chunks_exact(self.dimension()));
        }
        Ok(starts)
    }

    /// The coordinates of each `ordered` vector. Those with a vast range, or with bounds for each element, have other
    /// maps and are left out.
    pub(super) fn orders(&self) -> Vec<Order> {
        let (mut orders, mut first) = (Vec::new(), 0);
        for parameter in self.parameters() {
            let (end, n) = (first + parameter.coordinates.len(), parameter.quantity.shape.last().map_or(1, |n| *n));
            let has_one_range = parameter.bounds.iter().flatten().all(|bound| bound.iter().all(|own| *own == bound[0]));
            if parameter.map == "ordered" && n > 1 && has_one_range {
                let is_finite = |bound: &Option<Vec<f64>>| bound.iter().flatten().all(|own| own.is_finite());
                let [has_floor, has_ceiling] = parameter.bounds.each_ref().map(is_finite);
                orders.extend((first..end).step_by(n).map(|at| Order { axes: at..at + n, has_floor, has_ceiling }));
            }
            first = end;
        }
        orders
    }

    fn starts_within(&self, reach: f64, count: usize, seed: u64) -> Result<Vec<f64>> {
        Ok(self.program(Input::Start { reach }, Output::Unconstrained)?.0.outputs(&[], count, seed))
    }

    /// `uniform(-1e20, 1e20)` says nothing of a parameter's scale. This finds the one that the density likes best.
    fn best_reach(&self, seed: u64) -> Result<Option<f64>> {
        let widths = self.parameters().iter().filter_map(|parameter| parameter.vast_width);
        let Some(widest) = widths.reduce(f64::max) else { return Ok(None) };
        let best_value = |reach: f64| -> Result<f64> {
            let totals = self.totals(&self.starts_within(reach, TRIALS, seed)?);
            Ok(totals.into_iter().map(|total| total.log_density()).fold(f64::NEG_INFINITY, f64::max))
        };
        let mut best = (None, best_value(f64::INFINITY)? + CLEAR_GAIN);
        let reaches = std::iter::successors(Some(1.0), |reach| Some(reach * REACH_STEP));
        for reach in reaches.take_while(|&reach| reach < widest.min(LONGEST_REACH)) {
            let value = best_value(reach)?;
            if value > best.1 {
                best = (Some(reach), value);
            }
        }
        Ok(best.0)
    }
}
