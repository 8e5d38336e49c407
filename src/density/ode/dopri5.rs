//! Dopri5 from ode_solvers, the default method.
//!
//! The crate's continuous output stores an interpolant for every step, which costs as much as the
//! step. So outputs are interpolated here, from the stages of just those steps that hold one.

use super::stack::{STEPS_PER_CALL, last_step, stacked_rates};
use super::{Setback, Solve};
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::simd;
use multiversion::target::target_cfg_f;
use nalgebra::allocator::Allocator;
use nalgebra::{Const, DefaultAllocator, Dim, Dyn, OVector};
use ode_solvers::dop_shared::{IntegrationError, OutputType};
use ode_solvers::{Dopri5, System};
use std::cell::RefCell;

/// Evaluations in a step. Its first stage is the last of the step before.
const NEW_STAGES: usize = 6;
/// The share of each stage, from the first, in the interpolant's highest term: Hairer, Nørsett and
/// Wanner, "Solving Ordinary Differential Equations I", section II.6.
const DENSE: [f64; 1 + NEW_STAGES] = [
    -12715105075.0 / 11282082432.0,
    0.0,
    87487479700.0 / 32700410799.0,
    -10690763975.0 / 1880347072.0,
    701980252875.0 / 199316789632.0,
    -1453857185.0 / 822651844.0,
    69997945.0 / 29380423.0,
];

/// A solve, with what is needed to interpolate within its latest step.
struct Tracked<'s, 'a, 'b> {
    solve: &'s mut Solve<'a, 'b>,
    /// The latest rates, in a ring.
    stages: Vec<Lane>,
    evaluations: usize,
    /// The rates where the step began. The states there are the solve's own.
    first_stage: Vec<Lane>,
    step_start: f64,
}

struct Equations<'t, 's, 'a, 'b>(&'t RefCell<Tracked<'s, 'a, 'b>>);

impl<D: Dim> System<f64, OVector<f64, D>> for Equations<'_, '_, '_, '_>
where
    DefaultAllocator: Allocator<D>,
{
    #[inline(always)]
    fn system(&self, x: f64, y: &OVector<f64, D>, dy: &mut OVector<f64, D>) {
        let tracked = &mut *self.0.borrow_mut();
        stacked_rates(tracked.solve, x, y.as_slice(), dy.as_mut_slice());
        let n = tracked.first_stage.len();
        for (stage, &rate) in
            tracked.stages[tracked.evaluations % NEW_STAGES * n..][..n].iter_mut().zip(dy.as_slice().as_chunks().0)
        {
            *stage = Lane(rate);
        }
        tracked.evaluations += 1;
    }

    fn solout(&mut self, x: f64, y: &OVector<f64, D>, _: &OVector<f64, D>) -> bool {
        end_step(&mut self.0.borrow_mut(), x, y.as_slice());
        false
    }
}

simd! {
    /// Records the outputs within the step that has just reached `x`, and moves on to the next.
    fn end_step(tracked: &mut Tracked, x: f64, reached: &[f64]) {
        let Tracked { solve, stages, evaluations, first_stage, step_start } = tracked;
        let (n, reached, step) = (first_stage.len(), reached.as_chunks::<LANES>().0, x - *step_start);
        let stage = |k: usize| &stages[(*evaluations + k) % NEW_STAGES * n..][..n];
        while let Some(within) = solve.output_offset(solve.next_output).map(|offset| offset - solve.elapsed).filter(|within| *within <= x) {
            let (h, share) = (Lane::from(step), (within - *step_start) / step);
            let (share, rest) = (Lane::from(share), Lane::from(1.0 - share));
            for i in 0..n {
                let mut highest = first_stage[i] * DENSE[0].into();
                for k in 1..NEW_STAGES {
                    highest = highest.plus_product(stage(k)[i], DENSE[k + 1].into());
                }
                let rise = Lane(reached[i]) - solve.state[i];
                let bend = h * first_stage[i] - rise;
                let twist = (rise - h * stage(NEW_STAGES - 1)[i] - bend).plus_product(rest, h * highest);
                let value = solve.state[i].plus_product(share, rise.plus_product(rest, bend.plus_product(share, twist)));
                let (live, output) = (solve.live, solve.next_output);
                let out = &mut solve.solution_row(output)[i];
                *out = live.if_positive(value, *out);
            }
            solve.next_output += 1;
        }
        for (state, &value) in solve.state.iter_mut().zip(reached) {
            *state = Lane(value);
        }
        first_stage.copy_from_slice(stage(NEW_STAGES - 1));
        *step_start = x;
    }
}

/// Solves a stretch, where the rates at its start are in memory. If `may_switch`, it stops as soon
/// as the stiff method would do better.
pub(super) fn solve(solve: &mut Solve, may_switch: bool) -> Result<(), Setback> {
    // Vectors of fixed size spare the solver some sixty allocations a step.
    match solve.state.len() {
        1..=2 => fixed::<{ 2 * LANES }>(solve, may_switch),
        3..=4 => fixed::<{ 4 * LANES }>(solve, may_switch),
        5..=6 => fixed::<{ 6 * LANES }>(solve, may_switch),
        7..=9 => fixed::<{ 9 * LANES }>(solve, may_switch),
        10..=13 => fixed::<{ 13 * LANES }>(solve, may_switch),
        _ => dynamic(solve, may_switch),
    }
}

simd! {
    /// The solver of each size has this one caller, so with one codegen unit it is inlined here
    /// and gains the SIMD features. That halves its time.
    fn fixed<const SIZE: usize>(solve: &mut Solve, may_switch: bool) -> Result<(), Setback> {
        const IS_WIDE: bool = target_cfg_f!(target_feature = "avx2");
        if IS_WIDE { sized(solve, Const::<SIZE>, may_switch) } else { dynamic(solve, may_switch) }
    }
}

#[inline(never)]
fn dynamic(solve: &mut Solve, may_switch: bool) -> Result<(), Setback> {
    sized(solve, Dyn(solve.state.len() * LANES), may_switch)
}

#[inline(always)]
fn sized<D: Dim>(solve: &mut Solve, size: D, may_switch: bool) -> Result<(), Setback>
where
    DefaultAllocator: Allocator<D>,
{
    let (rtol, atol) = solve.tolerances(size.value());
    let stuck = || if may_switch { Setback::Stiff } else { Setback::Failed };
    let stiffness_test = if may_switch { 10 } else { u32::MAX };
    let first_stage: Vec<Lane> = solve.rates().map(|&rate| solve.live.if_positive(rate, Lane::ZERO)).collect();
    let stages = vec![Lane::ZERO; NEW_STAGES * first_stage.len()];
    let (tracked, mut step) =
        (RefCell::new(Tracked { solve, stages, evaluations: 0, first_stage, step_start: 0.0 }), 0.0);
    loop {
        let (span, allowed, start) = {
            let solve = &tracked.borrow().solve;
            (
                solve.length - solve.elapsed,
                solve.steps_left().min(STEPS_PER_CALL).checked_sub(1).ok_or(Setback::Failed)?,
                solve.stacked(size),
            )
        };
        let mut solver = Dopri5::from_param(
            Equations(&tracked),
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
            allowed as u32,
            stiffness_test,
            OutputType::Sparse,
        );
        let outcome = solver.integrate();
        let Tracked { solve, step_start, .. } = &mut *tracked.borrow_mut();
        let (reached, steps) = (std::mem::take(step_start), solver.x_out().len() - 1);
        solve.elapsed = if outcome.is_ok() { solve.length } else { (solve.elapsed + reached).min(solve.length) };
        solve.steps = [solve.steps[0] + steps; LANES];
        if solve.elapsed >= solve.length {
            return Ok(());
        }
        step = last_step(solver.x_out());
        let steps_ahead = (solve.length - solve.elapsed) / step;
        let stiff = matches!(outcome, Err(IntegrationError::StiffnessDetected { .. }));
        let worth_switching = stiff && steps_ahead > (150 + 10 * solve.state.len()) as f64;
        let hopeless = solve.steps[0] >= 4 * STEPS_PER_CALL && steps_ahead > solve.steps_left() as f64;
        if step <= 1e-14 * solve.elapsed || may_switch && (worth_switching || hopeless) {
            return Err(stuck());
        }
    }
}
