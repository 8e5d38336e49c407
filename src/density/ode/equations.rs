//! The equations over one step, as every method sees them.
//!
//! Each lane has its own time and its own length of step, and is mapped onto the interval from 0 to
//! 1. The unknown is each state's change from 0, so a large total keeps every digit of a small gain.
//!
//! A state that grows or fades exponentially is first divided by that trend, as Lawson (1967) did:
//! y = (y₀ + change) e^(trend × time). Without it, accuracy relative to an emptying gut would take
//! four steps for every factor of e, all the way down.

use super::arithmetic;
use super::interpreter::Interpreter;
use super::system::Ode;
use crate::density::op::Op;
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::simd;

/// A lane as the solvers of ode_solvers hold it.
pub type Stacked = [f64; LANES];

/// One state of the system, through one step.
#[derive(Clone, Default)]
pub struct State {
    /// Where the step begins: the value, what rounding has taken from it, and the rate.
    pub value: Lane,
    pub remainder: Lane,
    pub rate: Lane,
    pub trend: Lane,
    /// Whether `trend` is other than 0 in any lane.
    pub has_trend: bool,
    /// e^(trend × time) at the latest evaluation, if there is a trend.
    pub factor: Lane,
    /// What a method leaves: the change, its error, and the terms of its curve within the step.
    pub change: Lane,
    pub error: Lane,
    pub curve: [Lane; 3],
    /// Two nearby slopes' difference and their places' difference, whose ratio shows stiffness.
    pub stiffness: [Lane; 2],
    /// The value and rate where the step ends.
    pub end: Lane,
    pub end_rate: Lane,
}

/// Each lane's stretch between two stops, and its place there.
#[derive(Default)]
pub struct Clock {
    pub from: Lane,
    pub to: Lane,
    /// Counted from the stretch's start, so that a late one can still take short steps.
    pub elapsed: Lane,
    pub step: Lane,
    /// The least and greatest time that the equations may see, so that they stay on one side of a jump.
    pub inside: [Lane; 2],
}

pub struct Equations<'a> {
    pub ode: &'a Ode,
    pub interpreter: Interpreter<'a>,
    pub states: Vec<State>,
    pub clock: Clock,
    /// Above zero where the solution slides along a switch. No step could get past its crossings one by one, so
    /// they are left to the control of the error.
    pub is_sliding: Lane,
}

impl State {
    /// The change after a share of the step.
    #[inline(always)]
    pub fn change_at(&self, share: Lane) -> Lane {
        let ([bend, twist, ripple], rest) = (self.curve, Lane::from(1.0) - share);
        share * self.change.plus_product(rest, bend.plus_product(share, twist.plus_product(rest, ripple)))
    }

    /// The value after a change, and a time within the step.
    #[inline(always)]
    pub fn value_after(&self, change: Lane, time: Lane) -> Lane {
        if self.has_trend { (self.value + change) * (self.trend * time).exp() } else { self.value + change }
    }

    /// The value after a change, and what rounding takes from it (Knuth's two-sum). Under a trend the change is
    /// large, and the `rough` value will do.
    #[inline(always)]
    pub fn exactly(&self, change: Lane, rough: Lane) -> (Lane, Lane) {
        let (change, has_trend) = (self.remainder + change, self.trend.abs());
        let sum = self.value + change;
        let share = sum - self.value;
        (
            has_trend.if_positive(rough, sum),
            has_trend.if_positive(Lane::ZERO, (self.value - (sum - share)) + (change - share)),
        )
    }

    /// The slope of the change where the step begins.
    #[inline(always)]
    pub fn first_slope(&self, step: Lane) -> Lane {
        step * (self.rate - self.trend * self.value)
    }

    /// The cubic through both ends of the step, with their slopes.
    #[inline(always)]
    pub fn fit_cubic(&mut self, first: Lane, last: Lane) {
        let bend = first - self.change;
        self.curve = [bend, self.change - last - bend, Lane::ZERO];
    }
}

impl Equations<'_> {
    #[inline(always)]
    pub fn run(&mut self, ops: &[Op]) {
        (self.interpreter.run)(ops, self.interpreter.memory);
    }

    /// Finds the rates from the states and time in memory.
    #[inline(always)]
    pub fn evaluate(&mut self) {
        arithmetic::run(&self.ode.steps, &self.ode.body, self.interpreter.memory, self.interpreter.run);
    }

    /// Puts in memory the time that lies `ahead` of where the step begins.
    #[inline(always)]
    pub fn set_time(&mut self, ahead: Lane) {
        let Clock { from, elapsed, inside: [low, high], .. } = &self.clock;
        self.interpreter.memory[self.ode.time as usize] = (*from + (*elapsed + ahead)).max(*low).min(*high);
    }

    /// The states in memory.
    #[inline(always)]
    pub fn slots(&mut self) -> &mut [Lane] {
        &mut self.interpreter.memory[self.ode.states as usize..][..self.states.len()]
    }

    #[inline(always)]
    pub fn rates(&self) -> &[Lane] {
        &self.interpreter.memory[self.ode.rates as usize..][..self.states.len()]
    }

    /// Puts in memory the states and time where the step begins.
    pub fn set_present(&mut self) {
        self.set_time(Lane::ZERO);
        for i in 0..self.states.len() {
            self.slots()[i] = self.states[i].value;
        }
    }

    /// Puts in memory the states and time after a share of the step.
    #[inline(always)]
    pub fn set_within(&mut self, share: Lane) {
        let ahead = share * self.clock.step;
        self.set_time(ahead);
        for i in 0..self.states.len() {
            let state = &self.states[i];
            self.slots()[i] = state.value_after(state.change_at(share), ahead);
        }
    }

    /// Keeps the latest evaluation as the end of the step.
    #[inline(always)]
    pub fn keep_end(&mut self) {
        for i in 0..self.states.len() {
            (self.states[i].end, self.states[i].end_rate) = (self.slots()[i], self.rates()[i]);
        }
    }
}

simd! {
    /// [`Equations::evaluate`], for callers that are not compiled for SIMD themselves.
    pub fn evaluate(equations: &mut Equations) {
        equations.evaluate();
    }
}

simd! {
    /// The slope of each change, after a share of the step. `copy` gets them too, if it has room.
    pub fn slopes(equations: &mut Equations, share: f64, changes: &[Stacked], slopes: &mut [Stacked], copy: &mut [Stacked]) {
        let (ode, n, step) = (equations.ode, equations.states.len(), equations.clock.step);
        let (ahead, changes, slopes) = (step * share.into(), &changes[..n], &mut slopes[..n]);
        if ode.reads_time {
            equations.set_time(ahead);
        }
        let slots = &mut equations.interpreter.memory[ode.states as usize..][..n];
        for i in 0..n {
            let state = &mut equations.states[i];
            slots[i] = state.value + Lane(changes[i]);
            if state.has_trend {
                state.factor = (state.trend * ahead).exp();
                slots[i] = slots[i] * state.factor;
            }
        }
        equations.evaluate();
        let rates = equations.rates();
        for i in 0..n {
            let state = &equations.states[i];
            let mut rate = rates[i];
            if state.has_trend {
                rate = rate / state.factor - state.trend * (state.value + Lane(changes[i]));
            }
            let slope = (step * rate).0;
            slopes[i] = slope;
            if let Some(copy) = copy.get_mut(i) {
                *copy = slope;
            }
        }
    }
}
