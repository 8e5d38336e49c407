//! Follows data through expressions.

use super::Walker;
use super::flow::{Flow, Priors};
use crate::compile::library::families::FAMILIES;
use crate::compile::library::functions::{Body, FUNCTIONS, Function, Handling};
use crate::syntax::Span;
use crate::syntax::ast::{Callee, Expr, ExprKind, Name, Operator};
use std::collections::BTreeSet;

/// Whether a distribution is one of categories, or mixes only such.
fn is_of_categories(law: &Expr) -> bool {
    let ExprKind::Call(_, Callee::Distribution(index), arguments) = &law.kind else { return false };
    let family = &FAMILIES[*index];
    family.is_of_categories() || arguments[family.arguments.len()..].iter().any(is_of_categories)
}

impl<'a> Walker<'a> {
    pub(super) fn measure<'f>(&mut self, data: impl IntoIterator<Item = &'f usize>, span: Span, is_observed: bool) {
        for &id in data {
            self.uses.measures.entry(id).or_insert((span, is_observed));
        }
    }

    /// An expression whose numbers count as such.
    pub(super) fn measured(&mut self, expr: &'a Expr) -> Flow {
        let flow = self.expr(expr);
        self.measure(&flow.numbers, expr.span, false);
        flow
    }

    /// The density of a distribution, at some value or as a prior.
    pub(super) fn law(&mut self, law: &'a Expr, variate: Option<&'a Expr>) -> Flow {
        let ExprKind::Call(_, Callee::Distribution(_), arguments) = &law.kind else { return self.measured(law) };
        let arguments: Vec<Flow> = arguments.iter().map(|argument| self.law(argument, None)).collect();
        let mut all = Flow::of_all(&arguments);
        if let Some(variate) = variate {
            let x = self.expr(variate);
            match is_of_categories(law) {
                true => self.uses.indices.extend(&x.cells),
                false => self.measure(&x.numbers, variate.span, true),
            }
            // A date that is observed about another is compared with it.
            all = self.binary(Operator::Equal, all, x, variate.span);
        }
        Flow { numbers: Default::default(), ..all.changed() }
    }

    pub(super) fn expr(&mut self, expr: &'a Expr) -> Flow {
        match &expr.kind {
            ExprKind::Number(_) | ExprKind::Label(_) => Flow::default(),
            ExprKind::Name(name) => self.flows[name.id].clone(),
            ExprKind::Field(ode, _) => Flow::of_all([&Flow::unknown(), &self.flows[ode.id]]),
            ExprKind::Array(items) => Flow::of_all(&self.each(items)).pooled(),
            ExprKind::Negate(inner) => {
                let flow = self.expr(inner).changed();
                Flow { date_count: -flow.date_count, ..flow }
            }
            ExprKind::Not(inner) => self.expr(inner).tested(),
            ExprKind::Chain(first, rest) => rest.iter().fold(self.expr(first), |left, (operator, second)| {
                let right = self.expr(second);
                if matches!(operator, Operator::Equal | Operator::Unequal) {
                    self.equate([(first, &left), (second, &right)]);
                }
                self.binary(*operator, left, right, expr.span)
            }),
            ExprKind::Index(base, indices) => {
                let (mut whole, (first, numberings)) = (self.expr(base), self.indices(base.name(), indices));
                // An array that was itself laid out by a numbering follows it wherever it goes.
                self.uses.numberings.extend(numberings.difference(&whole.numberings).filter(|_| whole.is_fitted));
                whole.numberings.extend(numberings);
                let Some(first) = first else { return whole };
                let counter = indices[0].as_ref().and_then(|index| self.uses.counters.get(&index.name()?.id));
                for &index in first.cells.iter().chain(counter.into_iter().flatten()) {
                    for &rows in &whole.rows {
                        self.uses.lookups.entry((rows, index)).or_insert(expr.span);
                    }
                }
                // Elements that are taken in turn still follow the rows.
                if counter.is_some() && first.cells.is_empty() { whole } else { Flow { rows: first.rows, ..whole } }
            }
            ExprKind::Call(name, Callee::User, arguments) => {
                let arguments = self.each(arguments);
                self.call_user(name.id, arguments)
            }
            ExprKind::Call(_, Callee::Function(index), arguments) => {
                self.call(&FUNCTIONS[*index], arguments, expr.span)
            }
            ExprKind::Call(..) => self.law(expr, None),
        }
    }

    pub(super) fn each(&mut self, exprs: &'a [Expr]) -> Vec<Flow> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    /// Notes data that is tested to equal a label or a counter.
    fn equate(&mut self, [a, b]: [(&Expr, &Flow); 2]) {
        for (written, data) in [(a.0, b.1), (b.0, a.1)] {
            if let Some(codes) = written.name().and_then(|name| self.uses.counters.get_mut(&name.id)) {
                codes.extend(&data.cells);
                self.uses.indices.extend(&data.cells);
            }
            let Some(labels) = written.labels() else { continue };
            for &id in &data.cells {
                self.uses.labels.entry(id).or_default().extend(labels.iter().map(|&label| label.to_owned()));
            }
        }
    }

    /// Notes the indices of an array, and returns the first unless it is `:`, and the numberings of all.
    pub(super) fn indices(
        &mut self,
        array: Option<&Name>,
        indices: &'a [Option<Expr>],
    ) -> (Option<Flow>, BTreeSet<Span>) {
        let mut numberings = BTreeSet::new();
        let (array, mut first) = (array.filter(|name| self.declarations[name.id].is_global), None);
        for (axis, index) in indices.iter().enumerate().filter_map(|(axis, index)| Some((axis, index.as_ref()?))) {
            let flow = self.expr(index);
            self.uses.indices.extend(&flow.cells);
            self.uses.has_label_index |= index.labels().is_some();
            numberings.extend(&flow.numberings);
            for (array, &id) in array.iter().flat_map(|array| flow.cells.iter().map(move |id| (array, id))) {
                self.uses.axes.entry((array.id, axis)).or_default().entry(id).or_insert(index.span);
            }
            first = if axis == 0 { Some(flow) } else { first };
        }
        (first, numberings)
    }

    fn meet(&mut self, flow: &Flow, span: Span) {
        if flow.dates.len() > 1 {
            self.uses.meetings.entry(flow.dates.clone()).or_insert(span);
        }
    }

    pub(super) fn binary(&mut self, operator: Operator, mut left: Flow, right: Flow, span: Span) -> Flow {
        let (a, b) =
            (left.date_count, if operator == Operator::Subtract { -right.date_count } else { right.date_count });
        // A date in other units is still one. Times a parameter, it is a predictor like any other.
        let is_scaled = |date: i32, factor: &Flow| date != 0 && factor.date_count == 0 && !factor.is_fitted;
        let stays_date = match operator {
            Operator::Multiply => is_scaled(a, &right) || is_scaled(b, &left),
            Operator::Divide => is_scaled(a, &right),
            Operator::Add | Operator::Subtract => a.saturating_add(b) != 0,
            _ => false,
        };
        let is_sum = matches!(operator, Operator::Add | Operator::Subtract);
        let scales = |factor: &Flow, data: &Flow| factor.is_anchored && data.has_bare_data && !data.is_fitted;
        let is_scaling = match operator {
            Operator::Multiply => scales(&left, &right) || scales(&right, &left),
            _ => operator == Operator::Divide && scales(&right, &left),
        };
        let priors = match (left.is_fitted && right.is_fitted, is_sum) {
            (true, _) => Priors::Derived,
            (false, true) if left.is_fitted || right.is_fitted => Priors::Mixed,
            _ => Priors::None,
        };
        let stays_bare = |own: &Flow, other: &Flow| own.has_bare_data && (is_sum || !other.is_fitted);
        let has_bare_data = stays_bare(&left, &right) || stays_bare(&right, &left);
        left.join(&right);
        left.priors = left.priors.max(priors);
        (left.has_bare_data, left.has_scaled_data) = (has_bare_data, left.has_scaled_data || is_scaling);
        if is_sum && a.signum() * b.signum() < 0 || operator.is_comparison() && a != 0 && b != 0 {
            self.meet(&left, span);
        }
        match operator {
            _ if stays_date => Flow { date_count: a.saturating_add(b).max(-i32::MAX), ..left.changed() },
            Operator::Range => left.tested().pooled(),
            Operator::And | Operator::Or => left.tested(),
            _ if operator.is_comparison() => left.tested(),
            _ => left.computed(),
        }
    }

    fn call(&mut self, function: &Function, arguments: &'a [Expr], span: Span) -> Flow {
        if matches!(function.body, Body::LogDensity | Body::LogTail { .. }) {
            return self.law(&arguments[0], Some(&arguments[1]));
        }
        if matches!(function.body, Body::Draw) {
            return Flow { random: Some(span), is_fitted: true, ..self.law(&arguments[0], None) };
        }
        let flows = self.each(arguments);
        let mut all = Flow::of_all(&flows);
        all.numberings.extend((function.name == "unique").then_some(span));
        let all = if function.handling() == Handling::Keeps { all } else { all.combined() };
        match (function.name, &flows[..]) {
            ("match", [x, table]) => {
                self.equate([(&arguments[0], x), (&arguments[1], table)]);
                self.uses.indices.extend(&all.cells);
                self.meet(&all, span);
                return Flow { numberings: all.numberings, ..x.clone().tested() };
            }
            ("interp", [x, knots, values]) => {
                self.binary(Operator::Equal, x.clone(), knots.clone(), span);
                return Flow { rows: x.rows.clone(), ..Flow::of_all([x, knots, values]).computed() };
            }
            ("pick" | "sum_by", [values, groups @ ..]) => {
                groups.iter().for_each(|group| self.uses.indices.extend(&group.cells));
                return Flow { has_scaled_data: false, ..values.clone().changed().pooled() };
            }
            ("ifelse", [condition, a, b]) => return Flow::of_all([&condition.clone().tested(), a, b]),
            _ => {}
        }
        match function.handling() {
            Handling::Keeps => all.pooled(),
            Handling::Rounds => all.changed(),
            Handling::Summarises => {
                self.meet(&all, span);
                match flows.len() {
                    // The greatest code is the count of groups.
                    1 if matches!(function.name, "min" | "max") => {
                        Flow { numbers: Default::default(), ..all.changed().pooled() }
                    }
                    1 => Flow { has_scaled_data: false, ..all.changed().pooled() },
                    _ => all.changed(),
                }
            }
            Handling::Compares => {
                self.meet(&all, span);
                all.computed().pooled()
            }
            Handling::Hides => Flow { numberings: all.numberings, ..Flow::default() },
            Handling::Computes => all.computed(),
            // A weighted sum of parameters is a constraint on them, and no scaled observation.
            Handling::Reduces => Flow { has_scaled_data: false, ..all.computed().pooled() },
        }
    }
}
