//! A compiled model: instructions over arrays whose every element is a block of points.
//!
//! All shapes and indices are settled, and all that depends on data alone is in `constants`.
//! There are no jumps: a branch on parameters has become a selection.

use super::ode::system::Ode;
use super::op::Op;
use crate::math::Generator;

#[derive(Default)]
pub struct Program {
    pub ops: Vec<Op>,
    pub constants: Vec<f64>,
    pub loops: Vec<Loop>,
    pub odes: Vec<Ode>,
    pub samplers: Vec<&'static dyn Sampler>,
    /// Lanes of working memory.
    pub memory: usize,
    /// Where each coordinate of a point is put.
    pub inputs: Vec<u32>,
    /// Where each coordinate ends up once it has been placed by its prior.
    pub placed: Vec<u32>,
    pub outputs: Vec<u32>,
    pub terms: Vec<Term>,
}

/// Where one statement's share of the log density adds up.
pub struct Term {
    pub at: u32,
    /// The part that depends on data alone, which the sum starts from.
    pub constant: f64,
}

/// Instructions run `turns` times, with some addresses changing at each turn.
pub struct Loop {
    pub body: Vec<Op>,
    pub turns: usize,
    pub changes: Vec<Change>,
}

/// The values that one address in a loop's body takes.
pub struct Change {
    pub op: usize,
    pub field: usize,
    pub values: Vec<u32>,
}

impl Loop {
    /// Hands `run` the instructions of each turn.
    pub fn for_each_turn(&self, mut run: impl FnMut(&[Op])) {
        let mut body = self.body.clone();
        for turn in 0..self.turns {
            for change in &self.changes {
                *body[change.op].address(change.field) = change.values[turn];
            }
            run(&body);
        }
    }
}

/// A distribution that a program can draw from.
pub trait Sampler: Sync {
    /// One draw, or NaN. The last two arguments are the bounds of a truncation.
    fn draw(&'static self, arguments: &[f64], generator: &mut Generator) -> f64;
}
