//! The chances of a mixture's parts, or of categories.

use crate::compile::array::{Array, Numbers};
use crate::compile::tails::{ln, ln_1m};
use crate::density::primitive::Primitive::*;
use std::rc::Rc;

#[derive(Clone)]
pub enum Weights {
    /// A row of `count` for all elements, or for each of `rows`.
    Table { chances: Array, are_logs: bool, rows: usize, count: usize },
    /// The chance that `x` with logistic noise falls between each two `edges`, of which the outer ones are infinite.
    Cuts { x: Array, edges: Array },
    /// The chance of the first of two.
    First(Array),
}

/// The log chance that a logistic variate about `x` is over `low` and under `high`. No tail is taken from another.
fn ln_between(x: &Array, low: &Array, high: &Array) -> Vec<Array> {
    vec![-(x - high).apply(Log1pExp), -(low - x).apply(Log1pExp), (low - high).apply(Log1mExp)]
}

impl Weights {
    /// The log chance of one part, counted from 0.
    pub fn ln_of(&self, k: usize) -> Array {
        match self {
            Weights::Table { chances, are_logs, rows, count } => {
                let own =
                    if *rows == 1 { chances.element(k) } else { chances.pick((0..*rows).map(|row| row * count + k)) };
                if *are_logs { own } else { ln(&own) }
            }
            Weights::Cuts { x, edges } => ln_between(x, &edges.element(k), &edges.element(k + 1)).into_iter().sum(),
            Weights::First(chance) => {
                if k == 0 {
                    ln(chance)
                } else {
                    ln_1m(chance)
                }
            }
        }
    }

    /// Terms of the log chance of a part for each element, or of one part for all. `settled` stores what is read often.
    pub fn terms_at(&self, parts: &[usize], mut settled: impl FnMut(Array) -> Array) -> Vec<Array> {
        match (self, parts) {
            (Weights::Table { chances, are_logs, rows, count }, [_, _, ..]) => {
                let logs = |own: Array| if *are_logs { own } else { ln(&own) };
                let positions = parts.iter().enumerate().map(|(element, part)| element % rows * count + part);
                vec![if parts.len() > rows * count {
                    settled(logs(chances.clone())).pick(positions)
                } else {
                    logs(chances.pick(positions))
                }]
            }
            (Weights::Cuts { x, edges }, [_, _, ..]) => {
                let ([low, high], count) =
                    ([0, 1].map(|side| edges.pick(parts.iter().map(|part| part + side))), edges.len() - 1);
                let widths = settled((edges.slice(0, count) - edges.slice(1, count)).apply(Log1mExp));
                [&ln_between(x, &low, &high)[..2], &[widths.pick(parts.iter().copied())]].concat()
            }
            _ => parts.iter().map(|&part| self.ln_of(part)).collect(),
        }
    }

    /// The weights of some elements alone.
    pub fn gather(&self, positions: &Rc<Numbers>) -> Weights {
        match self {
            &Weights::Table { ref chances, are_logs, rows: 2.., count } => {
                let rows = positions.iter().flat_map(|&row| row as usize * count..(row as usize + 1) * count);
                Weights::Table { chances: chances.pick(rows), are_logs, rows: positions.len(), count }
            }
            _ => self.mapped(&|own| own.gather(positions)),
        }
    }

    /// The same weights, with a change to any argument that has one value for each element.
    pub fn mapped(&self, change: &dyn Fn(&Array) -> Array) -> Weights {
        match self {
            Weights::Table { .. } => self.clone(),
            Weights::Cuts { x, edges } => Weights::Cuts { x: change(x), edges: edges.clone() },
            Weights::First(chance) => Weights::First(change(chance)),
        }
    }
}
