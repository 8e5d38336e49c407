//! A step that takes a state under zero: it may have leapt over a thin layer, or met a switch that holds it there.

use super::Solve;
use crate::density::ode::accuracy::{self, Verdict};
use crate::math::lanes::{Lane, Number};

/// The squared error that a false leap over zero counts as, which about halves the step.
const LEAP_ERROR: f64 = 1e3;

/// Refuses the leaps, and lets each state that a switch pushes back slide along it.
#[inline(always)]
pub fn guard(solve: &mut Solve, lanes: Lane, is_instant: Lane, verdict: &mut Verdict) {
    let ode = solve.equations.ode;
    for (i, scale) in solve.scales.iter_mut().enumerate() {
        let state = &solve.equations.states[i];
        let under = solve.outputs.signs[i].goes_under(state, ode, scale) * lanes;
        // An instant may pass zero at a switch, so long as the state then falls no further.
        let has_halted = (Lane::ZERO - state.end_rate).if_positive(Lane::ZERO, is_instant);
        if ode.triggers.switches > 0 {
            let is_accepted = (verdict.squared_error - 1.0.into()).if_positive(Lane::ZERO, has_halted);
            let slides = under.if_positive(state.end_rate.if_positive(is_accepted, Lane::ZERO), Lane::ZERO);
            scale.atol = slides.if_positive(solve.rtol * scale.peak, scale.atol);
            solve.equations.is_sliding = solve.equations.is_sliding.max(slides);
        }
        let under = has_halted.if_positive(Lane::ZERO, under);
        if under.any_positive() {
            let (leaps, error) = (accuracy::leaps_over_zero(&mut solve.equations, i, under), verdict.squared_error);
            verdict.squared_error = leaps.if_positive(error.max(LEAP_ERROR.into()), error);
        }
    }
}
