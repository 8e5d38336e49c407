//! The limits that keep any input from overflowing the stack or exhausting memory.

/// Bytes of model text.
pub const MODEL_BYTES: u64 = 1 << 20;
/// Depth of brackets, blocks, prefix operators, powers and calls of the user's functions.
pub const NESTING: usize = 100;
/// Terms in a left-to-right chain such as a sum.
pub const CHAIN: usize = 10_000;
/// Bytes in a data file, and in a workbook once unpacked.
pub const FILE_BYTES: u64 = 1 << 30;
/// Bytes in a saved fit, which holds the data, the draws and the particles' histories.
pub const SAVED_BYTES: u64 = 8 << 30;
/// Bytes in a file of a PEtab problem, and the depth of its XML or YAML.
pub const MARKUP_BYTES: u64 = 100 << 20;
pub const MARKUP_DEPTH: usize = 200;
/// Elements in one array.
pub const ELEMENTS: usize = 100_000_000;
/// Cells in one line of a text table.
pub const COLUMNS: usize = 1_000_000;
/// Operations in one evaluation, with loops counted out.
pub const OPERATIONS: u64 = 1_000_000_000;
/// Bytes of a compiled model: its instructions and the constants computed from data.
pub const PROGRAM_BYTES: usize = 900 << 20;
/// Numbers that depend on parameters and are held at one time.
pub const WORKING_VALUES: usize = 6_000_000;
/// Such numbers that a gradient keeps for its way back. A model that needs more is fitted without gradients.
pub const TAPE: usize = 12_000_000;
/// Free parameters: with gradients, and without.
pub const PARAMETERS: usize = 100_000;
pub const PARAMETERS_WITHOUT_GRADIENTS: usize = 1000;
/// Free parameters above which a fit without gradients warns that it will be slow.
pub const COMFORTABLE_PARAMETERS: usize = 100;
/// Elements of the states of one ODE.
pub const ODE_STATES: usize = 1000;
/// Steps in one ODE solve, unless `max_steps` says otherwise.
pub const SOLVER_STEPS: usize = 100_000;
/// Jumps in the equations of one ODE that the data gives, whatever `max_steps` says.
pub const SOLVER_JUMPS: usize = 5_000_000;
/// Draws from one fit.
pub const DRAWS: usize = 10_000_000;
/// Numbers in one table of draws.
pub const TABLE: usize = 50_000_000;
