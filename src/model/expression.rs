//! Expressions that a user asks of a model, at its draws.

use super::inputs::share_origins;
use super::{Checked, Model, on_large_stack, parse, table};
use crate::compile::resolve::resolve;
use crate::compile::{Input, Output, Quantity};
use crate::posterior::Draws;
use crate::syntax::ast::{Binding, Name, Statement, StatementKind};
use crate::syntax::{self, Source};
use crate::{Result, text};
use std::sync::Arc;

/// The values of one expression, and whether they depend on data alone.
pub struct Values {
    pub quantity: Quantity,
    pub draws: Draws,
    pub is_known: bool,
}

impl Model {
    /// An expression at each of some draws. With no draws, a value that needs none is still found.
    pub(crate) fn evaluate(&self, expression: &str, draws: Option<&Draws>) -> Result<Values> {
        let own = self.source();
        let source = Source { name: own.name.clone(), text: format!("{}\n{expression}", own.text.trim_end()) };
        let mut statements = parse(own)?;
        let (program, layout) = on_large_stack(|| {
            let value = syntax::parse_expression(&source.text, source.text.len() - expression.len())
                .map_err(|error| source.error(&error))?;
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
            let checked = Arc::new(Checked { source, statements, resolved, inputs });
            let (program, layout) = checked.lower(Input::Declared, Output::Columns, self.variant, None)?;
            if has_moved && !layout.last_report_is_known {
                let error = span.error("this subtracts or compares dates that count from different days in the model");
                return Err(checked.source.error(&error.help("give them the same `since`, and fit again")));
            }
            Ok((program, layout))
        })?;
        let (width, draws) = (program.program.inputs.len(), draws.filter(|_| !layout.last_report_is_known));
        let parameters =
            draws.map_or_else(|| Ok(vec![f64::NAN; width]), |draws| draws.rows_of(&self.parameter_columns()))?;
        let all = table(&program, &layout, &parameters, draws.map_or(1, Draws::len), 0)?;
        let label = text::excerpt(expression.trim());
        let shape = layout.reports.last().map(|report| report.shape.clone()).unwrap_or_default();
        let is_name = label.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '.');
        let quantity = Quantity { name: if is_name || shape.is_empty() { label } else { format!("({label})") }, shape };
        let draws = Draws::new(
            quantity.column_names().collect(),
            all.len(),
            all.rows().flat_map(|row| &row[width..]).copied().collect(),
        );
        Ok(Values { quantity, draws, is_known: layout.last_report_is_known })
    }
}
