//! One step of some lanes: its length, the attempt, the verdict, and moving on.

use super::{Solve, zero};
use crate::density::ode::accuracy::{self, NEGLIGIBLE, Standard};
use crate::density::ode::system::{Failure, Method};
use crate::density::ode::{explicit, stiff};
use crate::math::lanes::{Lane, Number, each};
use crate::math::simd;

/// A step is stretched by up to this to reach a stop, which spares a tiny one after it.
const STRETCH: f64 = 1.05;
/// The most that a step grows at once: in general, and while conditions are watched, whose samples could
/// otherwise leap to the very spacing of a wave.
const MOST_GROWTH: f64 = 8.0;
const MOST_WATCHED_GROWTH: f64 = 3.0;
/// A step is an instant if it is under this share of `rtol` times the time elapsed: an error in time that
/// small is far inside the tolerance. It is never under the second share, where time has few digits left.
const INSTANT: [f64; 2] = [1e-4, 1e-13];
/// At the start of a stretch, this share of the time between outputs stands in for the time elapsed.
const EARLY: f64 = 1e-6;
/// A step has vanished at these shares of the time elapsed, and of the stretch.
const VANISHED: [f64; 2] = [4.0 * f64::EPSILON, 1e-40];
/// A state past the first has run away, whatever then went wrong. One past the second got there with no pole.
const RUNAWAY: [f64; 2] = [1e100, 1e250];
/// Counts of stumbles at which the rates' rounding is measured, and at which cancellation is suspected too.
const NOISY: f64 = 3.0;
const DESPERATE: f64 = 30.0;
/// The stiff method pays if Dopri5 would need more steps than the first, and the second for each state.
const WORTH_SWITCHING: [f64; 2] = [100.0, 10.0];
/// The share of `max_steps` after which a lane that is too slow to finish tries the stiff method.
const SLOW: f64 = 0.1;
/// Rounding by which `rk4`'s steps may pass the size that was asked for.
const STEP_ROUNDING: f64 = 1e-9;

/// A step that is about to be tried.
struct Plan {
    /// The time into the stretch where it ends.
    reached: Lane,
    /// 1 where a stop or an output ends it.
    lands: Lane,
    standard: Standard,
}

#[inline(always)]
fn plan(solve: &mut Solve, lanes: Lane, method: Method) -> Plan {
    let (ode, mut longest) = (solve.equations.ode, solve.longest_step);
    let least_run = if matches!(method, Method::Rk4 { .. }) { f64::INFINITY } else { solve.trend_run };
    for (i, trend) in solve.trends.iter().enumerate() {
        longest = longest.min(trend.apply(&mut solve.equations.states[i], lanes, least_run));
    }
    let (clock, outputs) = (&mut solve.equations.clock, &solve.outputs);
    // Only Dopri5's curve is exact enough for outputs, and only a step between outputs is sure to feel an input.
    let passes_outputs = matches!(method, Method::Auto | Method::Dopri5) && !ode.has_smooth_input;
    let (elapsed, length) = (clock.elapsed, clock.to - clock.from);
    let stop = if passes_outputs { length } else { length.min(outputs.offset) };
    let (room, mut wish) = (stop - elapsed, solve.pace.wish.min(longest));
    if let Method::Rk4 { step } = method {
        let even = each!(l => room.0[l] / (room.0[l] / step.min(longest.0[l]) * (1.0 - STEP_ROUNDING)).ceil().max(1.0));
        wish = solve.pace.is_retaking.if_positive(solve.pace.wish, even);
    }
    let stretch = if let Method::Rk4 { .. } = method { 1.0 } else { STRETCH };
    let farthest =
        solve.pace.is_retaking.if_positive(wish, (wish * stretch.into()).min(longest * (1.0 + STEP_ROUNDING).into()));
    let lands = each!(l => f64::from(farthest.0[l] >= room.0[l]));
    let reached = lanes.if_positive(lands.if_positive(stop, elapsed + wish), elapsed);
    clock.step = reached - elapsed;
    let early = outputs.gap.min(length) * solve.grain * EARLY.into();
    let instant = (solve.rtol * INSTANT[0].into()).max(INSTANT[1].into()) * elapsed.max(early);
    let standard = Standard {
        rtol: solve.rtol,
        gap: outputs.gap,
        is_setting_out: each!(l => f64::from(elapsed.0[l] < solve.floors_until.0[l])),
        is_instant: each!(l => if clock.step.0[l] <= instant.0[l] { lanes.0[l] } else { 0.0 }),
    };
    Plan { reached, lands, standard }
}

/// Returns the lanes that accept the step, and above zero, those that need a closer look.
#[inline(always)]
fn decide(solve: &mut Solve, lanes: Lane, method: Method, plan: &Plan) -> (Lane, Lane) {
    let (ode, step) = (solve.equations.ode, solve.equations.clock.step);
    let mut verdict = accuracy::judge(&solve.equations, &mut solve.scales, &plan.standard);
    let lowest = solve.equations.states.iter().fold(Lane::ZERO, |lowest, state| lowest.min(state.end));
    solve.has_negative = lanes.if_positive(Lane::ZERO - lowest, Lane::ZERO).any_positive();
    if solve.has_negative && !matches!(method, Method::Rk4 { .. }) {
        zero::guard(solve, lanes, plan.standard.is_instant, &mut verdict);
    }
    let growth = match method {
        Method::Rk4 { .. } => f64::INFINITY,
        _ if ode.triggers.is_empty() => MOST_GROWTH,
        _ => MOST_WATCHED_GROWTH,
    };
    let pace = &mut solve.pace;
    let accepted = pace.update(method, &verdict, step, lanes, plan.lands, growth);
    pace.steps = pace.steps + plan.lands.if_positive(Lane::ZERO, accepted);
    for (i, trend) in solve.trends.iter_mut().enumerate() {
        if solve.equations.states[i].has_trend {
            trend.doubt((lanes - accepted) * solve.equations.states[i].trend.abs(), 0.5);
        }
    }
    let is_slow = pace.steps.max(pace.refusals) - (SLOW * ode.options.max_steps as f64).into();
    let mut concern = is_slow.max(solve.least_step() - solve.pace.wish);
    if method == Method::Auto {
        concern = concern.max(solve.pace.seems_stiff());
    } else if let Method::Rk4 { .. } = method {
        concern = concern.max(lanes - accepted);
    }
    (accepted, lanes.if_positive(concern, Lane::ZERO))
}

/// Moves some lanes on by a share of their step, or by all of it, and writes the outputs on the way.
#[inline(always)]
fn move_on(solve: &mut Solve, lanes: Lane, reached: Lane, share: Option<&Lane>) {
    let (step, equations) = (solve.equations.clock.step, &mut solve.equations);
    let ode = equations.ode;
    for (i, signs) in solve.outputs.signs.iter_mut().enumerate() {
        if solve.has_negative || ode.uses[i].counts_gains() {
            signs.observe(&equations.states[i], ode, i, step, &solve.scales[i], lanes);
        }
    }
    solve.outputs.write_passed(equations, &mut solve.scales, lanes, reached);
    for (i, state) in equations.states.iter_mut().enumerate() {
        let scale = &mut solve.scales[i];
        solve.trends[i].observe(state, step, lanes);
        let (mut change, mut value, mut rate) = (state.change, state.end, state.end_rate);
        if let Some(share) = share {
            change = state.change_at(*share);
            value = state.value_after(change, *share * step);
        }
        if ode.uses[i].counts_gains() {
            let remainder;
            (value, remainder) = state.exactly(change, value);
            state.remainder.set_where(lanes, remainder);
            scale.gain.set_where(lanes, scale.gain + change);
        }
        if state.has_trend {
            // A state that is fading out goes to zero, and its rate with it.
            let is_gone = (Lane::ZERO - state.trend).if_positive(Lane::from(NEGLIGIBLE) - value.abs(), Lane::ZERO);
            (value, rate) = (is_gone.if_positive(Lane::ZERO, value), is_gone.if_positive(Lane::ZERO, rate));
        }
        state.value.set_where(lanes, value);
        state.rate.set_where(lanes, rate);
        scale.peak.set_where(state.value.abs() - scale.peak, state.value.abs());
        scale.peak_rate.set_where(state.rate.abs() - scale.peak_rate, state.rate.abs());
        if let Some([low, high]) = solve.ranges.get_mut(i) {
            (*low, *high) = (low.min(state.value), high.max(state.value));
        }
    }
    equations.clock.elapsed.set_where(lanes, reached);
}

simd! {
    /// Steps until every lane has reached the end of its leg, or failed.
    pub fn march(solve: &mut Solve) {
        while solve.running.any_positive() {
            let (lanes, method) = solve.next_to_step();
            solve.advance(lanes, method);
        }
    }
}

impl Solve<'_> {
    /// Lanes that need another method wait for the rest, so that they share their steps.
    #[inline(always)]
    fn next_to_step(&self) -> (Lane, Method) {
        let gentle = self.is_stiff.if_positive(Lane::ZERO, self.running);
        // A high order gains nothing where each step crosses a switch.
        let smooth = self.equations.is_sliding.if_positive(Lane::ZERO, gentle);
        match self.method {
            _ if !gentle.any_positive() => (self.running, Method::Stiff),
            Method::Dop853 if smooth.any_positive() => (smooth, Method::Dop853),
            Method::Dop853 => (gentle, Method::Dopri5),
            method => (gentle, method),
        }
    }

    #[inline(always)]
    fn least_step(&self) -> Lane {
        let clock = &self.equations.clock;
        (clock.elapsed * VANISHED[0].into()).max((clock.to - clock.from) * self.grain * VANISHED[1].into())
    }

    #[inline(always)]
    fn advance(&mut self, lanes: Lane, method: Method) {
        let noisy = (self.pace.stumbles - NOISY.into()).if_positive(lanes, Lane::ZERO);
        if std::mem::replace(&mut self.has_noise, noisy.any_positive()) || self.has_noise {
            let desperate = (self.pace.stumbles - DESPERATE.into()).if_positive(lanes, Lane::ZERO);
            accuracy::measure_noise(&mut self.equations, &mut self.scales, noisy, desperate * self.pace.wish);
        }
        let mut plan = plan(self, lanes, method);
        match method {
            Method::Auto | Method::Dopri5 => explicit::dopri5(&mut self.equations, &mut self.stages),
            Method::Dop853 => explicit::dop853(&mut self.equations, &mut self.stages),
            Method::Rk4 { .. } => explicit::rk4(&mut self.equations, &mut self.stages),
            Method::Stiff => {
                let options = self.equations.ode.options;
                let floor = |i: usize| self.scales[i].floor * plan.standard.is_setting_out + options.atol.into();
                stiff::rodas4(&mut self.equations, &mut self.workspace, lanes, &floor);
            }
        }
        let (mut accepted, concern) = decide(self, lanes, method, &plan);
        let (mut share, mut crossed) = (None, Lane::ZERO);
        if !self.equations.ode.triggers.is_empty() && accepted.any_positive() {
            let is_exact = matches!(method, Method::Auto | Method::Dopri5);
            let cut = self.watch.scan(&mut self.equations, accepted, is_exact, plan.standard.is_instant);
            let (clock, pace) = (&self.equations.clock, &mut self.pace);
            (pace.wish, pace.refusals) =
                (cut.again.if_positive(cut.share * clock.step, pace.wish), pace.refusals + cut.again);
            pace.is_retaking.set_where(accepted, cut.again);
            pace.steps = pace.steps + cut.crosses * plan.lands;
            plan.reached =
                cut.crosses.if_positive(plan.reached.min(clock.elapsed + cut.share * clock.step), plan.reached);
            (accepted, share, crossed) = (accepted - cut.again, Some(cut.share), cut.crosses);
        }
        move_on(self, accepted, plan.reached, share.as_ref());
        if concern.any_positive() {
            concern.lanes().for_each(|lane| self.review(lane, method));
        }
        if crossed.any_positive() {
            let changed = self.run_triggers(crossed * self.live);
            self.resume(crossed * self.live, changed);
        }
        let clock = &self.equations.clock;
        let arrived = ((clock.to - clock.from) - clock.elapsed).if_positive(Lane::ZERO, accepted * self.live);
        if arrived.any_positive() {
            self.arrive(arrived, false);
        }
    }

    /// Hands a lane that is in trouble to the stiff method, or fails it.
    #[inline(never)]
    fn review(&mut self, lane: usize, method: Method) {
        let (clock, states, pace) = (&self.equations.clock, &self.equations.states, &self.pace);
        let (now, wish) = (clock.from.0[lane] + clock.elapsed.0[lane], pace.wish.0[lane]);
        let ([begin, end], most) = (self.leg.map(|time| time.0[lane]), self.equations.ode.options.max_steps as f64);
        let spent = pace.steps.0[lane].max(pace.refusals.0[lane]);
        let is_invalid = states.iter().any(|state| !(state.end.0[lane] + state.end_rate.0[lane]).is_finite());
        let has_vanished = !(wish >= self.least_step().0[lane]) || is_invalid && matches!(method, Method::Rk4 { .. });
        let is_countable =
            !matches!(method, Method::Rk4 { .. }) && wish > (clock.to.0[lane] - clock.from.0[lane]) * VANISHED[1];
        if has_vanished && is_countable && spent < most && !self.equations.ode.triggers.conditions.is_empty() {
            // A spike may race up to its `when` in less time than the clock has digits for, so it is counted afresh.
            self.floors_until.0[lane] = 0.0;
            (self.equations.clock.from.0[lane], self.equations.clock.elapsed.0[lane]) = (now, 0.0);
            self.outputs.aim(&self.equations, lane);
        } else if method == Method::Auto && spent < most {
            let is_worth = (end - now) / wish > WORTH_SWITCHING[0] + WORTH_SWITCHING[1] * states.len() as f64;
            let is_hopeless = spent > SLOW * most && spent * (end - begin) > most * (now - begin);
            if has_vanished || is_worth && (is_hopeless || pace.seems_stiff().0[lane] > 0.0) {
                self.is_stiff.0[lane] = 1.0;
                self.pace.wish.0[lane] = wish.max(MOST_GROWTH * self.least_step().0[lane]);
            }
        } else if has_vanished {
            let failure = match states.iter().fold(0.0, |most, state| state.value.0[lane].abs().max(most)) {
                most if most > RUNAWAY[1] => Failure::Overflow,
                most if most > RUNAWAY[0] || !is_invalid => Failure::BlowUp,
                _ => Failure::NotANumber,
            };
            self.fail(lane, failure);
        } else if spent >= most {
            self.fail(lane, Failure::TooManySteps);
        }
    }
}
