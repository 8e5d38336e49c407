//! Differences of an ODE's solution between two times, which keep their digits however large the total.
//!
//! Late in an epidemic a day's cases are far under the last digit of all cases so far. So when the model
//! subtracts one value of a state from another, the solver is told to hold that state's changes exact, and
//! to write down what rounding took from each value.

use super::array::{Array, NodeKind};
use super::emit::Emitter;
use super::memory::View;
use crate::density::ode::system::Use;
use crate::density::primitive::Primitive::*;

/// The part of a solution that an array is, and its elements' places in that part.
fn located(array: &Array) -> Option<(&View, Option<&[f64]>)> {
    let found = match array {
        Array::Stored(view) => (view, None),
        Array::Formula(node) => match &node.kind {
            NodeKind::Gather(view, positions) => (view, Some(&positions[..])),
            _ => return None,
        },
        _ => return None,
    };
    found.0.solution().map(|_| found)
}

/// Whether an array is some elements of an ODE's solution.
pub fn is_solution(array: &Array) -> bool {
    located(array).is_some()
}

impl Emitter {
    /// `a − b`, exactly, if each pair of elements is one state at two times.
    pub fn solution_difference(&mut self, a: &Array, b: &Array) -> Option<Array> {
        let (first, second) = (located(a)?, located(b)?);
        let ode = &mut self.program.odes[first.0.solution().filter(|_| first.0.shares_slot(second.0))?];
        let state = |(view, positions): (&View, Option<&[f64]>), len: usize, element: usize| {
            let element = element.min(len - 1);
            ((view.at() - ode.solution) as usize + positions.map_or(element, |all| all[element] as usize))
                % ode.uses.len()
        };
        let elements = 0..a.len().max(b.len());
        let states: Vec<usize> = elements.clone().map(|element| state(first, a.len(), element)).collect();
        if !elements.map(|element| state(second, b.len(), element)).eq(states.iter().copied()) {
            return None;
        }
        states.into_iter().for_each(|state| ode.uses[state] = Use::Differenced);
        let [a_rest, b_rest] = [first, second].map(|(view, positions)| {
            let remainders = self.memory.remainders(view);
            ode.remainders = Some(remainders.at() - (view.at() - ode.solution));
            let all = Array::Stored(remainders);
            positions.map_or(all.clone(), |positions| all.pick(positions.iter().map(|&at| at as usize)))
        });
        Some((a - b) + (a_rest - b_rest))
    }

    /// The differences between neighbours in a vector of `len + 1`, if it is linear in a solution.
    pub fn solution_steps(&mut self, v: &Array, len: usize) -> Option<Array> {
        if is_solution(v) {
            return self.solution_difference(&v.slice(1, len), &v.slice(0, len));
        }
        let (primitive, args) = v.as_map()?;
        let is_scalar = |k: usize| args[k].len() == 1;
        let mut steps = |part: &Array| if part.len() == 1 { Some(0.0.into()) } else { self.solution_steps(part, len) };
        match (primitive, args) {
            (Negate, [a]) => Some(-steps(a)?),
            (Add | Subtract, [a, b]) => Some(steps(a)?.with(primitive, steps(b)?)),
            (Multiply | Divide, [a, b]) if is_scalar(1) => Some(steps(a)?.with(primitive, b)),
            (Multiply, [a, b]) if is_scalar(0) => Some(a * steps(b)?),
            (ProductPlus, [a, b, c]) => Some(steps(&(a * b))? + steps(c)?),
            (ProductMinus, [a, b, c]) => Some(steps(&(a * b))? - steps(c)?),
            (MinusProduct, [a, b, c]) => Some(steps(c)? - steps(&(a * b))?),
            _ => None,
        }
    }
}
