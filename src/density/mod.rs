//! Runs a compiled program on blocks of points, in SIMD lanes and on every core.

pub mod machine;
pub mod ode;
pub mod op;
mod operand;
pub mod primitive;
pub mod program;
pub mod rough;

use crate::math::Generator;
use crate::math::lanes::{LANES, Lane};
use crate::parallel;
use machine::Machine;
use ode::system::Failure;
use program::Program;
use rand::SeedableRng;
use rough::Roughness;
use std::sync::{LazyLock, Mutex, PoisonError};

/// A program, with the scratch memory that its workers reuse.
pub struct Evaluator {
    pub program: Program,
    /// A slower twin that keeps every tail, for the points where this one objects or finds no density.
    careful: Option<Box<LazyLock<Option<Evaluator>, Maker>>>,
    scratch: Mutex<Vec<Vec<Lane>>>,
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

impl Evaluator {
    pub fn new(program: Program) -> Evaluator {
        Evaluator { program, careful: None, scratch: Mutex::default() }
    }

    /// The same with a careful twin, which is made when first needed.
    pub fn with_careful(self, make: Maker) -> Evaluator {
        Evaluator { careful: Some(Box::new(LazyLock::new(make))), ..self }
    }

    /// The sum of the program's terms at each of `count` points, given one after another.
    pub fn totals(&self, points: &[f64], count: usize) -> Vec<Total> {
        self.run(points, count, (0, Roughness::None), 1, &|memory, machine, totals: &mut [Total]| {
            let terms = &machine.program.terms;
            let sum = terms.iter().fold(Lane::ZERO, |sum, term| sum + memory[term.at as usize]);
            for (lane, (total, value)) in totals.iter_mut().zip(sum.0).enumerate() {
                let own = terms.iter().map(|term| memory[term.at as usize].0[lane]);
                let fault = (!value.is_finite()).then(|| own.enumerate().find(|(_, own)| !own.is_finite())).flatten();
                *total = Total { value, fault, failure: machine.failures[lane].filter(|_| !value.is_finite()) };
            }
        })
    }

    /// The program's outputs, a row for each point. `seed` serves programs that draw.
    pub fn outputs(&self, points: &[f64], count: usize, seed: u64) -> Vec<f64> {
        self.read(points, count, (seed, Roughness::None), self.program.outputs.len(), |program, k| program.outputs[k])
    }

    /// The program's terms, a row for each point.
    pub fn terms(&self, points: &[f64], count: usize, roughness: Roughness) -> Vec<f64> {
        self.read(points, count, (0, roughness), self.program.terms.len(), |program, k| program.terms[k].at)
    }

    fn read(
        &self,
        points: &[f64],
        count: usize,
        manner: (u64, Roughness),
        width: usize,
        address: fn(&Program, usize) -> u32,
    ) -> Vec<f64> {
        self.run(points, count, manner, width, &|memory, machine, rows: &mut [f64]| {
            for k in 0..width {
                let values = &memory[address(machine.program, k) as usize].0;
                rows.iter_mut().skip(k).step_by(width).zip(values).for_each(|(cell, value)| *cell = *value);
            }
        })
    }

    /// Runs each block, and has `collect` write `width` results for each of its points.
    fn run<T: Copy + Default + Send>(
        &self,
        points: &[f64],
        count: usize,
        (seed, roughness): (u64, Roughness),
        width: usize,
        collect: &(dyn Fn(&[Lane], &Machine, &mut [T]) + Sync),
    ) -> Vec<T> {
        let (program, dimension) = (&self.program, self.program.inputs.len());
        let mut results = vec![T::default(); count * width];
        let pool = || self.scratch.lock().unwrap_or_else(PoisonError::into_inner);
        let block = |index: usize, results: &mut &mut [T]| {
            let spare = pool().pop();
            let mut memory = spare.unwrap_or_else(|| vec![Lane::ZERO; program.memory]);
            let (first, size) = (index * LANES, results.len() / width);
            for lane in 0..LANES {
                // Spare lanes repeat the last point.
                let point = &points[(first + lane.min(size - 1)) * dimension..];
                for (&at, &value) in program.inputs.iter().zip(point) {
                    memory[at as usize].0[lane] = value;
                }
            }
            for term in &program.terms {
                memory[term.at as usize] = term.constant.into();
            }
            let generator =
                Generator::seed_from_u64(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(index as u64));
            let mut machine = Machine { program, generator, failures: [None; LANES], objections: Lane::ZERO };
            if roughness != Roughness::None {
                rough::shake_point(&mut memory, &program.inputs);
            }
            rough::run(&mut machine, &program.ops, &mut memory, roughness);
            collect(&memory, &machine, results);
            let sum = program.terms.iter().fold(Lane::ZERO, |sum, term| sum + memory[term.at as usize]);
            pool().push(memory);
            let is_doubtful = |&lane: &usize| {
                machine.failures[lane].is_none() && (machine.objections.0[lane] > 0.0 || !sum.0[lane].is_finite())
            };
            (0..size).filter(is_doubtful).map(|lane| first + lane).collect::<Vec<usize>>()
        };
        if width == 0 {
            return results;
        }
        let doubtful = parallel::map_mut(&mut results.chunks_mut(LANES * width).collect::<Vec<_>>(), &block).concat();
        if let Some(careful) = self.careful.as_deref().filter(|_| !doubtful.is_empty()).and_then(|lazy| lazy.as_ref()) {
            let again = doubtful.iter().map(|&at| &points[at * dimension..][..dimension]).collect::<Vec<_>>().concat();
            let rows = careful.run(&again, doubtful.len(), (seed, roughness), width, collect);
            for (&at, row) in doubtful.iter().zip(rows.chunks_exact(width)) {
                results[at * width..][..width].copy_from_slice(row);
            }
        }
        results
    }
}
