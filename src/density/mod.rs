//! Runs a compiled program on blocks of points, in SIMD lanes and on every core.

mod fold;
pub mod machine;
pub mod ode;
pub mod op;
mod operand;
pub mod primitive;
pub mod program;
mod reverse;
pub mod rough;

use crate::math::Generator;
use crate::math::lanes::{LANES, Lane, each};
use crate::parallel;
use machine::Machine;
use ode::system::Failure;
use program::Program;
use rand::SeedableRng;
use reverse::{Tape, solves};
use rough::Roughness;
use std::sync::{LazyLock, Mutex, OnceLock, PoisonError};

/// A program, with the scratch memory that its workers reuse.
pub struct Evaluator {
    pub program: Program,
    /// A slower twin that keeps every tail, for the points where this one objects or finds no density.
    careful: Option<Box<LazyLock<Option<Evaluator>, Maker>>>,
    /// What each ODE is differentiated by.
    ode_inputs: OnceLock<Vec<Vec<solves::Input>>>,
    scratch: Mutex<Vec<Scratch>>,
}

type Maker = Box<dyn FnOnce() -> Option<Evaluator> + Send>;

/// The sum of a program's terms at one point.
#[derive(Clone, Copy, Default)]
pub struct Total {
    pub value: f64,
    /// The first term that is not finite, and its value.
    pub fault: Option<(usize, f64)>,
    /// The solve that failed, if the sum is not finite, and why.
    pub failure: Option<(usize, Failure)>,
}

impl Total {
    /// The value as an optimizer takes it: −∞ unless it is finite.
    pub fn log_density(self) -> f64 {
        if self.value.is_finite() { self.value } else { f64::NEG_INFINITY }
    }
}

#[derive(Default)]
struct Scratch {
    memory: Vec<Lane>,
    tape: Tape,
}

/// How a block is run.
#[derive(Clone, Copy)]
enum Manner {
    /// With a seed for any draws.
    Plain(u64),
    /// With ODE solves that may err so many times as much.
    Lax(f64),
    Rough(Roughness),
    Gradient,
    Pulls,
}

/// A block that has run.
struct Block<'a> {
    scratch: &'a Scratch,
    machine: &'a Machine<'a>,
    sum: Lane,
}

/// Writes lanes as the columns of a table with a row for each point.
fn spread<'a>(columns: impl Iterator<Item = &'a Lane>, width: usize, rows: &mut [f64]) {
    for (k, column) in columns.enumerate() {
        rows[k..].iter_mut().step_by(width).zip(&column.0).for_each(|(cell, value)| *cell = *value);
    }
}

impl Evaluator {
    pub fn new(program: Program) -> Evaluator {
        Evaluator { program, careful: None, ode_inputs: OnceLock::new(), scratch: Mutex::default() }
    }

    /// The same with a careful twin, which is made when first needed.
    pub fn with_careful(self, make: Maker) -> Evaluator {
        Evaluator { careful: Some(Box::new(LazyLock::new(make))), ..self }
    }

    /// The sum of the program's terms at each of `count` points, given one after another.
    pub fn totals(&self, points: &[f64], count: usize) -> Vec<Total> {
        self.lax_totals(points, count, 1.0)
    }

    /// The same from ODE solves that may err `laxity` times as much.
    pub fn lax_totals(&self, points: &[f64], count: usize, laxity: f64) -> Vec<Total> {
        self.run(points, count, Manner::Lax(laxity), 1, &|Block { scratch, machine, sum }, totals: &mut [Total]| {
            for (lane, (total, value)) in totals.iter_mut().zip(sum.0).enumerate() {
                let own = machine.program.terms.iter().map(|term| scratch.memory[term.at as usize].0[lane]);
                let fault = (!value.is_finite()).then(|| own.enumerate().find(|(_, own)| !own.is_finite())).flatten();
                *total = Total { value, fault, failure: machine.failures[lane].filter(|_| !value.is_finite()) };
            }
        })
        .0
    }

    fn ode_inputs(&self) -> &[Vec<solves::Input>] {
        self.ode_inputs.get_or_init(|| solves::inputs(&self.program))
    }

    /// About how many lanes a gradient must keep for its way back.
    pub fn tape_length(&self) -> usize {
        reverse::tape_length(&self.program, &self.program.ops, self.ode_inputs())
    }

    /// A row for each point with the gradient by its first `width` inputs, and the sum of the terms at each.
    pub fn gradients(&self, points: &[f64], count: usize, width: usize) -> (Vec<f64>, Vec<f64>) {
        self.run(points, count, Manner::Gradient, width, &|block, rows| {
            spread(block.machine.program.inputs[..width].iter().map(|&at| block.scratch.tape.slope(at)), width, rows);
        })
    }

    /// A row for each point: the derivative by each placed coordinate of all but its own prior.
    pub fn pulls(&self, points: &[f64], count: usize) -> Vec<f64> {
        let width = self.program.placed.len();
        self.run(points, count, Manner::Pulls, width, &|block, rows| {
            spread(
                block.machine.program.placed.iter().map(|&at| block.scratch.tape.slope_when_written(at)),
                width,
                rows,
            );
        })
        .0
    }

    /// The program's outputs, a row for each point. `seed` serves programs that draw.
    pub fn outputs(&self, points: &[f64], count: usize, seed: u64) -> Vec<f64> {
        self.run_for_outputs(points, count, Manner::Plain(seed)).0
    }

    /// The same from lax solves, and the sum of the terms at each point.
    pub fn outputs_and_sums(&self, points: &[f64], count: usize, laxity: f64) -> (Vec<f64>, Vec<f64>) {
        self.run_for_outputs(points, count, Manner::Lax(laxity))
    }

    fn run_for_outputs(&self, points: &[f64], count: usize, manner: Manner) -> (Vec<f64>, Vec<f64>) {
        let width = self.program.outputs.len();
        self.run(points, count, manner, width, &|block, rows| {
            spread(block.machine.program.outputs.iter().map(|&at| &block.scratch.memory[at as usize]), width, rows);
        })
    }

    /// The program's terms, a row for each point.
    pub fn terms(&self, points: &[f64], count: usize, roughness: Roughness) -> Vec<f64> {
        let width = self.program.terms.len();
        self.run(points, count, Manner::Rough(roughness), width, &|block, rows| {
            spread(block.machine.program.terms.iter().map(|term| &block.scratch.memory[term.at as usize]), width, rows);
        })
        .0
    }

    /// Runs one block, whose number seeds its draws. Spare lanes repeat the last point.
    fn run_block(&self, points: &[f64], index: usize, manner: Manner, scratch: &mut Scratch) -> Machine<'_> {
        let (program, Scratch { memory, tape }, dimension) = (&self.program, scratch, self.program.inputs.len());
        memory.resize(program.memory, Lane::ZERO);
        let rows: [&[f64]; LANES] =
            std::array::from_fn(|lane| &points[(lane * dimension).min(points.len() - dimension)..][..dimension]);
        for (axis, &at) in program.inputs.iter().enumerate() {
            memory[at as usize] = each!(l => rows[l][axis]);
        }
        for term in &program.terms {
            memory[term.at as usize] = term.constant.into();
        }
        let seed = if let Manner::Plain(seed) = manner { seed } else { 0 };
        let generator = Generator::seed_from_u64(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(index as u64));
        let laxity = if let Manner::Lax(laxity) = manner { laxity } else { 1.0 };
        let mut machine = Machine::new(program, generator, laxity);
        match manner {
            Manner::Plain(_) | Manner::Lax(_) | Manner::Rough(Roughness::None) => {
                machine::run(&mut machine, &program.ops, memory)
            }
            Manner::Rough(roughness) => {
                rough::shake_point(memory, &program.inputs);
                rough::run(&mut machine, &program.ops, memory, roughness);
            }
            Manner::Gradient | Manner::Pulls => {
                if let Manner::Pulls = manner {
                    tape.forget();
                }
                tape.run(&mut machine, memory, self.ode_inputs());
            }
        }
        machine
    }

    /// Runs each block, and has `collect` write `width` results for each of its points. Returns those, and the sum of
    /// the terms at each point.
    fn run<T: Copy + Default + Send>(
        &self,
        points: &[f64],
        count: usize,
        manner: Manner,
        width: usize,
        collect: &(dyn Fn(&Block, &mut [T]) + Sync),
    ) -> (Vec<T>, Vec<f64>) {
        let (program, dimension) = (&self.program, self.program.inputs.len());
        let mut results = vec![T::default(); count * width];
        let pool = || self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let block = |index: usize, results: &mut [T]| {
            let (spare, first, size) = (pool().pop(), index * LANES, results.len() / width);
            let mut scratch = spare.unwrap_or_default();
            let machine = self.run_block(&points[first * dimension..][..size * dimension], index, manner, &mut scratch);
            let sum = program.terms.iter().fold(Lane::ZERO, |sum, term| sum + scratch.memory[term.at as usize]);
            collect(&Block { scratch: &scratch, machine: &machine, sum }, results);
            pool().push(scratch);
            let is_doubtful = |&lane: &usize| {
                machine.failures[lane].is_none() && (machine.objections.0[lane] > 0.0 || !sum.0[lane].is_finite())
            };
            (sum, (0..size).filter(is_doubtful).map(|lane| first + lane).collect::<Vec<usize>>())
        };
        if width == 0 {
            return (results, Vec::new());
        }
        let blocks = parallel::map_chunks_mut(&mut results, LANES * width, &block);
        let mut sums: Vec<f64> = blocks.iter().flat_map(|(sum, _)| sum.0).take(count).collect();
        let doubtful: Vec<usize> = blocks.into_iter().flat_map(|(_, doubtful)| doubtful).collect();
        if let Some(careful) = self.careful.as_deref().filter(|_| !doubtful.is_empty()).and_then(|lazy| lazy.as_ref()) {
            let again = doubtful.iter().map(|&at| &points[at * dimension..][..dimension]).collect::<Vec<_>>().concat();
            let (rows, own) = careful.run(&again, doubtful.len(), manner, width, collect);
            for ((&at, row), sum) in doubtful.iter().zip(rows.chunks_exact(width)).zip(own) {
                results[at * width..][..width].copy_from_slice(row);
                sums[at] = sum;
            }
        }
        (results, sums)
    }
}
