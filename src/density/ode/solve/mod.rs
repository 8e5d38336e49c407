//! One solve of a block of points: what each lane has of its own, and its way from stop to stop.

use super::accuracy::{self, Scale};
use super::agenda::Agenda;
use super::equations::{Clock, Equations, State, evaluate};
use super::interpreter::Interpreter;
use super::outputs::Outputs;
use super::pace::Pace;
use super::system::{Failure, Method, Ode};
use super::trend::Trend;
use super::watch::{self, Watch};
use super::{explicit, stiff};
use crate::density::op::Op;
use crate::math::lanes::{LANES, Lane, Number, each};

mod closed;
mod pole;
mod step;
mod zero;

pub use closed::Closed;

/// The factors of e for which a state must have been exponential before its trend is followed.
const TREND_RUN: f64 = 2.0;
/// A trend is forgotten at a stop where its rate jumps by this share.
const JUMP: f64 = 0.1;
/// The first step, as a share of the time in which some state would change by its own size.
const FIRST_STEP: f64 = 0.1;
/// While anything is watched, the first step is also at most this share of the stretch, so that the steps grow into
/// the pace of the conditions and never start far past it.
const FIRST_WATCHED_STEP: f64 = 1e-4;
/// The share of the time to an output over which a smooth input is taken as steady, when looking ahead.
const STEADY_INPUT: f64 = 1.0 / 64.0;
/// The time stays this many rounding errors inside a stretch, so that `t - 5 > 0` is as safe as `t > 5`.
const MARGIN: f64 = 8.0 * f64::EPSILON;
/// Runs of `when` at one instant, each set off by another, that count as having no end.
const LONGEST_CASCADE: usize = 100;
/// Runs of one `when` pile up if the gaps between them keep shrinking, to this share of what they were. Much
/// later, a ball's bounces would be lost in rounding, and it would fall through the floor.
const PILED_UP: f64 = 1e-5;

/// The latest runs of one `when`, in one lane.
#[derive(Clone, Copy)]
struct Rhythm {
    last: f64,
    gap: f64,
    /// The first gap that was shorter than the one before, since they began to shrink.
    shrinking_from: f64,
}

pub struct Solve<'a> {
    pub equations: Equations<'a>,
    pub scales: Vec<Scale>,
    /// The least and greatest value of each state, if anything has asked for them.
    pub ranges: Vec<[Lane; 2]>,
    pub outputs: Outputs,
    pub pace: Pace,
    /// 1 in the lanes that have not failed.
    pub live: Lane,
    pub failures: [Option<Failure>; LANES],
    pub method: Method,
    pub rtol: Lane,
    pub longest_step: Lane,
    pub trend_run: f64,
    /// Events that move to this time or later are not run.
    pub horizon: f64,
    /// 1 in the lanes that are on their way, and in those that need the stiff method.
    running: Lane,
    is_stiff: Lane,
    /// Where the present leg begins and ends.
    leg: [Lane; 2],
    /// The time into the stretch up to which the floors hold.
    floors_until: Lane,
    /// How much finer than usual the time is where the stretch begins.
    grain: Lane,
    has_noise: bool,
    /// Whether the latest step took any state under zero.
    has_negative: bool,
    trends: Vec<Trend>,
    agendas: [Agenda; LANES],
    watch: Watch,
    rhythms: Vec<[Rhythm; LANES]>,
    stages: explicit::Stages,
    workspace: stiff::Workspace,
    /// Whether it takes no steps, and the closed form that it has instead, while that is not at work.
    pub is_closed: bool,
    closed: Option<Closed<'a>>,
}

impl<'a> Solve<'a> {
    /// A solve of the `wanted` lanes, from the states in memory.
    pub fn new(ode: &'a Ode, interpreter: Interpreter<'a>, wanted: Lane, closed: Option<Closed<'a>>) -> Solve<'a> {
        let initial = &interpreter.memory[ode.states as usize..][..ode.uses.len()];
        let states: Vec<State> = initial.iter().map(|&value| State { value, ..State::default() }).collect();
        Solve {
            scales: vec![Scale::default(); states.len()],
            trends: vec![Trend::default(); states.len()],
            equations: Equations { ode, interpreter, states, clock: Clock::default(), is_sliding: Lane::ZERO },
            ranges: Vec::new(),
            outputs: Outputs::default(),
            pace: Pace::default(),
            live: wanted,
            failures: [None; LANES],
            method: ode.options.method,
            rtol: ode.options.rtol.into(),
            longest_step: ode.options.max_step.into(),
            trend_run: TREND_RUN,
            horizon: f64::INFINITY,
            running: Lane::ZERO,
            is_stiff: f64::from(ode.options.method == Method::Stiff).into(),
            leg: [Lane::ZERO; 2],
            floors_until: Lane::ZERO,
            grain: 1.0.into(),
            has_noise: false,
            has_negative: false,
            agendas: Default::default(),
            watch: Watch::default(),
            rhythms: Vec::new(),
            stages: explicit::Stages::default(),
            workspace: stiff::Workspace::default(),
            is_closed: closed.is_some(),
            closed,
        }
    }

    pub fn fail(&mut self, lane: usize, failure: Failure) {
        self.failures[lane].get_or_insert(failure);
        (self.live.0[lane], self.running.0[lane]) = (0.0, 0.0);
    }

    /// Solves some lanes from the start, as a system that has no past. Only those in `written` write outputs.
    pub fn begin(&mut self, lanes: Lane, written: Lane, to: Lane) {
        let ode = self.equations.ode;
        self.outputs.rewind(&self.equations, written);
        let never = Rhythm { last: f64::NEG_INFINITY, gap: f64::INFINITY, shrinking_from: 0.0 };
        self.rhythms = vec![[never; LANES]; ode.triggers.conditions.len()];
        self.pace = Pace::default();
        for (state, scale) in self.equations.states.iter_mut().zip(&mut self.scales) {
            (state.remainder, scale.gain) = (Lane::ZERO, Lane::ZERO);
        }
        self.trends.fill(Trend::default());
        self.travel(lanes, [ode.start.into(), to], true);
    }

    /// Solves some lanes on from where they are, at one time, to another. Events at the first are run,
    /// and those at the second are not.
    pub fn onward(&mut self, lanes: Lane, leg: [Lane; 2]) {
        self.travel(lanes, leg, false);
    }

    fn travel(&mut self, lanes: Lane, leg: [Lane; 2], is_new: bool) {
        let ode = self.equations.ode;
        (self.running, self.leg, self.equations.clock.to) = (lanes * self.live, leg, leg[0]);
        for lane in self.running.lanes() {
            match Agenda::new(ode, self.equations.interpreter.memory, lane, leg.map(|time| time.0[lane]), self.horizon)
            {
                Ok(agenda) => self.agendas[lane] = agenda,
                Err(failure) => self.fail(lane, failure),
            }
        }
        self.arrive(self.running, is_new);
        if self.is_closed { self.in_closed_form(closed::march) } else { step::march(self) }
    }

    fn in_closed_form(&mut self, work: fn(&mut Solve, &mut Closed)) {
        if let Some(mut closed) = self.closed.take() {
            work(self, &mut closed);
            self.closed = Some(closed);
        }
    }

    /// Takes a linear system that is past its last event to its steady state.
    pub fn rest(&mut self) {
        self.in_closed_form(closed::rest);
    }

    /// Ends the stretch of some lanes, runs the events there, and begins the next.
    #[inline(never)]
    fn arrive(&mut self, lanes: Lane, is_new: bool) {
        let (ode, now) = (self.equations.ode, self.equations.clock.to);
        self.outputs.write_present(&mut self.equations, &mut self.scales, lanes, now);
        for lane in lanes.lanes() {
            let (now, end) = (now.0[lane], self.leg[1].0[lane]);
            self.running.0[lane] = f64::from(now < end);
            let (agenda, clock) = (&self.agendas[lane], &mut self.equations.clock);
            let to = agenda.next_after(ode, now).min(end);
            let margin = (MARGIN * now.abs().max(to.abs())).max(agenda.blur).min(0.5 * (to - now));
            (clock.from.0[lane], clock.to.0[lane], clock.elapsed.0[lane]) = (now, to, 0.0);
            (clock.inside[0].0[lane], clock.inside[1].0[lane]) = (now + margin, (to - margin).max(now + margin));
            (self.floors_until.0[lane], self.grain.0[lane]) = (0.0, 1.0);
            self.outputs.aim(&self.equations, lane);
        }
        if is_new && !ode.triggers.is_empty() {
            self.equations.set_present();
            self.watch.accept(&watch::read(&mut self.equations), lanes);
        }
        let mut changed = Lane::ZERO;
        loop {
            let mut due = [None; LANES];
            for lane in (lanes * self.running).lanes() {
                due[lane] = self.agendas[lane].due(ode, self.equations.clock.from.0[lane]);
            }
            let Some(&event) = due.iter().flatten().min() else { break };
            let own = each!(l => f64::from(due[l] == Some(event)));
            own.lanes().for_each(|lane| self.agendas[lane].pass(ode));
            changed = changed.max(self.change_states(&ode.events[event].ops, own)).max(self.run_triggers(own));
        }
        changed = changed.max(self.run_triggers(lanes * self.running));
        if ode.has_smooth_input && !matches!(self.method, Method::Rk4 { .. }) {
            changed = changed.max(pole::approach(self, lanes * self.running));
        }
        self.resume(lanes * self.running, changed);
    }

    /// Runs an event's instructions in some lanes, and returns those whose states it changed.
    fn change_states(&mut self, ops: &[Op], lanes: Lane) -> Lane {
        let (equations, mut changed) = (&mut self.equations, Lane::ZERO);
        equations.set_present();
        equations.interpreter.memory[equations.ode.time as usize] = equations.clock.from + equations.clock.elapsed;
        equations.run(ops);
        for i in 0..equations.states.len() {
            let (new, state, signs) = (equations.slots()[i], &mut equations.states[i], &mut self.outputs.signs[i]);
            let own = each!(l => if new.0[l] != state.value.0[l] { lanes.0[l] } else { 0.0 });
            signs.has_fallen = own.if_positive(signs.has_fallen.max(state.value - new), signs.has_fallen);
            signs.was_negative = own.if_positive(signs.was_negative.max(Lane::ZERO - new), signs.was_negative);
            (state.value, state.remainder) =
                (own.if_positive(new, state.value), own.if_positive(Lane::ZERO, state.remainder));
            changed = changed.max(own);
        }
        changed
    }

    /// Runs each `when` whose condition has turned true, and then any that this turns. Returns the lanes
    /// whose states changed.
    fn run_triggers(&mut self, mut lanes: Lane) -> Lane {
        let (triggers, mut changed) = (&self.equations.ode.triggers, Lane::ZERO);
        let (first, count) = (triggers.gaps.len(), triggers.conditions.len());
        // Those that have turned and are yet to run.
        let mut waiting = vec![Lane::ZERO; count];
        for _ in 0..LONGEST_CASCADE + count {
            if triggers.is_empty() || !lanes.any_positive() {
                return changed;
            }
            self.equations.set_present();
            let reading = watch::read(&mut self.equations);
            for (k, waiting) in waiting.iter_mut().enumerate() {
                *waiting =
                    waiting.max(lanes.if_positive(reading[first + k] - self.watch.present[first + k], Lane::ZERO));
            }
            self.watch.accept(&reading, lanes);
            // In each lane, the first that is waiting.
            let mut idle = lanes;
            for (k, (_, ops)) in triggers.conditions.iter().enumerate() {
                let own = waiting[k].if_positive(idle, Lane::ZERO);
                if own.any_positive() {
                    (idle, waiting[k]) = (idle - own, own.if_positive(Lane::ZERO, waiting[k]));
                    changed = changed.max(self.change_states(ops, own));
                    own.lanes().for_each(|lane| self.note_run(k, lane));
                }
            }
            lanes = (lanes - idle) * self.live;
        }
        lanes.lanes().for_each(|lane| self.fail(lane, Failure::PileUp));
        changed
    }

    fn note_run(&mut self, trigger: usize, lane: usize) {
        let (clock, rhythm) = (&self.equations.clock, &mut self.rhythms[trigger][lane]);
        let now = clock.from.0[lane] + clock.elapsed.0[lane];
        let gap = now - std::mem::replace(&mut rhythm.last, now);
        // Several doses at one instant may each set it off.
        if gap == 0.0 {
            return;
        }
        let is_shrinking = gap < std::mem::replace(&mut rhythm.gap, gap) && rhythm.gap.is_finite();
        rhythm.shrinking_from = if is_shrinking { rhythm.shrinking_from.max(gap) } else { 0.0 };
        if gap < PILED_UP * rhythm.shrinking_from {
            self.fail(lane, Failure::PileUp);
        }
    }

    /// Finds the rates afresh after a stop. Where the states have `changed`, it also chooses a first step.
    fn resume(&mut self, lanes: Lane, changed: Lane) {
        if !lanes.any_positive() || self.is_closed {
            return;
        }
        let (ode, equations) = (self.equations.ode, &mut self.equations);
        equations.set_present();
        evaluate(equations);
        let (mut check, mut quickest) = (Lane::ZERO, Lane::from(f64::INFINITY));
        for (i, scale) in self.scales.iter_mut().enumerate() {
            let (rate, state) = (equations.rates()[i], &mut equations.states[i]);
            let has_jumped = lanes.if_positive((rate - state.rate).abs() - rate.abs() * JUMP.into(), Lane::ZERO);
            state.rate = lanes.if_positive(rate, state.rate);
            scale.peak = lanes.if_positive(scale.peak.max(state.value.abs()), scale.peak);
            check = check + (state.value + rate) * Lane::ZERO;
            quickest = state.value.abs().if_positive(quickest.min((state.value / rate).abs()), quickest);
            self.trends[i].doubt(changed.max(has_jumped), 0.0);
        }
        lanes.lanes().filter(|&lane| check.0[lane] != 0.0).for_each(|lane| self.fail(lane, Failure::NotANumber));

        let (clock, pace) = (&self.equations.clock, &mut self.pace);
        let (elapsed, room) = (clock.elapsed, (clock.to - clock.from).min(self.outputs.offset) - clock.elapsed);
        let changed = pace.wish.if_positive(changed, lanes);
        let cautious = room * if ode.triggers.is_empty() { 1.0 } else { FIRST_WATCHED_STEP }.into();
        let first = pace.opening.if_positive(pace.opening, cautious.min(quickest * FIRST_STEP.into()));
        (pace.wish, pace.is_opening) = (changed.if_positive(first, pace.wish), pace.is_opening.max(changed));
        let setting_out = accuracy::setting_out(&self.equations, &self.scales) * lanes * self.live;
        if ode.options.atol == 0.0 && setting_out.any_positive() {
            let ahead = (room * if ode.has_smooth_input { STEADY_INPUT } else { 1.0 }.into()).min(self.longest_step);
            let ahead = accuracy::look_ahead(&mut self.equations, &mut self.scales, setting_out, ahead);
            self.floors_until = setting_out.if_positive(elapsed + ahead, self.floors_until);
            let is_moving = self.scales.iter().fold(Lane::ZERO, |any, scale| any.max(scale.floor)) * setting_out;
            pace.wish = is_moving.if_positive(pace.wish.min(ahead), pace.wish);
        }
    }
}
