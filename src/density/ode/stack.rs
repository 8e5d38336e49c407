//! The states of a block as one vector, for the explicit methods of ode_solvers.
//!
//! Each call starts from time 0, since the crate mishandles negative times, and covers few steps,
//! since it stores every one. Its dense output, which extrapolates the last point, is never used.

use super::Solve;
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::simd;
use nalgebra::allocator::Allocator;
use nalgebra::{DefaultAllocator, Dim, OVector, U1};
use ode_solvers::System;
use std::cell::RefCell;

/// Steps in one call of a solver.
pub const STEPS_PER_CALL: usize = 64;

/// The equations as ode_solvers sees them.
pub(super) struct Stack<'s, 'a, 'b> {
    pub solve: RefCell<&'s mut Solve<'a, 'b>>,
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
    pub(super) fn stacked_rates(solve: &mut Solve, x: f64, y: &[f64], dy: &mut [f64]) {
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
    pub(super) fn stacked<D: Dim>(&self, size: D) -> OVector<f64, D>
    where
        DefaultAllocator: Allocator<D>,
    {
        let mut stacked = OVector::zeros_generic(size, U1);
        for (out, value) in stacked.as_mut_slice().as_chunks_mut().0.iter_mut().zip(&self.state) {
            *out = value.0;
        }
        stacked
    }

    pub(super) fn stack<'s>(&'s mut self, carries_time: bool) -> Stack<'s, 'a, 'b> {
        Stack { solve: RefCell::new(self), carries_time }
    }

    /// The solvers bound the mean error of a stack. Tighten it, so that it bounds each lane's.
    pub(super) fn tolerances(&self, size: usize) -> (f64, f64) {
        let share = (self.state.len() as f64 / size as f64).sqrt();
        (self.ode.options.rtol * share, self.ode.options.atol * share)
    }

    pub(super) fn steps_left(&self) -> usize {
        self.ode.options.max_steps.saturating_sub(self.steps[0])
    }

    /// Takes in the state that a call reached after `steps` steps.
    pub(super) fn arrive(&mut self, stacked: &[f64], elapsed: f64, steps: usize) {
        for (value, &reached) in self.state.iter_mut().zip(stacked.as_chunks().0) {
            *value = Lane(reached);
        }
        self.elapsed = elapsed;
        self.steps = [self.steps[0] + steps; LANES];
    }
}

/// The last step among the times that a call reached.
pub fn last_step(times: &[f64]) -> f64 {
    if let [.., before, last] = times { last - before } else { 0.0 }
}
