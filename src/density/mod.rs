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
use std::sync::{Mutex, PoisonError};

/// A program, with the scratch memory that its workers reuse.
pub struct Evaluator {
    pub program: Program,
    scratch: Mutex<Vec<Vec<Lane>>>,
}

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
        Evaluator { program, scratch: Mutex::default() }
    }

    /// The sum of the program's terms at each of `count` points, given one after another.
    pub fn totals(&self, points: &[f64], count: usize) -> Vec<Total> {
        let terms = &self.program.terms;
        self.run(points, count, (0, Roughness::None), 1, |memory, machine, totals: &mut [Total]| {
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
        self.read(&self.program.outputs, points, count, (seed, Roughness::None))
    }

    /// The program's terms, a row for each point.
    pub fn terms(&self, points: &[f64], count: usize, roughness: Roughness) -> Vec<f64> {
        let addresses: Vec<u32> = self.program.terms.iter().map(|term| term.at).collect();
        self.read(&addresses, points, count, (0, roughness))
    }

    fn read(&self, addresses: &[u32], points: &[f64], count: usize, manner: (u64, Roughness)) -> Vec<f64> {
        self.run(points, count, manner, addresses.len(), |memory, _, rows: &mut [f64]| {
            for (lane, row) in rows.chunks_exact_mut(addresses.len()).enumerate() {
                for (value, &at) in row.iter_mut().zip(addresses) {
                    *value = memory[at as usize].0[lane];
                }
            }
        })
    }

    /// Runs each block, and has `collect` write `width` results for each of its points.
    fn run<T: Clone + Default + Send>(
        &self,
        points: &[f64],
        count: usize,
        (seed, roughness): (u64, Roughness),
        width: usize,
        collect: impl Fn(&[Lane], &Machine, &mut [T]) + Sync,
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
            let mut machine = Machine { program, generator, failures: [None; LANES] };
            if roughness != Roughness::None {
                rough::shake_point(&mut memory, &program.inputs);
            }
            rough::run(&mut machine, &program.ops, &mut memory, roughness);
            collect(&memory, &machine, results);
            pool().push(memory);
        };
        if width > 0 {
            parallel::map_mut(&mut results.chunks_mut(LANES * width).collect::<Vec<_>>(), &block);
        }
        results
    }
}
