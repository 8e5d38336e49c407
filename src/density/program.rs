//! A compiled model: instructions over arrays whose every element is a block of points.
//!
//! All shapes and indices are settled, and all that depends on data alone is in `constants`.
//! There are no jumps: a branch on parameters has become a selection.

use super::ode::Ode;
use super::primitive::Primitive;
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
    pub outputs: Vec<u32>,
    pub terms: Vec<Term>,
}

/// Where one statement's share of the log density adds up.
pub struct Term {
    pub at: u32,
    /// The part that depends on data alone, which the sum starts from.
    pub constant: f64,
}

/// An array that an instruction reads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Operand {
    pub at: u32,
    /// Whether `at` is in the constants, as opposed to the working memory.
    pub constant: bool,
    /// False for one value that stands for every element.
    pub advances: bool,
}

impl Operand {
    #[inline(always)]
    pub fn element(self, index: usize) -> usize {
        self.at as usize + if self.advances { index } else { 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Op {
    pub kind: Kind,
    /// Elements written, or for a reduction, read.
    pub len: u32,
    pub out: u32,
    pub args: [Operand; 3],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Map(Primitive),
    /// Reduces the operands into one lane, going on from its value unless `fresh`.
    Fold {
        how: Fold,
        fresh: bool,
    },
    LogSumExp,
    /// `out[i] = a[b[i]]`
    Gather,
    /// `out[b[i]] = a[i]`
    Scatter,
    /// The matrix product of `a`, with `inner` columns, and `b`, with `columns`.
    Multiply {
        inner: u32,
        columns: u32,
    },
    InPlace(InPlace),
    /// Forward substitution by the n × n matrix `a`, in place on each row of `out`.
    SolveLower {
        n: u32,
    },
    /// Linear interpolation at `a`, through the points (`b`, `c`).
    Interpolate {
        knots: u32,
    },
    /// Random draws. `a` holds each of `arity` arguments in turn, for every element.
    Draw {
        sampler: u32,
        arity: u32,
    },
    Loop(u32),
    Ode(u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fold {
    Sum,
    SumProducts,
    /// Σ ln(1 + eˣ), with one logarithm for the lot.
    SumLog1pExp,
    Product,
    Min,
    Max,
}

/// Kernels that rewrite `out`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InPlace {
    CumulativeSum,
    Sort,
    Cholesky {
        n: u32,
    },
    /// See [`crate::math::small::solve_in_place`].
    Solve {
        n: u32,
    },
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

impl Op {
    /// How many addresses an instruction has.
    pub const FIELDS: usize = 4;

    #[inline(always)]
    pub fn address(&mut self, field: usize) -> &mut u32 {
        self.args.get_mut(field).map_or(&mut self.out, |operand| &mut operand.at)
    }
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
