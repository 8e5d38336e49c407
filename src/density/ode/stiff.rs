//! One step of RODAS, the L-stable Rosenbrock method of order 4 in Hairer and Wanner, "Solving Ordinary
//! Differential Equations II", section VI.4.
//!
//! A Rosenbrock step has no iteration and so no branch, which lets every lane take one at once. The
//! Jacobian is exact, except where it is infinite or has no formulas: there it is found by differences.

use super::equations::{Equations, Stacked, evaluate, slopes};
use super::jacobian::{Entry, Formulas, Jacobian};
use super::{arithmetic, derive};
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::simd;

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
/// The stages' shares in the two terms of the curve within a step.
const CURVE: [[f64; STAGES - 1]; 2] = [
    [10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662],
    [-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872],
];
/// The relative size of a difference follows `rtol` between these: from the square root of the precision,
/// to a size whose rounding is too small to wear away a conserved sum.
const NUDGES: [f64; 2] = [1.5e-8, 1e-6];
/// How many of its own sizes a state's rate may add to its nudge. A runaway rate would overstate the slope.
const MOST_REACH: f64 = 1e3;
/// The nudge of a state that is zero and at rest.
const LEAST_NUDGE: f64 = 1e-210;
/// The least nudge of the time, as a share of it: some thousands of rounding errors.
const LEAST_TIME_NUDGE: f64 = 1e-12;
/// A slope that is this many times the one on the other side lies across a switch.
const SWITCHED: f64 = 2.0;
/// The share of its value by which a state must move before its Jacobian may have gone stale.
const FAR: f64 = 0.1;
/// A state is held back if its move, and the change in its slope, are both under this share of that slope.
const HELD: f64 = 0.5;

#[derive(Default)]
pub struct Workspace {
    /// I/γ − hJ, then its factors.
    matrix: Vec<Lane>,
    /// The memory of the Jacobian's formulas.
    memory: Vec<Lane>,
    drift: Vec<Lane>,
    stages: Vec<Lane>,
    changes: Vec<Stacked>,
    slopes: Vec<Stacked>,
}

/// Only `lanes` need to be right. `floors` are sizes for the states that are near zero.
pub fn rodas4(equations: &mut Equations, work: &mut Workspace, lanes: Lane, floors: &dyn Fn(usize) -> Lane) {
    let (ode, n) = (equations.ode, equations.states.len());
    let jacobian = derive::jacobian(ode, equations.interpreter.program);
    if work.drift.is_empty() {
        let (zeros, stacked) = (|len: usize| vec![Lane::ZERO; len], vec![[0.0; LANES]; n]);
        let (matrix, drift, stages) = (zeros(jacobian.pattern.len()), zeros(n), zeros(STAGES * n));
        let mut memory = Vec::new();
        jacobian
            .formulas
            .iter()
            .for_each(|own| own.prepare(equations.interpreter.memory, equations.interpreter.run, &mut memory));
        *work = Workspace { matrix, memory, drift, stages, changes: stacked.clone(), slopes: stacked };
    }
    linearise(equations, jacobian, work, lanes, floors);
    take_stages(equations, jacobian, work);
}

/// Fills the matrix with minus the Jacobian over the step, and returns the lanes where it is not finite.
#[inline(always)]
fn fill_exactly(equations: &mut Equations, formulas: &Formulas, work: &mut Workspace) -> Lane {
    let (n, scale, mut check) = (equations.states.len(), Lane::ZERO - equations.clock.step, Lane::ZERO);
    work.memory[..n].copy_from_slice(equations.slots());
    work.memory[n] = equations.interpreter.memory[equations.ode.time as usize];
    arithmetic::run(&formulas.steps, &formulas.body, &mut work.memory, equations.interpreter.run);
    for &Entry { at, place, .. } in &formulas.results {
        work.matrix[place] = work.memory[at] * scale;
        check = check.plus_product(work.matrix[place], Lane::ZERO);
    }
    each!(l => f64::from(check.0[l].is_nan()))
}

/// The same for column `j`, by a difference.
fn measure_column(
    equations: &mut Equations,
    (j, entries): (usize, &[(usize, usize)]),
    nudge: Lane,
) -> (Vec<Lane>, Lane) {
    let value = equations.states[j].value;
    equations.slots()[j] = value + nudge;
    evaluate(equations);
    equations.slots()[j] = value;
    let scale = equations.clock.step / ((value + nudge) - value);
    // An infinite slope would give a step of zero with no error, so it is made NaN.
    let slope = |&(i, _): &(usize, usize)| (equations.states[i].rate - equations.rates()[i]) * scale;
    let column: Vec<Lane> = entries.iter().map(slope).map(|slope| slope + slope * Lane::ZERO).collect();
    let check = column.iter().fold(Lane::ZERO, |sum, &slope| sum + slope);
    (column, each!(l => f64::from(check.0[l].is_nan())))
}

/// Fills the matrix by differences, in some lanes.
#[inline(never)]
fn fill_by_differences(
    equations: &mut Equations,
    jacobian: &Jacobian,
    matrix: &mut [Lane],
    lanes: Lane,
    floors: &dyn Fn(usize) -> Lane,
) {
    let (ode, step) = (equations.ode, equations.clock.step);
    let share = ode.options.rtol.clamp(NUDGES[0], NUDGES[1]);
    for own @ (j, entries) in jacobian.columns.iter().map(Vec::as_slice).enumerate().filter(|(_, own)| !own.is_empty())
    {
        let state = &equations.states[j];
        let (size, reach) = (state.value.abs().max(floors(j)), step * state.rate);
        let size = size.max(size.if_positive(reach.abs().min(size * MOST_REACH.into()), reach.abs()));
        // The way that the state is going; or the other way, where that leaves the rates' domain.
        let mut nudge = each!(l => (share * size.0[l]).max(LEAST_NUDGE).copysign(reach.0[l] + 0.0));
        let (mut column, invalid) = measure_column(equations, own, nudge);
        if (invalid * lanes).any_positive() {
            nudge = invalid.if_positive(Lane::ZERO - nudge, nudge);
            column = measure_column(equations, own, nudge).0;
        }
        if ode.triggers.switches > 0 {
            // A nudge across a switch shows a vast slope that is none, so the gentler side's is taken.
            for (ahead, behind) in column.iter_mut().zip(measure_column(equations, own, Lane::ZERO - nudge).0) {
                *ahead = (ahead.abs() - behind.abs() * SWITCHED.into()).if_positive(behind, *ahead);
            }
        }
        entries.iter().zip(column).for_each(|(&(_, place), slope)| matrix[place].set_where(lanes, slope));
    }
}

simd! {
    /// Fills the factors of I/γ − hJ, and the slopes' drift in time.
    fn linearise(equations: &mut Equations, jacobian: &Jacobian, work: &mut Workspace, lanes: Lane, floors: &dyn Fn(usize) -> Lane) {
        let (ode, n, step) = (equations.ode, equations.states.len(), equations.clock.step);
        equations.set_present();
        work.matrix.fill(Lane::ZERO);
        let unknown = match &jacobian.formulas {
            Some(formulas) => fill_exactly(equations, formulas, work) * lanes,
            None => lanes,
        };
        if unknown.any_positive() {
            fill_by_differences(equations, jacobian, &mut work.matrix, unknown, floors);
        }
        // The trends' share of the drift follows from the Jacobian.
        work.drift.fill(Lane::ZERO);
        for (j, state) in equations.states.iter().enumerate() {
            let pace = step * state.trend;
            if state.has_trend {
                let moved = pace * state.value;
                for &(i, place) in &jacobian.columns[j] {
                    work.drift[i] = work.drift[i] - pace.abs().if_positive(work.matrix[place] * moved, Lane::ZERO);
                }
                work.drift[j] = work.drift[j] - pace * step * state.rate;
            }
            let diagonal = &mut work.matrix[jacobian.pattern.diagonal(j)];
            *diagonal = *diagonal + (pace + (1.0 / GAMMA).into());
        }
        if ode.has_smooth_input {
            let (before, share) = (equations.interpreter.memory[ode.time as usize], ode.options.rtol.clamp(NUDGES[0], NUDGES[1]));
            equations.set_time((step * share.into()).max(before.abs() * LEAST_TIME_NUDGE.into()));
            evaluate(equations);
            let passed = equations.interpreter.memory[ode.time as usize] - before;
            for i in 0..n {
                let drift = (equations.rates()[i] - equations.states[i].rate) * (step / passed) * step;
                work.drift[i] = work.drift[i] + passed.if_positive(drift, Lane::ZERO);
            }
        }
        jacobian.pattern.factor(&mut work.matrix, &mut work.stages);
    }
}

simd! {
    fn take_stages(equations: &mut Equations, jacobian: &Jacobian, work: &mut Workspace) {
        let (n, step) = (equations.states.len(), equations.clock.step);
        for s in 0..STAGES {
            let (earlier, rest) = work.stages.split_at_mut(s * n);
            for i in 0..n {
                work.changes[i] = blend(A[s], earlier, n, i).0;
            }
            if s > 0 {
                slopes(equations, TIMES[s], &work.changes, &mut work.slopes, &mut []);
            }
            for (i, stage) in rest[..n].iter_mut().enumerate() {
                let slope = if s == 0 { equations.states[i].first_slope(step) } else { Lane(work.slopes[i]) };
                *stage = (slope + blend(C[s], earlier, n, i)).plus_product(DRIFTS[s].into(), work.drift[i]);
            }
            jacobian.pattern.solve(&work.matrix, &mut rest[..n]);
        }
        for (i, state) in equations.states.iter_mut().enumerate() {
            // The last stage is the gap to the embedded method of order 3.
            state.error = work.stages[(STAGES - 1) * n + i];
            state.change = Lane(work.changes[i]) + state.error;
            state.curve = [blend(&CURVE[0], &work.stages, n, i), blend(&CURVE[1], &work.stages, n, i), Lane::ZERO];
            work.changes[i] = state.change.0;
        }
        slopes(equations, 1.0, &work.changes, &mut work.slopes, &mut []);
        equations.keep_end();
        for (i, state) in equations.states.iter_mut().enumerate() {
            // A Jacobian that holds only at the very start, as at a threshold, holds a state back and
            // hides the error too. Then the state has moved far less than its steady slope says.
            let (first, last, moved) = (state.first_slope(step), Lane(work.slopes[i]), state.change.abs());
            let (slope, bent, far) = (first.abs(), (last - first).abs(), state.value.abs() * FAR.into());
            let is_held = each!(l => f64::from((moved.0[l].max(bent.0[l]) < HELD * slope.0[l]) & (moved.0[l] >= far.0[l])));
            state.error = is_held.if_positive(slope, state.error);
        }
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
