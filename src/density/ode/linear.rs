//! The closed form of a linear system. A lane that fails here is solved again by steps.

use super::exponential::Ladder;
use super::interpreter::Interpreter;
use super::jacobian::Formulas;
use super::outputs::Signs;
use super::system::{Method, Ode, Stop, Use};
use super::{arithmetic, derive};
use crate::density::program::Program;
use crate::math::lanes::{Lane, Number, each};
use crate::math::simd;

/// The most states, since a rung costs their cube; and the most where each stop needs a new ladder.
const MOST_STATES: [usize; 2] = [20, 8];
/// Squaring errs by about this, times the time, times the norm.
const ERROR: f64 = 2.0 * f64::EPSILON;
/// A time this near to a multiple of the unit, as a share of itself, differs from it only by rounding.
const ROUNDING: f64 = 1e-13;
/// The most units in one move, which bounds the ladder's height.
const MOST_UNITS: f64 = 1e18;

/// One serves solve after solve, since to find its memory would take as long as a small solve does.
#[derive(Default)]
pub struct Linear {
    /// The memory of the Jacobian's formulas.
    memory: Vec<Lane>,
    pub ladder: Ladder,
    /// The time to the first output, of which the later ones are often multiples. The ladder counts in it.
    pub unit: f64,
    pub initial: Vec<Lane>,
    pub states: Vec<Lane>,
    /// The lanes that begin a stretch, and those that began theirs in balance. These stay, even where that is unstable.
    pub is_fresh: Lane,
    is_still: Lane,
    signs: Vec<Signs>,
}

/// The Jacobian's formulas, if the rates are linear in the states and change with the time only by jumps.
pub fn formulas<'a>(ode: &'a Ode, program: &Program) -> Option<&'a Formulas> {
    let suits = ode.options.allows_closed_form
        && matches!(ode.options.method, Method::Auto | Method::Stiff)
        && ode.uses.len() <= MOST_STATES[usize::from(ode.reads_time)]
        && ode.triggers.is_empty()
        && !ode.has_smooth_input
        && !(ode.reads_time && ode.has_steady_state())
        && !ode.uses.contains(&Use::Differenced);
    suits.then(|| derive::jacobian(ode, program)).filter(|own| own.is_linear)?.formulas.as_ref()
}

/// Whether the data alone says where every lane stops.
pub fn has_one_agenda(ode: &Ode) -> bool {
    !ode.is_periodic
        && !ode.has_steady_state()
        && ode.events.iter().all(|event| event.moving_time.is_none())
        && ode.signals.iter().all(|signal| !signal.has_parameters)
}

impl Linear {
    /// Begins a solve from the states in memory.
    pub fn begin(&mut self, ode: &Ode, formulas: &Formulas, interpreter: &mut Interpreter) {
        formulas.prepare(interpreter.memory, interpreter.run, &mut self.memory);
        self.unit = ode.times.iter().map(|time| time - ode.start).find(|gap| gap.is_normal()).unwrap_or(1.0);
        interpreter.memory[ode.states as usize..][..ode.uses.len()].clone_into(&mut self.initial);
        self.states.clone_from(&self.initial);
        (self.is_fresh, self.is_still) = (Lane::ZERO, Lane::ZERO);
    }

    /// Reads the equations at the time in memory. It overwrites the states there.
    #[inline(always)]
    pub fn read(&mut self, ode: &Ode, formulas: &Formulas, interpreter: &mut Interpreter) {
        let (affine, n, unit) = (&mut self.ladder.affine, ode.uses.len(), Lane::from(self.unit));
        interpreter.memory[ode.states as usize..][..n].fill(Lane::ZERO);
        arithmetic::run(&ode.steps, &ode.body, interpreter.memory, interpreter.run);
        self.memory[n] = interpreter.memory[ode.time as usize];
        arithmetic::run(&formulas.steps, &formulas.body, &mut self.memory, interpreter.run);
        affine.entries.clear();
        for own in &formulas.results {
            affine.entries.push((own.row, own.column, self.memory[own.at] * unit));
        }
        affine.inflows.clear();
        for &rate in &interpreter.memory[ode.rates as usize..][..n] {
            affine.inflows.push(rate * unit);
        }
        self.ladder.reset();
    }

    /// Moves some lanes on by a time. Returns those for which that is exact enough; the others stay.
    #[inline(always)]
    pub fn advance(&mut self, lanes: Lane, time: Lane, rtol: Lane) -> Lane {
        let time = time / self.unit.into();
        let (whole, error) = (each!(l => time.0[l].round_ties_even()), self.ladder.norm * ERROR.into() / rtol);
        let time = ((time - whole).abs() - time * ROUNDING.into()).if_positive(time, whole);
        let is_exact = each!(l => if (error.0[l] * time.0[l].max(1.0) < 1.0) & (time.0[l] <= MOST_UNITS) { lanes.0[l] } else { 0.0 });
        if self.is_fresh.any_positive() {
            let is_balanced = self.ladder.affine.is_balanced(&self.states, ERROR);
            self.is_still.set_where(std::mem::take(&mut self.is_fresh), is_balanced);
        }
        let time = is_exact.if_positive(self.is_still.if_positive(Lane::ZERO, time), Lane::ZERO);
        self.ladder.advance(&mut self.states, time, Lane::from(1.0) - error);
        is_exact
    }
}

simd! {
    /// Solves some lanes of a system that [`has_one_agenda`], and returns those that it could.
    pub fn march(linear: &mut Linear, ode: &Ode, formulas: &Formulas, interpreter: &mut Interpreter, mut lanes: Lane) -> Lane {
        let (n, mut now, mut row, mut is_read) = (ode.uses.len(), ode.start, 0, false);
        let (mut stops, wanted) = (&ode.stops[ode.stops.partition_point(|stop| stop.time < now)..], lanes);
        linear.is_fresh = lanes;
        linear.signs.clear();
        linear.signs.extend(linear.states.iter().map(|&state| Signs::starting_at(state)));
        loop {
            while ode.times.get(row).is_some_and(|time| *time <= now) {
                let outputs = interpreter.memory[ode.solution as usize + row * n..].iter_mut();
                for (output, (&state, signs)) in outputs.zip(linear.states.iter().zip(&linear.signs)) {
                    output.set_where(wanted, signs.is_falsely_negative(state).if_positive(Lane::ZERO, state));
                }
                row += 1;
            }
            let Some(&output) = ode.times.get(row) else { return lanes };
            while let [Stop { time, event }, rest @ ..] = stops && *time <= now {
                if let Some(event) = ode.events.get(*event) {
                    interpreter.memory[ode.states as usize..][..n].copy_from_slice(&linear.states);
                    interpreter.memory[ode.time as usize] = now.into();
                    (interpreter.run)(&event.ops, interpreter.memory);
                    linear.states.copy_from_slice(&interpreter.memory[ode.states as usize..][..n]);
                }
                (stops, linear.is_fresh, is_read) = (rest, lanes, is_read && !ode.reads_time);
            }
            let stop = stops.first().map_or(ode.end, |stop| stop.time.min(ode.end));
            if !std::mem::replace(&mut is_read, true) {
                // At its ends, rounding may put a condition on either side.
                interpreter.memory[ode.time as usize] = now.midpoint(stop).into();
                linear.read(ode, formulas, interpreter);
            }
            lanes = linear.advance(lanes, (stop.min(output) - now).into(), ode.options.rtol.into());
            now = stop.min(output);
            for (signs, &state) in linear.signs.iter_mut().zip(&linear.states) {
                signs.observe_exact(state, ode);
            }
        }
    }
}
