//! What a model or a fit is used for: predictions, simulations, calibration and comparison.

mod calibrate;
mod censoring;
mod compare;
mod expressions;
mod generate;
mod pairing;
pub mod plan;
mod predict;
mod predictions;
mod query;
mod replay;
mod simulate;
pub mod trajectories;
mod uniformity;

pub use calibrate::{Calibration, Trial};
pub use compare::{Comparison, are_comparable, compare};
pub use expressions::statistics_of;
pub use pairing::fingerprint;
pub use predict::predict;
pub use predictions::Predictions;
pub use query::Query;
pub use simulate::Simulation;
pub use trajectories::Trajectories;
