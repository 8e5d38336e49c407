//! The `ode` statement.
//!
//! Its body is lowered several times over: at the start, for the initial states; with the states
//! and time unknown, for the equations; and at each event.

use super::crossings::Crossings;
use super::{Bound, Lowering};
use crate::compile::array::Array;
use crate::compile::emit::Surroundings;
use crate::compile::memory::View;
use crate::compile::value::{Arg, Value, elements, indices};
use crate::compile::{Curve, Output, column_name};
use crate::density::ode::{self as solver, Event, Method, Options};
use crate::density::program::{Kind, Op};
use crate::limits;
use crate::math::stats;
use crate::syntax::ast::{Expr, Name, Ode, Place, Statement, StatementKind};
use crate::syntax::{Checked, Span};
use crate::text::{excerpt, grouped, listed, number, suggestion};

const OPTIONS: [&str; 7] = ["times", "start", "rtol", "atol", "max_steps", "solver", "step"];
const SOLVERS: [&str; 5] = ["auto", "dopri5", "dop853", "stiff", "rk4"];
/// Times in the grid of a trajectory.
const GRID: usize = 201;

struct State<'a> {
    name: &'a Name,
    initial: Value,
    /// The position of its first element among all the states'.
    offset: usize,
}

/// The equations being lowered.
#[derive(Default)]
pub struct Equations {
    /// Each state's declaration, offset and rates; empty in the passes that skip derivatives.
    rates: Vec<(usize, usize, View)>,
    /// Which elements have their derivative so far.
    pub given: Vec<bool>,
    crossings: Option<Crossings>,
}

impl Equations {
    pub fn reads_only_time(&self, array: &Array) -> bool {
        self.crossings.as_ref().is_some_and(|crossings| crossings.reads_only_time(array))
    }

    /// Notes a comparison, which is a discontinuity if it sets the time against data.
    pub fn mark_crossings(&mut self, formula: &Array, level: &Array) {
        if let Some(crossings) =
            self.crossings.as_mut().filter(|crossings| level.known().is_some() && crossings.reads_only_time(formula))
        {
            crossings.search(formula, level);
        }
    }

    /// Notes an interpolation, whose slope jumps at each knot.
    pub fn mark_knots(&mut self, x: &Array, knots: &Array) {
        if x.len() == 1 {
            self.mark_crossings(x, knots);
        }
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
    values: View,
    start: f64,
    end: f64,
}

fn fine_grid(start: f64, times: &[f64]) -> Vec<f64> {
    let (reach, nearest) = (
        stats::max(times) - start,
        times.iter().map(|time| time - start).filter(|gap| *gap > 0.0).fold(f64::INFINITY, f64::min),
    );
    // Times that span decades are best seen on a log scale.
    let logarithmic =
        reach > 1e3 * nearest && stats::quantile(&stats::sorted(times.iter().copied()), 0.5) - start < 0.05 * reach;
    let at = |share: f64| start + if logarithmic { nearest * (reach / nearest).powf(share) } else { reach * share };
    (0..if times.is_empty() { 0 } else { GRID }).map(|k| at(k as f64 / (GRID - 1) as f64)).collect()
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
        let (options, start, asked) = self.options(ode)?;
        let wanted =
            asked.each("a time", &format!("finite and no earlier than the start, {}", number(start)), |time| {
                time >= start && (time - start).is_finite()
            })?;
        let grid = if self.output == Output::Trajectories && self.call.is_none() {
            fine_grid(start, &wanted)
        } else {
            Vec::new()
        };
        let mut times = stats::sorted(wanted.iter().chain(&grid).copied());
        times.dedup();

        // A branch around the `ode` decides which lanes are solved; inside it no mask applies.
        let (solved, masks) = (self.emitter.copy(&self.masked(1.0.into(), 0.0), 1), std::mem::take(&mut self.masks));
        let (ops, variables) = (std::mem::take(&mut self.emitter.ops), self.variables.len());
        let outcome = self.system(ode, options, start, &times, &solved);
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
            if !self.layout.ode_sites.contains(&site) {
                self.layout.ode_sites.push(site);
            }
        }
        let width = states.iter().map(|state| state.initial.len()).sum::<usize>();
        let row = |time: &f64| times.partition_point(|earlier| earlier < time) * width;
        let solution = Array::Stored(solution);
        let mut fields = Vec::new();
        for state in &states {
            let own = state.offset..state.offset + state.initial.len();
            let shape = [&asked.shape[..], &state.initial.shape].concat();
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

    /// The solver's options, the start and the output times.
    fn options(&mut self, ode: &'a Ode) -> Checked<(Options, f64, Arg<'a>)> {
        let mut options = Options { method: Method::Auto, rtol: 1e-6, atol: 1e-6, max_steps: limits::SOLVER_STEPS };
        let (mut start, mut times, mut step) = (0.0, None, None);
        for (key, value) in &ode.options {
            let (value, role) = (self.arg(value)?, format!("`{}`", key.text));
            let positive =
                || value.number(&role, "a finite number above 0", |number| number > 0.0 && number.is_finite());
            match key.text.as_str() {
                "start" => start = value.number(&role, "finite", f64::is_finite)?,
                "rtol" => options.rtol = positive()?,
                "atol" => options.atol = positive()?,
                "step" => step = Some((positive()?, key.span)),
                "max_steps" => {
                    let within =
                        |steps: f64| (1.0..=limits::OPERATIONS as f64).contains(&steps) && steps.fract() == 0.0;
                    options.max_steps =
                        value.number(&role, "a whole number from 1 to the limit of 1 billion", within)? as usize;
                }
                "times" if value.shape.len() > 1 => return Err(value.wrong_shape("`times` must be a vector")),
                "times" => times = Some(value),
                other => {
                    let message = format!("an `ode` has no option `{}`{}", excerpt(other), suggestion(other, OPTIONS));
                    return Err(key.span.error(message).help(format!("it has {}", listed(OPTIONS))));
                }
            }
        }
        let (solver, span) =
            ode.solver.as_ref().map_or(("auto", ode.name.span), |(solver, span)| (solver.as_str(), *span));
        options.method = match (solver, step) {
            ("rk4", Some((step, _))) => Method::Rk4 { step },
            ("rk4", None) => return Err(span.error("`rk4` needs the size of its step").help("add `step = 0.01`")),
            (_, Some((_, span))) if SOLVERS.contains(&solver) => {
                return Err(span.error("only `rk4` takes a `step`").help("add `solver = \"rk4\"`, or remove it"));
            }
            ("auto", _) => Method::Auto,
            ("dopri5", _) => Method::Dopri5,
            ("dop853", _) => Method::Dop853,
            ("stiff", _) => Method::Stiff,
            _ => {
                return Err(span
                    .error(format!("there is no solver `{}`{}", excerpt(solver), suggestion(solver, SOLVERS)))
                    .help(format!("there are {}", listed(SOLVERS))));
            }
        };
        let no_times = || {
            ode.name
                .span
                .error(format!("`{}` has no output times", ode.name.text))
                .help(format!("write `ode {}(times = ...)`", ode.name.text))
        };
        Ok((options, start, times.ok_or_else(no_times)?))
    }

    /// Emits the solve, and returns the states and their solution.
    fn system(
        &mut self,
        ode: &'a Ode,
        options: Options,
        start: f64,
        times: &[f64],
        solved: &View,
    ) -> Checked<(Vec<State<'a>>, View)> {
        self.equations = Some(Equations::default());
        let states = self.initial_states(ode, start)?;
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
        let system = System { ode, states, values, start, end: times.last().copied().unwrap_or(start) };

        let (body, kept, jumps) = self.equations(&system, &time, &rates)?;
        let mut events = self.events(&system)?;
        events.extend(jumps.into_iter().map(|time| Event { time, ops: Vec::new() }));
        events.sort_by(|a, b| (a.time + 0.0).total_cmp(&(b.time + 0.0)));
        events.dedup_by(|later, earlier| later.time == earlier.time && later.ops.is_empty());
        for state in &system.states {
            self.emitter.write(&state.initial.array, &system.values.slice(state.offset, state.initial.len()));
        }
        let may_read_time = |op: &Op| {
            matches!(op.kind, Kind::Loop(_)) || op.args.iter().any(|arg| !arg.constant && arg.at == time.at())
        };
        let uses_time = body.iter().any(may_read_time);
        self.emitter.stored_bytes +=
            size_of::<solver::Ode>() + size_of_val(&body[..]) + size_of_val(times) + size_of_val(&events[..]);
        self.emitter.push(Kind::Ode(self.emitter.program.odes.len() as u32), 0, 0, &[]);
        self.emitter.program.odes.push(solver::Ode {
            options,
            start,
            times: times.to_vec(),
            events,
            body,
            time: time.at(),
            uses_time,
            states: system.values.addresses().collect(),
            rates: rates.addresses().collect(),
            solution: solution.at(),
            solved: solved.at(),
        });
        drop(kept);
        Ok((system.states, solution))
    }

    fn initial_states(&mut self, ode: &'a Ode, start: f64) -> Checked<Vec<State<'a>>> {
        self.bound[ode.time.id] = Bound::Value(Value::scalar(start));
        let last =
            ode.body.iter().rposition(|statement| matches!(statement.kind, StatementKind::State(..))).unwrap_or(0);
        let (mut states, mut offset) = (Vec::new(), 0);
        for statement in &ode.body[..=last] {
            if let StatementKind::State(name, value) = &statement.kind {
                let value = self.expr(value)?;
                let initial = self.kept(value);
                self.bound[name.id] = Bound::Value(initial.clone());
                offset += initial.len();
                states.push(State { name, offset: offset - initial.len(), initial });
            }
            self.statement(statement)?;
        }
        Ok(states)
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

    /// The instructions of the equations, the values that they need kept, and their discontinuities.
    fn equations(&mut self, system: &System<'a>, time: &View, rates: &View) -> Checked<(Vec<Op>, Vec<View>, Vec<f64>)> {
        self.equations = Some(Equations {
            rates: system
                .states
                .iter()
                .map(|state| (state.name.id, state.offset, rates.slice(state.offset, state.initial.len())))
                .collect(),
            given: vec![false; rates.len],
            crossings: Some(Crossings {
                time: time.clone(),
                span: (system.start, system.end),
                found: Vec::new(),
                effort: 0,
            }),
        });
        self.emitter.solve = Some(Surroundings { ops: std::mem::take(&mut self.emitter.ops), kept: Vec::new() });
        self.bind_states(system, Array::Stored(time.clone()));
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
        Ok((body, surroundings.kept, equations.crossings.map(|crossings| crossings.found).unwrap_or_default()))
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

    /// Every occurrence of every `at` that can affect an output, in written order.
    fn events(&mut self, system: &System<'a>) -> Checked<Vec<Event>> {
        let mut events = Vec::new();
        for (position, statement) in system.ode.body.iter().enumerate() {
            let StatementKind::Event(times, counter, body) = &statement.kind else { continue };
            let before = &system.ode.body[..position];
            let (times, _) =
                self.at_event(system, before, Array::Stored(system.values.slice(0, 1)), |this| this.arg(times))?;
            if times.shape.len() > 1 {
                return Err(times.wrong_shape("the times of `at` must be a scalar or a vector"));
            }
            let need = format!("no earlier than the start, {}", number(system.start));
            let times = times.each("the time of an event", &need, |time| time >= system.start)?;
            for (index, &time) in times.iter().enumerate().filter(|(_, time)| **time < system.end) {
                counter
                    .iter()
                    .for_each(|counter| self.bound[counter.id] = Bound::Value(Value::scalar((index + 1) as f64)));
                let ops = if body.is_empty() {
                    Vec::new()
                } else {
                    self.at_event(system, before, time.into(), |this| this.change_states(system, body))?.1
                };
                self.emitter.stored_bytes += size_of::<Event>() + size_of_val(&ops[..]);
                self.emitter.afford(0, statement.span)?;
                events.push(Event { time, ops });
            }
        }
        Ok(events)
    }

    /// Runs `then` with the names that the statements `before` declare, and returns its instructions.
    fn at_event<T>(
        &mut self,
        system: &System<'a>,
        before: &'a [Statement],
        time: Array,
        then: impl FnOnce(&mut Self) -> Checked<T>,
    ) -> Checked<(T, Vec<Op>)> {
        let (outer, variables) = (std::mem::take(&mut self.emitter.ops), self.variables.len());
        self.bind_states(system, time);
        let outcome = before.iter().try_for_each(|statement| self.statement(statement)).and_then(|()| then(self));
        self.forget(before, variables);
        let ops = std::mem::replace(&mut self.emitter.ops, outer);
        Ok((outcome?, ops))
    }

    fn change_states(&mut self, system: &System<'a>, body: &'a [Statement]) -> Checked<()> {
        self.block(body)?;
        // Through a copy, since one state's new value may be another's old one.
        let new = self.emitter.allocate(system.values.len);
        for state in &system.states {
            let value = self.value_of(state.name)?.array.clone();
            self.emitter.write(&value, &new.slice(state.offset, state.initial.len()));
        }
        self.emitter.write(&Array::Stored(new), &system.values);
        Ok(())
    }
}

/// `x` or `x[2]`
fn element_name(name: &str, shape: &[usize], element: usize) -> String {
    if shape.is_empty() { name.to_owned() } else { format!("{name}{:?}", indices(shape, element)) }
}
