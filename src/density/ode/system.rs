//! A compiled `ode` block, and how its solve can fail. Every `u32` is an address in working memory.

use super::arithmetic::Step;
use super::jacobian::Jacobian;
use super::signal::Signal;
use crate::density::op::Op;
use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// Dopri5, until the problem turns out stiff.
    Auto,
    Dopri5,
    Dop853,
    Stiff,
    Rk4 {
        step: f64,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub method: Method,
    pub rtol: f64,
    /// 0 unless the user gave one.
    pub atol: f64,
    pub max_steps: usize,
    pub max_step: f64,
    /// False if the user has bounded the steps, or the solve is to check another.
    pub allows_closed_form: bool,
}

pub struct Ode {
    pub options: Options,
    pub start: f64,
    /// Where the first stretch of time ends: at the last finite output, or with the period.
    pub end: f64,
    pub is_periodic: bool,
    /// Rising and distinct. The last may be infinite.
    pub times: Vec<f64>,
    /// Instructions that read `time` and `states`, and write `rates`.
    pub body: Vec<Op>,
    /// The same, to be run quickly.
    pub steps: Vec<Step>,
    /// Found when it is first needed.
    pub jacobian: OnceLock<Box<Jacobian>>,
    pub time: u32,
    pub reads_time: bool,
    /// Whether the time enters other than through jumps, and so could hide a smooth pulse.
    pub has_smooth_input: bool,
    /// The first state. The initial values are here when the solve begins.
    pub states: u32,
    pub rates: u32,
    /// One for each state.
    pub uses: Vec<Use>,
    /// In written order.
    pub events: Vec<Event>,
    /// The events and jumps whose times the data gives, in the order that they happen.
    pub stops: Vec<Stop>,
    /// The functions of time whose jumps the solver stops at. Those that the data gives are among
    /// `stops` up to `end`.
    pub signals: Vec<Signal>,
    /// How far rounding may have put those stops from the jumps.
    pub blur: f64,
    pub triggers: Triggers,
    /// The solution, a row for each time.
    pub solution: u32,
    /// What rounding took from each number of the solution, if any differences of it are taken.
    pub remainders: Option<u32>,
    /// On entry, 1 in the lanes to solve. On exit, 1 in those solved.
    pub solved: u32,
    /// Whether a failure makes the density zero, so that the point needs no further solve.
    pub is_decisive: bool,
}

/// What the model does with a state, which says how exact it must be.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    Plain,
    /// Nothing reads it, so its errors are of no account.
    Unread,
    /// No equation reads it, so it is a running total.
    Total,
    /// Its values at two times are subtracted.
    Differenced,
}

impl Use {
    /// Whether its gains are held exact, and not just its value.
    #[inline(always)]
    pub fn counts_gains(self) -> bool {
        matches!(self, Use::Total | Use::Differenced)
    }
}

/// One occurrence of an `at`.
pub struct Event {
    /// Where its time is, if that depends on parameters.
    pub moving_time: Option<u32>,
    /// Instructions that change the states.
    pub ops: Vec<Op>,
}

/// A time where the solver starts afresh.
#[derive(Clone, Copy)]
pub struct Stop {
    pub time: f64,
    /// [`Stop::JUMP`], or the event that runs there.
    pub event: usize,
}

impl Stop {
    pub const JUMP: usize = usize::MAX;
}

/// What is watched along the solution: the `when` statements, and the comparisons of states in the equations.
#[derive(Default)]
pub struct Triggers {
    /// Instructions that write every gap and condition.
    pub watch: Vec<Op>,
    /// For each comparison, a difference that is above 0 on one side of it and not on the other.
    pub gaps: Vec<u32>,
    /// How many of the gaps, from the first, belong to the equations.
    pub switches: usize,
    /// Each condition, with the instructions that change the states.
    pub conditions: Vec<(u32, Vec<Op>)>,
}

impl Triggers {
    pub fn is_empty(&self) -> bool {
        self.switches == 0 && self.conditions.is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    TooManySteps,
    BlowUp,
    NotANumber,
    EarlyEvent,
    PileUp,
    NoSteadyState,
    NoCycle,
    Overflow,
    Pole,
}

impl Failure {
    /// It follows "because".
    pub fn cause(self) -> &'static str {
        match self {
            Failure::TooManySteps => "it needed more than `max_steps` steps",
            Failure::BlowUp => "the solution blew up",
            Failure::NotANumber => "a state, a rate or an event's time was NaN or infinite",
            Failure::EarlyEvent => "an event came before `start`",
            Failure::PileUp => "the events of a `when` piled up without end",
            Failure::NoSteadyState => "the system never came to rest",
            Failure::NoCycle => "the system settled into no cycle of its `period`",
            Failure::Overflow => "a state outgrew the range of floating point",
            Failure::Pole => "a rate is infinite at a stop, and too steeply to follow",
        }
    }

    /// Whether the model itself has no solution there. Otherwise the solver may have missed one.
    pub fn is_wall(self) -> bool {
        matches!(self, Failure::BlowUp | Failure::NotANumber | Failure::EarlyEvent)
    }

    pub fn cure(self) -> &'static str {
        match self {
            Failure::TooManySteps => {
                "raise `max_steps`; if a state keeps crossing a switch, smooth the switch or set `atol`"
            }
            Failure::BlowUp => "check the signs in the equations, and the initial states",
            Failure::NotANumber => "look for a root or log of a state that can fall under zero, or a division by zero",
            Failure::EarlyEvent => "keep the lag from being negative, or make `start` earlier",
            Failure::PileUp => "end them with a condition, as in `when h < 0 and v < -0.01`",
            Failure::NoSteadyState => {
                "a running total never rests, so leave it out of a block that has `inf` among its times"
            }
            Failure::NoCycle => "every state must come back each period, so leave out running totals",
            Failure::Overflow => "solve for the logarithm of a state that grows without end",
            Failure::Pole => "write that rate's integral in closed form",
        }
    }
}

impl Ode {
    pub fn has_steady_state(&self) -> bool {
        self.times.last() == Some(&f64::INFINITY)
    }
}
