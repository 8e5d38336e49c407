//! Dop853 and Rk4 from ode_solvers, which stop at each output.

use super::stack::{STEPS_PER_CALL, last_step};
use super::{Setback, Solve};
use crate::math::lanes::{LANES, Lane};
use nalgebra::{DVector, Dyn};
use ode_solvers::dop_shared::OutputType;
use ode_solvers::{Dop853, Rk4};

/// Solves a stretch, stopping at each output. `call` covers all or some of the given span.
fn from_output_to_output(
    solve: &mut Solve,
    mut call: impl FnMut(&mut Solve, f64) -> Result<(), Setback>,
) -> Result<(), Setback> {
    while solve.elapsed < solve.length {
        let stop = solve.output_offset(solve.next_output).unwrap_or(solve.length);
        call(solve, stop)?;
        solve.record_reached();
    }
    Ok(())
}

pub(super) fn dop853(solve: &mut Solve) -> Result<(), Setback> {
    let size = solve.state.len() * LANES + 1;
    let (rtol, atol) = solve.tolerances(size);
    from_output_to_output(solve, |solve, stop| {
        let allowed = solve.steps_left().min(STEPS_PER_CALL) as u32;
        let (begin, span, start) = (solve.elapsed, stop - solve.elapsed, solve.stacked(Dyn(size)));
        let stack = solve.stack(true);
        let mut solver = Dop853::from_param(
            &stack,
            0.0,
            span,
            span,
            start,
            rtol,
            atol,
            0.9,
            0.0,
            0.333,
            6.0,
            span,
            0.0,
            allowed,
            u32::MAX,
            OutputType::Sparse,
        );
        let finished = solver.integrate().is_ok();
        let (times, states) = solver.results().get();
        let (Some(&reached), Some(state)) = (times.last(), states.last()) else { return Err(Setback::Failed) };
        if !(finished || last_step(times) > 1e-14 * (begin + reached)) {
            return Err(Setback::Failed);
        }
        let elapsed = if finished { stop } else { (begin + reached).min(stop) };
        stack.solve.borrow_mut().arrive(state.as_slice(), elapsed, times.len() - 1);
        Ok(())
    })
}

/// Equal steps of at most `step` between outputs. Lanes do not interact, so none is retried.
pub(super) fn rk4(solve: &mut Solve, step: f64) -> Result<(), Setback> {
    from_output_to_output(solve, |solve, stop| {
        let (begin, span) = (solve.elapsed, stop - solve.elapsed);
        let needed = (span / step * (1.0 - 1e-9)).ceil().max(1.0);
        if needed > solve.steps_left() as f64 {
            solve.live = Lane::ZERO;
            solve.elapsed = solve.length;
            return Ok(());
        }
        let (step, count) = (span / needed, needed.min(STEPS_PER_CALL as f64));
        let start: DVector<f64> = solve.stacked(Dyn(solve.state.len() * LANES));
        let stack = solve.stack(false);
        // The solver rounds its count of steps up, so aim half a step short.
        let mut solver = Rk4::new(&stack, 0.0, start, (count - 0.5) * step, step);
        solver.integrate().map_err(|_| Setback::Failed)?;
        let state = solver.y_out().last().ok_or(Setback::Failed)?;
        let elapsed = if count == needed { stop } else { begin + count * step };
        stack.solve.borrow_mut().arrive(state.as_slice(), elapsed, count as usize);
        Ok(())
    })
}
