//! Writes the solution at the output times, as each lane passes them.

use super::accuracy::{NEGLIGIBLE, Scale};
use super::equations::{Equations, State};
use super::system::Ode;
use crate::math::lanes::{LANES, Lane, Lanes, Number, each};

/// A value may be this many of the user's `atol` under zero, or a total may fall by as much, through error alone.
const ATOLS: f64 = 100.0;
/// The same in errors allowed to the step that took it under.
const ERRORS: f64 = 10.0;

#[derive(Default)]
pub struct Outputs {
    /// The first of the times that has no solution yet.
    next: [usize; LANES],
    /// How far into the stretch it lies; infinite if it lies beyond.
    pub offset: Lane,
    /// The time to it from the output before.
    pub gap: Lane,
    pub signs: Vec<Signs>,
    written: Lane,
}

/// What tells a state's true sign and direction from the solver's error.
#[derive(Clone, Default)]
pub struct Signs {
    /// How far under zero it may be through error alone.
    pub slack: Lane,
    /// Above zero once it has been truly negative, and once it has truly fallen.
    pub was_negative: Lane,
    pub has_fallen: Lane,
}

/// The lanes that write an output, and its number if they are all the lanes and all at the same one.
#[derive(Clone, Copy)]
struct Due {
    lanes: Lanes,
    shared: Option<usize>,
}

impl Signs {
    pub fn starting_at(value: Lane) -> Signs {
        Signs { was_negative: Lane::ZERO - value, ..Signs::default() }
    }

    /// Takes in a step of state `i` in some lanes.
    #[inline(always)]
    pub fn observe(&mut self, state: &State, ode: &Ode, i: usize, step: Lane, scale: &Scale, lanes: Lane) {
        let (error, depth) = (
            (scale.atol + ode.options.atol.into()) * ATOLS.into(),
            lanes.if_positive(Lane::ZERO - state.end, Lane::ZERO),
        );
        if depth.any_positive() {
            let crosses = (Lane::ZERO - state.value).if_positive(Lane::ZERO, depth);
            self.slack = crosses.if_positive(scale.allowed * ERRORS.into(), self.slack).max(error);
            // A state that slides along zero is under it by error alone, unless its rate takes it further.
            let is_held = (Lane::ZERO - state.end_rate).if_positive(Lane::ZERO, scale.atol);
            self.slack.set_where(is_held, self.slack.max(depth * ERRORS.into()));
            self.was_negative = self.was_negative.max(depth - self.slack);
        }
        if ode.uses[i].counts_gains() {
            let fall = Lane::ZERO - step * state.rate.min(state.end_rate) - error;
            self.has_fallen.set_where(lanes, self.has_fallen.max(fall));
        }
    }

    /// Takes in a value from a closed form. A total that falls there truly does.
    #[inline(always)]
    pub fn observe_exact(&mut self, value: Lane, ode: &Ode) {
        (self.slack, self.has_fallen) = ((ode.options.atol * ATOLS).into(), 1.0.into());
        self.was_negative = self.was_negative.max(Lane::ZERO - value - self.slack);
    }

    /// Above zero where a step takes the state under zero for the first time, by more than `atol` allows.
    #[inline(always)]
    pub fn goes_under(&self, state: &State, ode: &Ode, scale: &Scale) -> Lane {
        let depth = Lane::from(-ode.options.atol - NEGLIGIBLE) - scale.atol * ATOLS.into() - state.end;
        self.was_negative.if_positive(Lane::ZERO, state.value.if_positive(depth, Lane::ZERO))
    }

    /// Above zero where a value is under zero through error alone.
    #[inline(always)]
    pub fn is_falsely_negative(&self, value: Lane) -> Lane {
        self.was_negative.max(Lane::ZERO - value - self.slack).if_positive(Lane::ZERO, Lane::ZERO - value)
    }
}

impl Outputs {
    /// Begins again from the first time. Lanes that are not `written` pass the outputs and leave them as they are.
    pub fn rewind(&mut self, equations: &Equations, written: Lane) {
        (self.next, self.written) = ([0; LANES], written);
        self.signs = equations.states.iter().map(|state| Signs::starting_at(state.value)).collect();
    }

    /// The time of each lane's next output.
    pub fn next_time(&self, ode: &Ode) -> Lane {
        Lane(self.next.map(|next| ode.times.get(next).copied().unwrap_or(f64::INFINITY)))
    }

    /// Finds the next output within a lane's present stretch.
    #[inline]
    pub fn aim(&mut self, equations: &Equations, lane: usize) {
        let (times, clock, next) = (&equations.ode.times, &equations.clock, self.next[lane]);
        let time = times.get(next).copied().unwrap_or(f64::INFINITY);
        self.offset.0[lane] = if time <= clock.to.0[lane] { time - clock.from.0[lane] } else { f64::INFINITY };
        self.gap.0[lane] = time - next.checked_sub(1).map_or(equations.ode.start, |last| times[last]).min(f64::MAX);
    }

    #[inline(always)]
    fn due(&self, lanes: Lane) -> Due {
        let (lanes, first) = (lanes * self.written, self.next[0]);
        let is_shared = lanes == 1.0.into() && self.next.iter().all(|&next| next == first);
        Due { lanes: lanes.lanes(), shared: is_shared.then_some(first) }
    }

    /// Writes state `i` at the next output of each lane in `due`.
    #[inline(always)]
    fn write(&self, equations: &mut Equations, due: Due, i: usize, value: Lane, remainder: Lane) {
        let (ode, n, signs) = (equations.ode, equations.states.len(), &self.signs[i]);
        let (memory, first) = (&mut *equations.interpreter.memory, ode.solution as usize + i);
        let is_zero = signs.is_falsely_negative(value);
        let value = is_zero.if_positive(Lane::ZERO, value);
        if !ode.uses[i].counts_gains() {
            return match due.shared {
                Some(row) => memory[first + row * n] = value,
                None => due.lanes.for_each(|lane| memory[first + self.next[lane] * n].0[lane] = value.0[lane]),
            };
        }
        for lane in due.lanes {
            let (row, rest) = (self.next[lane] * n, ode.remainders.map(|first| first as usize + i));
            let mut exact = (value.0[lane], if is_zero.0[lane] > 0.0 { 0.0 } else { remainder.0[lane] });
            // A total that has never fallen does not fall by error either.
            if signs.has_fallen.0[lane] <= 0.0 && row > 0 {
                let before = (memory[first + row - n].0[lane], rest.map_or(0.0, |rest| memory[rest + row - n].0[lane]));
                exact = if exact < before { before } else { exact };
            }
            memory[first + row].0[lane] = exact.0;
            if let Some(rest) = rest {
                memory[rest + row].0[lane] = exact.1;
            }
        }
    }

    /// Writes the present state of some lanes for every output up to and at their own times.
    pub fn write_present(&mut self, equations: &mut Equations, scales: &mut [Scale], lanes: Lane, now: Lane) {
        let times = &equations.ode.times;
        loop {
            let due = each!(l => if times.get(self.next[l]).is_some_and(|time| *time <= now.0[l]) { lanes.0[l] } else { 0.0 });
            if !due.any_positive() {
                return;
            }
            let written = self.due(due);
            for (i, scale) in scales.iter_mut().enumerate() {
                let State { value, remainder, .. } = equations.states[i];
                self.write(equations, written, i, value, remainder);
                scale.gain.set_where(due, Lane::ZERO);
            }
            due.lanes().for_each(|lane| self.next[lane] += 1);
        }
    }

    /// Writes the outputs within the step that some lanes have taken, as far as they have `reached`.
    #[inline(always)]
    pub fn write_passed(&mut self, equations: &mut Equations, scales: &mut [Scale], lanes: Lane, reached: Lane) {
        loop {
            let due = each!(l => if self.offset.0[l] <= reached.0[l] { lanes.0[l] } else { 0.0 });
            if !due.any_positive() {
                return;
            }
            let ahead = due.if_positive(self.offset - equations.clock.elapsed, Lane::ZERO);
            let (share, written) = ((ahead / equations.clock.step).min(1.0.into()), self.due(due));
            for (i, scale) in scales.iter_mut().enumerate() {
                let state = &equations.states[i];
                let change = state.change_at(share);
                let (mut value, mut remainder) = (state.value_after(change, ahead), Lane::ZERO);
                if equations.ode.uses[i].counts_gains() {
                    (value, remainder) = state.exactly(change, value);
                    scale.gain.set_where(due, Lane::ZERO - change);
                }
                self.write(equations, written, i, value, remainder);
            }
            for lane in due.lanes() {
                self.next[lane] += 1;
                self.aim(equations, lane);
            }
        }
    }
}
