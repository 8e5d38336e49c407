//! Follows one coordinate from a peak across the whole start, and finds the crests on the way.
//!
//! Where crests stand so close that others may hide between its points, it looks again more finely.

use crate::engine::order::{self, Order};
use crate::engine::points::Points;
use crate::engine::start::Start;
use crate::math::stats;
use serde::{Deserialize, Serialize};

/// The start's quantiles that points are spaced between. More would follow the noise of its draws.
const KNOTS: usize = 32;
/// The nats by which the density must turn back to make a crest or a trough. Less could be a solver's noise.
const TURN: f64 = 0.3;
/// Turns within so many points of one another are not yet resolved.
const CROWDED: usize = 2;
/// The most points. They resolve a few thousand crests, and bound the cost where crests never end, as in chaos.
const MOST_POINTS: usize = 12_000;
/// Past the start, each point is this many times as far from the peak as the last, up to so many of the start's widths.
const RATIO: f64 = 1.5;
const REACH: f64 = 100.0;
/// It goes on there while the density rises, or is within this many nats of the peak, as under heavy tails.
const EMPTY: f64 = 25.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Sweep {
    /// It is in the levels of any such order.
    peak: Vec<f64>,
    order: Option<Order>,
    height: f64,
    axis: usize,
    /// The farthest from the peak that it may go.
    reach: f64,
    /// Rising places along the coordinate, each with its value.
    line: Vec<(f64, f64)>,
    wanted: Vec<f64>,
}

impl Sweep {
    /// A sweep that begins with `count` points, at evenly spaced quantiles of the start. `offset`, from 0 to 1, shifts
    /// them all. Given the axis's order, it moves that one value of it, and not the later ones too.
    pub fn new(
        (peak, height): (&[f64], f64),
        (axis, order): (usize, Option<&Order>),
        start: &Start,
        count: usize,
        offset: f64,
    ) -> Sweep {
        let order = order.cloned();
        let levelled = |point: &[f64]| order::levelled(order.as_slice(), point);
        let place = |draw: &[f64]| if order.is_some() { levelled(draw)[axis] } else { draw[axis] };
        let (peak, sorted) = (levelled(peak), stats::sorted(start.pool().iter().map(place)));
        let knots: Vec<f64> = (0..=KNOTS).map(|at| stats::quantile(&sorted, at as f64 / KNOTS as f64)).collect();
        let within = (0..count).map(|at| stats::quantile(&knots, (at as f64 + offset) / count as f64));
        let (wanted, reach) = (within.chain([knots[0], knots[KNOTS]]).collect(), REACH * (knots[KNOTS] - knots[0]));
        Sweep { line: vec![(peak[axis], height)], peak, order, height, axis, reach, wanted }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        order::all_fit(self.order.as_slice(), dimension)
            && self.peak.len() == dimension
            && self.axis < dimension
            && !self.line.is_empty()
            && !self.wanted.is_empty()
    }

    fn point(&self, place: f64) -> Vec<f64> {
        let mut point = self.peak.clone();
        point[self.axis] = place;
        order::unlevelled(self.order.as_slice(), point)
    }

    pub fn ask(&self) -> Points {
        Points::from_rows(self.peak.len(), self.wanted.iter().flat_map(|&place| self.point(place)).collect())
    }

    /// The crests and troughs, by their positions in the line, and whether each is a crest.
    fn turns(&self) -> Vec<(usize, bool)> {
        let (mut turns, mut extreme, mut is_rising) = (Vec::new(), 0, true);
        for (at, &(_, value)) in self.line.iter().enumerate() {
            let advance = if is_rising { value - self.line[extreme].1 } else { self.line[extreme].1 - value };
            if advance < -TURN {
                turns.push((extreme, is_rising));
                (extreme, is_rising) = (at, !is_rising);
            } else if advance > 0.0 {
                extreme = at;
            }
        }
        turns.extend(is_rising.then_some((extreme, true)));
        turns
    }

    /// Takes the values asked for, and says whether the sweep is finished.
    pub fn tell(&mut self, values: &[f64]) -> bool {
        self.line.extend(self.wanted.drain(..).zip(values.iter().copied()));
        self.line = stats::sorted_by(&self.line, |(place, _)| *place);
        let (line, last, origin) = (&self.line, self.line.len() - 1, self.peak[self.axis]);
        let mut is_split = vec![false; last];
        for pair in self.turns().windows(2).filter(|pair| pair[1].0 - pair[0].0 <= CROWDED) {
            is_split[pair[0].0.saturating_sub(1)..last.min(pair[1].0 + 1)].fill(true);
        }
        let gaps = line.windows(2).zip(is_split).filter(|(_, is_split)| *is_split).map(|(gap, _)| [gap[0].0, gap[1].0]);
        let middles = gaps.filter_map(|[low, high]| Some(low.midpoint(high)).filter(|at| low < *at && *at < high));
        let ends = [(line[0], line[1.min(last)]), (line[last], line[last.saturating_sub(1)])];
        let open = ends.into_iter().filter(|((_, end), (_, inner))| *end > inner.min(self.height - EMPTY));
        let offsets = open.map(|((place, _), _)| RATIO * (place - origin));
        let beyond = offsets.filter(|offset| (f64::MIN_POSITIVE..self.reach).contains(&offset.abs()));
        self.wanted = middles.chain(beyond.map(|offset| origin + offset)).collect();
        self.wanted.is_empty() || self.line.len() + self.wanted.len() > MOST_POINTS
    }

    /// The crests but for the peak's own, highest first.
    pub fn crests(&self) -> Vec<(Vec<f64>, f64)> {
        let (turns, origin) = (self.turns(), self.peak[self.axis]);
        let place = |turn: Option<&(usize, bool)>, otherwise: f64| turn.map_or(otherwise, |&(at, _)| self.line[at].0);
        let is_other = |&k: &usize| {
            let hill = place(turns[..k].last(), f64::NEG_INFINITY)..place(turns.get(k + 1), f64::INFINITY);
            turns[k].1 && !hill.contains(&origin)
        };
        let crests: Vec<(f64, f64)> = (0..turns.len()).filter(is_other).map(|k| self.line[turns[k].0]).collect();
        let highest = stats::sorted_by(&crests, |(_, value)| -value);
        highest.into_iter().map(|(place, value)| (self.point(place), value)).collect()
    }
}
