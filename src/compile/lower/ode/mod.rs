//! The `ode` statement.
//!
//! Its body is lowered several times over: at the start, for the initial states; with the states
//! and time unknown, for the equations; and at each event and condition.

mod equations;
mod events;
mod lookup;
mod options;
mod trace;

pub use equations::{Coverage, Equations};

use super::{Bound, Lowering};
use crate::compile::array::Array;
use crate::compile::memory::View;
use crate::compile::value::{Value, elements, indices};
use crate::compile::{Curve, Output, column_name};
use crate::density::ode::arithmetic;
use crate::density::ode::signal::{Jumps, Signal};
use crate::density::ode::system::{self as solver, Stop, Use};
use crate::density::op::{Kind, Op};
use crate::limits;
use crate::math::stats;
use crate::syntax::ast::{Name, Ode, StatementKind};
use crate::syntax::{Checked, Span};
use crate::text::grouped;
use equations::Pass;
use lookup::Moving;
use options::Header;
use std::collections::HashMap;

struct State<'a> {
    name: &'a Name,
    initial: Value,
    /// The position of its first element among all the states'.
    offset: usize,
}

/// An `ode` with its memory laid out.
struct System<'a> {
    ode: &'a Ode,
    states: Vec<State<'a>>,
    header: Header,
    values: View,
    time: View,
}

/// What the instructions of the equations and conditions turn out to depend on.
struct Dependence {
    signals: Vec<Signal>,
    reads_time: bool,
    has_smooth_input: bool,
    /// For each state, whether the equations read it.
    is_read: Vec<bool>,
}

impl<'a> Lowering<'a> {
    pub(super) fn ode(&mut self, ode: &'a Ode, site: Span) -> Checked<()> {
        if self.equations.is_some() {
            return Err(ode
                .name
                .span
                .error("this `ode` would be solved inside another")
                .help("put all the states in one `ode`"));
        }
        if self.is_idle(ode)? {
            return self.leave_unsolved(ode);
        }
        let mut header = self.header(ode)?;
        let (wanted, asked, scenario) = (header.times.clone(), header.shape.clone(), self.context.scenario);
        let mut grid = Vec::new();
        if self.output == Output::Trajectories && self.call.is_none() {
            let further = scenario.grids.get(self.emitter.program.odes.len()).into_iter().flatten();
            grid = stats::sorted(header.fine_grid(scenario.until).into_iter().chain(further.copied()));
            grid.dedup();
        }
        let mut times = stats::sorted(wanted.iter().chain(&grid).copied());
        times.dedup();

        // A branch around the `ode` decides which lanes are solved; inside it no mask applies.
        let (solved, masks) = (self.emitter.copy(&self.masked(1.0.into(), 0.0), 1), std::mem::take(&mut self.masks));
        let (ops, variables) = (std::mem::take(&mut self.emitter.ops), self.variables.len());
        let outcome = self.system(ode, header, &times, &solved);
        let own = match self.emitter.solve.take() {
            Some(surroundings) => surroundings.ops,
            None => std::mem::take(&mut self.emitter.ops),
        };
        (self.emitter.ops, self.masks, self.equations) = (ops, masks, None);
        self.emitter.ops.extend(own);
        self.forget(&ode.body, variables);
        self.bound[ode.time.id] = Bound::Nothing;
        let (states, solution) = outcome?;

        if self.output == Output::Density && self.call.is_none() {
            self.add_to_target(Array::Stored(solved).select(0.0, f64::NEG_INFINITY), site)?;
        }
        self.layout.ode_sites.push(site);
        let width = states.iter().map(|state| state.initial.len()).sum::<usize>();
        let row = |time: &f64| times.partition_point(|earlier| earlier < time) * width;
        let (solve, solution) = (self.emitter.program.odes.len() - 1, Array::Stored(solution));
        let mut fields = Vec::new();
        for state in &states {
            let own = state.offset..state.offset + state.initial.len();
            let shape = [&asked[..], &state.initial.shape].concat();
            self.emitter.afford(elements(&shape, site)?, site)?;
            fields.push((
                state.name.text.as_str(),
                own.clone(),
                Value::new(
                    &shape,
                    solution.pick(wanted.iter().map(row).flat_map(|row| own.start + row..own.end + row)),
                ),
            ));
            for element in own.clone().filter(|_| !grid.is_empty()) {
                self.put_out(&solution.pick(grid.iter().map(|time| row(time) + element)), grid.len());
                let name = column_name(
                    &format!("{}.{}", ode.name.text, state.name.text),
                    &indices(&state.initial.shape, element - own.start),
                );
                self.layout.curves.push(Curve { name, solve, times: grid.clone() });
            }
        }
        self.bound[ode.name.id] = Bound::Solution(Some(solve), fields);
        Ok(())
    }

    /// Gives each state a solution with no rows.
    fn leave_unsolved(&mut self, ode: &'a Ode) -> Checked<()> {
        let variables = self.variables.len();
        self.equations = Some(Equations::default());
        let states = self.initial_states(ode, 0.0);
        self.equations = None;
        self.forget(&ode.body, variables);
        let empty = |state: &State<'a>| {
            let shape = [&[0], &state.initial.shape[..]].concat();
            (state.name.text.as_str(), 0..0, Value::new(&shape, Array::data(Vec::new())))
        };
        self.bound[ode.name.id] = Bound::Solution(None, states?.iter().map(empty).collect());
        self.layout.idle_solves.push((ode.name.text.clone(), self.emitter.program.odes.len()));
        Ok(())
    }

    /// `ode.state`
    pub(super) fn state_of(&mut self, ode: &Name, state: &Name) -> Checked<Value> {
        if let Bound::Solution(solve, states) = &self.bound[ode.id]
            && let Some((_, own, value)) = states.iter().find(|(name, ..)| *name == state.text)
        {
            let uses = solve.map_or(&mut [][..], |solve| &mut self.emitter.program.odes[solve].uses[own.clone()]);
            uses.iter_mut().filter(|usage| **usage == Use::Unread).for_each(|usage| *usage = Use::Total);
            return Ok(value.clone());
        }
        Err(ode.span.error(format!("`{}` has no solution here", ode.text)))
    }

    /// Emits the solve, and returns the states and their solution.
    fn system(
        &mut self,
        ode: &'a Ode,
        header: Header,
        times: &[f64],
        solved: &View,
    ) -> Checked<(Vec<State<'a>>, View)> {
        self.equations = Some(Equations::default());
        let states = self.initial_states(ode, header.start)?;
        let width = states.iter().map(|state| state.initial.len()).sum();
        if width == 0 || width > limits::ODE_STATES {
            return Err(ode.name.span.limit_error(format!(
                "this `ode` has {} states, but the limit is from 1 to {}",
                grouped(width),
                grouped(limits::ODE_STATES)
            )));
        }
        // These are laid out first, so that no temporary of the equations can share their memory.
        let [time, values, rates] = [1, width, width].map(|len| self.emitter.memory.allocate(len, true));
        let solution = self.emitter.allocate(times.len() * width);
        self.emitter.afford(0, ode.name.span)?;
        let system = System { ode, states, header, values, time };

        let (body, mut kept, Equations { indices, .. }) = self.equations(&system, &rates, false)?;
        let (events, triggers) = (self.events(&system)?, self.triggers(&system, (&body, &rates), &mut kept)?);
        let dependence = self.dependence(&system, [&body, &triggers.watch], &rates, &indices, &triggers.gaps)?;
        let (header, strictness) = (&system.header, self.context.strictness);
        let options = header.solver_options(dependence.has_smooth_input, strictness);
        let (stops, blur) = fixed_stops(&system, &dependence.signals, events.stops)?;
        for state in &system.states {
            self.emitter.write(&state.initial.array, &system.values.slice(state.offset, state.initial.len()));
        }
        let (steps, constants) = self.quick_steps(&body);
        // Until the model is seen to read a total, only an event, a rest or a cycle could.
        let is_plain = events.all.is_empty() && triggers.conditions.is_empty() && !header.is_periodic;
        let is_plain = is_plain && !header.has_steady_state() && self.output != Output::Trajectories;
        let total = if is_plain { Use::Unread } else { Use::Total };
        let mut signals = dependence.signals;
        signals.retain(|signal| signal.has_parameters || header.has_steady_state());
        let nodes: usize = signals.iter().map(|signal| size_of_val(&signal.nodes[..])).sum();
        self.emitter.stored_bytes += size_of::<solver::Ode>()
            + size_of_val(&body[..])
            + size_of_val(&steps[..])
            + size_of_val(times)
            + size_of_val(&stops[..])
            + nodes;
        let index = self.emitter.program.odes.len();
        solution.mark_solution(index);
        self.emitter.push(Kind::Ode(index as u32), 0, 0, &[]);
        self.emitter.program.odes.push(solver::Ode {
            options,
            start: header.start,
            end: header.end,
            is_periodic: header.is_periodic,
            times: times.to_vec(),
            body,
            time: system.time.at(),
            steps,
            jacobian: Default::default(),
            reads_time: dependence.reads_time,
            has_smooth_input: dependence.has_smooth_input,
            states: system.values.at(),
            rates: rates.at(),
            uses: dependence.is_read.iter().map(|&is_read| if is_read { Use::Plain } else { total }).collect(),
            events: events.all,
            stops,
            signals,
            blur,
            triggers,
            solution: solution.at(),
            remainders: None,
            solved: solved.at(),
            is_decisive: self.output == Output::Density && self.call.is_none(),
        });
        drop((kept, events.times, constants));
        Ok((system.states, solution))
    }

    /// The equations as quick steps, and the memory where those find their constants.
    fn quick_steps(&mut self, body: &[Op]) -> (Vec<arithmetic::Step>, Vec<View>) {
        let (mut places, mut views) = (HashMap::new(), Vec::new());
        let steps = arithmetic::steps(body, &mut |constant| {
            *places.entry(constant as u32).or_insert_with(|| {
                let view = self.emitter.memory.allocate_untouched(1);
                self.emitter.write(&self.emitter.program.constants[constant].into(), &view);
                views.push(view.clone());
                view.at()
            })
        });
        (steps, views)
    }

    fn dependence(
        &self,
        system: &System,
        [body, watch]: [&[Op]; 2],
        rates: &View,
        indices: &[Moving],
        gaps: &[u32],
    ) -> Checked<Dependence> {
        let mut trace = self.trace(system, body);
        indices.iter().try_for_each(|index| index.check(&mut trace, Some(&system.header)))?;
        let mut watched = self.trace(system, watch);
        Ok(Dependence {
            has_smooth_input: rates.addresses().any(|at| trace.at(at).causes.smoothly)
                || gaps.iter().any(|&at| watched.at(at).causes.smoothly),
            reads_time: trace.reads_time,
            is_read: trace.is_read.clone(),
            signals: trace.signals().into_iter().chain(watched.signals()).collect(),
        })
    }

    fn initial_states(&mut self, ode: &'a Ode, start: f64) -> Checked<Vec<State<'a>>> {
        self.bound[ode.time.id] = Bound::Value(Value::scalar(start));
        let last =
            ode.body.iter().rposition(|statement| matches!(statement.kind, StatementKind::State(..))).unwrap_or(0);
        let (mut states, mut offset) = (Vec::new(), 0);
        for statement in &ode.body[..=last] {
            if let StatementKind::State(name, value) = &statement.kind {
                self.set_pass(Pass::InitialValue);
                let value = self.expr(value)?;
                let initial = self.kept(value);
                self.bound[name.id] = Bound::Value(initial.clone());
                offset += initial.len();
                states.push(State { name, offset: offset - initial.len(), initial });
            }
            self.set_pass(Pass::Replay);
            self.statement(statement)?;
        }
        Ok(states)
    }
}

/// The events and jumps whose times the data gives, in order, and how far rounding may have moved a jump.
fn fixed_stops(system: &System, signals: &[Signal], mut stops: Vec<Stop>) -> Checked<(Vec<Stop>, f64)> {
    let (header, mut jumps) = (&system.header, Jumps::default());
    let most = header.options.max_steps.max(limits::SOLVER_STEPS).min(limits::SOLVER_JUMPS);
    for signal in signals.iter().filter(|signal| !signal.has_parameters) {
        if !signal.find_jumps(&|_| f64::NAN, [header.start, header.end], most, &mut jumps)
            || jumps.times.len() > limits::SOLVER_JUMPS
        {
            let name = &system.ode.name;
            return Err(name
                .span
                .limit_error(format!(
                    "the equations of `{}` jump in `t` past the limit of {} times, or too closely to tell apart",
                    name.text,
                    grouped(most)
                ))
                .help("use a smooth input, or raise `max_steps`"));
        }
    }
    stops.extend(jumps.times.into_iter().map(|time| Stop { time, event: Stop::JUMP }));
    let mut stops = stats::sorted_by(&stops, |stop| stop.time + 0.0);
    stops.dedup_by(|later, earlier| later.time == earlier.time && later.event == Stop::JUMP);
    Ok((stops, jumps.blur))
}
