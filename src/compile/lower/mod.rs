//! Runs a model's statements at compile time, with the parameters unknown.

mod assign;
mod censor;
mod compound;
mod expression;
mod flow;
mod hold;
mod labels;
mod law;
mod observe;
mod ode;
mod order;
mod param;
mod place;
mod record;
mod start;
mod target;
mod trail;
mod twice;

use super::array::Array;
use super::emit::Emitter;
use super::memory::View;
use super::missing::{self, Cell};
use super::resolve::Footprint;
use super::tails;
use super::tails::note::{Demand, Keepers};
use super::value::{Cells, Context, Positions, Value};
use super::{Compiled, Input, Layout, Output, Part, Quantity};
use crate::data::Variable;
use crate::syntax::ast::{Binding, Block, DataItem, DataSource, Expr, Name, Statement, StatementKind};
use crate::syntax::{Checked, Diagnostic, Span};
use crate::warning::Kind;
use std::cell::RefCell;
use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::rc::Rc;

/// What a declaration stands for at present.
#[derive(Clone, Default)]
enum Bound<'a> {
    #[default]
    Nothing,
    Value(Value),
    /// `depth` is how many branches on parameters surround its declaration.
    Variable {
        value: Value,
        depth: usize,
    },
    /// The number of any solve, and each state's name, elements and solution.
    Solution(Option<usize>, Vec<(&'a str, Range<usize>, Value)>),
    Function(&'a [Name], &'a Block),
}

struct Lowering<'a> {
    context: &'a Context<'a>,
    input: Input,
    output: Output,
    emitter: Emitter,
    layout: Layout,
    bound: Vec<Bound<'a>>,
    /// The variables in scope.
    variables: Vec<usize>,
    /// For each surrounding branch on parameters, where it and those around it are taken.
    masks: Vec<Array>,
    nest: flow::Nest,
    /// The call of a user's function being lowered.
    call: Option<flow::Call<'a>>,
    /// The `ode` being lowered.
    equations: Option<ode::Equations<'a>>,
    /// Each statement's term: its number, and where it adds up.
    sites: BTreeMap<Span, (usize, View)>,
    /// For a table of columns: those of the parameters, which go before the reports; the log Jacobian so far; and
    /// how many values were rounded onto a bound.
    parameter_outputs: Vec<u32>,
    log_jacobian: Array,
    on_bounds: Array,
    /// Inputs and outputs, which no other value may overwrite.
    pinned: Vec<View>,
    /// How many columns each series of observations has had, and the line of each statement that names one.
    unnamed: BTreeMap<usize, usize>,
    lines: BTreeMap<Span, usize>,
    /// How many `~` have been lowered, and after how many the program is to end.
    observes: usize,
    last: usize,
    /// How many loops and events surround the statement in hand, and the calls that do.
    repeats: usize,
    calls: Vec<Span>,
    /// The part of the density that the statement in hand adds to.
    part: Part,
    /// Whether the output times of an `ode` are being lowered.
    is_in_times: bool,
    findings: trail::Findings<'a>,
    /// The parameters that a `~` may place, and the coordinates of all parameters.
    chains: HashSet<usize>,
    slots: Vec<place::Slot>,
    /// Each parameter's value and statement, if the density is tilted.
    tilted: Vec<(Array, Span)>,
    sightings: twice::Sightings,
}

/// The program that takes `input` to `output`. With `keepers`, from an earlier result, it gives the
/// [careful](super::tails) twin of that program.
pub fn lower<'a>(
    statements: &'a [Statement],
    footprints: &[Footprint],
    context: &'a Context<'a>,
    input: Input,
    output: Output,
    keepers: Option<Keepers>,
) -> Checked<Compiled> {
    let (chains, demand) = (order::chains(statements), Rc::<RefCell<Demand>>::default());
    let statements = order::needed(statements, footprints, output, context);
    // An error comes with the count of `~` before it.
    let run = |keepers: Option<Keepers>, last: usize| {
        let mut lowering = Lowering {
            context,
            input,
            output,
            emitter: Emitter::keeping(keepers, demand.clone()),
            layout: Layout::default(),
            bound: vec![Bound::Nothing; context.declarations.len()],
            variables: Vec::new(),
            masks: Vec::new(),
            nest: flow::Nest::default(),
            call: None,
            equations: None,
            sites: BTreeMap::new(),
            parameter_outputs: Vec::new(),
            log_jacobian: 0.0.into(),
            on_bounds: 0.0.into(),
            pinned: Vec::new(),
            unnamed: BTreeMap::new(),
            lines: BTreeMap::new(),
            observes: 0,
            last,
            repeats: 0,
            part: Part::Rest,
            calls: Vec::new(),
            is_in_times: false,
            findings: trail::Findings::default(),
            chains: chains.clone(),
            slots: Vec::new(),
            tilted: Vec::new(),
            sightings: twice::Sightings::default(),
        };
        for statement in &statements {
            if let (Err(error), false) = (lowering.statement(statement), context.scenario.skips_faults) {
                return Err((error, lowering.observes));
            }
            lowering.emitter.tidy();
        }
        lowering.finish().map_err(|error| (error, 0))
    };
    let pass = |keepers: Option<Keepers>| match run(keepers.clone(), usize::MAX) {
        Err((halt, count)) if context.scenario.is_partial && halt.lacks.is_some() => {
            let mut part = run(keepers, count).map_err(|(error, _)| error)?;
            part.layout.halt = Some(halt);
            Ok(part)
        }
        whole => whole.map_err(|(error, _)| error),
    };
    if keepers.is_some() {
        return pass(keepers);
    }
    let (hasty, has_spared) = tails::in_haste(|| pass(None));
    let (hasty, keepers) = (hasty?, Some(demand.borrow().keepers()).filter(|own| has_spared || !own.is_empty()));
    if keepers.is_none() || (input, output) == (Input::Unconstrained, Output::Density) {
        return Ok(Compiled { keepers, ..hasty });
    }
    // A model that has no room for its tails still runs.
    Ok(pass(keepers).unwrap_or(hasty))
}

/// Refuses a parameter or report whose column would clash with the one that every table of draws has.
fn check_column_name(name: &Name) -> Checked<()> {
    if name.text == "lp__" {
        return Err(name.span.error("`lp__` is the name of the log joint").help("choose another name"));
    }
    Ok(())
}

impl<'a> Lowering<'a> {
    fn finish(mut self) -> Checked<Compiled> {
        if self.output == Output::Columns {
            [self.log_jacobian.clone(), self.on_bounds.clone()].iter().for_each(|extra| self.put_out(extra, 1));
            self.emitter.program.outputs.splice(0..0, std::mem::take(&mut self.parameter_outputs));
        }
        self.finish_axes()?;
        self.tilt()?;
        self.finish_placing();
        let mut program = std::mem::take(&mut self.emitter.program);
        (program.ops, program.memory) = (std::mem::take(&mut self.emitter.ops), self.emitter.memory.size());
        match missing::reaching_target(&program) {
            Some((term, cell)) => Err(self.context.missing(cell, self.layout.sites[term])),
            None => Ok(Compiled { program, layout: self.layout, keepers: None }),
        }
    }

    fn statement(&mut self, statement: &'a Statement) -> Checked<()> {
        if self.observes >= self.last {
            return Ok(());
        }
        let (span, outer) = (statement.span, std::mem::replace(&mut self.emitter.site, statement.span));
        match &statement.kind {
            StatementKind::Data(items, source) => items.iter().try_for_each(|item| self.data(item, source))?,
            StatementKind::Param(param) => {
                self.part = Part::Priors;
                let outcome = param.items.iter().try_for_each(|(name, sizes)| self.param(param, name, sizes, span));
                self.part = Part::Rest;
                outcome?
            }
            StatementKind::Bind(binding, name, value) => self.binding(*binding, name, value)?,
            StatementKind::Assign(place, operator, value) => self.assign(place, *operator, value)?,
            StatementKind::Observe(observation) => {
                self.observe(observation, span)?;
                self.observes += 1;
            }
            StatementKind::Target(value)
                if matches!(self.output, Output::Density | Output::Shortfall | Output::Fractions) =>
            {
                let value = self.expr(value)?;
                self.add_terms(std::slice::from_ref(&value.array), value.len(), span)?;
            }
            StatementKind::Target(value) if self.output == Output::Survey => drop(self.expr(value)?),
            StatementKind::Target(_) => {}
            StatementKind::For(counter, values, body) => self.for_loop(counter, values, body, span)?,
            StatementKind::If(branches, otherwise) => self.branches(branches, otherwise, span)?,
            StatementKind::Function(name, arguments, body) => self.bound[name.id] = Bound::Function(arguments, body),
            StatementKind::Return(value) => self.return_value(value)?,
            StatementKind::Ode(ode) => self.ode(ode, span)?,
            StatementKind::Derivative(place, value) => self.derivative(place, value)?,
            // `ode` lowers these itself.
            StatementKind::State(..) | StatementKind::Event(..) | StatementKind::Trigger(..) => {}
        }
        self.emitter.site = outer;
        self.emitter.afford(0, span)
    }

    /// Lowers a block, and then forgets the names that it declared.
    fn block(&mut self, block: &'a [Statement]) -> Checked<()> {
        let variables = self.variables.len();
        let mut outcome = Ok(());
        for statement in block {
            if outcome.is_ok() && !self.call.as_ref().is_some_and(|call| call.has_returned) {
                outcome = self.statement(statement);
            }
        }
        self.forget(block, variables);
        outcome
    }

    fn forget(&mut self, block: &[Statement], variables: usize) {
        self.variables.truncate(variables);
        for statement in block {
            match &statement.kind {
                StatementKind::Bind(_, name, _) | StatementKind::State(name, _) => self.bound[name.id] = Bound::Nothing,
                StatementKind::Ode(ode) => self.bound[ode.name.id] = Bound::Nothing,
                _ => {}
            }
        }
    }

    fn data(&mut self, item: &DataItem, source: &'a DataSource) -> Checked<()> {
        let name = &item.name;
        let value = match (self.context.data.get(&name.text), source) {
            (Some(variable), _) => {
                super::value::elements(&variable.shape, name.span)?;
                let marked = |(element, value): (usize, &f64)| {
                    if value.is_nan() { missing::mark(Cell { variable: name.id, element }) } else { *value }
                };
                let array = match variable.values.iter().any(|value| value.is_nan()) {
                    true => Array::data(variable.values.iter().enumerate().map(marked).collect::<Vec<f64>>()),
                    false => Array::data(variable.values.clone()),
                };
                Value::new(&variable.shape, array)
            }
            (None, DataSource::Inline(value)) => {
                let value = self.arg(value)?;
                let values = value.data("data")?;
                if self.output == Output::Survey {
                    let (shape, column) = (value.shape.to_vec(), name.text.clone());
                    let variable = Variable { shape, column, ..Variable::new(values.to_vec(), None) };
                    self.layout.survey.inline.insert(name.text.clone(), variable);
                }
                value.value
            }
            (None, _) if self.context.scenario.skips_faults => return Ok(()),
            (None, _) => return Err(name.span.error(format!("`{}` has no values", name.text))),
        };
        // Data that the model works out from other data is still that data.
        let own = Cells { variable: name.id, positions: Some(Positions::Run(0)) };
        let value = self.placed_data(name.id, Value { cells: value.cells.or(Some(own)), ..value });
        self.bound[name.id] = Bound::Value(self.named(name, value, false));
        Ok(())
    }

    /// Keeps the first warning of each kind at each place.
    fn warn(&mut self, kind: Kind, span: Span, warning: impl FnOnce(&Self) -> Diagnostic) {
        if !self.layout.warnings.iter().any(|(own, earlier)| *own == kind && earlier.span == span) {
            self.layout.warnings.push((kind, warning(self)));
        }
    }

    fn binding(&mut self, binding: Binding, name: &Name, value: &'a Expr) -> Checked<()> {
        let before = (binding == Binding::Report).then(|| (self.layout.has_jumps, self.layout.counts.clone()));
        let value = self.expr(value)?;
        let value = self.kept(value);
        let value = self.named(name, value, binding == Binding::Report);
        if let Some(before) = before {
            // A report, such as `slope > 0`, is seldom part of the density, and so asks nothing of it.
            (self.layout.has_jumps, self.layout.counts) = before;
            self.report(name, &value)?;
        }
        match binding {
            Binding::Var => self.declare_variable(name, value),
            _ => self.bound[name.id] = Bound::Value(value),
        }
        Ok(())
    }

    fn declare_variable(&mut self, name: &Name, value: Value) {
        self.variables.push(name.id);
        self.bound[name.id] = Bound::Variable { value, depth: self.masks.len() };
    }

    fn report(&mut self, name: &Name, value: &Value) -> Checked<()> {
        check_column_name(name)?;
        let quantity = Quantity { name: name.text.clone(), shape: value.shape.to_vec() };
        if self.output == Output::Columns {
            let columns = self.pin_columns(&quantity, &value.array);
            self.emitter.program.outputs.extend(columns);
        }
        self.layout.reports.push(quantity);
        self.layout.last_report_is_known = value.array.known().is_some();
        Ok(())
    }

    /// A value in the form to bind to a name.
    fn kept(&mut self, value: Value) -> Value {
        let array = match &value.array {
            // Holding part of a variable would force a copy of all of it at its next assignment.
            Array::Stored(view) if !view.is_whole() && self.is_part_of_variable(view) => {
                self.emitter.copy_with_tails(&value.array)
            }
            array if self.awaits_placing(array) => value.array,
            // A copy could not give its differences exactly.
            array if super::difference::is_solution(array) => value.array,
            _ => self.emitter.by_kinds(value.array, Emitter::settled_with_tails),
        };
        Value { array, ..value }
    }

    fn is_part_of_variable(&self, view: &View) -> bool {
        /// Only the latest variables are searched, so that binding a name stays quick. To miss one costs only a copy.
        const MOST_SEARCHED: usize = 64;
        let holds = |&id: &usize| matches!(&self.bound[id], Bound::Variable { value: Value { array: Array::Stored(own), .. }, .. } if own.shares_slot(view));
        self.variables.iter().rev().take(MOST_SEARCHED).any(holds)
    }

    /// Keeps an array in memory until the program ends.
    fn pin(&mut self, array: &Array, len: usize) -> View {
        let view = self.emitter.store(array, len);
        self.pinned.push(view.clone());
        view
    }

    fn pin_columns(&mut self, quantity: &Quantity, array: &Array) -> Vec<u32> {
        let at = self.pin(array, quantity.len()).at();
        quantity.column_order().map(|element| at.wrapping_add(element as u32)).collect()
    }

    fn put_out(&mut self, array: &Array, len: usize) {
        let addresses = self.pin(array, len).addresses();
        self.emitter.program.outputs.extend(addresses);
    }

    /// `value` where the surrounding branches are taken, otherwise `elsewhere`.
    fn masked(&self, value: Array, elsewhere: impl Into<Array>) -> Array {
        self.masks.last().map_or(value.clone(), |mask| mask.select(value, elsewhere))
    }
}
