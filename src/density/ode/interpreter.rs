//! All that the solver knows of the interpreter.

use crate::density::op::Op;
use crate::density::program::Program;
use crate::math::lanes::Lane;

/// The working memory, and a way to run instructions on it.
pub struct Interpreter<'a> {
    pub program: &'a Program,
    pub memory: &'a mut [Lane],
    pub run: &'a mut dyn FnMut(&[Op], &mut [Lane]),
}

impl Interpreter<'_> {
    pub fn lent(&mut self) -> Interpreter<'_> {
        Interpreter { program: self.program, memory: self.memory, run: self.run }
    }
}
