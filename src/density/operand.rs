//! Where an instruction finds its arguments.

/// An array that an instruction reads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Operand {
    pub at: u32,
    /// Whether `at` is in the constants, as opposed to the working memory.
    pub constant: bool,
    /// False for one value that stands for every element.
    pub advances: bool,
}

impl Operand {
    #[inline(always)]
    pub fn element(self, index: usize) -> usize {
        self.at as usize + if self.advances { index } else { 0 }
    }
}

/// A reference to an element of an operand. A constant is spread over the lanes of `spare`.
macro_rules! fetch {
    ($operand:expr, $index:expr, $memory:expr, $constants:expr, $spare:ident) => {
        if $operand.constant {
            $spare = Lane::from($constants[$operand.element($index)]);
            &$spare
        } else {
            &$memory[$operand.element($index)]
        }
    };
}
pub(super) use fetch;
