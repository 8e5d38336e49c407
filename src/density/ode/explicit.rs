//! One step of Dopri5, Dop853 or Rk4, by ode_solvers.
//!
//! The crate judges a step by one norm over all that it is given, so one point would decide for its
//! neighbours. It is therefore asked for a single step from 0 to 1, and each
//! lane's own error is taken from the stages. That also keeps clear of its faults: negative times, empty
//! intervals, a dense output that extrapolates, infinite states passed as solved, and its stiffness test.

use super::equations::{Equations, Stacked, slopes};
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::simd;
use multiversion::target::target_cfg_f;
use nalgebra::allocator::Allocator;
use nalgebra::{Const, DefaultAllocator, Dim, Dyn, OVector, U1};
use ode_solvers::dop_shared::OutputType::{Dense, Sparse};
use ode_solvers::{Dop853, Dopri5, Rk4, System};
use std::cell::RefCell;

/// Each stage's share in Dopri5's error, and in the last term of its curve: Hairer, Nørsett and Wanner,
/// "Solving Ordinary Differential Equations I", sections II.5 and II.6.
const DOPRI5_ERROR: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339200.0, 22.0 / 525.0, -1.0 / 40.0];
const DOPRI5_RIPPLE: [f64; 7] = [
    -12715105075.0 / 11282082432.0,
    0.0,
    87487479700.0 / 32700410799.0,
    -10690763975.0 / 1880347072.0,
    701980252875.0 / 199316789632.0,
    -1453857185.0 / 822651844.0,
    69997945.0 / 29380423.0,
];
/// Each stage's share in Dop853's error of order 5, and in its solution of order 3 (section II.10).
const DOP853_ERROR: [f64; 12] = [
    0.013_120_044_994_194_88,
    0.0,
    0.0,
    0.0,
    0.0,
    -1.225_156_446_376_204_4,
    -0.495_758_949_657_250_2,
    1.664_377_182_454_986_4,
    -0.350_328_848_749_973_66,
    0.334_179_118_713_017_5,
    0.081_923_206_485_115_71,
    -0.022_355_307_863_886_294,
];
const DOP853_ROUGH: [f64; 12] = [
    0.244_094_488_188_976_4,
    0.0,
    0.0,
    0.0,
    0.0,
    0.0,
    0.0,
    0.0,
    0.733_846_688_281_611_8,
    0.0,
    0.0,
    0.022_058_823_529_411_766,
];
/// A slope whose stages could overflow.
const WILD: f64 = 1e300;

/// Room for the stages of a step.
#[derive(Default)]
pub struct Stages(Vec<Stacked>);

/// The equations as ode_solvers calls them, with the stages so far.
struct Step<'s, 'a> {
    equations: &'s mut Equations<'a>,
    stages: &'s mut [Stacked],
    count: usize,
    /// The number of the stage that is the step's end.
    last: usize,
    /// NaN in the lanes whose slopes were too wild to pass on, if the method needs that.
    spoilt: Option<Lane>,
}

struct Shared<'s, 'a>(RefCell<Step<'s, 'a>>);

impl<D: Dim> System<f64, OVector<f64, D>> for &Shared<'_, '_>
where
    DefaultAllocator: Allocator<D>,
{
    #[inline]
    fn system(&self, share: f64, changes: &OVector<f64, D>, out: &mut OVector<f64, D>) {
        self.0.borrow_mut().stage(share, changes.as_slice().as_chunks().0, out.as_mut_slice().as_chunks_mut().0);
    }
}

impl<'s, 'a> Shared<'s, 'a> {
    fn new(equations: &'s mut Equations<'a>, stages: &'s mut Stages, count: usize) -> Self {
        stages.0.resize(stages.0.len().max(count * equations.states.len()), [0.0; LANES]);
        Shared(RefCell::new(Step { equations, stages: &mut stages.0, count: 0, last: count - 1, spoilt: None }))
    }
}

impl Step<'_, '_> {
    #[inline(never)]
    fn stage(&mut self, share: f64, changes: &[Stacked], out: &mut [Stacked]) {
        let (n, count) = (self.equations.states.len(), self.count);
        // The last two stages are both at the end. Dop853's table wrongly puts the first of them at 0.
        let is_at_end = count + 1 >= self.last;
        let kept = &mut self.stages[count * n..][..n];
        if count == 0 {
            first_slopes(self.equations, out, kept);
        } else {
            slopes(self.equations, if is_at_end { 1.0 } else { share }, changes, out, kept);
        }
        if let Some(spoilt) = &mut self.spoilt {
            for slope in &mut out[..n] {
                *spoilt = each!(l => if slope[l].abs() < WILD { spoilt.0[l] } else { f64::NAN });
                *slope = each!(l => if spoilt.0[l].is_nan() { 0.0 } else { slope[l] }).0;
            }
        }
        if is_at_end {
            for (state, change) in self.equations.states.iter_mut().zip(changes) {
                *(if count == self.last { &mut state.change } else { &mut state.stiffness[1] }) = Lane(*change);
            }
        }
        self.count += 1;
    }
}

simd! {
    /// The first stage is the last of the step before, so it needs no evaluation.
    fn first_slopes(equations: &Equations, out: &mut [Stacked], kept: &mut [Stacked]) {
        for (i, state) in equations.states.iter().enumerate() {
            let slope = state.first_slope(equations.clock.step).0;
            (out[i], kept[i]) = (slope, slope);
        }
    }
}

/// One state's weighted sum of stages.
#[inline(always)]
fn blend(shares: &[f64], stages: &[Stacked], n: usize, i: usize) -> Lane {
    let mut sum = Lane::ZERO;
    for (stage, &share) in shares.iter().enumerate() {
        if share != 0.0 {
            sum = sum.plus_product(share.into(), Lane(stages[stage * n + i]));
        }
    }
    sum
}

pub fn dopri5(equations: &mut Equations, stages: &mut Stages) {
    let n = equations.states.len();
    let step = Shared::new(equations, stages, DOPRI5_ERROR.len());
    // Vectors of fixed size spare the solver some sixty allocations, but each size is compiled apart. A size
    // of 3 unrolls too far to be inlined, and so would lose the SIMD features.
    match n {
        1..=2 => dopri5_of_lanes::<{ 2 * LANES }>(&step),
        3..=4 => dopri5_of_lanes::<{ 4 * LANES }>(&step),
        5 => dopri5_of_lanes::<{ 5 * LANES }>(&step),
        6..=9 => dopri5_of_lanes::<{ 9 * LANES }>(&step),
        _ => dopri5_of_any_size(&step),
    }
    finish_dopri5(equations, &stages.0);
}

simd! {
    /// The solver of each size has this one caller, so that it can be inlined here and gain the SIMD features.
    fn dopri5_of_lanes<const SIZE: usize>(step: &Shared) {
        const IS_WIDE: bool = target_cfg_f!(target_feature = "avx2");
        if IS_WIDE { dopri5_of_size(step, Const::<SIZE>) } else { dopri5_of_any_size(step) }
    }
}

#[inline(never)]
fn dopri5_of_any_size(step: &Shared) {
    let n = step.0.borrow().equations.states.len();
    dopri5_of_size(step, Dyn(n * LANES));
}

#[inline(always)]
fn dopri5_of_size<D: Dim>(step: &Shared, size: D)
where
    DefaultAllocator: Allocator<D>,
{
    // No error is within a bound of NaN, so the solver gives up once its last stage has shown where the step ends.
    // That spares it the norm and the outputs, which are of no use here.
    let (start, bound) = (OVector::zeros_generic(size, U1), f64::NAN);
    let mut solver =
        Dopri5::from_param(step, 0.0, 1.0, 1.0, start, 0.0, bound, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 0, u32::MAX, Dense);
    let _ = solver.integrate();
}

simd! {
    fn finish_dopri5(equations: &mut Equations, stages: &[Stacked]) {
        equations.keep_end();
        let n = equations.states.len();
        for (i, state) in equations.states.iter_mut().enumerate() {
            let (before_last, last) = (Lane(stages[5 * n + i]), Lane(stages[6 * n + i]));
            state.error = blend(&DOPRI5_ERROR, stages, n, i);
            state.fit_cubic(Lane(stages[i]), last);
            state.curve[2] = blend(&DOPRI5_RIPPLE, stages, n, i);
            state.stiffness = [last - before_last, state.change - state.stiffness[1]];
        }
    }
}

pub fn dop853(equations: &mut Equations, stages: &mut Stages) {
    let (n, last) = (equations.states.len(), DOP853_ERROR.len());
    let step = Shared::new(equations, stages, last + 1);
    // This solver shows where a step ends only once it has accepted it, so it must see no NaN.
    step.0.borrow_mut().spoilt = Some(Lane::ZERO);
    let (start, bound) = (OVector::zeros_generic(Dyn(n * LANES), U1), f64::INFINITY);
    let mut solver =
        Dop853::from_param(&step, 0.0, 1.0, 1.0, start, 0.0, bound, 1.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1, u32::MAX, Sparse);
    let spoilt = solver.integrate().ok().and(step.0.borrow().spoilt).unwrap_or(f64::NAN.into());
    finish_dop853(equations, &stages.0, spoilt);
}

simd! {
    fn finish_dop853(equations: &mut Equations, stages: &[Stacked], spoilt: Lane) {
        equations.keep_end();
        let n = equations.states.len();
        for (i, state) in equations.states.iter_mut().enumerate() {
            let (fine, rough) = (blend(&DOP853_ERROR, stages, n, i), state.change - blend(&DOP853_ROUGH, stages, n, i));
            // fine² / √(fine² + rough²/100), which is of order 8, in a form that cannot overflow.
            let ratio = fine.abs().if_positive(rough * 0.1.into() / fine, Lane::ZERO);
            // That trusts the errors to fall with their order, which is false of a step far too long. Such a
            // step has a rough error as large as the state.
            let share = Lane::from(1.0).min(rough.abs() / state.value.abs().max((state.value + state.change).abs()));
            let unresolved = rough.abs() * (share * share) * (share * share);
            state.error = fine.abs() / Lane::from(1.0).plus_product(ratio, ratio).sqrt() + unresolved + spoilt;
            state.fit_cubic(Lane(stages[i]), Lane(stages[DOP853_ERROR.len() * n + i]));
        }
    }
}

/// It has no estimate of its error.
pub fn rk4(equations: &mut Equations, stages: &mut Stages) {
    let n = equations.states.len();
    let step = Shared::new(equations, stages, 5);
    let mut solver = Rk4::new(&step, 0.0, OVector::zeros_generic(Dyn(n * LANES), U1), 1.0, 1.0);
    if let (Ok(_), Some(changes)) = (solver.integrate(), solver.y_out().last()) {
        (&step).system(1.0, changes, &mut changes.clone());
    }
    equations.keep_end();
    for (i, state) in equations.states.iter_mut().enumerate() {
        state.error = Lane::ZERO;
        state.fit_cubic(Lane(stages.0[i]), Lane(stages.0[4 * n + i]));
    }
}
