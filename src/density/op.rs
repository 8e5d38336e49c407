//! The instructions.

pub use super::operand::Operand;
use super::primitive::Primitive;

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
    /// The same where `b` differs from lane to lane, and `a` has `size` elements. NaN if there is no such one.
    Lookup {
        size: u32,
    },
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

impl Op {
    /// How many addresses an instruction has.
    pub const FIELDS: usize = 4;

    #[inline(always)]
    pub fn address(&mut self, field: usize) -> &mut u32 {
        self.args.get_mut(field).map_or(&mut self.out, |operand| &mut operand.at)
    }
}
