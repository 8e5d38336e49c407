//! The cycle that a periodic system settles into: a start that one period leads back to.
//!
//! Going round and round is sure, but a slowly cleared drug would need thousands of periods. So wherever
//! the map from one start to the next draws points together, Newton's method leaps to its fixed point.

use super::accuracy::NEGLIGIBLE;
use super::solve::Solve;
use super::system::Failure;
use crate::math::lanes::{LANES, Lane, Number, each};
use nalgebra::{DMatrix, DVector};

/// Following a trend wears at conserved sums, and a leap would magnify that. After this many factors of e a
/// state is too small to matter to them.
const TREND_RUN: f64 = 14.0;
/// The nudge that gives the map's slopes, in sizes of the state: the square root of the usual tolerance.
const NUDGE: f64 = 1e-3;
/// A state's size is no less than this share of its peak.
const LEAST_SIZE: f64 = 1e-6;
/// A leap goes at most this many periods ahead, so that what is conserved or drifts leaves it finite.
const FARTHEST: f64 = 1e6;
/// A miss of this share of the tolerance is the solver's own, however far a leap would take it.
const SOLVER_MISS: f64 = 1e-4;
/// The first leap's reach, in sizes of the states. A longer one could land in the basin of another cycle. The
/// reach is multiplied by the second after a leap that went as foretold, and divided by it after one that did not.
const FIRST_RADIUS: f64 = 0.25;
const WIDENING: f64 = 4.0;
/// The error in foretelling a miss, as a share of the one before, at which the slopes are found again, and at
/// which the leap is taken back.
const SURPRISE: [f64; 2] = [0.05, 0.5];
/// The errors of a whole period, in tolerances.
const NOISE: f64 = 10.0;
/// So many periods ahead, even slopes of 1.005 give a leap that goes the way the system does.
const NEAR: f64 = 100.0;
/// The most periods before every event has begun.
const LONGEST_LEAD: usize = 100;
/// The map is squared this many times to see whether it draws points together, and may then have stretched
/// them by this much. That allows slopes of 1.005, which is 1 within their error.
const SQUARINGS: usize = 12;
const MOST_STRETCH: f64 = 1e9;
/// A leap may magnify the solver's errors by this much before the tolerance is tightened, down to the second.
const MAGNIFIED: f64 = 10.0;
const TIGHTEST: f64 = 1e-13;
/// A tolerance within this factor of the one that is wanted will do, since that shifts a little at each leap.
const TIGHT_ENOUGH: f64 = 2.0;
/// The least share of itself that a leap leaves to a state that has never changed its sign.
const LEAST_LEFT: f64 = 1e-3;
/// The most leaps, the most periods, and the most steps in all as a multiple of `max_steps`.
const MOST_LEAPS: usize = 50;
const MOST_PERIODS: usize = 4000;
const MOST_STEPS: f64 = 10.0;

/// A leap that is on trial.
#[derive(Clone)]
struct Leap {
    /// Where the period before it ended, to fall back on.
    retreat: DVector<f64>,
    /// The miss that the slopes foretell after it, and the sizes that this is measured in.
    foretold: DVector<f64>,
    sizes: DVector<f64>,
}

/// One lane's search.
#[derive(Clone, Default)]
struct Search {
    /// The slopes of the map, if they are fresh and it draws points together.
    slopes: Option<DMatrix<f64>>,
    last: Option<Leap>,
    radius: f64,
    /// Plain periods to go before the slopes are tried, and how many to wait the next time that they fail.
    waiting: usize,
    patience: usize,
    leaps: usize,
    miss: f64,
    steps: f64,
}

/// One period from some starts. Returns where it ends.
fn go_round(solve: &mut Solve, starts: &[Lane], lanes: Lane, written: Lane, searches: &mut [Search]) -> Vec<Lane> {
    (0..starts.len()).for_each(|i| solve.equations.states[i].value = starts[i]);
    solve.begin(lanes, written, solve.equations.ode.end.into());
    lanes.lanes().for_each(|lane| searches[lane].steps += solve.pace.steps.0[lane]);
    solve.equations.states.iter().map(|state| state.value).collect()
}

/// The first periods, in which the events that wrap round have not all begun: an infusion must not end before it
/// has ever started. Returns where they end.
fn lead_in(solve: &mut Solve, searches: &mut [Search]) -> Vec<Lane> {
    let (ode, memory) = (solve.equations.ode, &*solve.equations.interpreter.memory);
    let times = ode.events.iter().filter_map(|event| event.moving_time).map(|at| memory[at as usize]);
    let last = times.fold(Lane::from(ode.start), |last, time| time.max(last));
    let mut starts: Vec<Lane> = solve.equations.states.iter().map(|state| state.value).collect();
    for period in 0..LONGEST_LEAD {
        solve.horizon = ode.end + period as f64 * (ode.end - ode.start);
        let lanes = each!(l => if last.0[l] >= solve.horizon { solve.live.0[l] } else { 0.0 });
        if !lanes.any_positive() {
            break;
        }
        let ends = go_round(solve, &starts, lanes, Lane::ZERO, searches);
        (0..starts.len()).for_each(|i| starts[i] = lanes.if_positive(ends[i], starts[i]));
    }
    solve.horizon = f64::INFINITY;
    starts
}

/// Takes back a lane's failure, at a start that was only a guess of ours.
fn revive(solve: &mut Solve, lane: usize) {
    (solve.live.0[lane], solve.failures[lane]) = (1.0, None);
}

fn of_lane(values: &[Lane], lane: usize) -> DVector<f64> {
    DVector::from_fn(values.len(), |i, _| values[i].0[lane])
}

fn draws_together(slopes: &DMatrix<f64>, sizes: &DVector<f64>) -> bool {
    let mut power = slopes.map_with_location(|i, j, slope| slope * sizes[j] / sizes[i]);
    (0..SQUARINGS).for_each(|_| power = &power * &power);
    power.iter().all(|value| value.abs() < MOST_STRETCH)
}

impl Search {
    fn wait(&mut self) {
        self.patience = 2 * self.patience + 2;
        (self.slopes, self.waiting) = (None, self.patience);
    }

    /// Judges the last leap by the miss that followed it. Returns where to go back to, if it went astray.
    fn review(&mut self, miss: &DVector<f64>, has_failed: bool, rtol: f64) -> Option<DVector<f64>> {
        let Leap { retreat, foretold, sizes } = self.last.take()?;
        let surprise = (miss - foretold).component_div(&sizes).amax();
        let [is_stale, is_astray] =
            SURPRISE.map(|share| has_failed || !(surprise <= (share * self.miss).max(NOISE * rtol)));
        self.slopes.take_if(|_| is_stale);
        self.radius *= if is_astray {
            1.0 / WIDENING
        } else if is_stale {
            1.0
        } else {
            WIDENING
        };
        is_astray.then_some(retreat)
    }

    /// Newton's step for a miss, both in sizes of the states; or a shorter one, if that would lead back to a
    /// cycle that the system is leaving.
    fn leap(&self, miss: &DVector<f64>, sizes: &DVector<f64>) -> Option<DVector<f64>> {
        let [near, far] = [NEAR, FARTHEST].map(|periods| self.leap_by(periods, miss, sizes));
        near.zip(far).map(|(near, far)| if near.dot(&far) < 0.0 { near } else { far })
    }

    /// The implicit Euler step over so many periods.
    fn leap_by(&self, periods: f64, miss: &DVector<f64>, sizes: &DVector<f64>) -> Option<DVector<f64>> {
        let entry =
            |i: usize, j: usize, slope: f64| f64::from(i == j) * (1.0 + 1.0 / periods) - slope * sizes[j] / sizes[i];
        let (n, matrix) = (miss.len(), self.slopes.as_ref()?.map_with_location(entry));
        let mut work = [matrix.transpose().as_slice(), &vec![0.0; n * n], miss.as_slice()].concat();
        crate::math::small::solve_in_place(&mut work, n);
        Some(DVector::from_column_slice(&work[2 * n * n..])).filter(|leap| leap.iter().all(|value| value.is_finite()))
    }
}

pub fn solve(solve: &mut Solve) {
    let (options, n) = (solve.equations.ode.options, solve.scales.len());
    solve.trend_run = TREND_RUN;
    solve.ranges = solve.equations.states.iter().map(|state| [state.value; 2]).collect();
    // The first guess is often empty, and one period gives each state a size.
    let first = Search { waiting: 1, miss: f64::INFINITY, radius: FIRST_RADIUS, ..Search::default() };
    let mut searches = vec![first; LANES];
    let mut starts = lead_in(solve, &mut searches);
    let mut open = solve.live;
    for _ in 0..MOST_PERIODS {
        let ends = go_round(solve, &starts, open, open, &mut searches);
        let changes_sign: Vec<Lane> = solve.ranges.iter().map(|&[low, high]| high.min(Lane::ZERO - low)).collect();
        let size = |i: usize| {
            let least = solve.scales[i].peak * changes_sign[i].if_positive(1.0.into(), LEAST_SIZE.into());
            starts[i].abs().max(ends[i].abs()).max(least).max((options.atol / options.rtol + NEGLIGIBLE).into())
        };
        let sizes: Vec<Lane> = (0..n).map(size).collect();
        let misses: Vec<Lane> = (0..n).map(|i| (ends[i] - starts[i]) / sizes[i]).collect();
        let (mut needs_slopes, mut retreats) = (Lane::ZERO, vec![None; LANES]);
        for lane in open.lanes() {
            let (search, has_failed) = (&mut searches[lane], solve.live.0[lane] == 0.0);
            retreats[lane] = search.review(&(of_lane(&ends, lane) - of_lane(&starts, lane)), has_failed, options.rtol);
            search.miss = of_lane(&misses, lane).amax();
            let is_due = search.slopes.is_none() && search.waiting == 0 && search.miss > 0.0;
            needs_slopes.0[lane] = f64::from(is_due && !has_failed && retreats[lane].is_none());
            search.waiting = search.waiting.saturating_sub(1);
        }
        find_slopes(solve, [&starts, &ends, &sizes], needs_slopes, &mut searches);
        for lane in open.lanes() {
            let (search, sizes, start) = (&mut searches[lane], of_lane(&sizes, lane), of_lane(&starts, lane));
            let mut next = of_lane(&ends, lane);
            if let Some(retreat) = retreats[lane].take() {
                revive(solve, lane);
                search.wait();
                next = retreat;
            } else if solve.live.0[lane] == 0.0 || search.miss == 0.0 {
                open.0[lane] = 0.0;
            } else if let Some(leap) = search.leap(&of_lane(&misses, lane), &sizes) {
                let wanted = (options.rtol * MAGNIFIED * search.miss / leap.amax()).max(TIGHTEST);
                let is_exact = solve.rtol.0[lane] <= TIGHT_ENOUGH * wanted;
                solve.rtol.0[lane] = solve.rtol.0[lane].min(wanted);
                open.0[lane] =
                    f64::from(!(is_exact && leap.amax() <= options.rtol || search.miss <= SOLVER_MISS * options.rtol));
                // One plain period is always safe, so a leap may go that far too.
                let (retreat, share) = (next.clone(), (search.radius.max(search.miss) / leap.amax()).min(1.0));
                for i in 0..n {
                    let (target, end) = (start[i] + share * leap[i] * sizes[i], next[i]);
                    let has_overshot = changes_sign[i].0[lane] <= 0.0 && target * end.signum() < LEAST_LEFT * end.abs();
                    next[i] = if has_overshot { LEAST_LEFT * end } else { target };
                }
                let foretold = search.slopes.as_ref().map(|slopes| &retreat + slopes * (&next - &start) - &next);
                search.last = foretold.map(|foretold| Leap { retreat, foretold, sizes });
                search.leaps += 1;
            }
            (0..n).for_each(|i| starts[i].0[lane] = next[i]);
            if open.0[lane] > 0.0 && (search.leaps > MOST_LEAPS || search.steps > MOST_STEPS * options.max_steps as f64)
            {
                solve.fail(lane, Failure::NoCycle);
                open.0[lane] = 0.0;
            }
        }
        if !open.any_positive() {
            return;
        }
    }
    open.lanes().for_each(|lane| solve.fail(lane, Failure::NoCycle));
}

/// Gives some lanes the map's slopes, by a period from each nudged start.
fn find_slopes(solve: &mut Solve, [starts, ends, sizes]: [&[Lane]; 3], lanes: Lane, searches: &mut [Search]) {
    if !lanes.any_positive() {
        return;
    }
    let (n, mut columns) = (starts.len(), Vec::new());
    for j in 0..n {
        let (mut nudged, nudge) = (starts.to_vec(), each!(l => (NUDGE * sizes[j].0[l]).copysign(starts[j].0[l])));
        nudged[j] = nudged[j] + nudge * lanes;
        let moved = go_round(solve, &nudged, lanes, Lane::ZERO, searches);
        columns.extend((0..n).map(|i| solve.live.if_positive((moved[i] - ends[i]) / nudge, f64::NAN.into())));
    }
    for lane in lanes.lanes() {
        revive(solve, lane);
        let slopes = DMatrix::from_fn(n, n, |i, j| columns[j * n + i].0[lane]);
        searches[lane].slopes = Some(slopes).filter(|slopes| draws_together(slopes, &of_lane(sizes, lane)));
        if searches[lane].slopes.is_none() {
            searches[lane].wait();
        }
    }
}
