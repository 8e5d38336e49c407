//! What is known of each declared name before any data is read.

use crate::syntax::Span;
use crate::syntax::ast::Operator;

pub struct Declaration {
    pub name: String,
    pub role: Role,
    /// Whether it stands at the top level.
    pub is_global: bool,
    pub span: Span,
    /// How often it is named.
    pub mentions: usize,
    pub degree: Degree,
    /// The states of a solution, or the arguments of a function.
    pub members: Vec<String>,
    /// What one call of a function costs.
    pub effort: Effort,
    /// For a parameter, the earlier one that multiplies it at each mention that has one, as in `tau * z`.
    pub multipliers: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub operations: u64,
    pub calls_deep: usize,
    pub levels_deep: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Data,
    Parameter,
    Constant,
    Variable,
    State,
    Solution,
    Function,
}

/// How a value depends on the parameters.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd, Eq, Ord)]
pub enum Degree {
    #[default]
    Constant,
    Linear,
    Nonlinear,
}

impl Declaration {
    pub fn is_used(&self) -> bool {
        self.mentions > 0
    }
}

impl Degree {
    /// After a nonlinear function.
    pub fn bent(self) -> Degree {
        if self == Degree::Constant { self } else { Degree::Nonlinear }
    }

    pub fn combined(operator: Operator, left: Degree, right: Degree) -> Degree {
        match operator {
            Operator::Add | Operator::Subtract => left.max(right),
            Operator::Multiply | Operator::MatrixProduct if left.min(right) == Degree::Constant => left.max(right),
            Operator::Divide if right == Degree::Constant => left,
            _ => left.max(right).bent(),
        }
    }
}
