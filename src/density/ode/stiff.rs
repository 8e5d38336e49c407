//! RODAS, the L-stable Rosenbrock method of order 4 in Hairer and Wanner, "Solving Ordinary
//! Differential Equations II", section VI.4.
//!
//! A Rosenbrock step has no iteration and so no branch, which lets every lane take a step of its
//! own size at once. The Jacobian is found by differences.

use super::Solve;
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::{simd, small};

const GAMMA: f64 = 0.25;
const STAGES: usize = 6;
/// Each stage's time, and its share of ∂f/∂t.
const TIMES: [f64; STAGES] = [0.0, 0.386, 0.21, 0.63, 1.0, 1.0];
const DRIFTS: [f64; STAGES] = [0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0];
/// The earlier stages' shares in a stage's state, and in its right-hand side.
const A: [&[f64]; STAGES] = [
    &[],
    &[1.544],
    &[0.9466785280815826, 0.2557011698983284],
    &[3.314825187068521, 2.896124015972201, 0.9986419139977817],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895],
    &[1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895, 1.0],
];
const C: [&[f64]; STAGES] = [
    &[],
    &[-5.6688],
    &[-2.430093356833875, -0.2063599157091915],
    &[-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    &[7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    &[8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
];
/// The relative size of a finite difference: the square root of the precision.
const NUDGE: f64 = 1.5e-8;

struct Workspace {
    /// I/(γh) − J, then its factors.
    matrix: Vec<Lane>,
    exchanges: Vec<Lane>,
    rate: Vec<Lane>,
    drift: Vec<Lane>,
    stages: Vec<Lane>,
    proposal: Vec<Lane>,
}

/// Solves the rest of a stretch. A lane that cannot be solved leaves `solve.live`.
pub(super) fn rodas4(solve: &mut Solve) {
    let n = solve.state.len();
    let zeros = |len: usize| vec![Lane::ZERO; len];
    let mut work = Workspace {
        matrix: zeros(n * n),
        exchanges: zeros(n * n),
        rate: zeros(n),
        drift: zeros(n),
        stages: zeros(STAGES * n),
        proposal: zeros(n),
    };
    let mut now = Lane::from(solve.elapsed);
    let mut wished = Lane::from(1e-4 * (solve.length - solve.elapsed));
    let mut next_output = [solve.next_output; LANES];
    loop {
        let moving = each!(l => if now.0[l] < solve.length { solve.live.0[l] } else { 0.0 });
        if !moving.any_positive() {
            break;
        }
        let stop = each!(l => solve.output_offset(next_output[l]).unwrap_or(solve.length));
        let arrives = each!(l => f64::from(now.0[l] + 1.05 * wished.0[l] >= stop.0[l]));
        let step = moving.if_positive(arrives.if_positive(stop - now, wished), wished);
        let error = try_step(solve, &mut work, now, step);
        for l in (0..LANES).filter(|&l| moving.0[l] > 0.0) {
            // A NaN error shrinks the step as far as it may.
            let factor = if error.0[l].is_nan() { 0.2 } else { (0.9 / error.0[l].sqrt().sqrt()).clamp(0.2, 6.0) };
            let (accepted, arrived) = (error.0[l] <= 1.0, arrives.0[l] > 0.0);
            // A step cut short by an output says nothing against the size that was wished.
            wished.0[l] = (step.0[l] * factor).max(if accepted && arrived { wished.0[l] } else { 0.0 });
            if accepted {
                now.0[l] = if arrived { stop.0[l] } else { now.0[l] + step.0[l] };
                solve.state.iter_mut().zip(&work.proposal).for_each(|(value, new)| value.0[l] = new.0[l]);
                while solve.output_offset(next_output[l]).is_some_and(|offset| offset <= now.0[l]) {
                    solve
                        .solution_row(next_output[l])
                        .iter_mut()
                        .zip(&work.proposal)
                        .for_each(|(out, new)| out.0[l] = new.0[l]);
                    next_output[l] += 1;
                }
            }
            solve.steps[l] += 1;
            let vanishing = wished.0[l] <= (1e-15 * now.0[l]).max(1e-40 * solve.length);
            if now.0[l] < solve.length && (vanishing || solve.steps[l] >= solve.ode.options.max_steps) {
                solve.live.0[l] = 0.0;
            }
        }
    }
    while solve.output_offset(solve.next_output).is_some() {
        solve.next_output += 1;
    }
}

/// Fills the rates, their drift in time, and the factors of I/(γh) − J.
#[inline(always)]
fn linearise(solve: &mut Solve, work: &mut Workspace, now: Lane, step: Lane) {
    let (ode, n) = (solve.ode, solve.state.len());
    solve.put_state();
    solve.evaluate(now);
    for (out, rate) in work.rate.iter_mut().zip(solve.rates()) {
        *out = *rate;
    }
    if ode.uses_time {
        let before = solve.machine.memory[ode.time as usize];
        let nudge = (step * 1e-6.into()).max(before.abs() * 1e-12.into());
        solve.evaluate(now + nudge);
        let passed = solve.machine.memory[ode.time as usize] - before;
        for ((drift, &rate), &later) in work.drift.iter_mut().zip(&work.rate).zip(solve.rates()) {
            *drift = passed.if_positive((later - rate) / passed, Lane::ZERO);
        }
    }
    let diagonal = Lane::from(1.0 / GAMMA) / step;
    for (j, &at) in ode.states.iter().enumerate() {
        let value = solve.state[j];
        // A nudge as large as a runaway rate would overstate the Jacobian, and so freeze the state.
        let (wished, most) = (step * work.rate[j], value.abs() + (ode.options.atol / ode.options.rtol).into());
        let change = each!(l => wished.0[l].abs().min(1e3 * most.0[l]));
        let size = value.abs().max(change).max(ode.options.atol.max(1e-100).into());
        let nudged = value + size * NUDGE.into();
        solve.machine.memory[at as usize] = nudged;
        solve.evaluate(now);
        solve.machine.memory[at as usize] = value;
        let scale = Lane::from(1.0) / (nudged - value);
        for (i, &rate) in solve.rates().enumerate() {
            // An infinite slope would give a step of zero with no error, so it is made NaN.
            let slope = (work.rate[i] - rate) * scale;
            work.matrix[i * n + j] = slope.plus_product(slope, Lane::ZERO);
        }
        work.matrix[j * n + j] = work.matrix[j * n + j] + diagonal;
    }
    small::factor_lu(&mut work.matrix, &mut work.exchanges, n);
}

simd! {
    /// Leaves the next state in `work.proposal`, and returns its error over the tolerance.
    fn try_step(solve: &mut Solve, work: &mut Workspace, now: Lane, step: Lane) -> Lane {
        let (ode, n) = (solve.ode, solve.state.len());
        linearise(solve, work, now, step);
        let per_step = Lane::from(1.0) / step;
        for s in 0..STAGES {
            let (earlier, rest) = work.stages.split_at_mut(s * n);
            if s > 0 {
                for (i, &at) in ode.states.iter().enumerate() {
                    work.proposal[i] = solve.state[i] + blend(A[s], earlier, n, i);
                    solve.machine.memory[at as usize] = work.proposal[i];
                }
                solve.evaluate(now.plus_product(step, TIMES[s].into()));
            }
            for (i, (side, &rate)) in rest.iter_mut().zip(solve.rates()).enumerate() {
                let rate = if s == 0 { work.rate[i] } else { rate };
                *side = rate.plus_product(per_step, blend(C[s], earlier, n, i)).plus_product(step * DRIFTS[s].into(), work.drift[i]);
            }
            small::solve_lu(&work.matrix, &work.exchanges, &mut rest[..n]);
        }
        // The last stage is the gap to the embedded method of order 3.
        let mut squares = Lane::ZERO;
        for ((new, &gap), old) in work.proposal.iter_mut().zip(&work.stages[(STAGES - 1) * n..]).zip(&solve.state) {
            *new = *new + gap;
            let scaled = gap / Lane::from(ode.options.atol).plus_product(new.abs().max(old.abs()), ode.options.rtol.into());
            // The last term is NaN where the state is not finite.
            squares = squares.plus_product(scaled, scaled) + *new * Lane::ZERO;
        }
        (squares / (n as f64).into()).sqrt()
    }
}

/// Element `i` of a weighted sum of stages.
#[inline(always)]
fn blend(shares: &[f64], stages: &[Lane], n: usize, i: usize) -> Lane {
    let mut sum = Lane::ZERO;
    for (s, &share) in shares.iter().enumerate() {
        sum = sum.plus_product(share.into(), stages[s * n + i]);
    }
    sum
}
