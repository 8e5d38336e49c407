//! The exact motion of y' = A y + b over any time, by scaling and squaring (Moler and Van Loan 2003).
//!
//! A ladder has a rung for each doubling of the time: the matrix that moves the states on by so much. Any time is some
//! rungs and a short rest, which Taylor's series covers. Where flows only feed the states that they enter, as among
//! compartments, squaring adds nothing negative. Every state is then right relative to its own size, however small.

use crate::math::lanes::{Lane, Number, each};
use std::ops::Range;

/// The lowest rung's time, times the norm of A, is at most this. So many terms of the series then leave only rounding,
/// with one more for each state, since that of a chain's last state begins so late.
const REACH: f64 = 0.25;
const TERMS: usize = 11;

/// The equations, with a number for each lane.
#[derive(Default)]
pub struct Affine {
    /// The row, column and value of each entry of A, row by row.
    pub entries: Vec<(usize, usize, Lane)>,
    pub inflows: Vec<Lane>,
}

/// Rung `k` moves the states on by the time 2^k × `lowest`. It has n + 1 columns, of which the last is b's share.
#[derive(Default)]
pub struct Ladder {
    pub affine: Affine,
    pub norm: Lane,
    lowest: f64,
    /// The time of each lane's own lowest rung. Those under it are copies of it, and are never used.
    floor: Lane,
    /// One after another. Those past the `height` are only room.
    rungs: Vec<Lane>,
    height: usize,
    /// The top rung's diagonal less 1. It keeps the digits of a slow state, which the diagonal would lose.
    losses: Vec<Lane>,
    spare: Vec<Lane>,
}

impl Affine {
    /// The change of `states` over a short time. `weight` is 1 if b counts, and otherwise 0.
    #[inline(always)]
    fn change(&self, states: &[Lane], weight: f64, time: Lane, spare: &mut [Lane], change: &mut [Lane]) {
        let (mut sum, mut next) = spare.split_at_mut(states.len());
        let (rates, mut entries) = (change, &self.entries[..]);
        for (i, rate) in rates.iter_mut().enumerate() {
            *rate = row_of(&mut entries, i, states, self.inflows[i] * weight.into());
            sum[i] = *rate;
        }
        // By Horner's rule, from the last term.
        for order in (2..=TERMS + states.len()).rev() {
            let (share, mut entries) = (time * (1.0 / order as f64).into(), &self.entries[..]);
            for (i, next) in next.iter_mut().enumerate() {
                *next = rates[i].plus_product(share, row_of(&mut entries, i, sum, Lane::ZERO));
            }
            std::mem::swap(&mut sum, &mut next);
        }
        for (change, &sum) in rates.iter_mut().zip(&*sum) {
            *change = sum * time;
        }
    }

    /// Above zero where every rate is under this share of the flows that it is the sum of.
    #[inline(always)]
    pub fn is_balanced(&self, states: &[Lane], share: f64) -> Lane {
        let (mut all, mut entries) = (Lane::from(1.0), &self.entries[..]);
        for (i, &inflow) in self.inflows.iter().enumerate() {
            let (mut net, mut gross) = (inflow, inflow.abs());
            while let Some((_, column, value)) = entries.first().filter(|(row, ..)| *row == i) {
                let flow = *value * states[*column];
                (net, gross, entries) = (net + flow, gross + flow.abs(), &entries[1..]);
            }
            all = each!(l => if net.0[l].abs() <= share * gross.0[l] { all.0[l] } else { 0.0 });
        }
        all
    }
}

/// Takes row `i` off the front of some entries, and adds its product with a vector to `sum`.
#[inline(always)]
fn row_of(entries: &mut &[(usize, usize, Lane)], i: usize, vector: &[Lane], mut sum: Lane) -> Lane {
    while let [(row, column, value), rest @ ..] = entries
        && *row == i
    {
        (sum, *entries) = (sum.plus_product(*value, vector[*column]), rest);
    }
    sum
}

/// Row `i` of a rung's first n columns, times a vector, added to `sum`.
#[inline(always)]
fn row_times(rung: &[Lane], i: usize, vector: &[Lane], mut sum: Lane) -> Lane {
    let n = vector.len();
    for k in 0..n {
        sum = sum.plus_product(rung[k * n + i], vector[k]);
    }
    sum
}

impl Ladder {
    /// Begins again for the equations now in `affine`. Whole times need the fewest rungs.
    #[inline(always)]
    pub fn reset(&mut self) {
        self.spare.clear();
        self.spare.resize(3 * self.affine.inflows.len(), Lane::ZERO);
        for &(row, _, value) in &self.affine.entries {
            self.spare[row] = self.spare[row] + value.abs();
        }
        self.norm = self.spare.iter().fold(Lane::ZERO, |norm, sum| norm.max(*sum));
        let longest = Lane::from(1.0).min(Lane::from(REACH) / self.norm);
        // Rounded down to a power of 2, by dropping the fraction's bits.
        self.floor = each!(l => f64::from_bits(longest.0[l].to_bits() >> 52 << 52));
        self.height = 0;
    }

    /// Makes room for one more rung, and returns where it lies.
    fn add_rung(&mut self) -> Range<usize> {
        let size = self.affine.inflows.len() * (self.affine.inflows.len() + 1);
        self.height += 1;
        self.rungs.resize(self.rungs.len().max(self.height * size), Lane::ZERO);
        (self.height - 1) * size..self.height * size
    }

    fn time_of(&self, rung: usize) -> f64 {
        self.lowest * f64::from_bits(1f64.to_bits() + ((rung as u64) << 52))
    }

    /// Makes the lowest rung, for these lanes.
    #[inline(always)]
    fn found(&mut self, lanes: Lane) {
        let n = self.affine.inflows.len();
        self.lowest = lanes.lanes().map(|lane| self.floor.0[lane]).fold(1.0, f64::min);
        let (place, is_fed) = (self.add_rung(), self.affine.inflows.iter().any(|inflow| *inflow != Lane::ZERO));
        let (rung, (start, spare)) = (&mut self.rungs[place], self.spare.split_at_mut(n));
        rung[n * n..].fill(Lane::ZERO);
        self.losses.clear();
        for (j, column) in rung.chunks_exact_mut(n).enumerate().take(n + usize::from(is_fed)) {
            start.iter_mut().enumerate().for_each(|(i, own)| *own = f64::from(i == j).into());
            self.affine.change(start, f64::from(j == n), self.floor, spare, column);
            if let Some(diagonal) = column.get_mut(j) {
                self.losses.push(*diagonal);
                *diagonal = *diagonal + 1.0.into();
            }
        }
    }

    /// Adds the square of the top rung.
    #[inline(always)]
    fn heighten(&mut self) {
        let (n, waiting, place) =
            (self.losses.len(), self.floor - self.time_of(self.height - 1).into(), self.add_rung());
        let (top, rung) = self.rungs[place.start - place.len()..place.end].split_at_mut(place.len());
        // Two columns at a time, which halves the reading of the matrix.
        for j in (0..n + 1).step_by(2) {
            let (first, second) = (j.min(n - 1) * n, (j + 1).min(n) * n);
            for i in 0..n {
                let (mut left, mut right) = (Lane::ZERO, if second == n * n { top[second + i] } else { Lane::ZERO });
                for k in 0..n {
                    let entry = top[k * n + i];
                    (left, right) =
                        (left.plus_product(entry, top[first + k]), right.plus_product(entry, top[second + k]));
                }
                (rung[first + i], rung[second + i]) = (left, right);
            }
        }
        for i in 0..n {
            let (loss, entry) = (self.losses[i], &mut rung[i * n + i]);
            let mut new = loss * (loss + 2.0.into());
            for k in (0..n).filter(|&k| k != i) {
                new = new.plus_product(top[k * n + i], top[i * n + k]);
            }
            let is_near_one = Lane::from(0.5) - new.abs();
            *entry = is_near_one.if_positive(new + 1.0.into(), *entry);
            self.losses[i] = waiting.if_positive(loss, is_near_one.if_positive(new, *entry - 1.0.into()));
        }
        if waiting.any_positive() {
            for at in 0..rung.len() {
                rung[at].set_where(waiting, top[at]);
            }
        }
    }

    /// Moves each lane's states on by its own time. `usable` has every lane that may be moved before the next reset.
    #[inline(always)]
    pub fn advance(&mut self, states: &mut [Lane], mut time: Lane, usable: Lane) {
        let n = states.len();
        let longest = each!(l => if time.0[l] >= self.floor.0[l] { time.0[l] } else { 0.0 });
        let longest = longest.0.into_iter().fold(0.0, f64::max);
        if longest > 0.0 && self.height == 0 {
            self.found(usable);
        }
        while longest > 0.0 && self.time_of(self.height) <= longest {
            self.heighten();
        }
        let mut span = self.time_of(self.height);
        for rung in self.rungs[..self.height * n * (n + 1)].rchunks_exact(n * (n + 1)) {
            span *= 0.5;
            let lanes = each!(l => f64::from((time.0[l] >= span) & (self.floor.0[l] <= span)));
            if lanes.any_positive() {
                time = time - lanes * span.into();
                let before = &mut self.spare[..n];
                before.copy_from_slice(states);
                for (i, state) in states.iter_mut().enumerate() {
                    state.set_where(lanes, row_times(rung, i, before, rung[n * n + i]));
                }
            }
        }
        if time.any_positive() {
            let (change, spare) = self.spare.split_at_mut(n);
            self.affine.change(states, 1.0, time, spare, change);
            for i in 0..n {
                states[i].set_where(time, states[i] + change[i]);
            }
        }
    }
}
