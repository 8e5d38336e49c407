//! Notices a state that keeps growing or fading exponentially, so that the steps can follow its trend.

use super::equations::State;
use crate::math::lanes::{Lane, Number, each};

/// The most that the logarithmic slope may change for each factor of e, as a share of itself. An
/// oscillation's changes by 1 or more, and that of tᵖ by 1/p.
const STEADY: f64 = 0.1;
/// A step may cover this share of the factors of e so far. The states that this one feeds see it only at
/// the stages, so steps may grow long only as it grows negligible.
const LONGEST_SHARE: f64 = 0.75;
/// The most factors of e in one step, well short of overflow.
const LONGEST: f64 = 200.0;

#[derive(Clone, Default)]
pub struct Trend {
    /// The slope of the state's logarithm over the last step, and that step's length.
    slope: Lane,
    step: Lane,
    /// The factors of e for which that slope has held.
    run: Lane,
}

impl Trend {
    /// Takes in a step that some lanes have taken. It is called before the state moves on.
    #[inline(always)]
    pub fn observe(&mut self, state: &State, step: Lane, lanes: Lane) {
        // ln(1 + change / value), as the series of 2 atanh. Unlike the rate, it is not upset by stiffness.
        let rate = state.change / (step * state.value.plus_product(state.change, 0.5.into()));
        let square = (rate * step) * (rate * step);
        let series =
            Lane::from(1.0).plus_product(square, Lane::from(1.0 / 12.0).plus_product(square, (1.0 / 80.0).into()));
        let slope = state.trend + rate * series;
        let (size, span) = (slope.abs(), (slope.abs() * step.max(self.step)).min(1.0.into()));
        let margin = size * span * STEADY.into() - (slope - self.slope).abs();
        self.run.set_where(lanes, margin.if_positive(self.run.plus_product(size, step), Lane::ZERO));
        self.slope.set_where(lanes, slope);
        self.step.set_where(lanes, step);
    }

    /// Trusts the trend less after a failed step, or not at all after an event.
    #[inline(always)]
    pub fn doubt(&mut self, lanes: Lane, kept: f64) {
        self.run.set_where(lanes, self.run * kept.into());
    }

    /// Gives the state its trend in those lanes where that has held for `least` factors of e. Returns the
    /// longest step that it allows.
    #[inline(always)]
    pub fn apply(&self, state: &mut State, lanes: Lane, least: f64) -> Lane {
        let is_on = each!(l => f64::from((self.run.0[l] > least) & (lanes.0[l] > 0.0) & (state.value.0[l] != 0.0)));
        (state.trend, state.has_trend) = (is_on.if_positive(self.slope, Lane::ZERO), is_on.any_positive());
        if !state.has_trend {
            return f64::INFINITY.into();
        }
        is_on
            .if_positive((self.run * LONGEST_SHARE.into()).min(LONGEST.into()) / self.slope.abs(), f64::INFINITY.into())
    }
}
