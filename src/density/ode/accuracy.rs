//! How exact each state must be: to a share of its own size, whatever its units.
//!
//! That alone could not be met in four places, and each has its remedy here: a state that sets out
//! from zero, a jump in a rate that no stop foretold, a rate that is mere rounding, and underflow.

use super::equations::{Equations, State, evaluate};
use super::system::Use;
use crate::math::lanes::{Lane, Number, each};
use crate::math::simd;

/// A smaller value counts as zero. It leaves room to multiply by a rate without underflow.
pub const NEGLIGIBLE: f64 = 1e-200;
/// The least gain of a total that is held exact, as a share of the total. One whose differences are taken
/// has twice the digits.
const LEAST_GAIN: f64 = 1e-10;
const LEAST_DIFFERENCE: f64 = 1e-24;
/// Errors are averaged over no more states than this, so that none may pass its own tolerance over three times.
const MOST_AVERAGED: usize = 9;
/// Dopri5 is stable up to a step of 3.3 over the fastest rate. Accuracy alone keeps it well under the first of these; and
/// at a tolerance under the last, under the second. A fast state that follows a slow one holds it between the two.
const STIFF_STEP: [f64; 3] = [2.0, 0.8, 5e-5];
/// A state is racing if it moves by this share of its peak in an instant.
const RACING: f64 = 1e-3;
/// A state under this share of its peak counts as setting out from zero.
const EMPTY: f64 = 1e-6;
/// The share by which a rate may change over the look ahead. It is under 1, so that a rate cannot end unseen.
const MOST_DRIFT: f64 = 0.95;
/// The most that the look ahead is shortened. Each time divides it by a little more than the rates drifted,
/// within these bounds.
const MOST_SHORTENINGS: usize = 40;
const SHORTENING: [f64; 2] = [2.0, 1e3];
const MARGIN: f64 = 1.1;
/// Rounds with no state newly under way that end the look ahead: one to move the others, one to feel that.
const QUIET_ROUNDS: f64 = 2.0;
/// The nudge that measures how rates depend on the states' last digits, and the rounding errors in those digits.
const NUDGE: f64 = 1e-8;
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// The rounding errors of a rate that was found by cancellation, as a share of the largest that it has been.
const CANCELLED: f64 = 1e-14;
/// A state creeps if it moves by under this share in a step, which is exact enough whatever error is allowed.
const CREEPING: f64 = 0.1;

/// What is remembered of a state in order to judge its errors.
#[derive(Clone, Default)]
pub struct Scale {
    /// The largest size of its value and of its rate.
    pub peak: Lane,
    pub peak_rate: Lane,
    /// The size that it will soon have, while it sets out from zero.
    pub floor: Lane,
    /// Its change since the last output.
    pub gain: Lane,
    /// The rounding errors in its rate, where those have been found to matter.
    pub noise: Lane,
    /// A tolerance beside `atol`, once it has come to slide along a switch at zero, where it has no size of its own.
    pub atol: Lane,
    /// The error allowed in the latest step.
    pub allowed: Lane,
}

/// What a step is judged by, in each lane.
pub struct Standard {
    pub rtol: Lane,
    /// The time between the outputs on either side.
    pub gap: Lane,
    /// 1 where the floors still hold.
    pub is_setting_out: Lane,
    /// 1 where the step is so short that it may cross a jump.
    pub is_instant: Lane,
}

pub struct Verdict {
    /// The mean square of the errors over what is allowed. It is vast if any is NaN.
    pub squared_error: Lane,
    /// Above zero where stability, and not accuracy, is what limits Dopri5's step.
    pub stiffness: Lane,
}

#[inline(always)]
fn size(state: &State, scale: &Scale, usage: Use, gap: Lane, step: Lane) -> Lane {
    let size = state.value.abs().max((state.value + state.change).abs());
    match usage {
        Use::Plain => return size,
        Use::Unread => return f64::INFINITY.into(),
        Use::Total | Use::Differenced => {}
    }
    let least = size * if usage == Use::Total { LEAST_GAIN } else { LEAST_DIFFERENCE }.into();
    let gain = scale.gain.abs().plus_product(state.change.abs(), Lane::from(1.0).min(gap / step));
    state.trend.abs().if_positive(size, size.min(gain.max(least)))
}

simd! {
    pub fn judge(equations: &Equations, scales: &mut [Scale], standard: &Standard) -> Verdict {
        let (ode, step, one) = (equations.ode, equations.clock.step, Lane::from(1.0));
        let any_instant = standard.is_instant.any_positive();
        let [mut squares, mut slopes, mut places] = [Lane::ZERO; 3];
        for (i, scale) in scales.iter_mut().enumerate() {
            let state = &equations.states[i];
            let size = size(state, scale, ode.uses[i], standard.gap, step).max(scale.floor * standard.is_setting_out);
            let mut atol = scale.atol + (ode.options.atol + NEGLIGIBLE).into();
            if state.has_trend {
                atol = atol / one.max(state.factor);
            }
            let mut allowed = atol.plus_product(standard.rtol, size).plus_product(step, scale.noise);
            if any_instant {
                allowed = allowed + standard.is_instant.if_positive(jump_allowance(state, scale, step), Lane::ZERO);
            }
            scale.allowed = allowed;
            let weight = one / allowed;
            // The last term is NaN unless the step's end is finite.
            let error = (state.error * weight).plus_product(state.end + state.end_rate, Lane::ZERO);
            squares = squares.plus_product(error, error);
            slopes = slopes.plus_product(state.stiffness[0].abs(), weight);
            places = places.plus_product(state.stiffness[1].abs(), weight);
        }
        let mean = squares * (1.0 / scales.len().min(MOST_AVERAGED) as f64).into();
        let longest = (standard.rtol - STIFF_STEP[2].into()).if_positive(STIFF_STEP[0].into(), STIFF_STEP[1].into());
        Verdict { squared_error: Lane::from(f64::MAX).min(mean), stiffness: slopes - places * longest }
    }
}

/// No step across a jump in a rate has a small relative error. An instant one will do, if the state moves as
/// its rates on the two sides say, and was not already racing, as it is toward a pole.
#[inline(always)]
fn jump_allowance(state: &State, scale: &Scale, step: Lane) -> Lane {
    let (moved, before, after) = (state.end - state.value, step * state.rate, step * state.end_rate);
    let is_racing = before.abs() - scale.peak * RACING.into();
    let is_outside = (before.min(after) - moved).max(moved - before.max(after));
    is_racing.max(is_outside).if_positive(Lane::ZERO, (after - before).abs())
}

/// Those of `lanes` where the step takes state `i` under zero, though its rate at zero would not. A rate that
/// saturates, as x / (K + x) does, is the same on both sides of a thin layer there, so no stage shows an error.
#[inline(never)]
pub fn leaps_over_zero(equations: &mut Equations, i: usize, lanes: Lane) -> Lane {
    let state = &equations.states[i];
    let share = state.value / (state.value - state.end);
    equations.set_within(share);
    equations.slots()[i] = Lane::ZERO;
    evaluate(equations);
    (Lane::ZERO - equations.rates()[i]).if_positive(Lane::ZERO, lanes)
}

/// The lanes where some state is at or near zero.
pub fn setting_out(equations: &Equations, scales: &[Scale]) -> Lane {
    let mut lanes = Lane::ZERO;
    for (i, scale) in scales.iter().enumerate().filter(|(i, _)| equations.ode.uses[*i] != Use::Unread) {
        lanes = lanes.max(each!(l => f64::from(equations.states[i].value.0[l].abs() <= EMPTY * scale.peak.0[l])));
    }
    lanes
}

/// Gives each state that sets out from zero a floor: its size a short time ahead, from the first term of
/// its Taylor series. Returns that time, which is at most `ahead`, and so short that no rate doubles or ends,
/// and no state runs out.
///
/// The ninth state of a chain grows as t⁹, whose relative error in a first step is the same however short
/// that is. But its error only matters beside the size that it is about to have.
pub fn look_ahead(equations: &mut Equations, scales: &mut [Scale], mut lanes: Lane, mut ahead: Lane) -> Lane {
    let mut first_rates = vec![Lane::ZERO; scales.len()];
    for _ in 0..MOST_SHORTENINGS {
        let drift = first_terms(equations, scales, &mut first_rates, lanes, ahead);
        lanes = each!(l => if drift.0[l] <= MOST_DRIFT { 0.0 } else { lanes.0[l] });
        let shortening = Lane::from(SHORTENING[0]).max((drift * MARGIN.into()).min(SHORTENING[1].into()));
        ahead = lanes.if_positive(ahead / shortening, ahead);
        if !lanes.any_positive() {
            return ahead;
        }
    }
    scales.iter_mut().for_each(|scale| scale.floor = lanes.if_positive(Lane::ZERO, scale.floor));
    ahead
}

/// Fills the floors, and returns the largest share by which the rate of a state that is under way changes.
fn first_terms(
    equations: &mut Equations,
    scales: &mut [Scale],
    first_rates: &mut [Lane],
    lanes: Lane,
    ahead: Lane,
) -> Lane {
    equations.set_present();
    equations.set_time(ahead * 0.5.into());
    scales.iter_mut().for_each(|scale| scale.floor = lanes.if_positive(Lane::ZERO, scale.floor));
    let (mut rounds_left, mut drift, mut order) = (lanes * (QUIET_ROUNDS + 1.0).into(), Lane::ZERO, 0.0);
    while rounds_left.any_positive() {
        evaluate(equations);
        order += 1.0;
        let is_open = rounds_left;
        rounds_left = rounds_left - 1.0.into();
        for (i, scale) in scales.iter_mut().enumerate() {
            let (value, rate) = (equations.states[i].value, equations.rates()[i]);
            let (was_moving, reach) = (scale.floor, rate * ahead * (1.0 / order).into());
            let change = ((rate - first_rates[i]) / first_rates[i]).abs();
            let change = each!(l => if rate.0[l].is_finite() { if was_moving.0[l] > 0.0 { change.0[l] } else { 0.0 } } else { f64::INFINITY });
            // Rates may change abruptly where a state runs out, and be the same again beyond.
            let spent = (value.abs() - scale.peak * EMPTY.into()).if_positive(Lane::ZERO - reach / value, Lane::ZERO);
            drift = is_open.if_positive(drift.max(change).max(spent), drift);
            let sets_out = was_moving.if_positive(
                Lane::ZERO,
                is_open.if_positive(reach.abs() - value.abs().max(NEGLIGIBLE.into()), Lane::ZERO),
            );
            equations.slots()[i] = was_moving.if_positive(equations.slots()[i], value + reach);
            (scale.floor, first_rates[i]) =
                (sets_out.if_positive(reach.abs(), scale.floor), sets_out.if_positive(rate, first_rates[i]));
            rounds_left = sets_out.if_positive(QUIET_ROUNDS.into(), rounds_left);
        }
        rounds_left = (drift - MOST_DRIFT.into()).if_positive(Lane::ZERO, rounds_left);
    }
    drift
}

/// Finds the rounding errors in the rates of some lanes, and forgets those of the others. In the lanes that have
/// a `desperate` step, the rate of a state that only creeps may also be what is left of a cancellation.
pub fn measure_noise(equations: &mut Equations, scales: &mut [Scale], lanes: Lane, desperate: Lane) {
    equations.set_present();
    for (i, slot) in equations.slots().iter_mut().enumerate() {
        // Uneven shares, so that a difference of two states moves too.
        *slot = *slot * (1.0 - NUDGE * (1.0 + (i as f64 * std::f64::consts::SQRT_2).fract() + (i % 2) as f64)).into();
    }
    evaluate(equations);
    for (i, scale) in scales.iter_mut().enumerate() {
        let felt = (equations.rates()[i] - equations.states[i].rate).abs() * (ROUNDING / NUDGE).into();
        let state = &equations.states[i];
        let creeps =
            desperate.if_positive(state.value.abs() * CREEPING.into() - state.rate.abs() * desperate, Lane::ZERO);
        scale.noise =
            lanes.if_positive(creeps.if_positive(scale.peak_rate * CANCELLED.into(), Lane::ZERO).max(felt), Lane::ZERO);
    }
}
