//! A scout that is told residuals: Levenberg and Marquardt's method, as a machine that asks for values.
//!
//! The residuals' slopes give the curvature at once, which BFGS would need D steps to learn, and would have to learn
//! again at each bend. They also show how a step has left a curved valley, so that one more value can bring it back
//! (as in the geodesic acceleration of Transtrum and Sethna, 2012). Lengths are in the start's scales.

use super::climb::Arrival;
use crate::engine::points::Points;
use crate::math::dense;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// The length of a difference: so short that an ODE's solver takes the same steps, whose errors then cancel. It is
/// shorter, down to the second number, where it would move the residuals by more than the third, relatively.
const NUDGE: f64 = 1e-5;
const LEAST_NUDGE: f64 = 1e-11;
const STRAIGHT: f64 = 1e-3;
/// The curvature that is added for the priors, of which the residuals say nothing. Their tails have less than 1.
const LEAST_DAMPING: f64 = 0.3;
/// The factor to which the damping of a step is found.
const DAMPING_STEP: f64 = 1.3;
const FIRST_RADIUS: f64 = 0.3;
/// A promised gain in log density that no longer matters.
const SETTLED: f64 = 0.005;
/// The shares of its promised gain over which a step is not bent, and the radius doubles; and under which it shrinks.
const AS_PROMISED: f64 = 0.75;
const GOOD: f64 = 0.5;
const POOR: f64 = 0.15;
const SHRINK: f64 = 0.4;
/// The most bends of one step, failed steps from one place, and steps in all.
const MOST_BENDS: usize = 3;
const MOST_FAILURES: usize = 10;
const MOST_STEPS: usize = 300;
/// It ends if so many steps gain less than this many nats, or this share of its depth below the best peak less a margin.
const WINDOW: usize = 5;
const SLOW: f64 = 0.02;
const NEAR_SUMMIT: f64 = 10.0;

#[derive(Clone, Serialize, Deserialize)]
struct Place {
    position: DVector<f64>,
    value: f64,
    residuals: DVector<f64>,
}

/// A step that is on trial.
#[derive(Clone, Serialize, Deserialize)]
struct Trial {
    damping: f64,
    straight: DVector<f64>,
    bent: DVector<f64>,
    /// The value after each bend so far, and the best place among them if that is a gain.
    values: Vec<f64>,
    best: Option<Place>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Descent {
    /// Its residuals are empty until the first slopes come.
    now: Place,
    scale: DVector<f64>,
    nudges: DVector<f64>,
    /// The slopes of the residuals and of the value, and the curvature along each principal axis.
    slopes: DMatrix<f64>,
    gradient: DVector<f64>,
    curvatures: DVector<f64>,
    axes: DMatrix<f64>,
    radius: f64,
    trial: Option<Trial>,
    failures: usize,
    /// The value after each step.
    heights: Vec<f64>,
    /// As for a [`super::climb::Climb`].
    pub parent: f64,
}

impl Descent {
    pub fn new(position: &[f64], value: f64, scale: &[f64], parent: f64) -> Descent {
        let n = position.len();
        Descent {
            now: Place { position: DVector::from_column_slice(position), value, residuals: DVector::zeros(0) },
            scale: DVector::from_column_slice(scale),
            nudges: DVector::from_element(n, NUDGE),
            slopes: DMatrix::zeros(0, n),
            gradient: DVector::zeros(n),
            curvatures: DVector::zeros(n),
            axes: DMatrix::identity(n, n),
            radius: FIRST_RADIUS,
            trial: None,
            failures: 0,
            heights: Vec::new(),
            parent,
        }
    }

    pub fn fits(&self, dimension: usize) -> bool {
        let own = [&self.now.position, &self.scale, &self.nudges, &self.gradient, &self.curvatures];
        let tried = self.trial.iter().flat_map(|own| [&own.straight, &own.bent]);
        let best = self.trial.iter().filter_map(|own| Some(&own.best.as_ref()?.position));
        own.into_iter().chain(tried).chain(best).all(|vector| vector.len() == dimension)
            && [self.slopes.ncols(), self.axes.nrows(), self.axes.ncols()] == [dimension; 3]
            && (self.trial.is_none() || self.slopes.nrows() == self.now.residuals.len())
    }

    pub fn position(&self) -> &[f64] {
        self.now.position.as_slice()
    }

    pub fn value(&self) -> f64 {
        self.now.value
    }

    /// Whether it has just moved, and so wants slopes.
    pub fn has_moved(&self) -> bool {
        self.trial.is_none()
    }

    /// A square root of the covariance where it is.
    pub fn frame(&self) -> DMatrix<f64> {
        self.axes.map_with_location(|i, j, own| self.scale[i] * own / (self.curvatures[j] + 1.0).sqrt())
    }

    fn after(&self, step: &DVector<f64>) -> DVector<f64> {
        &self.now.position + step.component_mul(&self.scale)
    }

    pub fn ask(&self) -> Points {
        let n = self.scale.len();
        if let Some(trial) = &self.trial {
            return Points::from_rows(n, self.after(&trial.bent).data.into());
        }
        let mut points = Points::from_rows(n, self.position().repeat(n + usize::from(self.heights.is_empty())));
        (0..n).for_each(|axis| points.as_mut_slice()[axis * (n + 1)] += self.nudges[axis] * self.scale[axis]);
        points
    }

    /// Takes the values asked for, and each point's residuals. `summit` is the best value of any scout.
    pub fn tell(&mut self, values: &[f64], residuals: &[f64], summit: f64) -> Option<Arrival> {
        let residuals = DMatrix::from_column_slice(residuals.len() / values.len(), values.len(), residuals);
        if self.heights.is_empty() {
            let last = values.len() - 1;
            if !(values[last] + residuals.column(last).norm()).is_finite() {
                return Some(Arrival::Stuck);
            }
            (self.now.value, self.now.residuals) = (values[last], residuals.column(last).into());
            self.heights.push(self.now.value);
        }
        match self.trial.take() {
            _ if residuals.nrows() != self.now.residuals.len() || residuals.is_empty() => Some(Arrival::Stuck),
            Some(trial) => self.take_trial(trial, values[0], residuals.column(0).into(), summit),
            None => self.take_slopes(values, &residuals),
        }
    }

    fn take_slopes(&mut self, values: &[f64], residuals: &DMatrix<f64>) -> Option<Arrival> {
        let n = self.scale.len();
        (self.slopes, self.gradient, self.failures) = (DMatrix::zeros(residuals.nrows(), n), DVector::zeros(n), 0);
        let size = 1.0 + self.now.residuals.norm();
        for (axis, nudge) in self.nudges.iter_mut().enumerate() {
            let slopes = (residuals.column(axis) - &self.now.residuals) / *nudge;
            // The curvature is known, and so is a forward difference's bias.
            let slope = (values[axis] - self.now.value) / *nudge + 0.5 * *nudge * slopes.norm_squared();
            if slope.is_finite() {
                (self.gradient[axis], *nudge) = (slope, (STRAIGHT * size / slopes.norm()).clamp(LEAST_NUDGE, NUDGE));
                self.slopes.set_column(axis, &slopes);
            }
        }
        let Some((curvatures, axes)) = dense::eigen(self.slopes.tr_mul(&self.slopes)) else {
            return Some(Arrival::Stuck);
        };
        (self.curvatures, self.axes) = (curvatures.map(|own| own.max(0.0)), axes);
        let trial = self.trial.insert(self.aim()).clone();
        (trial.damping == LEAST_DAMPING && self.promise(&trial) < SETTLED).then_some(Arrival::Peak)
    }

    /// The step that a gradient calls for.
    fn solve(&self, gradient: &DVector<f64>, damping: f64) -> DVector<f64> {
        &self.axes * self.axes.tr_mul(gradient).zip_map(&self.curvatures, |slope, own| slope / (own + damping))
    }

    /// The best step within the radius.
    fn aim(&self) -> Trial {
        let (slopes, mut damping) = (self.axes.tr_mul(&self.gradient), LEAST_DAMPING);
        let length = |damping: f64| slopes.zip_map(&self.curvatures, |slope, own| slope / (own + damping)).norm();
        while length(damping) > self.radius && damping.is_finite() {
            damping *= DAMPING_STEP;
        }
        let straight = self.solve(&self.gradient, damping);
        Trial { damping, bent: straight.clone(), straight, values: Vec::new(), best: None }
    }

    fn promise(&self, trial: &Trial) -> f64 {
        self.gradient.dot(&trial.straight) - 0.5 * (&self.slopes * &trial.straight).norm_squared()
    }

    fn take_trial(&mut self, mut trial: Trial, value: f64, residuals: DVector<f64>, summit: f64) -> Option<Arrival> {
        let miss = &residuals - &self.now.residuals - &self.slopes * &trial.bent;
        let (bend, length) = (self.solve(&self.slopes.tr_mul(&miss), trial.damping), trial.straight.norm());
        if value > trial.best.as_ref().unwrap_or(&self.now).value && bend.norm().is_finite() {
            trial.best = Some(Place { position: self.after(&trial.bent), value, residuals });
        }
        let share = (trial.best.as_ref().unwrap_or(&self.now).value - self.now.value) / self.promise(&trial);
        let is_rising = value > trial.values.last().copied().unwrap_or(f64::NEG_INFINITY);
        if share < AS_PROMISED && is_rising && trial.values.len() < MOST_BENDS && bend.norm() < length {
            trial.bent = &trial.straight - bend;
            trial.values.push(value);
            self.trial = Some(trial);
            return None;
        }
        if share > GOOD {
            self.radius = self.radius.max(2.0 * length);
        } else if !(share > POOR) {
            self.radius = SHRINK * length;
        }
        let Some(best) = trial.best else {
            (self.trial, self.failures) = (Some(self.aim()), self.failures + 1);
            return (self.failures > MOST_FAILURES).then_some(Arrival::Stuck);
        };
        self.heights.push(best.value);
        self.now = best;
        let gain = self.heights.iter().rev().nth(WINDOW).map_or(f64::INFINITY, |before| self.now.value - before);
        let is_slow = gain < SLOW * (summit - self.now.value - NEAR_SUMMIT).max(1.0);
        (is_slow || self.heights.len() > MOST_STEPS).then_some(Arrival::Ridge)
    }
}
