//! Summaries of data, such as `mean(x)`. They are noted in a survey, and keep those values when the data is new.

use super::Lowering;
use crate::compile::Output;
use crate::compile::array::Array;
use crate::compile::declaration::Role;
use crate::compile::library::functions::Function;
use crate::compile::scenario::Summary;
use crate::compile::value::Value;
use crate::syntax::Span;
use crate::syntax::ast::{Expr, ExprKind};

impl Lowering<'_> {
    /// What a call is known by, if it is one whose value holds. In a loop, it must be the same at every turn.
    pub(super) fn summary_key(&self, function: &Function, arguments: &[Expr], span: Span) -> Option<Vec<Span>> {
        let is_summary = || match function.name {
            "mean" | "sd" | "median" | "quantile" => true,
            "min" | "max" => arguments.len() == 1,
            "unique" => self.context.uses.numberings.contains(&span),
            _ => false,
        };
        let is_due = self.output == Output::Survey || self.context.held.is_some();
        let is_fixed = |argument: &Expr| {
            let declaration = argument.name().map(|name| &self.context.declarations[name.id]);
            matches!(argument.kind, ExprKind::Number(_))
                || declaration.is_some_and(|own| own.is_global && matches!(own.role, Role::Data | Role::Constant))
        };
        (is_due && is_summary() && (self.repeats == 0 || arguments.iter().all(is_fixed)))
            .then(|| [&self.calls[..], &[span]].concat())
    }

    pub(super) fn held(&self, key: &[Span]) -> Option<Value> {
        let Summary { shape, values } = self.context.held?.get(key)?.as_ref()?;
        Some(Value::new(shape, Array::data(values.clone())))
    }

    pub(super) fn note_summary(&mut self, key: Vec<Span>, value: &Value) {
        let values = value.array.expanded(value.len());
        let summary = values.map(|values| Summary { shape: value.shape.to_vec(), values: values.to_vec() });
        let noted = self.layout.survey.summaries.entry(key).or_insert_with(|| summary.clone());
        if *noted != summary {
            *noted = None;
        }
    }
}
