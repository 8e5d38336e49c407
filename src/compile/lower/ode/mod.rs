//! The `ode` statement.
//!
//! Its body is lowered several times over: at the start, for the initial states; with the states
//! and time unknown, for the equations; and at each event and condition.

mod events;
mod lookup;
mod options;
mod trace;

use super::{Bound, Lowering};
use crate::compile::array::Array;
use crate::compile::emit::Surroundings;
use crate::compile::memory::View;
use crate::compile::value::{Value, elements, indices};
use crate::compile::{Curve, Output, column_name};
use crate::density::ode::arithmetic;
use crate::density::ode::signal::{Jumps, Signal};
use crate::density::ode::system::{self as solver, Stop, Use};
use crate::density::op::{Kind, Op};
use crate::limits;
use crate::math::stats;
use crate::syntax::ast::{Expr, Name, Ode, Place, StatementKind};
use crate::syntax::{Checked, Span};
use crate::text::grouped;
use lookup::Moving;
use options::Header;
use std::collections::HashMap;

struct State<'a> {
    name: &'a Name,
    initial: Value,
    /// The position of its first element among all the states'.
    offset: usize,
}

/// Why the statements of an `ode` are being lowered.
#[derive(Clone, Copy, Default, PartialEq)]
enum Pass {
    /// For the equations, an event or a condition.
    #[default]
    Own,
    InitialValue,
    /// Only for the names that they declare.
    Replay,
}

/// The equations being lowered.
#[derive(Default)]
pub struct Equations<'a> {
    /// Each state's declaration, offset and rates; empty in the passes that skip derivatives.
    rates: Vec<(usize, usize, View)>,
    /// Which elements have their derivative so far.
    pub given: Vec<bool>,
    pass: Pass,
    indices: Vec<Moving<'a>>,
    /// Where they are to be watched, the gap of each comparison.
    gaps: Option<Vec<View>>,
}

impl Equations<'_> {
    /// How many indices and gaps have been noted.
    pub fn noted(&self) -> (usize, usize) {
        (self.indices.len(), self.gaps.as_ref().map_or(0, Vec::len))
    }

    pub fn forget_since(&mut self, (indices, gaps): (usize, usize)) {
        self.indices.truncate(indices);
        self.gaps.iter_mut().for_each(|all| all.truncate(gaps));
    }
}

/// Checks that the branches of one `if` give the same derivatives.
#[derive(Default)]
pub struct Coverage(Option<Vec<bool>>);

impl Coverage {
    pub fn end_branch(&mut self, equations: &mut Equations, before: Vec<bool>, span: Span) -> Checked<()> {
        let after = std::mem::replace(&mut equations.given, before);
        if *self.0.get_or_insert_with(|| after.clone()) != after {
            return Err(span
                .error("the branches of this `if` do not give the same derivatives")
                .help("give each in every branch, `else` included"));
        }
        Ok(())
    }

    pub fn finish(self, equations: Option<&mut Equations>) {
        if let Some((equations, given)) = equations.zip(self.0) {
            equations.given = given;
        }
    }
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
    uses: Vec<Use>,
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
        let header = self.header(ode)?;
        let (wanted, asked) = (header.times.clone(), header.shape.clone());
        let grid =
            if self.output == Output::Trajectories && self.call.is_none() { header.fine_grid() } else { Vec::new() };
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
        let solution = Array::Stored(solution);
        let mut fields = Vec::new();
        for state in &states {
            let own = state.offset..state.offset + state.initial.len();
            let shape = [&asked[..], &state.initial.shape].concat();
            self.emitter.afford(elements(&shape, site)?, site)?;
            fields.push((
                state.name.text.as_str(),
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
                self.layout.curves.push(Curve { name, times: grid.clone() });
            }
        }
        self.bound[ode.name.id] = Bound::Solution(fields);
        Ok(())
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
            return Err(ode.name.span.error(format!(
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
            reads_time: dependence.reads_time,
            has_smooth_input: dependence.has_smooth_input,
            states: system.values.at(),
            rates: rates.at(),
            uses: dependence.uses,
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
            uses: trace.is_read.iter().map(|&is_read| if is_read { Use::Plain } else { Use::Total }).collect(),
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

    fn set_pass(&mut self, pass: Pass) {
        self.equations.iter_mut().for_each(|equations| equations.pass = pass);
    }

    /// Binds `t`, and each state to its place in memory.
    fn bind_states(&mut self, system: &System<'a>, time: Array) {
        self.bound[system.ode.time.id] = Bound::Value(Value::scalar(time));
        for state in &system.states {
            let value = Value::new(
                &state.initial.shape,
                Array::Stored(system.values.clone()).slice(state.offset, state.initial.len()),
            );
            self.bound[state.name.id] = Bound::Variable { value, depth: 0 };
        }
    }

    /// The instructions of the equations, the values that they need kept, and what was noted of them.
    fn equations(
        &mut self,
        system: &System<'a>,
        rates: &View,
        notes_gaps: bool,
    ) -> Checked<(Vec<Op>, Vec<View>, Equations<'a>)> {
        self.equations = Some(Equations {
            rates: system
                .states
                .iter()
                .map(|state| (state.name.id, state.offset, rates.slice(state.offset, state.initial.len())))
                .collect(),
            given: vec![false; rates.len],
            gaps: notes_gaps.then(Vec::new),
            ..Equations::default()
        });
        self.emitter.solve = Some(Surroundings { ops: std::mem::take(&mut self.emitter.ops), kept: Vec::new() });
        self.bind_states(system, Array::Stored(system.time.clone()));
        self.block(&system.ode.body)?;
        let surroundings = self.emitter.solve.take().unwrap_or_default();
        let body = std::mem::replace(&mut self.emitter.ops, surroundings.ops);
        let equations = self.equations.replace(Equations::default()).unwrap_or_default();
        for state in &system.states {
            if let Some(element) =
                equations.given[state.offset..][..state.initial.len()].iter().position(|given| !given)
            {
                let name = element_name(&state.name.text, &state.initial.shape, element);
                return Err(state
                    .name
                    .span
                    .error(format!("`{name}` has no derivative"))
                    .help(format!("add `{name}' = ...`; write 0 if it is constant")));
            }
        }
        Ok((body, surroundings.kept, equations))
    }

    pub(super) fn derivative(&mut self, place: &'a Place, value: &'a Expr) -> Checked<()> {
        let own = self.equations.iter().flat_map(|equations| &equations.rates).find(|(id, ..)| *id == place.name.id);
        let Some((_, offset, rates)) = own.cloned() else { return Ok(()) };
        let (selection, value) = self.destination(place, value)?;
        let shape = self.value_of(&place.name)?.shape.clone();
        for given in self.equations.iter_mut().map(|equations| &mut equations.given) {
            for element in (0..selection.len()).map(|at| selection.position(at) as usize) {
                if std::mem::replace(&mut given[offset + element], true) {
                    let name = element_name(&place.name.text, &shape, element);
                    return Err(place
                        .span
                        .error(format!("`{name}` already has a derivative"))
                        .help("add the terms up in one equation"));
                }
            }
        }
        let rate = self.masked(value.value.array, selection.read(&Array::Stored(rates.clone())).array);
        self.write_selection(&rates, &selection, &rate);
        Ok(())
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
                .error(format!(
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

/// `x` or `x[2]`
fn element_name(name: &str, shape: &[usize], element: usize) -> String {
    if shape.is_empty() { name.to_owned() } else { format!("{name}{:?}", indices(shape, element)) }
}
