//! `at` and `when`: their times and conditions, and the changes that they make to the states.

use super::System;
use super::equations::{Equations, Pass};
use super::trace::Trace;
use crate::compile::array::Array;
use crate::compile::lower::{Bound, Lowering};
use crate::compile::memory::View;
use crate::compile::missing;
use crate::compile::value::{Arg, Value, common_shape};
use crate::density::ode::signal::Source;
use crate::density::ode::system::{Event, Stop, Triggers};
use crate::density::op::{Kind, Op};
use crate::density::primitive::Primitive;
use crate::syntax::Checked;
use crate::syntax::ast::{Expr, Statement, StatementKind};
use crate::text::number;

/// Every occurrence of every `at` that can affect an output, in written order.
#[derive(Default)]
pub struct Events {
    pub all: Vec<Event>,
    /// Those whose times the data gives.
    pub stops: Vec<Stop>,
    /// Where the other times are kept.
    pub times: Vec<View>,
}

impl<'a> Lowering<'a> {
    /// Runs `then` with the names that the statements `before` declare, and returns its instructions.
    fn among<T>(
        &mut self,
        system: &System<'a>,
        before: &'a [Statement],
        time: Array,
        then: &mut dyn FnMut(&mut Self) -> Checked<T>,
    ) -> Checked<(T, Vec<Op>)> {
        let (outer, variables) = (std::mem::take(&mut self.emitter.ops), self.variables.len());
        self.bind_states(system, time);
        self.set_pass(Pass::Replay);
        let outcome = before.iter().try_for_each(|statement| self.statement(statement));
        self.set_pass(Pass::Own);
        let outcome = outcome.and_then(|()| then(self));
        self.forget(before, variables);
        let ops = std::mem::replace(&mut self.emitter.ops, outer);
        let outcome = outcome?;
        let indices =
            self.equations.as_mut().map(|equations| std::mem::take(&mut equations.indices)).unwrap_or_default();
        if !indices.is_empty() {
            let mut trace = self.trace(system, &ops);
            indices.iter().try_for_each(|index| index.check(&mut trace, None))?;
        }
        Ok((outcome, ops))
    }

    pub(super) fn trace(&self, system: &System, ops: &[Op]) -> Trace<'_> {
        let states = system.values.at()..system.values.at() + system.values.len as u32;
        let mut trace = Trace::new(&self.emitter.program, system.time.at(), states);
        trace.run(ops);
        trace
    }

    /// The instructions that make an event's changes.
    fn changes(
        &mut self,
        system: &System<'a>,
        position: usize,
        time: Array,
        body: &'a [Statement],
    ) -> Checked<Vec<Op>> {
        if body.is_empty() {
            return Ok(Vec::new());
        }
        let (_, ops) = self.among(system, &system.ode.body[..position], time, &mut |this| {
            this.repeated(body)?;
            // Through a copy, since one state's new value may be another's old one.
            let new = this.emitter.allocate(system.values.len);
            for state in &system.states {
                let value = this.value_of(state.name)?.array.clone();
                this.emitter.write(&value, &new.slice(state.offset, state.initial.len()));
            }
            this.emitter.write(&Array::Stored(new), &system.values);
            Ok(())
        })?;
        self.emitter.stored_bytes += size_of::<Event>() + size_of::<Stop>() + size_of_val(&ops[..]);
        self.emitter.afford(0, system.ode.body[position].span)?;
        Ok(ops)
    }

    /// The times of an `at`: each a number, or else its address. Their instructions are run before the solve.
    fn event_times(
        &mut self,
        system: &System<'a>,
        position: usize,
        times: &'a Expr,
        events: &mut Events,
    ) -> Checked<Vec<Result<f64, u32>>> {
        let ((times, view), ops) =
            self.among(system, &system.ode.body[..position], Array::Stored(system.time.clone()), &mut |this| {
                let times = this.arg(times)?;
                let view = times.array.known().is_none().then(|| this.emitter.memory.allocate_untouched(times.len()));
                view.iter().for_each(|view| this.emitter.write(&times.array, view));
                Ok((times, view))
            })?;
        if times.shape.len() > 1 {
            return Err(times.wrong_shape("the times of `at` must be a scalar or a vector"));
        }
        let (start, mut found) = (system.header.start, Vec::new());
        let checked = |times: &Arg| {
            times.each("the time of an event", &format!("no earlier than the start, {}", number(start)), |time| {
                time >= start
            })
        };
        let Some(view) = view else { return Ok(checked(&times)?.iter().copied().map(Ok).collect()) };
        let mut trace = self.trace(system, &ops);
        for at in view.addresses() {
            let origin = trace.at(at);
            if origin.causes.states || origin.causes.time {
                let cause = if origin.causes.states { "a state" } else { "`t`" };
                return Err(times
                    .span
                    .error(format!(
                        "`{}` depends on {cause}, but the time of an event must be known before the solve",
                        times.text()
                    ))
                    .help("to act once a condition holds, write `when condition { ... }`"));
            }
            found.push(if let Some(Source::Constant(time)) = origin.source { Ok(time) } else { Err(at) });
        }
        // Among times that move, those that the data gives keep to its rules.
        let fixed: Vec<f64> = found.iter().map(|time| time.unwrap_or(start)).collect();
        if let Some(cell) = missing::first(&fixed) {
            return Err(self.context.missing(cell, times.span));
        }
        checked(&Arg { value: Value::new(&times.shape, Array::data(fixed)), ..times })?;
        self.emitter.ops.extend(ops);
        events.times.push(view);
        Ok(found)
    }

    pub(super) fn events(&mut self, system: &System<'a>) -> Checked<Events> {
        let mut events = Events::default();
        for (position, statement) in system.ode.body.iter().enumerate() {
            let StatementKind::Event(times, counter, body) = &statement.kind else { continue };
            for (index, time) in self.event_times(system, position, times, &mut events)?.into_iter().enumerate() {
                if time.is_ok_and(|time| !system.header.reaches(time)) {
                    continue;
                }
                if let Some(counter) = counter {
                    self.bound[counter.id] = Bound::Value(Value::scalar((index + 1) as f64));
                }
                let ops = self.changes(
                    system,
                    position,
                    time.map_or_else(|_| Array::Stored(system.time.clone()), Array::from),
                    body,
                )?;
                events.stops.extend(time.map(|time| Stop { time, event: events.all.len() }));
                events.all.push(Event { moving_time: time.err(), ops });
            }
        }
        Ok(events)
    }

    /// Whether a condition tests the time, or a state that has a rate, for being exactly some value.
    fn seeks_exact_value(&self, system: &System, condition: &[Op], (body, rates): (&[Op], &View)) -> bool {
        let has_rate = |at: u32| {
            let rate = at.checked_sub(system.values.at()).and_then(|state| rates.addresses().nth(state as usize));
            rate.is_some_and(|at| !matches!(self.trace(system, body).at(at).source, Some(Source::Constant(0.0))))
        };
        let sides = condition.iter().filter(|op| op.kind == Kind::Map(Primitive::Equal)).flat_map(|op| &op.args[..2]);
        sides.filter(|side| !side.constant).any(|side| side.at == system.time.at() || has_rate(side.at))
    }

    /// Adds instructions to the watch, with those of their gaps that the states move. The solver stops anyway
    /// where a comparison of the time alone changes.
    fn watch(&self, system: &System, triggers: &mut Triggers, ops: Vec<Op>, gaps: &[View]) {
        let mut trace = self.trace(system, &ops);
        triggers.gaps.extend(gaps.iter().flat_map(View::addresses).filter(|&at| trace.at(at).causes.states));
        triggers.watch.extend(ops);
    }

    /// `equations` are the body's instructions, and where they leave the rates. `kept` gains what must last
    /// through the solve.
    pub(super) fn triggers(
        &mut self,
        system: &System<'a>,
        equations: (&[Op], &View),
        kept: &mut Vec<View>,
    ) -> Checked<Triggers> {
        let (mut triggers, mut held, time) = (Triggers::default(), Vec::new(), Array::Stored(system.time.clone()));
        if self.trace(system, equations.0).compares_states {
            // Lowered again, so that the equations themselves do not pay for the gaps.
            let (ops, needed, noted) = self.equations(system, equations.1, true)?;
            held = noted.gaps.unwrap_or_default();
            kept.extend(needed);
            self.watch(system, &mut triggers, ops, &held);
            triggers.switches = triggers.gaps.len();
        }
        for (position, statement) in system.ode.body.iter().enumerate() {
            let StatementKind::Trigger(condition, body) = &statement.kind else { continue };
            self.equations = Some(Equations { gaps: Some(Vec::new()), ..Equations::default() });
            let (truth, ops) = self.among(system, &system.ode.body[..position], time.clone(), &mut |this| {
                let condition = this.arg(condition)?;
                let help = "write a `when` for each element";
                let truth = condition.as_scalar("the condition of `when`").map_err(|error| error.help(help))?;
                if truth.known().is_some() {
                    condition.complete("the condition of `when`")?;
                }
                Ok(this.emitter.copy(truth, 1))
            })?;
            if self.seeks_exact_value(system, &ops, equations) {
                let text = "this `==` tests something that moves smoothly, which has an exact value for no time at all";
                return Err(condition.span.error(text).help("write `>=` or `<=`; for a fixed time, write `at`"));
            }
            let gaps =
                self.equations.replace(Equations::default()).and_then(|equations| equations.gaps).unwrap_or_default();
            self.watch(system, &mut triggers, ops, &gaps);
            triggers.conditions.push((truth.at(), self.changes(system, position, time.clone(), body)?));
            held.extend(gaps.into_iter().chain([truth]));
        }
        Ok(triggers)
    }

    /// Where gaps are noted, keeps the corner of `abs`, `min` or `max` as a gap. No smooth curve through a
    /// step would show a crossing that comes and goes at a corner.
    pub(in crate::compile::lower) fn note_corner(&mut self, function: &str, args: &[Arg]) {
        match (function, args) {
            ("abs" | "sign", [x]) => self.note_gap(&0.0.into(), &x.array),
            ("min" | "max", [a, b]) if common_shape([a, b]).is_ok() => self.note_gap(&a.array, &b.array),
            _ => {}
        }
    }

    /// Where gaps are noted, keeps the gap of a comparison: above 0 where `high` is above `low`.
    pub(in crate::compile::lower) fn note_gap(&mut self, low: &Array, high: &Array) {
        if self.equations.as_ref().is_some_and(|equations| equations.gaps.is_some())
            && (low.known().is_none() || high.known().is_none())
        {
            let gap = high - low;
            let view = self.emitter.copy(&gap, gap.len());
            self.equations
                .iter_mut()
                .flat_map(|equations| &mut equations.gaps)
                .for_each(|gaps| gaps.push(view.clone()));
        }
    }
}
