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
pub mod interpreter;
pub mod jacobian;
mod outputs;
mod pace;
pub mod signal;
mod solve;
mod steady;
mod stiff;
pub mod system;
mod trend;
mod watch;

use crate::math::lanes::{LANES, Lane, Number};
use interpreter::Interpreter;
use solve::Solve;
use system::{Failure, Ode};

/// No solve is loosened past this tolerance.
const LAXEST: f64 = 1e-3;

/// Writes the solution, with NaN in the lanes that were not solved, and returns why each of those failed.
/// `laxity` loosens its tolerance, unless it seeks a rest or a cycle.
#[inline(never)]
pub fn solve<'a>(ode: &'a Ode, laxity: f64, interpreter: Interpreter<'a>) -> [Option<Failure>; LANES] {
    let wanted = interpreter.memory[ode.solved as usize];
    let mut solve = Solve::new(ode, interpreter, wanted);
    if ode.is_periodic {
        cycle::solve(&mut solve);
    } else if ode.has_steady_state() {
        steady::solve(&mut solve);
    } else {
        solve.rtol = (laxity * ode.options.rtol).min(LAXEST.max(ode.options.rtol)).into();
        solve.begin(wanted, wanted, ode.end.into());
    }
    let (memory, len) = (solve.equations.interpreter.memory, ode.times.len() * ode.uses.len());
    let check = memory[ode.solution as usize..][..len].iter().fold(Lane::ZERO, |sum, &value| sum + value * Lane::ZERO);
    let (mut solved, mut failures) = (solve.live, solve.failures);
    for lane in solved.lanes().filter(|&lane| check.0[lane] != 0.0) {
        (solved.0[lane], failures[lane]) = (0.0, Some(Failure::NotANumber));
    }
    if solved != 1.0.into() {
        for first in [ode.solution].into_iter().chain(ode.remainders) {
            memory[first as usize..][..len]
                .iter_mut()
                .for_each(|value| *value = solved.if_positive(*value, f64::NAN.into()));
        }
    }
    memory[ode.solved as usize] = solved;
    failures
}
