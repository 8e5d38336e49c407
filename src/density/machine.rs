//! The interpreter. Each instruction works on a whole block of points, so dispatch costs little.

use super::ode::interpreter::Interpreter;
use super::ode::system::Failure;
use super::op::{Fold, InPlace, Kind, Op, Operand};
use super::operand::position;
use super::primitive::Primitive;
use super::program::Program;
use super::{fold, ode};
use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::{Generator, simd, small};

/// A program at work on one block.
pub struct Machine<'a> {
    pub program: &'a Program,
    pub generator: Generator,
    /// In each lane, the solve that failed, and why. One that settles the density comes before any other.
    pub failures: [Option<(usize, Failure)>; LANES],
    /// 1 in the lanes where a logarithm taken in haste had too extreme an argument.
    pub objections: Lane,
    /// How many times its usual error a solve may make.
    pub laxity: f64,
    /// What the last solve left for the next.
    pub linear: Option<Box<ode::Linear>>,
}

impl<'a> Machine<'a> {
    pub fn new(program: &'a Program, generator: Generator, laxity: f64) -> Machine<'a> {
        Machine { program, generator, failures: [None; LANES], objections: Lane::ZERO, laxity, linear: None }
    }
}

simd! {
    pub fn run(machine: &mut Machine, ops: &[Op], memory: &mut [Lane]) {
        let program = machine.program;
        let constants = &program.constants[..];
        for op in ops {
            let (out, len, [a, b, _]) = (op.out as usize, op.len as usize, op.args);
            match op.kind {
                Kind::Map(primitive) => {
                    if matches!(primitive, Primitive::HastyLog | Primitive::HastyLog1p) {
                        object(machine, op, memory);
                    }
                    primitive.apply_to_lanes(out, len, op.args, memory, constants)
                }
                Kind::Fold { how: Fold::Weighed(summand), fresh } => {
                    let sum = fold::weighed::<false>(summand, op, (memory, constants), &mut Vec::new());
                    memory[out] = if fresh { sum } else { memory[out] + sum };
                }
                Kind::Fold { how, fresh } => memory[out] = fold::plain(how, op, (!fresh).then_some(memory[out]), memory, constants),
                Kind::LogSumExp => memory[out] = log_sum_exp(&memory[a.at as usize..][..len]),
                Kind::Gather => {
                    for index in 0..len {
                        memory[out + index] = memory[a.at as usize + position(constants[b.element(index)])];
                    }
                }
                Kind::Lookup { size } => look_up(op, size as usize, memory, constants),
                Kind::Scatter => {
                    for index in 0..len {
                        memory[out + position(constants[b.element(index)])] = memory[a.element(index)];
                    }
                }
                Kind::Multiply { inner, columns } => multiply(op, inner as usize, columns as usize, memory, constants),
                Kind::InPlace(kernel) => rewrite_lanes(kernel, &mut memory[out..][..len]),
                Kind::SolveLower { n } => solve_lower(op, n as usize, memory, constants),
                Kind::Interpolate { knots } => interpolate_lanes(op, knots as usize, memory, constants),
                Kind::Draw { sampler, arity } => draw(machine, op, memory, sampler as usize, arity as usize),
                Kind::Score => memory[out] = memory[out] + memory[a.at as usize],
                Kind::Open | Kind::Settle => {}
                Kind::Loop(index) => repeat(machine, index as usize, memory),
                Kind::Ode(index) => solve(machine, index as usize, memory),
            }
        }
    }
}

/// Marks the lanes where a hasty logarithm's argument is too extreme.
#[inline(always)]
pub(super) fn object(machine: &mut Machine, op: &Op, memory: &[Lane]) {
    /// An argument past this has overflowed, or nearly.
    const VAST: f64 = 1e280;
    let (constants, mut objections) = (&machine.program.constants, machine.objections);
    for index in 0..op.len as usize {
        let (x, least) = (op.args[0].fetch(index, memory, constants), constants[op.args[1].element(index)]);
        objections = each!(l => if (x.0[l] < least) | (x.0[l] > VAST) { 1.0 } else { objections.0[l] });
    }
    machine.objections = objections;
}

#[inline(never)]
fn repeat(machine: &mut Machine, index: usize, memory: &mut [Lane]) {
    machine.program.loops[index].for_each_turn(|body| run(machine, body, memory));
}

#[inline(never)]
fn solve(machine: &mut Machine, index: usize, memory: &mut [Lane]) {
    let odes = &machine.program.odes;
    let (ode, is_lost) =
        (&odes[index], machine.failures.map(|failure| failure.is_some_and(|(at, _)| odes[at].is_decisive)));
    let wanted = &mut memory[ode.solved as usize];
    *wanted = each!(l => if is_lost[l] { 0.0 } else { wanted.0[l] });
    let mut linear = machine.linear.take().unwrap_or_default();
    let failures = ode::solve(
        ode,
        machine.laxity,
        Interpreter { program: machine.program, memory, run: &mut |ops, memory| run(machine, ops, memory) },
        &mut linear,
    );
    machine.linear = Some(linear);
    for (first, failure) in machine.failures.iter_mut().zip(failures) {
        if let Some(failure) = failure.filter(|_| first.is_none() || ode.is_decisive) {
            *first = Some((index, failure));
        }
    }
}

#[inline(never)]
fn look_up(op: &Op, size: usize, memory: &mut [Lane], constants: &[f64]) {
    let [table, positions, _] = op.args;
    for index in 0..op.len as usize {
        let positions = memory[positions.element(index)];
        memory[op.out as usize + index] = each!(l => match Some(positions.0[l]).filter(|at| (0.0..size as f64).contains(at)) {
            Some(at) if table.constant => constants[table.element(at as usize)],
            Some(at) => memory[table.element(at as usize)].0[l],
            None => f64::NAN,
        });
    }
}

#[inline(always)]
fn log_sum_exp(values: &[Lane]) -> Lane {
    let mut top = Lane::from(f64::NEG_INFINITY);
    for &value in values {
        top = top.max(value);
    }
    let shift = each!(l => if top.0[l].abs() < f64::INFINITY { top.0[l] } else { 0.0 });
    let mut sum = Lane::ZERO;
    for &value in values {
        sum = sum + (value - shift).exp();
    }
    shift + sum.ln()
}

/// The memory outside an instruction's output.
struct Inputs<'a> {
    before: &'a [Lane],
    after: &'a [Lane],
    after_start: usize,
}

impl<'a> Inputs<'a> {
    #[inline(always)]
    fn split(op: &Op, memory: &'a mut [Lane]) -> (Inputs<'a>, &'a mut [Lane]) {
        let (before, rest) = memory.split_at_mut(op.out as usize);
        let (out, after) = rest.split_at_mut(op.len as usize);
        (Inputs { before, after, after_start: (op.out + op.len) as usize }, out)
    }

    #[inline(always)]
    fn get(&self, operand: Operand, len: usize) -> &'a [Lane] {
        match (operand.at as usize).checked_sub(self.after_start) {
            Some(at) => &self.after[at..][..len],
            None => &self.before[operand.at as usize..][..len],
        }
    }
}

simd! {
    fn multiply(op: &Op, inner: usize, columns: usize, memory: &mut [Lane], constants: &[f64]) {
        let ((inputs, out), [a, b, _]) = (Inputs::split(op, memory), op.args);
        let (a_len, b_len) = (out.len() / columns * inner, inner * columns);
        let data = |operand: Operand, len: usize| &constants[operand.at as usize..][..len];
        match (a.constant, b.constant) {
            (true, _) if columns == 1 => small::multiply_vector(data(a, a_len), inputs.get(b, b_len), out),
            (true, _) => small::multiply(data(a, a_len), inputs.get(b, b_len), inner, out),
            (false, true) => small::multiply(inputs.get(a, a_len), data(b, b_len), inner, out),
            (false, false) => small::multiply(inputs.get(a, a_len), inputs.get(b, b_len), inner, out),
        }
    }
}

simd! {
    fn solve_lower(op: &Op, n: usize, memory: &mut [Lane], constants: &[f64]) {
        let ((inputs, out), lower) = (Inputs::split(op, memory), op.args[0]);
        if lower.constant {
            small::solve_lower(&constants[lower.at as usize..][..n * n], n, out);
        } else {
            small::solve_lower(inputs.get(lower, n * n), n, out);
        }
    }
}

simd! {
    fn rewrite_lanes(kernel: InPlace, values: &mut [Lane]) {
        rewrite(kernel, values);
    }
}

#[inline(always)]
pub fn rewrite<T: Number>(kernel: InPlace, values: &mut [T]) {
    match kernel {
        InPlace::CumulativeSum => {
            for i in 1..values.len() {
                values[i] = values[i - 1] + values[i];
            }
        }
        InPlace::Cholesky { n } => small::cholesky(values, n as usize),
        InPlace::Solve { n } => small::solve_in_place(values, n as usize),
    }
}

/// Linear between rising `knots`, and flat outside them.
pub fn interpolate(x: f64, knots: &[f64], height: impl Fn(usize) -> f64) -> f64 {
    match knots.partition_point(|&knot| knot <= x) {
        _ if x.is_nan() => x,
        0 => height(0),
        next if next == knots.len() || x == knots[next - 1] => height(next - 1),
        next => {
            let share = (x - knots[next - 1]) / (knots[next] - knots[next - 1]);
            height(next - 1) + share * (height(next) - height(next - 1))
        }
    }
}

#[inline(never)]
fn interpolate_lanes(op: &Op, knots: usize, memory: &mut [Lane], constants: &[f64]) {
    let [x, xs, ys] = op.args;
    let read = |memory: &[Lane], operand: Operand, index: usize, lane: usize| {
        if operand.constant { constants[operand.element(index)] } else { memory[operand.element(index)].0[lane] }
    };
    let xs = &constants[xs.at as usize..][..knots];
    for index in 0..op.len as usize {
        memory[op.out as usize + index] =
            each!(l => interpolate(read(memory, x, index, l), xs, |k| read(memory, ys, k, l)));
    }
}

#[inline(never)]
fn draw(machine: &mut Machine, op: &Op, memory: &mut [Lane], sampler: usize, arity: usize) {
    let (sampler, len) = (machine.program.samplers[sampler], op.len as usize);
    let mut arguments = vec![0.0; arity];
    for index in 0..len {
        for lane in 0..LANES {
            for (k, argument) in arguments.iter_mut().enumerate() {
                *argument = memory[op.args[0].at as usize + k * len + index].0[lane];
            }
            memory[op.out as usize + index].0[lane] = sampler.draw(&arguments, &mut machine.generator);
        }
    }
}
