//! Solves an ODE for a block of points. A solve is right to its tolerance, or it fails.
//!
//! The lanes share only their arithmetic. Each has its own time, step, stops, method, sizes of states and
//! failure, so a point's solution is the same to the last bit whatever stands beside it.

mod accuracy;
mod agenda;
pub mod arithmetic;
mod cycle;
mod derive;
mod equations;
mod explicit;
mod exponential;
pub mod interpreter;
pub mod jacobian;
mod linear;
mod outputs;
mod pace;
pub mod signal;
mod solve;
mod steady;
mod stiff;
pub mod system;
mod trend;
mod watch;

pub use linear::Linear;

use crate::math::lanes::{LANES, Lane, Number, each};
use interpreter::Interpreter;
use solve::{Closed, Solve};
use system::{Failure, Ode};

/// No solve is loosened past this tolerance.
const LAXEST: f64 = 1e-3;

/// Writes the solution, with NaN in the lanes that were not solved, and returns why each of those failed.
/// `laxity` loosens its tolerance, unless it seeks a rest or a cycle.
#[inline(never)]
pub fn solve(ode: &Ode, laxity: f64, mut interpreter: Interpreter, linear: &mut Linear) -> [Option<Failure>; LANES] {
    let (wanted, len) = (interpreter.memory[ode.solved as usize], ode.times.len() * ode.uses.len());
    let (mut solved, mut failures) = (Lane::ZERO, [None; LANES]);
    if let Some(formulas) = linear::formulas(ode, interpreter.program) {
        let states = ode.states as usize..ode.states as usize + ode.uses.len();
        linear.begin(ode, formulas, &mut interpreter);
        solved = if linear::has_one_agenda(ode) {
            linear::march(linear, ode, formulas, &mut interpreter, wanted) * are_finite(ode, interpreter.memory)
        } else {
            let closed = Closed { linear, formulas, is_read: false };
            attempt(Solve::new(ode, interpreter.lent(), wanted, Some(closed)), 1.0).0
        };
        interpreter.memory[states].copy_from_slice(&linear.initial);
    }
    if solved != wanted {
        let stepped;
        (stepped, failures) = attempt(Solve::new(ode, interpreter.lent(), wanted - solved, None), laxity);
        solved = solved + stepped;
    }
    if solved != 1.0.into() {
        for first in [ode.solution].into_iter().chain(ode.remainders) {
            interpreter.memory[first as usize..][..len]
                .iter_mut()
                .for_each(|value| *value = solved.if_positive(*value, f64::NAN.into()));
        }
    }
    interpreter.memory[ode.solved as usize] = solved;
    failures
}

/// Returns the lanes that were solved, and why the others were not.
fn attempt(mut solve: Solve, laxity: f64) -> (Lane, [Option<Failure>; LANES]) {
    let ode = solve.equations.ode;
    if ode.is_periodic {
        cycle::solve(&mut solve);
    } else if ode.has_steady_state() {
        steady::solve(&mut solve);
    } else {
        solve.rtol = (laxity * ode.options.rtol).min(LAXEST.max(ode.options.rtol)).into();
        solve.begin(solve.live, solve.live, ode.end.into());
    }
    let lost = solve.live - are_finite(ode, solve.equations.interpreter.memory);
    lost.lanes().for_each(|lane| solve.fail(lane, Failure::NotANumber));
    (solve.live, solve.failures)
}

/// 1 in the lanes whose solution is finite.
fn are_finite(ode: &Ode, memory: &[Lane]) -> Lane {
    let solution = &memory[ode.solution as usize..][..ode.times.len() * ode.uses.len()];
    let check = solution.iter().fold(Lane::ZERO, |sum, &value| sum + value * Lane::ZERO);
    each!(l => f64::from(check.0[l] == 0.0))
}
