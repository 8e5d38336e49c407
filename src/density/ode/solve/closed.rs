//! Takes a linear system from stop to stop with no steps, where each lane has stops of its own.

use super::Solve;
use crate::density::ode::jacobian::Formulas;
use crate::density::ode::linear::Linear;
use crate::density::ode::system::Failure;
use crate::math::lanes::{Lane, Number};
use crate::math::simd;

/// A system is at rest if each rate is under this share of its flows.
const BALANCED: f64 = 64.0 * f64::EPSILON;

pub struct Closed<'a> {
    pub linear: &'a mut Linear,
    pub formulas: &'a Formulas,
    /// Whether the equations of each lane's present stretch have been read.
    pub is_read: bool,
}

simd! {
    /// Moves some lanes on by a time, and fails those for which that would be inexact.
    fn advance(solve: &mut Solve, closed: &mut Closed, lanes: Lane, time: Lane) {
        let (equations, linear) = (&mut solve.equations, &mut *closed.linear);
        if !std::mem::replace(&mut closed.is_read, true) {
            // At its ends, rounding may put a condition on either side.
            equations.set_time((equations.clock.to - equations.clock.from) * 0.5.into());
            linear.read(equations.ode, closed.formulas, &mut equations.interpreter);
        }
        linear.states.iter_mut().zip(&equations.states).for_each(|(own, state)| *own = state.value);
        let lanes = lanes * solve.live;
        (lanes - linear.advance(lanes, time, solve.rtol)).lanes().for_each(|lane| solve.fail(lane, Failure::TooManySteps));
        for (i, &value) in linear.states.iter().enumerate() {
            solve.equations.states[i].value = value;
            solve.outputs.signs[i].observe_exact(value, solve.equations.ode);
            solve.scales[i].peak = solve.scales[i].peak.max(value.abs());
            if let Some([low, high]) = solve.ranges.get_mut(i) {
                (*low, *high) = (low.min(value), high.max(value));
            }
        }
    }
}

/// Goes on until every lane has reached the end of its leg, or failed.
pub fn march(solve: &mut Solve, closed: &mut Closed) {
    let ode = solve.equations.ode;
    (closed.is_read, closed.linear.is_fresh) = (closed.is_read && !ode.reads_time, solve.running);
    let mut now = solve.equations.clock.from;
    while solve.running.any_positive() {
        let (lanes, to) = (solve.running, solve.equations.clock.to);
        let next = to.min(solve.outputs.next_time(ode));
        advance(solve, closed, lanes, next - now);
        now.set_where(lanes, next);
        solve.outputs.write_present(&mut solve.equations, &mut solve.scales, solve.running, now);
        let arrived = (to - now).if_positive(Lane::ZERO, solve.running);
        if arrived.any_positive() {
            solve.arrive(arrived, false);
            (closed.is_read, closed.linear.is_fresh) = (!ode.reads_time, arrived);
        }
    }
}

/// Doubles the time until the system rests, and writes that state.
pub fn rest(solve: &mut Solve, closed: &mut Closed) {
    let (mut moving, mut time) = (solve.live, closed.linear.unit);
    while moving.any_positive() {
        advance(solve, closed, moving, time.into());
        let is_at_rest = closed.linear.ladder.affine.is_balanced(&closed.linear.states, BALANCED) * moving * solve.live;
        solve.outputs.write_present(&mut solve.equations, &mut solve.scales, is_at_rest, f64::INFINITY.into());
        (moving, time) = (moving * solve.live - is_at_rest, 2.0 * time);
    }
}
