//! Loops, branches and calls of the user's functions.

use super::expression::range;
use super::trail::with_trail;
use super::{Bound, Lowering};
use crate::compile::array::Array;
use crate::compile::emit::too_much_work;
use crate::compile::index::Selection;
use crate::compile::roll::Roller;
use crate::compile::value::{Arg, Positions, Shape, Trail, Value};
use crate::density::primitive::Primitive::{And, Not};
use crate::limits;
use crate::syntax::ast::{Block, Expr, ExprKind, Name, Operator, Statement};
use crate::syntax::{Checked, Fault, Span};
use crate::text::number;

/// A call in progress.
pub struct Call<'a> {
    /// How many branches on parameters surround the call.
    depth: usize,
    /// Each value returned so far, with where it applies.
    results: Vec<(Array, Arg<'a>)>,
    /// Whether the block being lowered has reached a `return`.
    pub has_returned: bool,
}

/// Turns of inner loops after which an outer loop's first turn is taken as typical of the rest.
const TELLING_TURNS: u64 = 1_000_000;

/// The loops in progress, kept so that a hopeless nest is refused early.
#[derive(Default)]
pub struct Nest {
    turns_lowered: u64,
    open: Vec<OpenTurn>,
}

/// The counts of turns and of work when a turn began, and the turns of its loop from it on.
struct OpenTurn {
    turns_lowered: u64,
    work: u64,
    left: u64,
}

impl Nest {
    /// The work of the whole nest, if the innermost loop will end at `work`.
    fn projected(&self, work: u64) -> u64 {
        let telling = self.open.iter().filter(|turn| self.turns_lowered - turn.turns_lowered > TELLING_TURNS);
        telling.map(|turn| (work - turn.work).saturating_mul(turn.left)).fold(work, u64::max)
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn for_loop(&mut self, counter: &Name, values: &'a Expr, body: &'a Block, span: Span) -> Checked<()> {
        // A range is counted through, never built.
        if let ExprKind::Chain(first, rest) = &values.kind
            && let [(Operator::Range, last)] = &rest[..]
        {
            let (first, count) = range(&self.arg(first)?, &self.arg(last)?)?;
            return self.turns(counter, count, |turn| Value::scalar(first + turn as f64), body, span);
        }
        let values = self.arg(values)?;
        let count = values.as_vector("what a loop runs over").map_err(|error| error.help("write `for i in 1:n`"))?;
        values.data("what a loop runs over")?;
        let element = |turn: usize| {
            let selection = Selection { shape: Shape::new(), positions: Positions::Run(turn) };
            let places = values.trail.as_ref().and_then(|trail| Some(selection.read(trail.places.as_ref()?).array));
            with_trail(selection.part_of(&values), Trail { places, ..Trail::default() })
        };
        self.turns(counter, count, element, body, span)
    }

    /// Lowers a block that runs many times, with other values each time.
    pub(super) fn repeated(&mut self, body: &'a [Statement]) -> Checked<()> {
        self.repeats += 1;
        let outcome = self.block(body);
        self.repeats -= 1;
        outcome
    }

    fn turns(
        &mut self,
        counter: &Name,
        count: usize,
        value: impl Fn(usize) -> Value,
        body: &'a Block,
        span: Span,
    ) -> Checked<()> {
        let (mut roller, before) = (Roller::new(&self.emitter.ops), self.emitter.work);
        for turn in 0..count {
            let turn_start = self.emitter.work;
            self.emitter.spend(1);
            self.bound[counter.id] = Bound::Value(self.counter(counter, value(turn)));
            self.nest.turns_lowered += 1;
            let (turns_lowered, left) = (self.nest.turns_lowered, (count - turn) as u64);
            self.nest.open.push(OpenTurn { turns_lowered, work: turn_start, left });
            let outcome = self.repeated(body);
            self.nest.open.pop();
            outcome.map_err(|mut error| {
                // A limit is passed by all the turns together, so no one of them is named.
                if error.kind != Fault::Limit {
                    error.message += &format!(
                        " (when `{}` is {})",
                        counter.text,
                        number(value(turn).array.known_at(0).unwrap_or(f64::NAN))
                    );
                }
                error
            })?;
            self.emitter.end_turn(&mut roller);
            if self.call.as_ref().is_some_and(|call| call.has_returned) {
                break;
            }
            // Refuse a hopeless loop at its second turn, not after a billion operations.
            let work = self.emitter.work;
            let pace = if turn == 0 { 1 } else { (work - turn_start).min((work - before) / (turn as u64 + 1)) };
            if self.nest.projected(work.saturating_add(pace.saturating_mul(left - 1))) > limits::OPERATIONS {
                self.emitter.work = u64::MAX;
                return Err(too_much_work(span));
            }
        }
        self.emitter.end_loop(roller);
        Ok(())
    }

    /// An `if`. The data picks a branch where it can; otherwise each is lowered under a mask.
    pub(super) fn branches(&mut self, branches: &'a [(Expr, Block)], otherwise: &'a Block, span: Span) -> Checked<()> {
        let (depth, before) = (self.masks.len(), self.layout.observations);
        let mut coverage = super::ode::Coverage::default();
        let (mut last, mut observations) = (otherwise, before);
        for (condition, body) in branches {
            let condition = self.arg(condition)?;
            condition
                .as_scalar("a condition")
                .map_err(|error| error.help("to choose element by element, use `ifelse`"))?;
            if condition.array.known().is_some() {
                if condition.complete("a condition")?[0] == 0.0 {
                    continue;
                }
                last = body;
                break;
            }
            let condition = self.emitter.settled(condition.value.array);
            let open = self.masks.last().cloned();
            let [taken, passed] = [condition.clone(), condition.apply(Not)]
                .map(|own| open.as_ref().map_or(own.clone(), |open| open.with(And, own)));
            self.masks.truncate(depth);
            self.masked_branch(taken, body, &mut coverage, span)?;
            self.masks.push(self.emitter.bounded(passed));
            observations = observations.max(std::mem::replace(&mut self.layout.observations, before));
        }
        match self.masks.split_off(depth).pop() {
            Some(passed) => self.masked_branch(passed, last, &mut coverage, span)?,
            None => self.block(last)?,
        }
        coverage.finish(self.equations.as_mut());
        self.layout.observations = self.layout.observations.max(observations);
        Ok(())
    }

    fn masked_branch(
        &mut self,
        mask: Array,
        body: &'a Block,
        coverage: &mut super::ode::Coverage,
        span: Span,
    ) -> Checked<()> {
        self.masks.push(self.emitter.settled(mask));
        let given = self.equations.as_ref().map(|equations| equations.given.clone());
        let outer = self.sightings.enter_branch();
        self.block(body)?;
        self.sightings.leave_branch(outer);
        self.masks.pop();
        self.call.iter_mut().for_each(|call| call.has_returned = false);
        self.equations
            .as_mut()
            .zip(given)
            .map_or(Ok(()), |(equations, given)| coverage.end_branch(equations, given, span))
    }

    pub(super) fn call_user(&mut self, name: &Name, arguments: &'a [Expr]) -> Checked<Value> {
        let Bound::Function(names, body) = self.bound[name.id] else {
            return Err(name.span.error(format!("`{}` is not defined here", name.text)));
        };
        let values = arguments.iter().map(|argument| self.expr(argument)).collect::<Checked<Vec<Value>>>()?;
        for (name, value) in names.iter().zip(values) {
            self.bound[name.id] = Bound::Value(self.kept(value));
        }
        let caller = self.call.replace(Call { depth: self.masks.len(), results: Vec::new(), has_returned: false });
        self.calls.push(name.span);
        let outcome = self.block(body);
        self.calls.pop();
        let results = std::mem::replace(&mut self.call, caller).map(|call| call.results).unwrap_or_default();
        names.iter().for_each(|name| self.bound[name.id] = Bound::Nothing);
        outcome.map_err(|mut error| {
            if self.call.is_none() {
                error.message += &format!(" (in the call on line {})", self.context.source.line(name.span));
            }
            error
        })?;
        // The earliest `return` that applies wins.
        let mut results = results.into_iter().rev();
        let (_, mut result) = results.next().ok_or_else(|| name.span.error("this call returns no value"))?;
        for (mask, earlier) in results {
            if earlier.shape != result.shape {
                return Err(earlier
                    .mismatch(&result)
                    .help("where a parameter decides which `return` is reached, all must give one shape"));
            }
            result.value.cells = self.shared_cells(earlier.cells.iter().chain(&result.cells), name.span);
            result.value.array = self.emitter.bounded_with_tails(mask.select(&earlier.array, &result.array));
        }
        Ok(result.value)
    }

    pub(super) fn return_value(&mut self, value: &'a Expr) -> Checked<()> {
        let value = self.arg(value)?;
        if let Some(call) = &mut self.call {
            call.results.push((self.masks[call.depth..].last().cloned().unwrap_or(1.0.into()), value));
            call.has_returned = true;
        }
        Ok(())
    }
}
