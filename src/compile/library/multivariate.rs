//! Distributions of vectors and of correlation matrices. Each row of the variate is one observation.

use super::distribution::{Rule, SUM_TOLERANCE, draws, fractional, simplex_rule};
use super::matrices::{cholesky_factor, diagonal, transposed};
use super::peaked::{self, Factor, is_modest};
use super::univariate::{self, Domain};
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::tails::{ln, logit, signed};
use crate::compile::transform;
use crate::density::primitive::Primitive::*;
use crate::math::LN_2PI;
use std::f64::consts::PI;

pub struct Multivariate {
    pub space: Space,
    pub roles: &'static [Role],
    /// The log density of each row, where no rule is broken.
    pub density: fn(&mut Emitter, &mut Rows) -> Array,
    pub draw: fn(&mut Emitter, &Rows) -> Array,
    /// For a normal distribution: the Cholesky factor of its covariance, and true if that is not valid.
    pub factor: Option<fn(&mut Emitter, &Rows) -> [Array; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Space {
    Real,
    Simplex,
    Counts,
    /// One observation is a square matrix.
    CorrelationFactor,
}

impl Space {
    /// How many of the variate's last axes one observation takes.
    pub fn axes(self) -> usize {
        if self == Space::CorrelationFactor { 2 } else { 1 }
    }
}

/// The shape that an argument takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Scalar,
    /// One vector, or a row for each observation.
    Vector,
    Matrix,
}

/// A variate and arguments whose shapes have been checked. Each `Role::Vector` has a row for each.
pub struct Rows {
    pub x: Array,
    pub count: usize,
    pub n: usize,
    pub arguments: Vec<Array>,
    /// Rules, row by row, on an argument or (`None`) on the variate.
    pub rules: Vec<(Option<usize>, Rule)>,
}

impl Rows {
    fn len(&self) -> usize {
        self.count * self.n
    }

    fn sums(&self, emitter: &mut Emitter, elements: &Array) -> Array {
        emitter.row_sums(elements, self.count, self.n)
    }

    /// A value for each row, repeated along it.
    fn spread(&self, per_row: &Array) -> Array {
        per_row.pick((0..self.len()).map(|at| at / self.n))
    }

    /// Each row's multinomial log probability, for `counts` of any size and the log `chances`.
    fn multinomial(&self, emitter: &mut Emitter, counts: &Array, chances: &Array) -> Array {
        let total = self.sums(emitter, counts);
        let total = emitter.settled(total);
        let terms = peaked::poisson(counts, &Factor::of(&self.spread(&total)), &Factor::from_ln(chances));
        self.sums(emitter, &terms.into_iter().sum()) - total.apply(LogPoissonPeak)
    }

    fn require(&mut self, subject: Option<usize>, broken: Array, need: &'static str) {
        self.rules.push((subject, Rule { broken, need }));
    }

    fn require_positive(&mut self, argument: usize) {
        self.rules.extend(Domain::Positive.rule(&self.arguments[argument]).map(|rule| (Some(argument), rule)));
    }

    /// Each row's squared distance from `centre` under the factor, and the log of its determinant.
    fn whiten(&mut self, emitter: &mut Emitter, centre: usize, factor: &Array, need: &'static str) -> (Array, Array) {
        let log_det = emitter.sum(&diagonal(factor, self.n).ln(), self.n);
        let log_det = emitter.settled(log_det);
        self.require(Some(centre + 1), log_det.apply(Abs).below(f64::INFINITY).apply(Not), need);
        let white = emitter.solve_lower(factor, self.n, &(&self.x - &self.arguments[centre]), self.count);
        (self.sums(emitter, &white.square()), log_det)
    }

    fn normal(&mut self, emitter: &mut Emitter, factor: &Array, need: &'static str) -> Array {
        let (distance, log_det) = self.whiten(emitter, 0, factor, need);
        distance * -0.5 - (log_det + 0.5 * LN_2PI * self.n as f64)
    }

    /// Normal rows about zero, with the given factor.
    fn noise(&self, emitter: &mut Emitter, factor: &Array) -> Array {
        let white = draws(emitter, &univariate::NORMAL, &[0.0.into(), 1.0.into()], self.len());
        emitter.multiply(&white, &transposed(factor, self.n, self.n), [self.count, self.n, self.n])
    }
}

const DEFINITE: &str = "symmetric and positive definite";
const TRIANGULAR: &str = "lower triangular with a positive diagonal";

/// True if a matrix has anything above its diagonal.
fn has_upper(emitter: &mut Emitter, matrix: &Array, n: usize) -> Array {
    let upper = matrix.pick((0..n * n).filter(|at| at % n > at / n));
    emitter.sum(&upper.apply(Abs), n * (n - 1) / 2).above(0.0)
}

pub const NORMAL: Multivariate = Multivariate {
    space: Space::Real,
    roles: &[Role::Vector, Role::Matrix],
    factor: Some(|emitter, rows| [cholesky_factor(emitter, &rows.arguments[1], rows.n), 0.0.into()]),
    density: |emitter, rows| {
        let factor = cholesky_factor(emitter, &rows.arguments[1], rows.n);
        rows.normal(emitter, &factor, DEFINITE)
    },
    draw: |emitter, rows| {
        let factor = cholesky_factor(emitter, &rows.arguments[1], rows.n);
        &rows.arguments[0] + rows.noise(emitter, &factor)
    },
};

pub const NORMAL_CHOLESKY: Multivariate = Multivariate {
    space: Space::Real,
    roles: &[Role::Vector, Role::Matrix],
    factor: Some(|emitter, rows| {
        [emitter.settled(rows.arguments[1].clone()), has_upper(emitter, &rows.arguments[1], rows.n)]
    }),
    density: |emitter, rows| {
        let factor = emitter.settled(rows.arguments[1].clone());
        rows.require(Some(1), has_upper(emitter, &factor, rows.n), TRIANGULAR);
        rows.normal(emitter, &factor, TRIANGULAR)
    },
    draw: |emitter, rows| &rows.arguments[0] + rows.noise(emitter, &rows.arguments[1]),
};

pub const STUDENT_T: Multivariate = Multivariate {
    space: Space::Real,
    roles: &[Role::Scalar, Role::Vector, Role::Matrix],
    factor: None,
    density: |emitter, rows| {
        rows.require_positive(0);
        let factor = cholesky_factor(emitter, &rows.arguments[2], rows.n);
        let (distance, log_det) = rows.whiten(emitter, 1, &factor, DEFINITE);
        let (df, n) = (&rows.arguments[0], rows.n as f64);
        let level = (df * 0.5).with(LogRising, 0.5 * n) - 0.5 * n * (df * PI).ln() - log_det;
        (distance / df).apply(Log1p) * ((df + n) * -0.5) + level
    },
    draw: |emitter, rows| {
        let (half, factor) = (&rows.arguments[0] * 0.5, cholesky_factor(emitter, &rows.arguments[2], rows.n));
        let precision = draws(emitter, &univariate::GAMMA, &[half.clone(), half], rows.count);
        &rows.arguments[1]
            + rows.noise(emitter, &factor) / rows.spread(&precision.with(Max, f64::MIN_POSITIVE)).apply(Sqrt)
    },
};

pub const DIRICHLET: Multivariate = Multivariate {
    space: Space::Simplex,
    roles: &[Role::Vector],
    factor: None,
    density: |emitter, rows| {
        let (x, alpha) = (rows.x.clone(), rows.arguments[0].clone());
        rows.require(Some(0), rows.sums(emitter, &alpha.with(AtMost, 0.0)), "above 0");
        rows.rules.push((None, simplex_rule(emitter, &x, rows.count, rows.n)));
        let (total, ln_x) = (rows.sums(emitter, &alpha), ln(&x));
        if !is_modest(&total) {
            return rows.multinomial(emitter, &alpha, &ln_x) + rows.sums(emitter, &(ln(&alpha) - ln_x)) - total.ln();
        }
        let level = total.apply(LogGamma) - rows.sums(emitter, &alpha.apply(LogGamma));
        rows.sums(emitter, &((alpha - 1.0).with(Weigh, ln_x) + x * 0.0)) + level
    },
    draw: |emitter, rows| {
        let logs = draws(emitter, &univariate::LOG_GAMMA, &[rows.arguments[0].clone()], rows.len());
        // Less its row's sum twice, since the first is rounded where the logs are vast.
        let near = emitter.log_softmax(&logs, rows.count, rows.n);
        emitter.log_softmax(&near, rows.count, rows.n).exp()
    },
};

pub const MULTINOMIAL: Multivariate = Multivariate {
    space: Space::Counts,
    roles: &[Role::Vector],
    factor: None,
    density: |emitter, rows| {
        let (x, chances) = (rows.x.clone(), rows.arguments[0].clone());
        rows.rules.push((Some(0), simplex_rule(emitter, &chances, rows.count, rows.n)));
        rows.require(None, rows.sums(emitter, &(x.below(0.0) + fractional(&x))), "whole numbers from 0");
        if !is_modest(&rows.sums(emitter, &x)) {
            return rows.multinomial(emitter, &x, &ln(&chances));
        }
        let ways = (rows.sums(emitter, &x) + 1.0).apply(LogGamma) - rows.sums(emitter, &(&x + 1.0).apply(LogGamma));
        rows.sums(emitter, &x.with(Weigh, ln(&chances))) + ways
    },
    // Each category takes its share of the trials that are left.
    draw: |emitter, rows| {
        let (mut trials, mut chance_left, mut columns) = (rows.sums(emitter, &rows.x), Array::from(1.0), Vec::new());
        for k in 0..rows.n {
            let chance = rows.arguments[0].pick((0..rows.count).map(|row| row * rows.n + k));
            let share = if k + 1 == rows.n {
                1.0.into()
            } else {
                chance.below(&chance_left).select(&chance / &chance_left, 1.0)
            };
            let taken = draws(emitter, &univariate::BINOMIAL, &[trials.clone(), share], rows.count);
            (trials, chance_left) = (emitter.settled(trials - &taken), emitter.settled(chance_left - chance));
            columns.push((taken, rows.count));
        }
        transposed(&emitter.join(&columns), rows.n, rows.count)
    },
};

/// Lewandowski, Kurowicka and Joe (2009). The partial correlations in column j are 2 beta(b, b) − 1.
fn lkj_shape(eta: &Array, n: usize, column: usize) -> Array {
    eta + 0.5 * (n - 2 - column) as f64
}

pub const LKJ: Multivariate = Multivariate {
    space: Space::CorrelationFactor,
    roles: &[Role::Scalar],
    factor: None,
    density: |emitter, rows| {
        rows.require_positive(0);
        let (n, eta) = (rows.n, rows.arguments[0].clone());
        let level = (0..n - 1).fold(Array::from(0.0), |level, column| {
            emitter.bounded(level - (n - 1 - column) as f64 * lkj_shape(&eta, n, column).with(LogBeta, 0.5))
        });
        let powers = 2.0 * eta + Array::data((1..n).map(|i| (n - i) as f64 - 3.0).collect::<Vec<f64>>());
        let (mut densities, mut faults) = (Vec::new(), Vec::new());
        for factor in (0..rows.count).map(|k| rows.x.slice(k * n * n, n * n)) {
            let (pivots, lengths) = (diagonal(&factor, n), emitter.row_sums(&factor.square(), n, n));
            let bad_rows = (lengths - 1.0).apply(Abs).above(SUM_TOLERANCE) + signed(&pivots).with(AtMost, 0.0);
            faults.push((emitter.sum(&bad_rows, n) + has_upper(emitter, &factor, n), 1));
            densities.push((emitter.sum(&(&powers * ln(&pivots.slice(1, n - 1))), n - 1) + &level, 1));
        }
        rows.require(None, emitter.join(&faults), "the Cholesky factor of a correlation matrix");
        emitter.join(&densities)
    },
    draw: |emitter, rows| {
        let n = rows.n;
        let columns = (1..n).flat_map(|i| 0..i);
        let shapes =
            &rows.arguments[0] + Array::data(columns.map(|column| 0.5 * (n - 2 - column) as f64).collect::<Vec<f64>>());
        let mut factors = Vec::new();
        for _ in 0..rows.count {
            let shares = draws(emitter, &univariate::BETA, &[shapes.clone(), shapes.clone()], n * (n - 1) / 2);
            let shares = shares.with(Max, f64::EPSILON).with(Min, 1.0 - f64::EPSILON);
            factors.push((transform::correlation_factors(emitter, &(0.5 * logit(&shares)), 1, n).0, n * n));
        }
        emitter.join(&factors)
    },
};
