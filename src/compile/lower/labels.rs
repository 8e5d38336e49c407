//! Comparisons and matches that go by labels, whatever their codes.

use super::Lowering;
use crate::compile::array::Array;
use crate::compile::library::functions::key;
use crate::compile::missing::{self, is_missing};
use crate::compile::value::{Arg, Cells, Value};
use crate::data::{Labels, Meaning, Variable, days_between, parse_date};
use crate::syntax::ast::{Expr, Operator};
use crate::syntax::{Checked, Diagnostic, Span};
use crate::text::{excerpt, listed, suggestion};
use crate::warning::Kind;
use std::collections::HashMap;
use std::sync::Arc;

/// The code of a label that a column lacks. It equals no other.
const ABSENT: f64 = -1.0;

/// Codes under other labels. What is missing stays so.
fn recoded(codes: &[f64], from: &Labels, to: &Labels) -> Vec<f64> {
    let code = |&own: &f64| {
        if is_missing(own) { own } else { from.name(own).and_then(|name| to.code(name)).unwrap_or(ABSENT) }
    };
    codes.iter().map(code).collect()
}

/// The error for a label that no cell of some data could hold.
fn unknown_label(label: &str, span: Span, x: &Arg, variable: Option<&Variable>) -> Diagnostic {
    let (text, markers) =
        (excerpt(label), variable.iter().flat_map(|own| own.markers.keys()).collect::<Vec<&String>>());
    match variable.map(|own| &own.meaning) {
        Some(Meaning::Codes(labels)) => {
            let known = || labels.names.iter().chain(markers.iter().copied()).map(String::as_str);
            span.error(format!("`{}` has no label `{text}`{}", x.text(), suggestion(label, known())))
                .help(format!("it has {}", listed(known())))
        }
        Some(Meaning::DaysSince(_)) => {
            span.error(format!("`{}` holds dates, but `{text}` is not clearly one", x.text())).help("write it as 2024-01-31")
        }
        _ if !markers.is_empty() => span
            .error(format!("`{}` holds numbers, and its `missing` clause does not list `{text}`", x.text()))
            .help(format!("it lists {}", listed(markers))),
        _ => span
            .error(format!("`{}` is not a column of text, so it has no label `{text}`", x.text()))
            .help("compare numbers without quotes; a column gets labels from `levels [...]`, and marked gaps from `missing [...]`"),
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn labels_of(&self, value: &Value) -> Option<Arc<Labels>> {
        match &self.context.variable_of(value)?.meaning {
            Meaning::Codes(labels) => Some(labels.clone()),
            _ => None,
        }
    }

    /// The data that a value is made of, if it joins these parts. Codes under different labels cannot be joined.
    pub(super) fn shared_cells<'c>(&mut self, parts: impl IntoIterator<Item = &'c Cells>, span: Span) -> Option<Cells> {
        let mut parts = parts.into_iter();
        let (first, context) = (parts.next()?, self.context);
        let meaning =
            |cells: &Cells| context.data.get(&context.declarations[cells.variable].name).map(|own| &own.meaning);
        let Some(other) = parts.find(|own| own.variable != first.variable && meaning(own) != meaning(first)) else {
            return Some(first.shuffled());
        };
        if let (Some(Meaning::Codes(a)), Some(Meaning::Codes(b))) = (meaning(first), meaning(other)) {
            if a.agrees_with(b) {
                return Some(if a.names.len() < b.names.len() { other } else { first }.shuffled());
            }
            let [a, b] = [first, other].map(|cells| &context.declarations[cells.variable].name);
            self.warn(Kind::CodesOutOfOrder, span, |_| {
                span.error(format!("this mixes the codes of `{a}` and `{b}`, which stand for different labels"))
                    .help("give both the same `levels`")
            });
        }
        None
    }

    /// Warns of a comparison that goes by codes where labels seem to be meant.
    pub(super) fn check_comparison(&mut self, operator: Operator, sides: [&Arg; 2], span: Span) {
        if !matches!(operator, Operator::Equal | Operator::Unequal) {
            self.shared_cells(sides.iter().flat_map(|side| &side.cells), span);
        }
        for [text, number] in [sides, [sides[1], sides[0]]] {
            let (Some(labels), written) = (self.labels_of(text), self.context.source.at(number.span)) else { continue };
            if let (Ok(value), Some(code)) = (written.parse::<f64>(), labels.code(written))
                && value != code
            {
                self.warn(Kind::CodesAsNumbers, span, |_| {
                    span.error(format!(
                        "this compares the codes of `{}`, and its label `{written}` has the code {code}",
                        text.text()
                    ))
                    .help(format!("for the label, write `\"{written}\"` in quotes"))
                });
            }
        }
    }

    /// A comparison where one side is a label in quotes.
    pub(super) fn compare_with_label(&mut self, operator: Operator, sides: [&'a Expr; 2]) -> Checked<Value> {
        let at = usize::from(sides[0].label().is_none());
        let (label, span, x) = (sides[at].label().unwrap_or_default(), sides[at].span, self.arg(sides[1 - at])?);
        let (variable, is_ordered) =
            (self.context.variable_of(&x), !matches!(operator, Operator::Equal | Operator::Unequal));
        if let Some(held) = variable.and_then(|own| own.markers.get(label)).filter(|_| !is_ordered) {
            let own = |cell: &missing::Cell| x.cells.as_ref().is_some_and(|cells| cells.variable == cell.variable);
            let is_held = |value: f64| {
                missing::origin(value).filter(own).is_some_and(|cell| held.binary_search(&cell.element).is_ok())
            };
            let values = x.data("what is compared with a missing text")?;
            let flags: Vec<f64> =
                values.iter().map(|&value| f64::from(is_held(value) == (operator == Operator::Equal))).collect();
            return Ok(Value::new(&x.shape, Array::data(flags)));
        }
        let number = match variable.map(|own| &own.meaning) {
            Some(Meaning::Codes(labels)) if is_ordered && !labels.is_listed => {
                return Err(span
                    .error(format!("the labels of `{}` have no order", x.text()))
                    .help("give them one with `levels [...]`"));
            }
            Some(Meaning::Codes(labels)) => labels.code(label),
            Some(Meaning::DaysSince(origin)) => parse_date(label).map(|date| days_between(*origin, date)),
            // With no cell to go by, a column may be of any kind.
            Some(Meaning::Numbers) => variable.filter(|own| own.markers.is_empty() && own.is_blank()).map(|_| ABSENT),
            None => None,
        };
        let number = number.ok_or_else(|| unknown_label(label, span, &x, variable))?;
        let mut operands = [Arg { value: Value::scalar(number), span, context: self.context }, x];
        operands.rotate_left(at);
        self.binary(operator, &operands[0], &operands[1], sides[0].span.to(sides[1].span))
    }

    /// Two texts as plain numbers that are equal where their labels are; `None` if their codes already are.
    pub(super) fn in_shared_codes<'v>(&self, left: &Arg<'v>, right: &Arg<'v>) -> Checked<Option<[Arg<'v>; 2]>> {
        let (Some(a), Some(b)) = (self.labels_of(left), self.labels_of(right)) else { return Ok(None) };
        if Arc::ptr_eq(&a, &b) {
            return Ok(None);
        }
        let (mut both, labels) = ([left.clone(), right.clone()], [a, b]);
        let at = usize::from(right.len() < left.len());
        let codes = recoded(&both[at].data("text that is compared with another column")?, &labels[at], &labels[1 - at]);
        both[at].value = Value::new(&both[at].shape, Array::data(codes));
        Ok(Some(both))
    }

    /// An argument of `match`, with its labels if it is text.
    fn with_labels(&mut self, expr: &'a Expr) -> Checked<(Arg<'a>, Option<Arc<Labels>>)> {
        let Some(written) = expr.labels() else {
            let arg = self.arg(expr)?;
            let labels = self.labels_of(&arg);
            return Ok((arg, labels));
        };
        let labels = Labels { names: written.iter().map(|&name| name.to_owned()).collect(), is_listed: false };
        let codes: Vec<f64> = written.iter().filter_map(|name| labels.code(name)).collect();
        let value = if expr.label().is_some() { Value::scalar(codes[0]) } else { Value::vector(codes) };
        Ok((Arg { value, span: expr.span, context: self.context }, Some(Arc::new(labels))))
    }

    /// `match(x, table)`
    pub(super) fn positions_in_table(&mut self, x: &'a Expr, table: &'a Expr) -> Checked<Value> {
        let ((x, own), (table, theirs)) = (self.with_labels(x)?, self.with_labels(table)?);
        table.as_vector("the table of `match`")?;
        self.afford_copies(3, [&x, &table], x.span)?;
        self.emitter.spend(x.len() + table.len());
        let (values, entries) = (x.data("what `match` looks up")?, table.data("the table of `match`")?);
        // Codes in the order of first appearance mean nothing to another column.
        let is_unlike = |text: &Arg, labels: &Labels, numbers: &Arg| {
            text.cells.is_none() || !labels.is_listed && self.context.variable_of(numbers).is_some()
        };
        let sought = match (&own, &theirs, [&x, &table]) {
            (Some(own), Some(theirs), _) => recoded(&values, own, theirs),
            (Some(labels), None, [text, numbers]) | (None, Some(labels), [numbers, text])
                if is_unlike(text, labels, numbers) =>
            {
                return Err(numbers
                    .span
                    .error(format!("`{}` holds text, but `{}` holds numbers", text.text(), numbers.text()))
                    .help("to read numbers as labels, list them with `levels [...]`"));
            }
            _ => values.to_vec(),
        };
        let first: HashMap<u64, usize> =
            entries.iter().enumerate().rev().map(|(at, &entry)| (key(entry), at)).collect();
        let position = |(at, &value): (usize, &f64)| match first.get(&key(value)) {
            _ if is_missing(value) => Ok(value),
            Some(position) => Ok(*position as f64 + 1.0),
            None => Err(at),
        };
        let positions = sought.iter().enumerate().map(position).collect::<Result<Vec<f64>, usize>>().map_err(|at| {
            let name = own.as_ref().and_then(|own| own.name(values[at]));
            let found =
                name.map_or_else(|| x.element_is(at), |name| format!("`{}` holds `{}`", x.text(), excerpt(name)));
            let known = || theirs.iter().flat_map(|theirs| entries.iter().filter_map(|&code| theirs.name(code)));
            let guess = name.map_or_else(String::new, |name| suggestion(name, known()));
            let error = x.span.error(format!("{found}, which is not in `{}`{guess}", table.text()));
            if name.is_some() && known().next().is_some() {
                error.help(format!("the table has {}", listed(known())))
            } else {
                error
            }
        })?;
        let in_order = || {
            let name = |&code: &f64| Some(theirs.as_ref()?.name(code)?.to_owned());
            let labels = Labels { names: entries.iter().map(name).collect::<Option<_>>()?, is_listed: false };
            (labels.names.len() == entries.len()).then(|| Arc::new(labels))
        };
        Ok(self.coded(Value::new(&x.shape, Array::data(positions)), in_order))
    }
}
