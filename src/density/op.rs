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
    /// Adds `a` to a term of the log density.
    Score,
    /// These two enclose instructions whose only result is a `Score`, so their gradient can be taken at once.
    Open,
    Settle,
    Loop(u32),
    Ode(u32),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fold {
    Sum,
    SumProducts,
    /// Σ b × summand, where `b` and `c` are constants. What has no weight counts as 0.
    Weighed(Summand),
    Product,
    Min,
    Max,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Summand {
    /// a
    Plain,
    /// (a − c)²
    Square,
    /// ln a
    Log,
    /// ln(1 + eᵃᶜ)
    Log1pExp,
}

/// Kernels that rewrite `out`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InPlace {
    CumulativeSum,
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
    pub const FIELDS: usize = 7;

    /// Calls `each` with every address of working memory that it reads. Loops and solves are the caller's to open.
    pub fn each_read(&self, constants: &[f64], each: &mut dyn FnMut(usize)) {
        let (len, [a, b, _]) = (self.len as usize, self.args);
        let along = |operand: Operand| if operand.advances { len } else { 1 };
        let (counts, own) = match self.kind {
            Kind::Map(primitive) => ([0, 1, 2].map(|k| if k < primitive.arity() { along(self.args[k]) } else { 0 }), 0),
            Kind::Fold { fresh, .. } => (self.args.map(along), usize::from(!fresh)),
            Kind::LogSumExp | Kind::Score | Kind::Scatter => ([along(a), 0, 0], 0),
            Kind::Gather => {
                return (0..len).for_each(|index| each(a.at as usize + constants[b.element(index)] as usize));
            }
            Kind::Lookup { size } => ([size as usize, along(b), 0], 0),
            Kind::Multiply { inner, columns } => {
                ([len / columns as usize, columns as usize, 0].map(|n| n * inner as usize), 0)
            }
            Kind::InPlace(_) => ([0; 3], len),
            Kind::SolveLower { n } => ([(n * n) as usize, 0, 0], len),
            Kind::Interpolate { knots } => ([along(a), 0, knots as usize], 0),
            Kind::Draw { arity, .. } => ([arity as usize * len, 0, 0], 0),
            Kind::Open | Kind::Settle | Kind::Loop(_) | Kind::Ode(_) => ([0; 3], 0),
        };
        for (operand, count) in self.args.iter().zip(counts).filter(|(operand, _)| !operand.constant) {
            (0..count).for_each(|index| each(Operand { advances: true, ..*operand }.address(index, constants)));
        }
        (self.out as usize..).take(own).for_each(each);
    }

    /// The same for the addresses that it writes.
    pub fn each_written(&self, constants: &[f64], each: &mut dyn FnMut(usize)) {
        let (out, len) = (self.out as usize, self.len as usize);
        match self.kind {
            Kind::Fold { .. } | Kind::LogSumExp => each(out),
            Kind::Scatter => (0..len).for_each(|index| each(out + constants[self.args[1].element(index)] as usize)),
            _ => (out..out + len).for_each(each),
        }
    }

    #[inline(always)]
    pub fn address(&mut self, field: usize) -> &mut u32 {
        match self.args.get_mut(field / 2) {
            Some(operand) if field.is_multiple_of(2) => &mut operand.at,
            Some(operand) => &mut operand.picks,
            None => &mut self.out,
        }
    }
}
