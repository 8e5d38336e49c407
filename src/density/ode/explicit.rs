//! The explicit methods of ode_solvers, on the stacked states of a block.
//!
//! Each call starts from time 0, since the crate mishandles negative times, and covers few steps,
//! since it stores every one. Its dense output, which extrapolates the last point, is never used.

use super::{Setback, Solve};
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::simd;
use nalgebra::allocator::Allocator;
use nalgebra::{Const, DVector, DefaultAllocator, Dim, Dyn, OVector, U1};
use ode_solvers::continuous_output_model::ContinuousOutputModel;
use ode_solvers::dop_shared::{IntegrationError, OutputType, System};
use ode_solvers::{Dop853, Dopri5, Rk4};
use std::cell::RefCell;

/// Steps in one call of a solver.
const STEPS_PER_CALL: usize = 64;

/// The equations as ode_solvers sees them.
struct Stack<'s, 'a, 'b> {
    solve: RefCell<&'s mut Solve<'a, 'b>>,
    /// Whether the last element is the time. Dop853 passes a wrong time to one of its stages.
    carries_time: bool,
}

impl<D: Dim> System<f64, OVector<f64, D>> for &Stack<'_, '_, '_>
where
    DefaultAllocator: Allocator<D>,
{
    fn system(&self, x: f64, y: &OVector<f64, D>, dy: &mut OVector<f64, D>) {
        let (y, dy) = (y.as_slice(), dy.as_mut_slice());
        let x = if self.carries_time { y[y.len() - 1] } else { x };
        stacked_rates(&mut self.solve.borrow_mut(), x, y, dy);
        if self.carries_time {
            dy[y.len() - 1] = 1.0;
        }
    }
}

simd! {
    fn stacked_rates(solve: &mut Solve, x: f64, y: &[f64], dy: &mut [f64]) {
        for (&value, &at) in y.as_chunks().0.iter().zip(&solve.ode.states) {
            solve.machine.memory[at as usize] = Lane(value);
        }
        solve.evaluate((solve.elapsed + x).into());
        for (out, rate) in dy.as_chunks_mut().0.iter_mut().zip(solve.rates()) {
            *out = solve.live.if_positive(*rate, Lane::ZERO).0;
        }
    }
}

impl<'a, 'b> Solve<'a, 'b> {
    /// The states as one vector, padded with zeros.
    fn stacked<D: Dim>(&self, size: D) -> OVector<f64, D>
    where
        DefaultAllocator: Allocator<D>,
    {
        let mut stacked = OVector::zeros_generic(size, U1);
        for (out, value) in stacked.as_mut_slice().as_chunks_mut().0.iter_mut().zip(&self.state) {
            *out = value.0;
        }
        stacked
    }

    fn stack<'s>(&'s mut self, carries_time: bool) -> Stack<'s, 'a, 'b> {
        Stack { solve: RefCell::new(self), carries_time }
    }

    /// The solvers bound the mean error of a stack. Tighten it, so that it bounds each lane's.
    fn tolerances(&self, size: usize) -> (f64, f64) {
        let share = (self.state.len() as f64 / size as f64).sqrt();
        (self.ode.options.rtol * share, self.ode.options.atol * share)
    }

    fn steps_left(&self) -> usize {
        self.ode.options.max_steps.saturating_sub(self.steps[0])
    }

    /// Takes in the state that a call reached after `steps` steps.
    fn arrive(&mut self, stacked: &[f64], elapsed: f64, steps: usize) {
        for (value, &reached) in self.state.iter_mut().zip(stacked.as_chunks().0) {
            *value = Lane(reached);
        }
        self.elapsed = elapsed;
        self.steps = [self.steps[0] + steps; LANES];
    }
}

/// The last step among the times that a call reached.
fn last_step(times: &[f64]) -> f64 {
    match times {
        [.., before, last] => last - before,
        _ => times.iter().sum(),
    }
}

/// Solves a stretch. If `may_switch`, it stops as soon as the stiff method would do better.
pub(super) fn dopri5(solve: &mut Solve, may_switch: bool) -> Result<(), Setback> {
    // Vectors of fixed size spare the solver some sixty allocations a step.
    match solve.state.len() {
        1..=2 => dopri5_sized(solve, Const::<{ 2 * LANES }>, may_switch),
        3..=4 => dopri5_sized(solve, Const::<{ 4 * LANES }>, may_switch),
        5..=6 => dopri5_sized(solve, Const::<{ 6 * LANES }>, may_switch),
        states => dopri5_sized(solve, Dyn(states * LANES), may_switch),
    }
}

fn dopri5_sized<D: Dim>(solve: &mut Solve, size: D, may_switch: bool) -> Result<(), Setback>
where
    DefaultAllocator: Allocator<D>,
{
    let (rtol, atol) = solve.tolerances(size.value());
    let stuck = || if may_switch { Setback::Stiff } else { Setback::Failed };
    let stiffness_test = if may_switch { 10 } else { u32::MAX };
    let mut step = 0.0;
    loop {
        let allowed = solve.steps_left().min(STEPS_PER_CALL).checked_sub(1).ok_or(Setback::Failed)? as u32;
        let (begin, span, start) = (solve.elapsed, solve.length - solve.elapsed, solve.stacked(size));
        let stack = solve.stack(false);
        let mut solver = Dopri5::from_param(
            &stack,
            0.0,
            span,
            span,
            start,
            rtol,
            atol,
            0.9,
            0.04,
            0.2,
            10.0,
            span,
            step,
            allowed,
            stiffness_test,
            OutputType::Continuous,
        );
        let mut curve = ContinuousOutputModel::new();
        let outcome = solver.integrate_with_continuous_output_model(&mut curve);
        let (times, states) = solver.results().get();
        let (Some(&reached), Some(state)) = (times.last(), states.last()) else { return Err(stuck()) };
        if !state.iter().all(|value| value.is_finite()) {
            return Err(stuck());
        }
        let solve = &mut **stack.solve.borrow_mut();
        let elapsed = if outcome.is_ok() { solve.length } else { begin + reached };
        while let Some(offset) = solve.output_offset(solve.next_output).filter(|offset| *offset <= elapsed) {
            solve.record(curve.evaluate((offset - begin).clamp(0.0, reached)).ok_or_else(stuck)?.as_slice());
        }
        solve.arrive(state.as_slice(), elapsed, times.len());
        if elapsed >= solve.length {
            return Ok(());
        }
        step = last_step(times);
        let steps_ahead = (solve.length - elapsed) / step;
        let stiff = matches!(outcome, Err(IntegrationError::StiffnessDetected { .. }));
        let worth_switching = stiff && steps_ahead > (150 + 10 * solve.state.len()) as f64;
        let hopeless = solve.steps[0] >= 4 * STEPS_PER_CALL && steps_ahead > solve.steps_left() as f64;
        if step <= 1e-14 * elapsed || may_switch && (worth_switching || hopeless) {
            return Err(stuck());
        }
    }
}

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
