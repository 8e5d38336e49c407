//! The way back through the kernels of whole arrays (Giles, "Collected Matrix Derivative Results", 2008).

use super::adjoints::{Adjoints, weigh};
use crate::density::machine::{self, Machine};
use crate::density::op::{InPlace, Kind, Op, Operand};
use crate::math::lanes::{LANES, Lane, Number};
use crate::math::{simd, small};

/// Runs a kernel, and keeps what its way back reads: arguments first, and then results.
#[inline(never)]
pub fn record(machine: &mut Machine, op: &Op, memory: &mut [Lane], tape: &mut Vec<Lane>) {
    let (out, len, [a, b, c]) = (op.out as usize, op.len as usize, op.args);
    let mut keep = |operand: Operand, len: usize| {
        if !operand.constant {
            tape.extend_from_slice(&memory[operand.at as usize..][..len]);
        }
    };
    match op.kind {
        Kind::Multiply { inner, columns } if !a.constant && !b.constant => {
            keep(a, len / columns as usize * inner as usize);
            keep(b, (inner * columns) as usize);
        }
        Kind::SolveLower { n } => keep(a, (n * n) as usize),
        Kind::InPlace(InPlace::Solve { n }) => keep(Operand { at: op.out, ..Operand::default() }, (n * n) as usize),
        Kind::Interpolate { knots } => {
            [(a, len), (c, knots as usize)].into_iter().for_each(|(own, len)| keep(own, len))
        }
        _ => {}
    }
    machine::run(machine, std::slice::from_ref(op), memory);
    if matches!(op.kind, Kind::SolveLower { .. } | Kind::InPlace(InPlace::Cholesky { .. } | InPlace::Solve { .. })) {
        tape.extend_from_slice(&memory[out..][..len]);
    }
}

/// An operand's elements, from the constants or from a part of the tape.
#[derive(Clone, Copy)]
struct Source<'a> {
    operand: Operand,
    constants: &'a [f64],
    tape: &'a [Lane],
}

impl Source<'_> {
    #[inline(always)]
    fn at(self, index: usize) -> Lane {
        if self.operand.constant { self.constants[self.operand.at as usize + index].into() } else { self.tape[index] }
    }
}

simd! {
    pub fn undo(op: &Op, constants: &[f64], tape: &[Lane], adjoints: &mut Adjoints, given: &mut Vec<Lane>) {
        let (out, len, [a, b, c]) = (op.out as usize, op.len as usize, op.args);
        let any = adjoints.take_all(out, len, given);
        if !any.any_positive() {
            return;
        }
        let source = |operand: Operand, skipped: usize| Source { operand, constants, tape: &tape[skipped.min(tape.len())..] };
        let mut add = |at: usize, amount: Lane| adjoints.add(at, any.if_positive(amount, Lane::ZERO));
        match op.kind {
            Kind::Multiply { inner, columns: 1 } if a.constant => {
                let (inner, matrix) = (inner as usize, &constants[a.at as usize..]);
                for first in (0..inner).step_by(3) {
                    let mut sums = [Lane::ZERO; 3];
                    for (row, adjoint) in matrix.chunks_exact(inner).zip(given.iter()) {
                        for (k, sum) in sums.iter_mut().enumerate() {
                            *sum = sum.plus_product(row[(first + k).min(inner - 1)].into(), *adjoint);
                        }
                    }
                    (first..inner).zip(sums).for_each(|(k, sum)| add(b.at as usize + k, sum));
                }
            }
            Kind::Multiply { inner, columns } => {
                let (inner, columns, rows) = (inner as usize, columns as usize, len / columns as usize);
                let (left, right) = (source(a, 0), source(b, rows * inner));
                for (i, k) in (0..if a.constant { 0 } else { rows * inner }).map(|at| (at / inner, at % inner)) {
                    let mut sum = Lane::ZERO;
                    for j in 0..columns {
                        sum = sum + weigh(given[i * columns + j], right.at(k * columns + j));
                    }
                    add(a.at as usize + i * inner + k, sum);
                }
                for (k, j) in (0..if b.constant { 0 } else { inner * columns }).map(|at| (at / columns, at % columns)) {
                    let mut sum = Lane::ZERO;
                    for i in 0..rows {
                        sum = sum + weigh(given[i * columns + j], left.at(i * inner + k));
                    }
                    add(b.at as usize + k * columns + j, sum);
                }
            }
            Kind::InPlace(InPlace::CumulativeSum) => {
                let mut later = Lane::ZERO;
                for index in (0..len).rev() {
                    later = later + given[index];
                    add(out + index, later);
                }
            }
            Kind::InPlace(InPlace::Cholesky { n }) => {
                let n = n as usize;
                undo_cholesky(tape, given, n);
                (0..len).filter(|at| at % n <= at / n).for_each(|at| add(out + at, given[at]));
            }
            Kind::SolveLower { n } => {
                let (n, lower, solved) = (n as usize, source(a, 0), &tape[tape.len() - len..]);
                for row in given.chunks_exact_mut(n) {
                    for i in (0..n).rev() {
                        let mut later = Lane::ZERO;
                        for (j, solved) in row.iter().enumerate().skip(i + 1) {
                            later = later.plus_product(lower.at(j * n + i), *solved);
                        }
                        row[i] = (row[i] - later) / lower.at(i * n + i);
                    }
                }
                (0..len).for_each(|at| add(out + at, given[at]));
                for at in (0..if a.constant { 0 } else { n * n }).filter(|at| at % n <= at / n) {
                    add(a.at as usize + at, Lane::ZERO - outer_sum(given, solved, n, at));
                }
            }
            Kind::InPlace(InPlace::Solve { n }) => {
                let (n, size) = (n as usize, (n * n) as usize);
                // The transpose, with the adjoints of the solutions and then the identity on its right.
                let by_log_det = given[0];
                (0..size).for_each(|at| given[at] = tape[at % n * n + at / n]);
                if by_log_det.abs().any_positive() {
                    given.extend((0..size).map(|at| Lane::from(f64::from(at % (n + 1) == 0))));
                }
                small::solve_in_place(given, n);
                let (sides, solved) = (&given[2 * size..len], &tape[3 * size..]);
                sides.iter().enumerate().for_each(|(at, side)| add(out + 2 * size + at, *side));
                for at in 0..size {
                    let inverse = given.get(len + at % n * n + at / n).map_or(Lane::ZERO, |own| weigh(by_log_det, *own));
                    add(out + at, inverse - outer_sum(sides, solved, n, at));
                }
            }
            Kind::Interpolate { knots } => {
                let (xs, heights) = (&constants[b.at as usize..][..knots as usize], source(c, if a.constant { 0 } else { len }));
                undo_interpolation(xs, [source(a, 0), heights], given, &mut add);
            }
            // The rest belong to draws, and to the insides of a solve.
            _ => {}
        }
    }
}

/// One element of Σ a bᵀ, over the vectors of `n` elements in each.
#[inline(always)]
fn outer_sum(a: &[Lane], b: &[Lane], n: usize, at: usize) -> Lane {
    let mut sum = Lane::ZERO;
    for (a, b) in a.chunks_exact(n).zip(b.chunks_exact(n)) {
        sum = sum.plus_product(a[at / n], b[at % n]);
    }
    sum
}

/// Turns the adjoint of a factor into that of its matrix's lower triangle, by undoing each element's formula.
#[inline(always)]
fn undo_cholesky(lower: &[Lane], adjoint: &mut [Lane], n: usize) {
    for i in (0..n).rev() {
        for j in (0..=i).rev() {
            let own = adjoint[i * n + j] / lower[j * n + j] * if i == j { 0.5 } else { 1.0 }.into();
            adjoint[i * n + j] = own;
            let against = Lane::ZERO - own;
            if j < i {
                adjoint[j * n + j] = adjoint[j * n + j].plus_product(against, lower[i * n + j]);
            }
            for k in 0..j {
                adjoint[i * n + k] = adjoint[i * n + k].plus_product(against, lower[j * n + k]);
                adjoint[j * n + k] = adjoint[j * n + k].plus_product(against, lower[i * n + k]);
            }
        }
    }
}

#[inline(never)]
fn undo_interpolation(knots: &[f64], [x, heights]: [Source; 2], given: &[Lane], add: &mut dyn FnMut(usize, Lane)) {
    let mut by_heights = vec![Lane::ZERO; if heights.operand.constant { 0 } else { knots.len() }];
    for (index, adjoint) in given.iter().enumerate() {
        let (x_at, mut by_x) = (x.at(index), Lane::ZERO);
        for lane in (0..LANES).filter(|&lane| adjoint.0[lane] != 0.0) {
            let next = knots.partition_point(|&knot| knot <= x_at.0[lane]);
            let (low, high) = (next.saturating_sub(1), next.min(knots.len() - 1));
            let pace = if low < high { adjoint.0[lane] / (knots[high] - knots[low]) } else { 0.0 };
            by_x.0[lane] = pace * (heights.at(high).0[lane] - heights.at(low).0[lane]);
            if !by_heights.is_empty() {
                let share = pace * (x_at.0[lane] - knots[low]);
                by_heights[high].0[lane] += share;
                by_heights[low].0[lane] += adjoint.0[lane] - share;
            }
        }
        if !x.operand.constant {
            add(x.operand.at as usize + index, by_x);
        }
    }
    by_heights.into_iter().enumerate().for_each(|(k, amount)| add(heights.operand.at as usize + k, amount));
}
