//! Keeps, beside each element that is made from an outcome, the cell that it came from and how.

use super::{Operation, with_trail};
use crate::compile::Output;
use crate::compile::array::Array;
use crate::compile::library::functions::{Body, Function, Handling};
use crate::compile::lower::Lowering;
use crate::compile::missing::{self, Cell};
use crate::compile::observed::{Places, Step};
use crate::compile::value::{Arg, Trail, Value};
use crate::syntax::ast::Operator;

fn places(value: &Value) -> Option<&Array> {
    value.trail.as_ref()?.places.as_ref()
}

/// What an operator does to one operand, if the other is `other`.
fn operator_steps(operator: Operator, is_left: bool, other: f64) -> [Option<Step>; 2] {
    let step = match (operator, is_left) {
        (Operator::Add, _) => Step::Plus(other),
        (Operator::Subtract, true) => Step::Plus(-other),
        (Operator::Subtract, false) => return [Some(Step::Times(-1.0)), Some(Step::Plus(other))],
        (Operator::Multiply, _) => Step::Times(other),
        (Operator::Divide, true) => Step::Over(other),
        (Operator::Divide, false) => return [Some(Step::Through(f64::recip)), Some(Step::Times(other))],
        (Operator::Power, true) => Step::Power(other),
        (Operator::Equal, _) => Step::Equals { number: other, truth: 1.0 },
        (Operator::Unequal, _) => Step::Equals { number: other, truth: 0.0 },
        _ if operator.is_comparison() => Step::Test,
        _ => Step::Lost,
    };
    [Some(step), None]
}

fn function_step(name: &str) -> Step {
    Step::Through(match name {
        "log" => f64::exp,
        "log1p" => f64::exp_m1,
        "log2" => f64::exp2,
        "log10" => |x| 10f64.powf(x),
        "exp" => f64::ln,
        "sqrt" => |x| if x >= 0.0 { x * x } else { f64::NAN },
        "logit" => |x| 1.0 / (1.0 + (-x).exp()),
        "inv_logit" => |p| (p / (1.0 - p)).ln(),
        _ => return Step::Lost,
    })
}

impl<'a> Lowering<'a> {
    /// Data with its own places, if it is an outcome.
    pub(in crate::compile::lower) fn placed_data(&mut self, variable: usize, value: Value) -> Value {
        let is_wanted = matches!(self.output, Output::Likelihoods | Output::Predictions)
            && self.context.uses.outcomes.contains(&variable);
        if !is_wanted {
            return Value { trail: value.trail.filter(|trail| trail.places.is_none()), ..value };
        }
        let marks: Vec<f64> = (0..value.len()).map(|element| Places::mark(Cell { variable, element })).collect();
        with_trail(value, Trail { places: Some(Array::data(marks)), ..Trail::default() })
    }

    pub(in crate::compile::lower) fn place_of(value: &Value, element: usize) -> f64 {
        places(value).and_then(|marks| marks.known_at(element)).unwrap_or(0.0)
    }

    /// The marks of an operand, each after the steps that it gets.
    fn stepped(&mut self, operand: &Value, len: usize, steps: &dyn Fn(usize) -> [Option<Step>; 3]) -> Array {
        let table = &mut self.layout.observed.places;
        let after = |at: usize| {
            steps(at).into_iter().flatten().fold(Self::place_of(operand, at), |mark, step| table.after(mark, step))
        };
        Array::data((0..len).map(after).collect::<Vec<f64>>())
    }

    /// Whether an operand stands for rows of data, and not for one constant.
    fn has_rows(&self, operand: &Value) -> bool {
        let cell = || self.layout.observed.places.cell(Self::place_of(operand, 0));
        let is_array = |cell: Cell| self.value_at(cell.variable).is_some_and(|whole| !whole.is_scalar());
        places(operand).is_some() && (!operand.is_scalar() || cell().is_some_and(is_array))
    }

    pub(super) fn places_after(
        &mut self,
        operation: Operation<'_, 'a>,
        operands: &[&Arg<'a>],
        result: &Value,
    ) -> Option<Array> {
        let first = operands.iter().position(|own| places(own).is_some())?;
        let (lead, len) = (operands.iter().position(|own| self.has_rows(own)).unwrap_or(first), result.len());
        let mut by = |step: Step| Some(self.stepped(operands[lead], len, &|_| [Some(step), None, None]));
        match operation {
            Operation::Negate => by(Step::Times(-1.0)),
            Operation::Not => by(Step::Equals { number: 0.0, truth: 1.0 }),
            Operation::Binary(Operator::Range | Operator::MatrixProduct) => None,
            Operation::Binary(_) if operands[lead].len() != len => None,
            Operation::Binary(operator) => {
                let (other, joined) = (operands[1 - lead], self.has_rows(operands[1 - lead]).then_some(Step::Joined));
                Some(self.stepped(operands[lead], len, &|at| {
                    let [a, b] = operator_steps(operator, lead == 0, other.array.known_at(at).unwrap_or(f64::NAN));
                    [joined, a, b]
                }))
            }
            Operation::Array => {
                let part = |own: &&Arg| (places(own).cloned().unwrap_or(0.0.into()), own.len());
                Some(self.emitter.join(&operands.iter().map(part).collect::<Vec<_>>()))
            }
            Operation::Index(selection, _) => Some(selection.read(places(operands[0])?).array),
            Operation::Call(function) => match (function.name, function.handling()) {
                ("ifelse", _) => self.places_of_choice(operands, len),
                ("sort" | "unique" | "fill", _) => None,
                ("pick", _) | (_, Handling::Keeps) => self.rearranged(function, operands),
                (_, Handling::Hides) => None,
                _ if operands[lead].shape != result.shape => None,
                (name, _) => by(function_step(name)),
            },
        }
    }

    /// The marks, moved as a function moves the elements.
    fn rearranged(&mut self, function: &Function, operands: &[&Arg<'a>]) -> Option<Array> {
        let (Body::Whole(build) | Body::Linear(build)) = function.body else { return None };
        let marks = |(at, &own): (usize, &&Arg<'a>)| match at == 0 || function.name == "concat" {
            true => {
                let array = places(own).cloned().unwrap_or(Array::from(0.0).slice(0, own.len()));
                Arg { value: Value::new(&own.shape, array), ..own.clone() }
            }
            false => own.clone(),
        };
        let args: Vec<Arg> = operands.iter().enumerate().map(marks).collect();
        build(&mut self.emitter, &args, args[0].span).ok().map(|moved| moved.array)
    }

    /// `ifelse` stands for the cells of the branch that has gaps, which the other fills, or else of its last.
    fn places_of_choice(&mut self, operands: &[&Arg<'a>], len: usize) -> Option<Array> {
        let mut branches = [2, 1].into_iter().filter(|&at| places(operands[at]).is_some() && operands[at].len() == len);
        let has_gaps = |&at: &usize| operands[at].array.known().and_then(missing::first).is_some();
        let lead = branches.clone().find(has_gaps).or_else(|| branches.next())?;
        let is_taken = |at: usize| (operands[0].array.known_at(at) != Some(0.0)) == (lead == 1);
        Some(self.stepped(operands[lead], len, &|at| [(!is_taken(at)).then_some(Step::Lost), None, None]))
    }
}
