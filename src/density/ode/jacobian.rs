//! The slopes of an ODE's rates by its states: where they are, and how they are worked out.

use super::arithmetic::Step;
use crate::density::op::Op;
use crate::math::lanes::Lane;
use crate::math::sparse::Pattern;

pub struct Jacobian {
    pub pattern: Pattern,
    /// For each state, the rates that it bears on, and their places in the pattern.
    pub columns: Vec<Vec<(usize, usize)>>,
    /// `None` where the equations have something that only differences can measure.
    pub formulas: Option<Formulas>,
    /// Whether they show the rates to be linear in the states.
    pub is_linear: bool,
}

/// A program with a memory of its own, which begins with the states and the time.
pub struct Formulas {
    pub memory: usize,
    /// The addresses that start as a number, or as what an address of the solve's memory holds.
    pub numbers: Vec<(usize, f64)>,
    pub copies: Vec<(usize, usize)>,
    /// What is run once in a solve, and at each step.
    pub setup: Vec<Op>,
    pub body: Vec<Op>,
    pub steps: Vec<Step>,
    pub results: Vec<Entry>,
}

/// One slope: whose it is, by which state, its address, and its place in the pattern.
#[derive(Clone, Copy)]
pub struct Entry {
    pub row: usize,
    pub column: usize,
    pub at: usize,
    pub place: usize,
}

impl Formulas {
    /// Fills their memory with all that does not change within a solve, from the solve's own.
    pub fn prepare(&self, outer: &[Lane], run: &mut dyn FnMut(&[Op], &mut [Lane]), memory: &mut Vec<Lane>) {
        memory.clear();
        memory.resize(self.memory, Lane::ZERO);
        self.numbers.iter().for_each(|&(at, number)| memory[at] = number.into());
        self.copies.iter().for_each(|&(at, from)| memory[at] = outer[from]);
        run(&self.setup, memory);
    }
}
