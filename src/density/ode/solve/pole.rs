//! A rate that is infinite where a stretch begins, as a Weibull hazard of shape under 1 is.
//!
//! The equations see no time nearer to a stop than a few roundings. Under a rate like t^−0.8, a thousandth of
//! the whole change comes before that.

use super::Solve;
use crate::density::ode::equations::evaluate;
use crate::density::ode::system::Failure;
use crate::math::lanes::{Lane, Number};

/// The rates are compared at three times, each this many times as far from the stop as the last.
const SPACING: f64 = 1024.0;
/// A rate has a pole if it falls by the first factor over both spans, and the two falls agree within the second.
const FALL: f64 = 1.1;
const ALIKE: f64 = 2.0;
/// A step from a pole has some sixty times the error that its stages show, so `rtol` is multiplied by this.
const CAUTION: f64 = 0.02;
/// The share of a state that may be missed where the clock has no digits to come nearer, as at any stop but 0.
const TOLERATED: f64 = 3e-5;
/// The nearest time to 0, which leaves room for a rate to be its reciprocal.
const NEAREST: f64 = 1e-250;

/// Brings the first time as near to the stop as the rates need, in some lanes that are at one. Returns those
/// where it moved, and fails those where it cannot move far enough.
#[inline(never)]
pub fn approach(solve: &mut Solve, lanes: Lane) -> Lane {
    let (equations, n) = (&mut solve.equations, solve.scales.len());
    let margin = equations.clock.inside[0] - equations.clock.from;
    let mut rates = Vec::new();
    equations.set_present();
    for ahead in [1.0, SPACING, SPACING * SPACING] {
        equations.set_time(margin * ahead.into());
        evaluate(equations);
        rates.extend_from_slice(equations.rates());
        let falls = |i: usize| rates[i].abs() - equations.rates()[i].abs() * FALL.into();
        if ahead > 1.0 && !(0..n).any(|i| lanes.if_positive(falls(i), Lane::ZERO).any_positive()) {
            return Lane::ZERO;
        }
    }
    let mut moved = Lane::ZERO;
    for (lane, i) in lanes.lanes().flat_map(|lane| (0..n).map(move |i| (lane, i))) {
        let [first, second] = [0, n].map(|at| rates[at + i].0[lane] / rates[at + n + i].0[lane]);
        if !(first.min(second) > FALL && first.max(second) < ALIKE * first.min(second)) {
            continue;
        }
        let rtol = &mut solve.rtol.0[lane];
        *rtol = rtol.min((CAUTION * solve.equations.ode.options.rtol).max(f64::EPSILON / CAUTION));
        // The change grows as this power of the time.
        let (power, clock) = (1.0 - second.ln() / SPACING.ln(), &mut solve.equations.clock);
        let (from, margin) = (clock.from.0[lane], margin.0[lane]);
        let reach = (clock.to.0[lane] - from).min(solve.outputs.gap.0[lane]).max(margin);
        let missed = (rates[i].0[lane] * margin / power).abs();
        let share = missed / solve.equations.states[i].value.0[lane].abs().max(missed * (reach / margin).powf(power));
        let needed = margin * (*rtol / share).powf(1.0 / power);
        if power <= 0.0 || (from != 0.0 || needed < NEAREST) && share > TOLERATED {
            solve.fail(lane, Failure::Pole);
        } else if from == 0.0 && needed.max(NEAREST) < clock.inside[0].0[lane] {
            (clock.inside[0].0[lane], moved.0[lane]) = (needed.max(NEAREST), 1.0);
            (solve.grain.0[lane], solve.pace.opening.0[lane]) = (needed.max(NEAREST) / margin, needed.max(NEAREST));
        }
    }
    moved
}
