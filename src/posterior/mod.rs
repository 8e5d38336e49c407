//! What is made from draws: tables, summaries, predictions and comparisons.

mod draws;
pub mod loo;
pub mod predict;
pub mod summary;

pub use draws::Draws;
