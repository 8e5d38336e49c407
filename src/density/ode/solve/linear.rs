//! Takes a linear system from stop to stop with no steps. A lane that fails here is solved again by steps.

use super::Solve;
use crate::density::ode::equations::evaluate;
use crate::density::ode::exponential::Ladder;
use crate::density::ode::jacobian::Jacobian;
use crate::density::ode::system::{Failure, Method, Ode, Use};
use crate::density::ode::{arithmetic, derive};
use crate::density::program::Program;
use crate::math::lanes::{Lane, Number, each};
use crate::math::simd;

/// The most states, since a rung costs their cube; and the most where each stop needs a new ladder.
const MOST_STATES: [usize; 2] = [20, 8];
/// Squaring errs by about this, times the time, times the norm.
const ERROR: f64 = 2.0 * f64::EPSILON;
/// A time this near to a multiple of the unit, as a share of itself, differs from it only by rounding.
const ROUNDING: f64 = 1e-13;
/// The most units in one move, which bounds the ladder's height.
const MOST_UNITS: f64 = 1e18;
/// A system is at rest if each rate is under this share of its flows.
const BALANCED: f64 = 64.0 * f64::EPSILON;

pub struct Linear<'a> {
    jacobian: &'a Jacobian,
    /// The memory of the Jacobian's formulas.
    memory: Vec<Lane>,
    ladder: Ladder,
    /// The time to the first output, of which the later ones are often multiples. The ladder counts in it.
    unit: f64,
    states: Vec<Lane>,
    is_stale: bool,
    /// The lanes that begin a stretch, and those that began theirs in balance. These stay, even where that is unstable.
    is_fresh: Lane,
    is_still: Lane,
}

impl<'a> Linear<'a> {
    /// `None` unless the rates are linear in the states, and change with the time only by jumps.
    pub fn of(ode: &'a Ode, program: &Program) -> Option<Linear<'a>> {
        let suits = ode.options.allows_closed_form
            && matches!(ode.options.method, Method::Auto | Method::Stiff)
            && ode.uses.len() <= MOST_STATES[usize::from(ode.reads_time)]
            && ode.triggers.is_empty()
            && !ode.has_smooth_input
            && !(ode.reads_time && ode.has_steady_state())
            && !ode.uses.contains(&Use::Differenced);
        let jacobian = suits.then(|| derive::jacobian(ode, program)).filter(|own| own.is_linear)?;
        let first = ode.times.iter().map(|time| time - ode.start).find(|gap| gap.is_normal());
        let (memory, ladder, states, is_fresh, is_still) = Default::default();
        Some(Linear {
            jacobian,
            memory,
            ladder,
            unit: first.unwrap_or(1.0),
            states,
            is_stale: true,
            is_fresh,
            is_still,
        })
    }
}

/// Reads the equations of each lane's present stretch.
#[inline(always)]
fn read_equations(solve: &mut Solve, linear: &mut Linear) {
    let (equations, affine) = (&mut solve.equations, &mut linear.ladder.affine);
    let Some(formulas) = &linear.jacobian.formulas else { return };
    if linear.memory.is_empty() {
        linear.memory = equations.prepare(formulas);
    }
    // At its ends, rounding may put a condition on either side.
    equations.set_time((equations.clock.to - equations.clock.from) * 0.5.into());
    equations.slots().fill(Lane::ZERO);
    evaluate(equations);
    linear.memory[equations.states.len()] = equations.interpreter.memory[equations.ode.time as usize];
    arithmetic::run(&formulas.steps, &formulas.body, &mut linear.memory, equations.interpreter.run);
    affine.entries.clear();
    let unit = Lane::from(linear.unit);
    affine.entries.extend(formulas.results.iter().map(|own| (own.row, own.column, linear.memory[own.at] * unit)));
    affine.inflows.clear();
    affine.inflows.extend(equations.rates().iter().map(|&rate| rate * unit));
    linear.ladder.reset();
}

simd! {
    /// Moves some lanes on by a time, and fails those for which that would be inexact.
    fn advance(solve: &mut Solve, linear: &mut Linear, lanes: Lane, time: Lane) {
        if std::mem::take(&mut linear.is_stale) {
            read_equations(solve, linear);
        }
        let time = time / linear.unit.into();
        let (whole, error) = (each!(l => time.0[l].round_ties_even()), linear.ladder.norm * ERROR.into() / solve.rtol);
        let time = ((time - whole).abs() - time * ROUNDING.into()).if_positive(time, whole);
        let is_exact = each!(l => f64::from((error.0[l] * time.0[l].max(1.0) < 1.0) & (time.0[l] <= MOST_UNITS)));
        (lanes - is_exact).lanes().for_each(|lane| solve.fail(lane, Failure::TooManySteps));
        linear.states.clear();
        linear.states.extend(solve.equations.states.iter().map(|state| state.value));
        if linear.is_fresh.any_positive() {
            let is_balanced = linear.ladder.affine.is_balanced(&linear.states, ERROR);
            linear.is_still.set_where(std::mem::take(&mut linear.is_fresh), is_balanced);
        }
        let (time, usable) = (linear.is_still.if_positive(Lane::ZERO, time), Lane::from(1.0) - error);
        linear.ladder.advance(&mut linear.states, (lanes * solve.live).if_positive(time, Lane::ZERO), usable);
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
pub fn march(solve: &mut Solve, linear: &mut Linear) {
    let ode = solve.equations.ode;
    (linear.is_stale, linear.is_fresh) = (linear.is_stale || ode.reads_time, solve.running);
    let mut now = solve.equations.clock.from;
    while solve.running.any_positive() {
        let (lanes, to) = (solve.running, solve.equations.clock.to);
        let next = to.min(solve.outputs.next_time(ode));
        advance(solve, linear, lanes, next - now);
        now.set_where(lanes, next);
        solve.outputs.write_present(&mut solve.equations, &mut solve.scales, solve.running, now);
        let arrived = (to - now).if_positive(Lane::ZERO, solve.running);
        if arrived.any_positive() {
            solve.arrive(arrived, false);
            (linear.is_stale, linear.is_fresh) = (ode.reads_time, arrived);
        }
    }
}

/// Doubles the time until the system rests, and writes that state.
pub fn rest(solve: &mut Solve, linear: &mut Linear) {
    let (mut moving, mut time) = (solve.live, linear.unit);
    while moving.any_positive() {
        advance(solve, linear, moving, time.into());
        let is_at_rest = linear.ladder.affine.is_balanced(&linear.states, BALANCED) * moving * solve.live;
        solve.outputs.write_present(&mut solve.equations, &mut solve.scales, is_at_rest, f64::INFINITY.into());
        (moving, time) = (moving * solve.live - is_at_rest, 2.0 * time);
    }
}
