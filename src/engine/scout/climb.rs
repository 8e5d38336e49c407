//! One scout: BFGS on finite differences, as a machine that asks for values.
//!
//! It keeps a square root of the inverse Hessian, the frame, and takes differences along the
//! frame's columns (Powell 1987; Coope 1989). So the differences are always on the local scale,
//! where they survive a solver's noise, and central ones rescale a badly scaled problem at once. A gradient, if there
//! is one, stands in for the forward differences between those.

use crate::engine::points::Points;
use crate::math::{dense, stats};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The length of a central and of a forward difference, in local standard deviations. Longer ones bear more noise but
/// are more biased, and a forward one's bias is of the first order.
const CENTRAL: f64 = 0.1;
const FORWARD: f64 = 0.02;
/// Central differences cost twice as much, so they are taken this often.
const CENTRAL_EVERY: usize = 4;
/// A gain in log density that no longer matters: it changes a mode's mass by 1%.
const SETTLED: f64 = 0.01;

#[derive(Clone, Serialize, Deserialize)]
pub struct Climb {
    pub position: DVector<f64>,
    pub value: f64,
    pub frame: DMatrix<f64>,
    /// The gradient in the frame's coordinates.
    slope: DVector<f64>,
    /// The multiple of `slope` last stepped by; 0 if there is no step to learn from.
    stepped: f64,
    stage: Stage,
    iterations: usize,
    stalls: usize,
    /// Whether the latest slope is from central differences.
    exact: bool,
    /// The value at which the frame was last turned to its principal axes.
    checked: Option<f64>,
    /// The height of the stop that it hopped from, or −∞.
    pub parent: f64,
    has_gradients: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Stage {
    /// The value where it is, which it knows only roughly.
    Height,
    Slope {
        central: bool,
    },
    /// `best` is the best multiple of the slope so far, with its value.
    Line {
        length: f64,
        trials: usize,
        best: (f64, f64),
    },
}

/// Why a scout stopped.
#[derive(Clone, Copy, PartialEq)]
pub enum Arrival {
    /// The gradient vanishes.
    Peak,
    /// The ground is nearly level, as along a ridge.
    Ridge,
    /// It could get no higher, though the ground is not level: a wall, a step or a funnel.
    Stuck,
}

impl Climb {
    pub fn new(position: &[f64], value: f64, frame: DMatrix<f64>, has_gradients: bool) -> Climb {
        let (position, slope) = (DVector::from_column_slice(position), DVector::zeros(position.len()));
        Climb {
            position,
            value,
            frame,
            slope,
            stepped: 0.0,
            stage: Stage::Slope { central: true },
            iterations: 0,
            stalls: 0,
            exact: false,
            checked: None,
            parent: f64::NEG_INFINITY,
            has_gradients,
        }
    }

    /// The same, if its value must be found again.
    pub fn unsure(self) -> Climb {
        Climb { stage: Stage::Height, ..self }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        [self.position.len(), self.slope.len(), self.frame.nrows(), self.frame.ncols()] == [dimension; 4]
    }

    /// Whether it has just moved, and so may have reached a known mode.
    pub fn has_moved(&self) -> bool {
        matches!(self.stage, Stage::Slope { .. })
    }

    pub fn needs_gradient(&self) -> bool {
        self.has_gradients && matches!(self.stage, Stage::Slope { central: false })
    }

    /// The differences that it takes along each column of its frame.
    fn differences(&self) -> &'static [f64] {
        match self.stage {
            Stage::Slope { central: true } => &[CENTRAL, -CENTRAL],
            Stage::Slope { central: false } if !self.has_gradients => &[FORWARD],
            _ => &[],
        }
    }

    /// How many points it asks for.
    pub fn count(&self) -> usize {
        (self.differences().len() * self.position.len()).max(1)
    }

    pub fn ask(&self) -> Points {
        let (n, position) = (self.position.len(), self.position.as_slice());
        let mut points = Vec::with_capacity(n * self.count());
        match (self.stage, self.differences()) {
            (Stage::Line { length, .. }, _) => points.extend(&(&self.position + &self.frame * &self.slope * length)),
            (_, []) => points.extend(position),
            (_, lengths) => {
                for column in self.frame.as_slice().chunks_exact(n) {
                    for length in lengths {
                        points.extend(position.iter().zip(column).map(|(at, step)| at + step * length));
                    }
                }
            }
        }
        Points::from_rows(n, points)
    }

    /// Takes the values asked for, and any gradient. `scale` is the start's, and `summit` the best value of any scout.
    pub fn tell(&mut self, values: &[f64], gradient: &[f64], scale: &[f64], summit: f64) -> Option<Arrival> {
        match self.stage {
            Stage::Height if !values[0].is_finite() => Some(Arrival::Stuck),
            Stage::Height => {
                (self.value, self.stage) = (values[0], Stage::Slope { central: true });
                None
            }
            Stage::Slope { central } => self.take_slope(values, gradient, central, scale),
            Stage::Line { length, trials, best } => self.take_trial(values[0], length, trials + 1, best, summit),
        }
    }

    /// The largest part of a step, against the start's scale and the distance already covered.
    fn stride(&self, step: &[f64], scale: &[f64]) -> f64 {
        /// The share of a coordinate's size that adds to its scale, so that a far mode is reached in geometric steps.
        /// Past the second number of scales they stop growing, so that a runaway cannot overflow.
        const COVERED_SHARE: f64 = 0.5;
        const MAX_COVERED: f64 = 1e8;

        step.iter()
            .zip(scale)
            .zip(&self.position)
            .map(|((step, scale), at)| step.abs() / (scale + at.abs().min(MAX_COVERED * scale) * COVERED_SHARE))
            .fold(0.0, f64::max)
    }

    fn take_slope(&mut self, values: &[f64], gradient: &[f64], central: bool, scale: &[f64]) -> Option<Arrival> {
        /// The longest column of the frame, in strides. On level ground it would otherwise grow without end.
        const MAX_COLUMN: f64 = 4.0;
        /// Stretches within about threefold leave the frame near enough to trust the gain that it promises.
        const SETTLED_STRETCH: Range<f64> = 0.3..3.0;
        /// The promised gain at a peak. Along a curved ridge the promise is small long before the top, hence the
        /// margin.
        const AT_PEAK: f64 = 0.02 * SETTLED;

        let (mut step, mut old) = (&self.slope * self.stepped, self.slope.clone());
        let mut settled_frame = true;
        for axis in 0..self.position.len() {
            let (slope, stretch) = if central {
                central_difference(values[2 * axis] - self.value, values[2 * axis + 1] - self.value)
            } else {
                let slope = match self.has_gradients {
                    true => stats::dot(self.frame.column(axis).as_slice(), gradient),
                    // The frame has curvature near 1, so most of a forward difference's bias is known.
                    false => (values[axis] - self.value) / FORWARD + 0.5 * FORWARD,
                };
                (if slope.is_finite() { slope } else { 0.0 }, 1.0)
            };
            let stretch = stretch.min(MAX_COLUMN / self.stride(self.frame.column(axis).as_slice(), scale));
            settled_frame &= SETTLED_STRETCH.contains(&stretch);
            self.frame.column_mut(axis).scale_mut(stretch);
            (self.slope[axis], old[axis], step[axis]) = (slope * stretch, old[axis] * stretch, step[axis] / stretch);
        }
        self.learn_curvature(&step, &(old - &self.slope));
        self.exact = central;
        let promised = 0.5 * self.slope.norm_squared();
        if !promised.is_finite() || !self.frame.iter().all(|value| value.is_finite()) {
            return Some(Arrival::Stuck);
        }
        if promised < AT_PEAK && central && settled_frame {
            // Down a funnel the columns can fall into line, and hide the slope across them. Among the frame's principal
            // axes, one is that slim direction, and is stretched again.
            let is_unchecked = self.checked.is_none_or(|checked| self.value > checked + SETTLED);
            let relative = DMatrix::from_fn(scale.len(), scale.len(), |i, j| self.frame[(i, j)] / scale[i]);
            if is_unchecked && let Some((_, axes)) = dense::eigen(relative.tr_mul(&relative)) {
                self.frame = &self.frame * axes;
                (self.checked, self.stepped, self.stage) = (Some(self.value), 0.0, Stage::Slope { central: true });
                return None;
            }
            return Some(if values.iter().all(|value| value.is_finite()) { Arrival::Peak } else { Arrival::Stuck });
        }
        let length = (1.0 / self.stride((&self.frame * &self.slope).as_slice(), scale)).min(1.0);
        self.stage = Stage::Line { length, trials: 0, best: (0.0, self.value) };
        None
    }

    /// The BFGS update in product form: frame ← frame (I + s vᵀ).
    fn learn_curvature(&mut self, step: &DVector<f64>, change: &DVector<f64>) {
        /// The least cosine between a step and the slope's change. The update divides by their product, which below
        /// about the root of a float's precision is not to be trusted.
        const LEAST_COSINE: f64 = 1e-8;
        /// The least curvature along a step, so that one update stretches the frame about a hundredfold at most.
        const LEAST_CURVATURE: f64 = 1e-4;

        let (along, length) = (step.dot(change), step.norm_squared());
        if along > LEAST_COSINE * length.sqrt() * change.norm() && along > LEAST_CURVATURE * length {
            let v = step / (length * along).sqrt() - change / along;
            let moved = &self.frame * step;
            self.frame.ger(1.0, &moved, &v, 1.0);
            self.slope.axpy(step.dot(&self.slope), &v, 1.0);
        }
    }

    fn take_trial(
        &mut self,
        value: f64,
        length: f64,
        trials: usize,
        mut best: (f64, f64),
        summit: f64,
    ) -> Option<Arrival> {
        /// Trials along one line. Each takes a batch, and this many span several orders of magnitude.
        const MAX_TRIALS: usize = 7;
        /// A step that gains this share of a straight slope's gain is tried this many times as long. The top of its
        /// parabola then lies well beyond it.
        const NEARLY_STRAIGHT: f64 = 0.7;
        const LENGTHEN: f64 = 3.0;
        /// A failed step shrinks to its parabola's top, kept within these shares: the usual guards of backtracking.
        const SHORTEST_RETRY: f64 = 0.1;
        const LONGEST_RETRY: f64 = 0.5;
        /// The squared slope under which the ground is level: the top is then within one standard deviation.
        const LEVEL_SLOPE: f64 = 1.0;
        /// Further than the first number of nats below the best peak, a step must close this share of the gap,
        /// counted up to the last. Tuned: a greater share abandons more scouts that would have sped up.
        const NEAR_SUMMIT: f64 = 20.0;
        const SLOW_SHARE: f64 = 1e-3;
        const MAX_GAP: f64 = 1e3;
        /// What is left of the frame when even an exact slope led nowhere, and so was taken over too long a span.
        const SHRINK: f64 = 0.3;
        /// After so small a gain on level ground, central differences are taken to test for a peak.
        const NEARLY_THERE: f64 = 0.1 * SETTLED;
        /// Slow steps in a row that end a climb. It is over `CENTRAL_EVERY`, so that one of them has an exact slope.
        const MAX_STALLS: usize = 5;
        /// The most steps of a climb. BFGS needs about D to learn a quadratic; the rest is room for bends.
        const BASE_STEPS: usize = 80;
        const STEPS_PER_DIMENSION: usize = 4;

        // The gain as a share of what a straight slope would give: a half at the top of a parabola.
        let share = (value - self.value) / (length * self.slope.norm_squared());
        let (improved, lengthening) = (value > best.1, trials == 1 || length > best.0 && best.0 > 0.0);
        if improved {
            best = (length, value);
        }
        let next = match (improved, best.0 > 0.0) {
            (true, _) if lengthening && share > NEARLY_STRAIGHT => Some(LENGTHEN * length),
            (_, true) => None,
            (_, false) => Some(length * (0.5 / (1.0 - share)).max(SHORTEST_RETRY).min(LONGEST_RETRY)),
        };
        if let Some(length) = next.filter(|_| trials < MAX_TRIALS) {
            self.stage = Stage::Line { length, trials, best };
            return None;
        }
        let (gain, level) = (best.1 - self.value, self.slope.norm_squared() < LEVEL_SLOPE);
        self.position += &self.frame * &self.slope * best.0;
        (self.value, self.stepped) = (best.1, best.0);
        self.iterations += 1;
        // Far below the best peak, slow progress will never make up the gap.
        let slow = gain < SETTLED.max(SLOW_SHARE * (summit - self.value - NEAR_SUMMIT).min(MAX_GAP));
        self.stalls = if slow { self.stalls + 1 } else { 0 };
        if best.0 == 0.0 && self.exact {
            self.frame *= SHRINK;
        }
        let nearly_there = level && gain < NEARLY_THERE;
        self.stage =
            Stage::Slope { central: best.0 == 0.0 || nearly_there || self.iterations.is_multiple_of(CENTRAL_EVERY) };
        match (self.stalls >= MAX_STALLS, self.iterations >= BASE_STEPS + STEPS_PER_DIMENSION * self.position.len()) {
            (true, _) if level && best.0 > 0.0 => Some(Arrival::Ridge),
            (false, false) => None,
            _ => Some(Arrival::Stuck),
        }
    }
}

/// The slope along a column, and the stretch that gives it unit curvature, from the changes in
/// value a step ahead and behind.
fn central_difference(ahead: f64, behind: f64) -> (f64, f64) {
    /// The range of one stretch. A steep curvature is measured well, but one near zero may be only rounding.
    const LEAST_STRETCH: f64 = 1e-6;
    const MOST_STRETCH: f64 = 10.0;
    /// The stretch when one side has no density, and when neither has, so that later differences fit inside.
    const BESIDE_WALL: f64 = 0.5;
    const BETWEEN_WALLS: f64 = 0.1;

    match (ahead.is_finite(), behind.is_finite()) {
        (true, true) => (
            (ahead - behind) / (2.0 * CENTRAL),
            (CENTRAL / (ahead + behind).abs().sqrt()).clamp(LEAST_STRETCH, MOST_STRETCH),
        ),
        // Beside a wall, only a slope that leads away from it is of use.
        (true, false) => (ahead.max(0.0) / CENTRAL, BESIDE_WALL),
        (false, true) => (-behind.max(0.0) / CENTRAL, BESIDE_WALL),
        (false, false) => (0.0, BETWEEN_WALLS),
    }
}
