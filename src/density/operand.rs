//! Where an instruction finds its arguments.

use crate::math::lanes::Lane;

/// An array that an instruction reads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Operand {
    pub at: u32,
    /// Whether `at` is in the constants, as opposed to the working memory.
    pub constant: bool,
    /// False for one value that stands for every element.
    pub advances: bool,
    /// Whether its elements are picked by positions, which are the constants from `picks` on. Only maps and folds
    /// have such operands.
    pub is_picked: bool,
    pub picks: u32,
}

/// A position that is held as a float. This is quicker than a cast, which must allow for any number.
#[inline(always)]
pub fn position(value: f64) -> usize {
    const TWO_52: f64 = 4_503_599_627_370_496.0;
    (value + TWO_52).to_bits() as u32 as usize
}

impl Operand {
    /// Working memory from an address on.
    pub fn run_from(at: u32) -> Operand {
        Operand { at, advances: true, ..Operand::default() }
    }

    /// Where an element is, unless it is picked.
    #[inline(always)]
    pub fn element(self, index: usize) -> usize {
        debug_assert!(!self.is_picked);
        self.at as usize + if self.advances { index } else { 0 }
    }

    /// The same for any operand.
    #[inline(always)]
    pub fn address(self, index: usize, constants: &[f64]) -> usize {
        match self.is_picked {
            true => self.at as usize + position(constants[self.picks as usize + index]),
            false => self.element(index),
        }
    }

    /// An element. A constant is spread over the lanes.
    #[inline(always)]
    pub fn fetch(self, index: usize, memory: &[Lane], constants: &[f64]) -> Lane {
        if self.constant { constants[self.element(index)].into() } else { memory[self.address(index, constants)] }
    }
}
