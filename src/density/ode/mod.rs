//! Solves an ODE for a block of points, from event to event.
//!
//! The explicit methods stack the block's states into one system and share their steps. The stiff
//! method steps each lane on its own. Either way, a point that fails is the only one lost.

mod dopri5;
mod explicit;
mod stack;
mod stiff;

use super::machine::{self, Machine};
use super::program::Op;
use crate::math::lanes::{LANES, Lane, Number, each};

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
    pub atol: f64,
    pub max_steps: usize,
}

/// A compiled `ode` block. Every `u32` is an address in working memory.
pub struct Ode {
    pub options: Options,
    pub start: f64,
    /// Rising and distinct.
    pub times: Vec<f64>,
    /// In the order that they run, all before the last of `times`.
    pub events: Vec<Event>,
    /// Instructions that read `time` and `states`, and write `rates`.
    pub body: Vec<Op>,
    pub time: u32,
    pub uses_time: bool,
    /// The initial values are here when the solve begins.
    pub states: Vec<u32>,
    pub rates: Vec<u32>,
    /// The solution, a row for each time.
    pub solution: u32,
    /// On entry, 1 in the lanes to solve. On exit, 1 in those solved.
    pub solved: u32,
}

/// A time where the solver restarts, and instructions that change the states there.
pub struct Event {
    pub time: f64,
    pub ops: Vec<Op>,
}

/// One attempt at a solve.
struct Solve<'a, 'b> {
    machine: &'a mut Machine<'b>,
    ode: &'a Ode,
    state: Vec<Lane>,
    /// 1 in the lanes being solved.
    live: Lane,
    /// The stretch between two events, and the time passed within it.
    from: f64,
    length: f64,
    elapsed: f64,
    /// The least and greatest time that the equations may see in this stretch.
    inside: (f64, f64),
    /// The first of `times` with no solution yet.
    next_output: usize,
    /// Steps taken so far, in each lane.
    steps: [usize; LANES],
}

/// Why an explicit method stopped short.
enum Setback {
    Stiff,
    Failed,
}

#[inline(never)]
pub(super) fn solve(machine: &mut Machine, ode: &Ode) {
    let initial: Vec<Lane> = ode.states.iter().map(|&at| machine.memory[at as usize]).collect();
    let wanted = machine.memory[ode.solved as usize];
    let mut solved = solve_lanes(machine, ode, &initial, wanted);
    let solution = &mut machine.memory[ode.solution as usize..][..ode.times.len() * initial.len()];
    for row in solution.chunks_exact(initial.len()) {
        solved = finite_lanes(solved, row);
    }
    let floor = -100.0 * ode.options.atol;
    for (value, start) in solution.iter_mut().zip(initial.iter().cycle()) {
        let rounded =
            each!(l => if (value.0[l] < 0.0) & (value.0[l] > floor) & (start.0[l] >= 0.0) { 0.0 } else { value.0[l] });
        *value = solved.if_positive(rounded, f64::NAN.into());
    }
    machine.memory[ode.solved as usize] = solved;
}

/// `lanes`, less those where a value is not finite.
fn finite_lanes(lanes: Lane, values: &[Lane]) -> Lane {
    values
        .iter()
        .fold(lanes, |lanes, value| each!(l => if value.0[l].abs() < f64::INFINITY { lanes.0[l] } else { 0.0 }))
}

/// Solves the `wanted` lanes together, or failing that, each half of them. Returns those solved.
fn solve_lanes(machine: &mut Machine, ode: &Ode, initial: &[Lane], wanted: Lane) -> Lane {
    let mut attempt = Solve {
        machine,
        ode,
        state: initial.to_vec(),
        live: wanted,
        from: ode.start,
        length: 0.0,
        elapsed: 0.0,
        inside: (ode.start, ode.start),
        next_output: 0,
        steps: [0; LANES],
    };
    if attempt.run().is_ok() {
        return attempt.live;
    }
    let lanes: Vec<usize> = (0..LANES).filter(|&l| attempt.live.0[l] > 0.0).collect();
    if lanes.len() < 2 {
        return Lane::ZERO;
    }
    let (first, second) = lanes.split_at(lanes.len() / 2);
    let mut half = |half: &[usize]| solve_lanes(machine, ode, initial, each!(l => f64::from(half.contains(&l))));
    half(first) + half(second)
}

impl Solve<'_, '_> {
    fn run(&mut self) -> Result<(), Setback> {
        let ode = self.ode;
        let Some(&end) = ode.times.last() else { return Ok(()) };
        let mut method = ode.options.method;
        for event in &ode.events {
            self.advance(event.time, &mut method)?;
            self.put_state();
            machine::run(self.machine, &event.ops);
            for (value, &at) in self.state.iter_mut().zip(&ode.states) {
                *value = self.machine.memory[at as usize];
            }
        }
        self.advance(end, &mut method)
    }

    /// Solves the stretch that ends at `to`, and records the outputs up to and at that time.
    fn advance(&mut self, to: f64, method: &mut Method) -> Result<(), Setback> {
        (self.length, self.elapsed) = (to - self.from, 0.0);
        // A few units in the last place, so that `t - 5 > 0` is as safe as `t > 5`.
        let margin = (8.0 * f64::EPSILON * self.from.abs().max(to.abs())).min(0.5 * self.length);
        self.inside = (self.from + margin, (to - margin).max(self.from + margin));
        self.record_reached();
        if self.length > 0.0 {
            self.put_state();
            self.evaluate(Lane::ZERO);
            let rates: Vec<Lane> = self.rates().copied().collect();
            self.live = finite_lanes(finite_lanes(self.live, &self.state), &rates);
            for value in &mut self.state {
                *value = self.live.if_positive(*value, Lane::ZERO);
            }
            if self.live.any_positive() {
                self.integrate(method)?;
            }
            self.elapsed = self.length;
            self.record_reached();
        }
        self.from = to;
        Ok(())
    }

    fn integrate(&mut self, method: &mut Method) -> Result<(), Setback> {
        let outcome = match *method {
            Method::Auto | Method::Dopri5 => dopri5::solve(self, *method == Method::Auto),
            Method::Dop853 => explicit::dop853(self),
            Method::Rk4 { step } => explicit::rk4(self, step),
            Method::Stiff => Err(Setback::Stiff),
        };
        if let Err(Setback::Stiff) = outcome {
            // It goes on from where the explicit method stopped, so no work is lost.
            *method = Method::Stiff;
            stiff::rodas4(self);
            return Ok(());
        }
        outcome
    }

    /// How far into this stretch an output lies; `None` if it lies beyond.
    fn output_offset(&self, output: usize) -> Option<f64> {
        self.ode.times.get(output).map(|time| time - self.from).filter(|offset| *offset <= self.length)
    }

    fn solution_row(&mut self, output: usize) -> &mut [Lane] {
        let width = self.state.len();
        &mut self.machine.memory[self.ode.solution as usize + output * width..][..width]
    }

    /// Records the present state for every output that has been reached.
    fn record_reached(&mut self) {
        while self.output_offset(self.next_output).is_some_and(|offset| offset <= self.elapsed) {
            for i in 0..self.state.len() {
                let (live, value) = (self.live, self.state[i]);
                let out = &mut self.solution_row(self.next_output)[i];
                *out = live.if_positive(value, *out);
            }
            self.next_output += 1;
        }
    }

    fn put_state(&mut self) {
        for (&value, &at) in self.state.iter().zip(&self.ode.states) {
            self.machine.memory[at as usize] = value;
        }
    }

    /// Runs the equations on the states in memory, at a time counted from the stretch's start.
    #[inline(always)]
    fn evaluate(&mut self, elapsed: Lane) {
        if self.ode.uses_time {
            let (low, high) = self.inside;
            self.machine.memory[self.ode.time as usize] = each!(l => (self.from + elapsed.0[l]).max(low).min(high));
        }
        machine::run(self.machine, &self.ode.body);
    }

    #[inline(always)]
    fn rates(&self) -> impl Iterator<Item = &Lane> {
        self.ode.rates.iter().map(|&at| &self.machine.memory[at as usize])
    }
}
