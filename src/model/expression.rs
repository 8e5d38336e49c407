//! Expressions that a user asks of a model, at its draws.

use super::checked::Checked;
use super::inputs::share_origins;
use super::{Model, on_large_stack, parse, table};
use crate::compile::resolve::resolve;
use crate::compile::{Input, Output, Quantity};
use crate::data::Variable;
use crate::posterior::Draws;
use crate::posterior::legend::Legend;
use crate::syntax::ast::{Binding, Expr, ExprKind, Name, Statement, StatementKind};
use crate::syntax::{self, Source};
use crate::{Result, text};
use std::sync::Arc;

/// The values of one expression, and whether they depend on data alone.
pub struct Values {
    pub quantity: Quantity,
    pub draws: Draws,
    pub is_known: bool,
    pub legend: Legend,
}

/// Takes an index that is no declared name for a label, since a summary prints `rate[night]` with no quotes.
fn quote_labels(expr: &mut Expr, is_declared: &dyn Fn(&str) -> bool) {
    match &mut expr.kind {
        ExprKind::Negate(inner) | ExprKind::Not(inner) => quote_labels(inner, is_declared),
        ExprKind::Array(items) | ExprKind::Call(_, _, items) => {
            items.iter_mut().for_each(|own| quote_labels(own, is_declared))
        }
        ExprKind::Chain(first, rest) => {
            rest.iter_mut().map(|(_, own)| own).chain([&mut **first]).for_each(|own| quote_labels(own, is_declared));
        }
        ExprKind::Index(base, indices) => {
            quote_labels(base, is_declared);
            for index in indices.iter_mut().flatten() {
                match index.name().filter(|name| !is_declared(&name.text)) {
                    Some(name) => index.kind = ExprKind::Label(text::normalised(&name.text).into_owned()),
                    None => quote_labels(index, is_declared),
                }
            }
        }
        _ => {}
    }
}

impl Model {
    /// The draws of a column, by its name or as a summary labels it, or else of any expression.
    pub(crate) fn values_of(&self, asked: &str, draws: &Draws) -> Result<Values> {
        let legend = self.legend();
        let column = |name: &str| {
            let values = draws.column(name)?;
            let quantity = Quantity { name: name.to_owned(), shape: Vec::new() };
            let draws = Draws::new(vec![name.to_owned()], values.len(), values);
            Some(Values { quantity, draws, is_known: false, legend: legend.clone() })
        };
        column(asked).map_or_else(|| self.evaluate(asked, Some(draws)), Ok).or_else(|error| {
            let labelled = draws.columns().iter().find(|own| legend.label(own).as_deref() == Some(asked.trim()));
            labelled.and_then(|name| column(name)).ok_or(error)
        })
    }

    /// Data by its name or header, with its labels or dates, or else any expression of data.
    pub(crate) fn data_of(&self, asked: &str) -> Result<Variable> {
        let design = self.design();
        let by = |is_header: bool| {
            design.items().find(|(_, item)| asked == if is_header { &item.header } else { &item.name.text })
        };
        if let Some(variable) = by(false).or(by(true)).and_then(|(_, item)| design.variable(item.name.id)) {
            return Ok(variable.clone());
        }
        let Values { quantity, draws, is_known, .. } = self.evaluate(asked, None)?;
        if !is_known {
            return Err(crate::Error::Data(format!(
                "`{}` depends on parameters, so it is not data",
                text::excerpt(asked)
            )));
        }
        let mut values = vec![0.0; quantity.len()];
        quantity.column_order().zip(draws.as_slice()).for_each(|(element, value)| values[element] = *value);
        Ok(Variable { shape: quantity.shape, column: asked.to_owned(), ..Variable::new(values, None) })
    }

    /// An expression at each of some draws. With no draws, a value that needs none is still found.
    pub(crate) fn evaluate(&self, expression: &str, draws: Option<&Draws>) -> Result<Values> {
        let own = self.source();
        let source = Source { name: own.name.clone(), text: format!("{}\n{expression}", own.text.trim_end()) };
        let mut statements = parse(own)?;
        let has_text = self.variables().values().any(|own| own.labels().is_some());
        let (program, layout, axes) = on_large_stack(|| {
            let mut value = syntax::parse_expression(&source.text, source.text.len() - expression.len())
                .map_err(|error| source.error(&error))?;
            if has_text {
                quote_labels(&mut value, &|name| {
                    statements.iter().flat_map(Statement::declared).any(|own| own.text == name)
                });
            }
            // No declared name can be empty.
            let (span, name) = (value.span, Name { text: String::new(), span: value.span, id: 0 });
            statements.iter_mut().for_each(|statement| {
                if let StatementKind::Bind(binding @ Binding::Report, ..) = &mut statement.kind {
                    *binding = Binding::Let;
                }
            });
            statements.push(Statement {
                kind: StatementKind::Bind(Binding::Report, name, value),
                span,
                items: Vec::new(),
            });
            let resolved = resolve(&mut statements, &source).map_err(|error| source.error(&error))?;
            let mut inputs = self.checked.inputs.clone();
            share_origins(&mut inputs.variables, &statements, &resolved).map_err(|error| source.error(&error))?;
            let has_moved = inputs.variables.iter().any(|(name, own)| own.origin() != self.variables()[name].origin());
            let checked = Arc::new(Checked::new(source, statements, resolved, inputs).with_label_indices()?);
            let (program, layout) = checked.lower(Input::Declared, Output::Columns, self.variant, None)?;
            if has_moved && !layout.last_report_is_known {
                let error = span.error("this subtracts or compares dates that count from different days in the model");
                return Err(checked.source.error(&error.help("give them the same `since`, and fit again")));
            }
            let is_array = layout.reports.last().is_some_and(|report| !report.shape.is_empty());
            let axes = (has_text && is_array).then(|| checked.survey().axes.get("").cloned()).flatten();
            Ok((program, layout, axes))
        })?;
        let (width, given) = (program.program.inputs.len(), draws.filter(|_| !layout.last_report_is_known));
        let parameters =
            given.map_or_else(|| Ok(vec![f64::NAN; width]), |draws| draws.rows_of(&self.parameter_columns()))?;
        let all = table(&program, &layout, &parameters, given.map_or(1, Draws::len), 0)?;
        let label = text::excerpt(expression.trim());
        let shape = layout.reports.last().map(|report| report.shape.clone()).unwrap_or_default();
        let is_name = label.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '.');
        let quantity = Quantity { name: if is_name || shape.is_empty() { label } else { format!("({label})") }, shape };
        let draws = Draws::new(
            quantity.column_names().collect(),
            all.len(),
            all.rows().flat_map(|row| &row[width..]).copied().collect(),
        );
        let circles = given.map(|given| self.legend().circles_among(&draws, given)).unwrap_or_default();
        let legend = Legend {
            circles,
            axes: axes.map(|axes| (quantity.name.clone(), axes)).into_iter().collect(),
            ..Legend::default()
        };
        Ok(Values { quantity, draws, is_known: layout.last_report_is_known, legend })
    }
}
