//! The steady state: the system is followed past its last event, in ever longer windows, until it rests.
//!
//! Following it, and not seeking a root of the rates, keeps what is conserved and picks the right one of
//! several stable states.

use super::accuracy;
use super::agenda::moving_events;
use super::signal::Jumps;
use super::solve::Solve;
use super::system::{Failure, Method};
use crate::math::lanes::{Lane, Number, each};

/// Each window ends this many times as far from the last stop as it begins.
const GROWTH: f64 = 4.0;
/// The last window, some 1e60 times as long as the first. What still moves then is drifting.
const MOST_WINDOWS: usize = 100;
/// Windows for which a smooth input is followed, whatever the states do: to a billion times the first.
const INPUT_WINDOWS: usize = 15;
/// Past the last stop, a step may always be this share of the time since then.
const LONGEST_STEP: f64 = 0.02;
/// How far jumps are looked for, in lengths of the solve, and how many are taken for an input that never ends.
const HORIZON: f64 = 1e30;
const ENDLESS: usize = 1000;
/// A state that dies out is at rest beside this share of its peak.
const DEAD: f64 = 1e-12;
/// A state is at rest if its rate, kept up for as long again, would move it by this share of the tolerance.
const STILL: f64 = 1e-3;
/// A window that takes this share of `max_steps` is long enough to tell whether a swing will ever die down.
const TELLING: f64 = 0.02;

/// The time of a lane's last output, event or jump.
fn last_stop(solve: &Solve, lane: usize) -> Result<f64, Failure> {
    let (ode, memory) = (solve.equations.ode, &*solve.equations.interpreter.memory);
    let (mut jumps, horizon) = (Jumps::default(), HORIZON * (ode.end - ode.start).max(1.0));
    for signal in &ode.signals {
        signal.find_jumps(&|at| memory[at as usize].0[lane], [ode.end, ode.end + horizon], ENDLESS, &mut jumps);
    }
    let events = moving_events(ode, memory, lane, f64::INFINITY)?
        .into_iter()
        .chain(ode.stops.last().copied())
        .map(|stop| stop.time);
    Ok(events.chain(jumps.times).filter(|time| time.is_finite()).fold(ode.end, f64::max))
}

/// Solves every output, the one at infinity included.
pub fn solve(solve: &mut Solve) {
    let (ode, mut last) = (solve.equations.ode, Lane::from(solve.equations.ode.end));
    for lane in solve.live.lanes() {
        match last_stop(solve, lane) {
            Ok(time) => last.0[lane] = time,
            Err(failure) => solve.fail(lane, failure),
        }
    }
    solve.begin(solve.live, solve.live, last);
    // No explicit method can take the long steps that a system at rest allows.
    solve.method = Method::Auto;
    let first = each!(l => Some(last.0[l] - ode.start).filter(|span| *span > 0.0).unwrap_or(ode.start.abs().max(1.0)));
    if solve.is_closed {
        solve.onward(solve.live, [last, last + first]);
        return solve.rest();
    }
    let (mut moving, mut passed) = (solve.live, Lane::ZERO);
    let (mut swing, mut pushes) = (Lane::from(f64::INFINITY), vec![Lane::ZERO; solve.scales.len()]);
    for window in 0..MOST_WINDOWS {
        let (reach, steps) = (first.max(passed * GROWTH.into()), solve.pace.steps);
        solve.ranges = solve.equations.states.iter().map(|state| [state.value; 2]).collect();
        let is_unbounded = ode.has_smooth_input && ode.options.max_step.is_infinite();
        let usual = if is_unbounded { first * LONGEST_STEP.into() } else { ode.options.max_step.into() };
        solve.longest_step = usual.max(passed * LONGEST_STEP.into());
        solve.onward(moving, [last + passed, last + reach]);
        (passed, moving) = (reach, moving * solve.live);
        let (before, Survey { swing: now, is_at_rest }) = (swing, survey(solve, moving, passed, &mut pushes));
        if window >= INPUT_WINDOWS || !ode.has_smooth_input {
            solve.outputs.write_present(
                &mut solve.equations,
                &mut solve.scales,
                moving * is_at_rest,
                f64::INFINITY.into(),
            );
            moving = is_at_rest.if_positive(Lane::ZERO, moving);
        }
        swing = now;
        for lane in moving.lanes() {
            let (own, most) = (solve.pace.steps.0[lane] - steps.0[lane], ode.options.max_steps as f64);
            // The steps still needed, if the swing goes on dying down as it has.
            let needed = own * (now.0[lane] / DEAD).ln() / (before.0[lane] / now.0[lane]).ln().max(0.0);
            if own > TELLING * most && needed > GROWTH * most {
                solve.fail(lane, Failure::NoSteadyState);
            }
        }
        moving = moving * solve.live;
        if !moving.any_positive() {
            break;
        }
    }
    moving.lanes().for_each(|lane| solve.fail(lane, Failure::NoSteadyState));
}

struct Survey {
    /// The widest swing of any state within the last window, as a share of its peak.
    swing: Lane,
    is_at_rest: Lane,
}

/// A system is at rest if no state swung by its tolerance, and every rate is mere rounding, or is slight and
/// fading faster than the time grows. `pushes` are the rates times the time, from the window before.
fn survey(solve: &mut Solve, lanes: Lane, passed: Lane, pushes: &mut [Lane]) -> Survey {
    accuracy::measure_noise(&mut solve.equations, &mut solve.scales, lanes, Lane::ZERO);
    let (mut swing, mut is_still, atol) = (Lane::ZERO, Lane::from(1.0), solve.equations.ode.options.atol);
    for (i, state) in solve.equations.states.iter().enumerate() {
        let (scale, [low, high]) = (&mut solve.scales[i], solve.ranges[i]);
        let size = state.value.abs().max(scale.peak * DEAD.into());
        let (noise, push) = (std::mem::take(&mut scale.noise), state.rate.abs() * passed);
        let allowed = solve.rtol * size + (atol + accuracy::NEGLIGIBLE).into();
        // A state that rests at zero, as a velocity does, swings by the rounding of its rate.
        let blur = (noise * passed).min(solve.rtol * scale.peak);
        swing = swing.max((high - low) / scale.peak);
        is_still = (high - low - allowed - blur).if_positive(Lane::ZERO, is_still);
        let is_fading = each!(l => f64::from(push.0[l] < pushes[i].0[l].min(STILL * allowed.0[l])));
        is_still = is_still * each!(l => f64::from(state.rate.0[l].abs() <= noise.0[l])).max(is_fading);
        pushes[i] = push;
    }
    Survey { swing, is_at_rest: is_still }
}
