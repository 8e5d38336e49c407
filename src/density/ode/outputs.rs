//! Writes the solution at the output times, as each lane passes them.

use super::accuracy::Scale;
use super::equations::Equations;
use super::system::Use;
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::simd;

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

impl Signs {
    /// Takes in a step of some lanes from one value to another, with the rate at its end.
    #[inline(always)]
    pub fn observe(&mut self, [from, to]: [Lane; 2], pace: Lane, allowed: Lane, atol: f64, lanes: Lane) {
        let crosses = each!(l => f64::from((from.0[l] >= 0.0) & (to.0[l] < 0.0) & (lanes.0[l] > 0.0)));
        self.slack = crosses.if_positive((allowed * ERRORS.into()).max((ATOLS * atol).into()), self.slack);
        self.was_negative = lanes.if_positive(self.was_negative.max(Lane::ZERO - to - self.slack), self.was_negative);
        self.has_fallen = lanes.if_positive(self.has_fallen.max(Lane::from(-ATOLS * atol) - pace), self.has_fallen);
    }
}

/// A sum, and what rounding took from it (Knuth's two-sum).
#[inline(always)]
pub fn exact_sum(a: Lane, b: Lane) -> (Lane, Lane) {
    let sum = a + b;
    let share = sum - a;
    (sum, (a - (sum - share)) + (b - share))
}

impl Outputs {
    /// Begins again from the first time. Lanes that are not `written` pass the outputs and leave them as they are.
    pub fn rewind(&mut self, equations: &Equations, written: Lane) {
        (self.next, self.written) = ([0; LANES], written);
        let signs = |value: Lane| Signs { was_negative: Lane::ZERO - value, ..Signs::default() };
        self.signs = equations.states.iter().map(|state| signs(state.value)).collect();
    }

    /// Finds the next output within a lane's present stretch.
    pub fn aim(&mut self, equations: &Equations, lane: usize) {
        let (times, clock, next) = (&equations.ode.times, &equations.clock, self.next[lane]);
        let time = times.get(next).copied().unwrap_or(f64::INFINITY);
        self.offset.0[lane] = if time <= clock.to.0[lane] { time - clock.from.0[lane] } else { f64::INFINITY };
        self.gap.0[lane] = time - next.checked_sub(1).map_or(equations.ode.start, |last| times[last]).min(f64::MAX);
    }

    #[inline(always)]
    fn write(&self, equations: &mut Equations, lane: usize, i: usize, mut value: f64, mut remainder: f64) {
        let (ode, n, signs) = (equations.ode, equations.states.len(), &self.signs[i]);
        let (memory, at) = (&mut *equations.interpreter.memory, self.next[lane] * n + i);
        if self.written.0[lane] == 0.0 {
            return;
        }
        if value < 0.0 && value >= -signs.slack.0[lane] && signs.was_negative.0[lane] <= 0.0 {
            (value, remainder) = (0.0, 0.0);
        }
        if ode.uses[i] != Use::Plain && signs.has_fallen.0[lane] <= 0.0 && at >= n {
            let read = |first: u32| memory[first as usize + at - n].0[lane];
            let before = (read(ode.solution), ode.remainders.map_or(0.0, read));
            if (value, remainder) < before {
                (value, remainder) = before;
            }
        }
        memory[ode.solution as usize + at].0[lane] = value;
        if let Some(first) = ode.remainders {
            memory[first as usize + at].0[lane] = remainder;
        }
    }

    /// Writes a lane's present state for every output up to and at `now`.
    pub fn write_present(&mut self, equations: &mut Equations, scales: &mut [Scale], lane: usize, now: f64) {
        while equations.ode.times.get(self.next[lane]).is_some_and(|time| *time <= now) {
            for (i, scale) in scales.iter_mut().enumerate() {
                let state = &equations.states[i];
                self.write(equations, lane, i, state.value.0[lane], state.remainder.0[lane]);
                scale.gain.0[lane] = 0.0;
            }
            self.next[lane] += 1;
        }
    }
}

simd! {
    /// Writes the outputs within the step that some lanes have taken, as far as they have `reached`.
    pub fn write_passed(outputs: &mut Outputs, equations: &mut Equations, scales: &mut [Scale], lanes: Lane, reached: Lane) {
        loop {
            let due = each!(l => if outputs.offset.0[l] <= reached.0[l] { lanes.0[l] } else { 0.0 });
            if !due.any_positive() {
                return;
            }
            let ahead = due.if_positive(outputs.offset - equations.clock.elapsed, Lane::ZERO);
            let share = (ahead / equations.clock.step).min(1.0.into());
            for (i, scale) in scales.iter_mut().enumerate() {
                let state = &equations.states[i];
                let change = state.change_at(share);
                let (mut value, mut remainder) = exact_sum(state.value, state.remainder + change);
                if state.has_trend {
                    value = state.trend.abs().if_positive(state.value_after(change, ahead), value);
                    remainder = state.trend.abs().if_positive(Lane::ZERO, remainder);
                }
                scale.gain = due.if_positive(Lane::ZERO - change, scale.gain);
                for lane in 0..LANES {
                    if due.0[lane] > 0.0 {
                        outputs.write(equations, lane, i, value.0[lane], remainder.0[lane]);
                    }
                }
            }
            for lane in 0..LANES {
                if due.0[lane] > 0.0 {
                    outputs.next[lane] += 1;
                    outputs.aim(equations, lane);
                }
            }
        }
    }
}
