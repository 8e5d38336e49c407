//! Saved fits and stored optimizers. docs/saved-fits.md gives the format.
//!
//! The types here are the format, and none is the engine's own: the engine may change freely, and
//! these may only gain fields that have defaults.

mod answer;
mod data;
mod fit;
mod format1;
mod mixture;
mod numbers;
mod optimizer;
mod packed;
mod progress;
mod resume;

pub use packed::{pack, unpack_design, unpack_model};

/// The format that is written, and the newest that is read.
const FORMAT: u32 = 2;
