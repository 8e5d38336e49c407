//! One scout: BFGS on finite differences, as a machine that asks for values.
//!
//! It keeps a square root of the inverse Hessian, the frame, and takes differences along the
//! frame's columns (Powell 1987; Coope 1989). So the differences are always on the local scale,
//! where they survive a solver's noise, and central ones rescale a badly scaled problem at once.

use crate::engine::points::Points;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// The length of a central and of a forward difference, in local standard deviations.
const CENTRAL: f64 = 0.1;
const FORWARD: f64 = 0.02;
/// Central differences cost twice as much, so they are taken this often.
const CENTRAL_EVERY: usize = 4;
const MAX_TRIALS: usize = 7;
/// A gain in log density that no longer matters.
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
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Stage {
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
    pub fn new(position: &[f64], value: f64, frame: DMatrix<f64>) -> Climb {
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
        }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        [self.position.len(), self.slope.len(), self.frame.nrows(), self.frame.ncols()] == [dimension; 4]
    }

    /// Whether it has just moved, and so may have reached a known mode.
    pub fn has_moved(&self) -> bool {
        matches!(self.stage, Stage::Slope { .. })
    }

    pub fn ask(&self) -> Points {
        let mut points = Points::empty(self.position.len());
        match self.stage {
            Stage::Slope { central } => {
                let lengths: &[f64] = if central { &[CENTRAL, -CENTRAL] } else { &[FORWARD] };
                for column in self.frame.column_iter() {
                    lengths.iter().for_each(|&length| points.extend((&self.position + column * length).as_slice()));
                }
            }
            Stage::Line { length, .. } => {
                points.extend((&self.position + &self.frame * &self.slope * length).as_slice())
            }
        }
        points
    }

    /// Takes the values asked for. `scale` is the start's, and `summit` the best value of any scout.
    pub fn tell(&mut self, values: &[f64], scale: &[f64], summit: f64) -> Option<Arrival> {
        match self.stage {
            Stage::Slope { central } => self.take_slope(values, central, scale),
            Stage::Line { length, trials, best } => self.take_trial(values[0], length, trials + 1, best, summit),
        }
    }

    /// The largest part of a step, against the start's scale and the distance already covered.
    fn stride(&self, step: &[f64], scale: &[f64]) -> f64 {
        step.iter()
            .zip(scale)
            .zip(&self.position)
            .map(|((step, scale), at)| step.abs() / (scale + at.abs().min(1e8 * scale) * 0.5))
            .fold(0.0, f64::max)
    }

    fn take_slope(&mut self, values: &[f64], central: bool, scale: &[f64]) -> Option<Arrival> {
        let (mut step, mut old) = (&self.slope * self.stepped, self.slope.clone());
        let mut settled_frame = true;
        for axis in 0..self.position.len() {
            let (slope, stretch) = if central {
                central_difference(values[2 * axis] - self.value, values[2 * axis + 1] - self.value)
            } else {
                // The frame has curvature near 1, so most of a forward difference's bias is known.
                (
                    Some((values[axis] - self.value) / FORWARD + 0.5 * FORWARD)
                        .filter(|slope| slope.is_finite())
                        .unwrap_or(0.0),
                    1.0,
                )
            };
            let stretch = stretch.min(4.0 / self.stride(self.frame.column(axis).as_slice(), scale));
            settled_frame &= (0.3..3.0).contains(&stretch);
            self.frame.column_mut(axis).scale_mut(stretch);
            (self.slope[axis], old[axis], step[axis]) = (slope * stretch, old[axis] * stretch, step[axis] / stretch);
        }
        self.learn_curvature(&step, &(old - &self.slope));
        self.exact = central;
        let promised = 0.5 * self.slope.norm_squared();
        if !promised.is_finite() || !self.frame.iter().all(|value| value.is_finite()) {
            return Some(Arrival::Stuck);
        }
        // Along a curved ridge the promise is small long before the top, hence the margin.
        if promised < 0.02 * SETTLED && central && settled_frame {
            return Some(if values.iter().all(|value| value.is_finite()) { Arrival::Peak } else { Arrival::Stuck });
        }
        let length = (1.0 / self.stride((&self.frame * &self.slope).as_slice(), scale)).min(1.0);
        self.stage = Stage::Line { length, trials: 0, best: (0.0, self.value) };
        None
    }

    /// The BFGS update in product form: frame ← frame (I + s vᵀ).
    fn learn_curvature(&mut self, step: &DVector<f64>, change: &DVector<f64>) {
        let (along, length) = (step.dot(change), step.norm_squared());
        if along > 1e-8 * length.sqrt() * change.norm() && along > 1e-4 * length {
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
        // The gain as a share of what a straight slope would give: a half at the top of a parabola.
        let share = (value - self.value) / (length * self.slope.norm_squared());
        let (improved, lengthening) = (value > best.1, trials == 1 || length > best.0 && best.0 > 0.0);
        if improved {
            best = (length, value);
        }
        let next = match (improved, best.0 > 0.0) {
            (true, _) if lengthening && share > 0.7 => Some(3.0 * length),
            (_, true) => None,
            (_, false) => Some(length * (0.5 / (1.0 - share)).max(0.1).min(0.5)),
        };
        if let Some(length) = next.filter(|_| trials < MAX_TRIALS) {
            self.stage = Stage::Line { length, trials, best };
            return None;
        }
        let (gain, level) = (best.1 - self.value, self.slope.norm_squared() < 1.0);
        self.position += &self.frame * &self.slope * best.0;
        (self.value, self.stepped) = (best.1, best.0);
        self.iterations += 1;
        // Far below the best peak, slow progress will never make up the gap.
        let slow = gain < SETTLED.max(1e-3 * (summit - self.value - 20.0).min(1e3));
        self.stalls = if slow { self.stalls + 1 } else { 0 };
        if best.0 == 0.0 && self.exact {
            self.frame *= 0.3;
        }
        let nearly_there = level && gain < 0.1 * SETTLED;
        self.stage =
            Stage::Slope { central: best.0 == 0.0 || nearly_there || self.iterations.is_multiple_of(CENTRAL_EVERY) };
        match (self.stalls >= 5, self.iterations >= 80 + 4 * self.position.len()) {
            (true, _) if level && best.0 > 0.0 => Some(Arrival::Ridge),
            (false, false) => None,
            _ => Some(Arrival::Stuck),
        }
    }
}

/// The slope along a column, and the stretch that gives it unit curvature, from the changes in
/// value a step ahead and behind.
fn central_difference(ahead: f64, behind: f64) -> (f64, f64) {
    match (ahead.is_finite(), behind.is_finite()) {
        (true, true) => {
            ((ahead - behind) / (2.0 * CENTRAL), (CENTRAL / (ahead + behind).abs().sqrt()).clamp(1e-6, 10.0))
        }
        // Beside a wall, only a slope that leads away from it is of use.
        (true, false) => (ahead.max(0.0) / CENTRAL, 0.5),
        (false, true) => (-behind.max(0.0) / CENTRAL, 0.5),
        (false, false) => (0.0, 0.1),
    }
}
