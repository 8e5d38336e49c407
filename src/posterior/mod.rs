//! What is made from draws: tables, summaries and cross-validation.

mod draws;
pub mod legend;
pub mod loo;
pub mod summary;

pub use draws::Draws;
