//! Follows values through a model for the sake of analyses: to their [places] in the data, and along labelled [axes].

mod axes;
mod places;

pub use axes::Findings;

use super::Lowering;
use crate::compile::Output;
use crate::compile::index::Selection;
use crate::compile::library::functions::Function;
use crate::compile::value::{Arg, Trail, Value};
use crate::syntax::ast::Operator;
use std::rc::Rc;

/// How a value came from its operands.
#[derive(Clone, Copy)]
pub enum Operation<'o, 'a> {
    Negate,
    Not,
    Binary(Operator),
    /// The operands are its items.
    Array,
    Call(&'static Function),
    Index(&'o Selection, &'o [Option<Arg<'a>>]),
}

pub fn with_trail(value: Value, trail: Trail) -> Value {
    let is_empty = trail.places.is_none() && trail.strands.is_empty() && trail.labels.is_none();
    Value { trail: (!is_empty).then(|| Rc::new(trail)), ..value }
}

impl<'a> Lowering<'a> {
    /// A result, with what it inherits from its operands.
    pub(super) fn follow(&mut self, operation: Operation<'_, 'a>, operands: &[&Arg<'a>], result: Value) -> Value {
        let trail = match self.output {
            Output::Survey => self.along_axes(operation, operands, &result),
            Output::Likelihoods | Output::Predictions if result.array.known().is_some() => {
                Trail { places: self.places_after(operation, operands, &result), ..Trail::default() }
            }
            _ => return result,
        };
        with_trail(result, trail)
    }
}
