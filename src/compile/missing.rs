//! Missing values: NaNs that carry where they came from, so that an error can name the cell.

use crate::density::op::{InPlace, Kind, Op, Operand};
use crate::density::primitive::Primitive;
use crate::density::program::Program;

/// A quiet NaN with a bit that no arithmetic sets. Below it are the variable and the element.
const MARK: u64 = 0x7ffc << 48;
/// Enough to number the elements of the largest array.
pub const ELEMENT_BITS: u32 = 28;

/// The cell that a missing value came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cell {
    /// The number of the data's declaration.
    pub variable: usize,
    pub element: usize,
}

/// Stands for a value that no cell gives, such as the first element of an empty array.
pub const NOWHERE: Cell = Cell { variable: (1 << 22) - 1, element: 0 };

pub fn mark(cell: Cell) -> f64 {
    f64::from_bits(MARK | (cell.variable as u64) << ELEMENT_BITS | cell.element as u64)
}

pub fn is_missing(value: f64) -> bool {
    value.to_bits() & MARK == MARK
}

pub fn origin(value: f64) -> Option<Cell> {
    let bits = value.to_bits() & ((1 << 50) - 1);
    is_missing(value).then_some(Cell {
        variable: (bits >> ELEMENT_BITS) as usize,
        element: (bits & ((1 << ELEMENT_BITS) - 1)) as usize,
    })
}

/// The first missing value among some numbers.
pub fn first(values: &[f64]) -> Option<Cell> {
    values.iter().copied().find_map(origin)
}

/// A primitive on data: missing in, missing out.
#[inline]
pub fn apply(primitive: Primitive, arguments: [f64; 3]) -> f64 {
    let passed = if primitive == Primitive::Select { &arguments[..1] } else { &arguments[..] };
    passed.iter().copied().find(|&value| is_missing(value)).unwrap_or_else(|| primitive.apply(arguments))
}

/// Follows missing constants through a program, if it has any, and gives what each address is left with.
fn traced(program: &Program) -> Option<Vec<f64>> {
    first(&program.constants)?;
    let mut tracer = Tracer { program, marks: vec![0.0; program.memory] };
    tracer.run(&program.ops);
    Some(tracer.marks)
}

/// The first term that a missing value reaches.
pub fn reaching_target(program: &Program) -> Option<(usize, Cell)> {
    let marks = traced(program)?;
    program.terms.iter().enumerate().find_map(|(index, term)| Some((index, origin(marks[term.at as usize])?)))
}

/// For each output, any missing value that reaches it.
pub fn reaching_outputs(program: &Program) -> Vec<Option<Cell>> {
    let marks = traced(program);
    program.outputs.iter().map(|&at| origin(marks.as_ref()?[at as usize])).collect()
}

/// Runs a program on marks alone: each address holds the missing value that feeds it, or zero.
struct Tracer<'a> {
    program: &'a Program,
    marks: Vec<f64>,
}

fn any(marks: impl IntoIterator<Item = f64>) -> f64 {
    marks.into_iter().find(|&mark| is_missing(mark)).unwrap_or(0.0)
}

impl Tracer<'_> {
    fn read(&self, operand: Operand, index: usize) -> f64 {
        (if operand.constant { &self.program.constants } else { &self.marks })
            [operand.address(index, &self.program.constants)]
    }

    fn any_in(&self, operand: Operand, start: usize, len: usize) -> f64 {
        any((start..start + len).map(|index| self.read(operand, index)))
    }

    fn run(&mut self, ops: &[Op]) {
        ops.iter().for_each(|op| self.step(op));
    }

    fn step(&mut self, op: &Op) {
        let program = self.program;
        let (out, len, [a, b, c]) = (op.out as usize, op.len as usize, op.args);
        let own = Operand::run_from(op.out);
        let mut fill = |element: &dyn Fn(&Tracer, usize) -> f64| {
            for index in 0..len {
                self.marks[out + index] = element(self, index);
            }
        };
        match op.kind {
            Kind::Map(Primitive::Select) if a.constant => fill(&|tracer, i| {
                let condition = tracer.read(a, i);
                any([condition, tracer.read(if condition != 0.0 { b } else { c }, i)])
            }),
            Kind::Map(primitive) => {
                fill(&|tracer, i| any(op.args[..primitive.arity()].iter().map(|&arg| tracer.read(arg, i))))
            }
            Kind::Gather => fill(&|tracer, i| tracer.read(a, tracer.read(b, i) as usize)),
            // A missing element that the solve never reaches does no harm, and one that it does fails it.
            Kind::Lookup { .. } => fill(&|tracer, i| tracer.read(b, i)),
            Kind::Multiply { inner, columns } => fill(&|tracer, i| {
                let (inner, columns) = (inner as usize, columns as usize);
                any((0..inner)
                    .flat_map(|k| [tracer.read(a, i / columns * inner + k), tracer.read(b, k * columns + i % columns)]))
            }),
            Kind::Interpolate { knots } => {
                fill(&|tracer, i| any([tracer.read(a, i), tracer.any_in(c, 0, knots as usize)]))
            }
            Kind::InPlace(InPlace::CumulativeSum) => {
                fill(&|tracer, i| any([tracer.read(own, i.saturating_sub(1)), tracer.read(own, i)]))
            }
            Kind::Draw { arity, .. } => {
                fill(&|tracer, i| any((0..arity as usize).map(|k| tracer.read(a, k * len + i))))
            }
            Kind::InPlace(_) | Kind::SolveLower { .. } => {
                let matrix = if let Kind::SolveLower { n } = op.kind { (n * n) as usize } else { 0 };
                let mark = any([self.any_in(own, 0, len), self.any_in(a, 0, matrix)]);
                self.marks[out..][..len].fill(mark);
            }
            Kind::Fold { fresh, .. } => {
                let own = any(op.args.map(|operand| self.any_in(operand, 0, len)));
                self.marks[out] = any([if fresh { 0.0 } else { self.marks[out] }, own]);
            }
            Kind::Score => self.marks[out] = any([self.marks[out], self.read(a, 0)]),
            Kind::Open | Kind::Settle => {}
            Kind::LogSumExp => self.marks[out] = self.any_in(a, 0, len),
            Kind::Scatter => {
                for index in 0..len {
                    let at = out + self.read(b, index) as usize;
                    self.marks[at] = self.read(a, index);
                }
            }
            Kind::Loop(index) => program.loops[index as usize].for_each_turn(|body| self.run(body)),
            Kind::Ode(index) => {
                let ode = &program.odes[index as usize];
                self.marks[ode.time as usize] = 0.0;
                let mut mark = 0.0;
                let changes =
                    ode.events.iter().map(|event| &event.ops).chain(ode.triggers.conditions.iter().map(|(_, ops)| ops));
                let (n, times) = (ode.uses.len(), ode.events.iter().filter_map(|event| event.moving_time));
                for ops in [&ode.body].into_iter().chain(changes) {
                    self.run(ops);
                    let all = (ode.states..).take(n).chain((ode.rates..).take(n));
                    mark = any(all.map(|at| self.marks[at as usize]).chain([mark]));
                }
                self.run(&ode.triggers.watch);
                let conditions = ode.triggers.conditions.iter().map(|(at, _)| *at);
                mark = any(times.chain(conditions).map(|at| self.marks[at as usize]).chain([mark]));
                self.marks[ode.solution as usize..][..ode.times.len() * n].fill(mark);
                self.marks[ode.solved as usize] = mark;
            }
        }
    }
}
