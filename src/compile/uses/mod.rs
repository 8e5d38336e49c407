//! How a model uses its data, which decides how that is read, and its random draws. It follows the text, with no values.

mod expression;
mod flow;

use super::declaration::{Declaration, Role};
use crate::syntax::Span;
use crate::syntax::ast::{Binding, Block, DataSource, Expr, Name, Ode, Operator, Statement, StatementKind};
pub use flow::Priors;

use flow::Flow;
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Data is known by the number of its declaration, and each use by the first place where it occurs.
#[derive(Default)]
pub struct Uses {
    /// What serves as an index, or as groups in another way.
    pub indices: BTreeSet<usize>,
    /// The labels that each is compared with.
    pub labels: BTreeMap<usize, BTreeSet<String>>,
    /// What reaches the density or a report as a number, and whether on the left of a `~`.
    pub measures: BTreeMap<usize, (Span, bool)>,
    /// Pairs whose second indexes values that follow the rows of the first.
    pub lookups: BTreeMap<(usize, usize), Span>,
    /// What indexes each axis of each named array.
    pub axes: BTreeMap<(usize, usize), BTreeMap<usize, Span>>,
    /// Dates that must share an origin. The `t` of an `ode` counts as one.
    pub meetings: BTreeMap<BTreeSet<usize>, Span>,
    /// Left sides of `~` where a parameter scales data.
    pub scaled: BTreeSet<Span>,
    /// Those that are made of parameters with priors alone.
    pub priors: BTreeMap<Span, Priors>,
    /// A `draw` that could reach the density, and where it does.
    pub random: Option<[Span; 2]>,
    pub random_reports: BTreeSet<String>,
    /// What stands on the left of a `~`, and for each `censored` clause, what it reads.
    pub outcomes: BTreeSet<usize>,
    pub censors: BTreeMap<Span, BTreeSet<usize>>,
    /// Statements that add to the density but observe nothing that could be predicted, with the data that they read.
    pub terms: BTreeMap<Span, BTreeSet<usize>>,
    /// What gives the output times of an `ode`.
    pub times: BTreeSet<usize>,
    /// What gives the times of its events.
    pub schedules: BTreeSet<usize>,
    /// The calls of `unique` that number the elements of a parameter.
    pub numberings: BTreeSet<Span>,
    /// Each loop's counter, with the data that it is tested to equal. It then stands for a code of that data.
    pub counters: HashMap<usize, BTreeSet<usize>>,
    /// Whether a label in quotes serves as an index.
    pub has_label_index: bool,
}

impl Uses {
    /// Whether some data is an outcome, or tells which outcomes are censored.
    pub fn is_outcome_or_censor(&self, id: usize) -> bool {
        self.outcomes.contains(&id) || self.censors.values().any(|read| read.contains(&id))
    }
}

struct Walker<'a> {
    declarations: &'a [Declaration],
    dates: &'a BTreeSet<usize>,
    uses: Uses,
    flows: Vec<Flow>,
    functions: HashMap<usize, (&'a [Name], &'a Block)>,
    /// The result of each call so far, and of the one in hand.
    calls: HashMap<(usize, Vec<Flow>), Flow>,
    returned: Flow,
    /// The `t` of the `ode` in hand.
    time: Flow,
    /// A `draw` that decides whether the statement in hand runs.
    guard: Option<Span>,
    is_again: bool,
}

/// `dates` is the data that holds dates, as far as that is known.
pub fn uses(statements: &[Statement], declarations: &[Declaration], dates: &BTreeSet<usize>) -> Uses {
    let mut walker = Walker {
        declarations,
        dates,
        uses: Uses::default(),
        flows: vec![Flow::default(); declarations.len()],
        functions: HashMap::new(),
        calls: HashMap::new(),
        returned: Flow::default(),
        time: Flow::default(),
        guard: None,
        is_again: false,
    };
    walker.block(statements);
    // A second walk brings what is assigned late to the uses before it, as the turns of a loop do.
    (walker.is_again, walker.calls) = (true, HashMap::new());
    walker.block(statements);
    walker.uses
}

impl<'a> Walker<'a> {
    fn block(&mut self, block: &'a [Statement]) {
        block.iter().for_each(|statement| self.statement(statement));
    }

    /// Gives a flow to a name that can gain more later.
    fn open(&mut self, name: &Name, mut flow: Flow) {
        if self.is_again {
            flow.join(&self.flows[name.id]);
        }
        self.flows[name.id] = flow;
    }

    /// Notes a value that the density depends on.
    fn reach(&mut self, flow: &Flow, span: Span) {
        self.uses.random = self.uses.random.or(flow.random.or(self.guard).map(|draw| [draw, span]));
    }

    fn in_density(&mut self, expr: &'a Expr) -> Flow {
        let flow = self.measured(expr);
        self.reach(&flow, expr.span);
        flow
    }

    fn statement(&mut self, statement: &'a Statement) {
        match &statement.kind {
            StatementKind::Data(items, source) => {
                let inline = if let DataSource::Inline(value) = source { self.expr(value) } else { Flow::default() };
                for id in items.iter().map(|item| item.name.id) {
                    self.flows[id] = Flow::of_data(id, self.dates.contains(&id));
                    self.flows[id].join(&Flow { data: BTreeSet::new(), ..inline.clone() });
                }
            }
            StatementKind::Param(param) => {
                let mut flow =
                    Flow { priors: if param.prior.is_some() { Priors::Own } else { Priors::Mixed }, ..Flow::unknown() };
                for expr in param.prior.iter().chain(&param.start).chain(param.bounds.iter().flatten()) {
                    flow.rows.extend(self.in_density(expr).rows);
                }
                for (name, sizes) in &param.items {
                    let numberings = Flow::of_all(&self.each(sizes)).numberings;
                    self.uses.numberings.extend(numberings);
                    self.open(name, Flow { is_anchored: sizes.is_empty() || param.prior.is_some(), ..flow.clone() });
                }
            }
            StatementKind::Bind(binding, name, value) => {
                let flow = self.expr(value);
                if *binding == Binding::Report {
                    self.measure(flow.numbers.difference(&flow.cells), value.span, false);
                    self.uses.random_reports.extend(flow.random.map(|_| name.text.clone()));
                }
                if *binding == Binding::Var { self.open(name, flow) } else { self.flows[name.id] = flow }
            }
            StatementKind::Assign(place, operator, value) => {
                place.indices.iter().for_each(|indices| drop(self.indices(Some(&place.name), indices)));
                let (old, mut new) = (self.flows[place.name.id].clone(), self.expr(value));
                if let Some(operator) = operator {
                    new = self.binary(*operator, old, new, statement.span);
                }
                new.random = new.random.or(self.guard);
                if self.declarations[place.name.id].role == Role::State {
                    self.reach(&new, statement.span);
                }
                self.flows[place.name.id].join(&new);
            }
            StatementKind::Observe(observation) => {
                let law = self.law(&observation.distribution, Some(&observation.variate));
                self.reach(&law, statement.span);
                observation.bounds.iter().flatten().for_each(|bound| drop(self.in_density(bound)));
                if let Some(flags) = &observation.censored {
                    let read = self.expr(flags).data;
                    self.uses.censors.insert(statement.span, read);
                }
                let left = self.expr(&observation.variate);
                if !left.is_fitted {
                    self.uses.outcomes.extend(&left.data);
                } else if left.has_bare_data || left.has_scaled_data {
                    self.uses.terms.insert(statement.span, left.data.clone());
                }
                if left.priors == Priors::Own || left.priors == Priors::Derived && !law.has_bare_data {
                    self.uses.priors.insert(observation.variate.span, left.priors);
                }
                if left.has_scaled_data && !left.has_bare_data {
                    self.uses.scaled.insert(observation.variate.span);
                }
                if let Some(name) = observation.variate.name().filter(|name| self.flows[name.id].is_fitted) {
                    self.flows[name.id].rows.extend(law.rows);
                }
            }
            StatementKind::Target(value) => {
                let read = self.in_density(value).data;
                self.uses.terms.insert(statement.span, read);
            }
            StatementKind::For(counter, values, body) => {
                self.flows[counter.id] = self.expr(values).pooled();
                self.uses.counters.entry(counter.id).or_default();
                self.block(body);
            }
            StatementKind::If(branches, otherwise) => {
                let outer = self.guard;
                for (condition, body) in branches {
                    self.guard = self.expr(condition).random.or(self.guard);
                    self.block(body);
                }
                self.block(otherwise);
                self.guard = outer;
            }
            StatementKind::Function(name, arguments, body) => drop(self.functions.insert(name.id, (arguments, body))),
            StatementKind::Return(value) => {
                let flow = self.expr(value);
                self.returned.join(&Flow { random: flow.random.or(self.guard), ..flow });
            }
            StatementKind::Ode(ode) => self.ode(ode),
            StatementKind::State(name, value) => {
                self.in_density(value);
                self.flows[name.id] = Flow::unknown();
            }
            StatementKind::Derivative(place, value) => {
                place.indices.iter().for_each(|indices| drop(self.indices(None, indices)));
                self.in_density(value);
            }
            StatementKind::Event(times, _, body) => {
                let (flow, time) = (self.in_density(times), self.time.clone());
                self.uses.schedules.extend(&flow.numbers);
                self.binary(Operator::Equal, time, flow, times.span);
                self.block(body);
            }
            StatementKind::Trigger(condition, body) => {
                self.in_density(condition);
                self.block(body);
            }
        }
    }

    fn ode(&mut self, ode: &'a Ode) {
        let time = Flow { dates: BTreeSet::from([ode.time.id]), date_count: 1, ..Flow::default() };
        for (key, value) in &ode.options {
            let flow = self.in_density(value);
            if key.text == "times" {
                self.uses.times.extend(&flow.numbers);
                self.flows[ode.name.id] = Flow { numberings: flow.numberings.clone(), ..Flow::unknown() };
            }
            if matches!(key.text.as_str(), "times" | "start") {
                self.binary(Operator::Equal, time.clone(), flow, value.span);
            }
        }
        self.flows[ode.time.id] = time.clone();
        let outer = std::mem::replace(&mut self.time, time);
        self.block(&ode.body);
        self.time = outer;
    }

    fn call_user(&mut self, function: usize, arguments: Vec<Flow>) -> Flow {
        let key = (function, arguments);
        let Some(&(names, body)) = self.functions.get(&function).filter(|_| !self.calls.contains_key(&key)) else {
            return self.calls.get(&key).cloned().unwrap_or_default();
        };
        names.iter().zip(&key.1).for_each(|(name, flow)| self.flows[name.id] = flow.clone());
        let (outer, was_again, guard) = (std::mem::take(&mut self.returned), self.is_again, self.guard.take());
        for is_again in [false, true] {
            self.is_again = is_again;
            self.block(body);
        }
        (self.is_again, self.guard) = (was_again, guard);
        let result = std::mem::replace(&mut self.returned, outer);
        self.calls.insert(key, result.clone());
        result
    }
}
