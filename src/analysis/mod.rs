//! What a model or a fit is used for: predictions, simulations, calibration and comparison.

mod calibrate;
mod censoring;
mod compare;
mod generate;
mod pairing;
pub mod plan;
mod predict;
mod query;
mod simulate;
pub mod trajectories;
mod uniformity;

pub use calibrate::{Calibration, Trial};
pub use compare::{Comparison, compare};
pub use pairing::fingerprint;
pub use predict::{Predictions, predict};
pub use query::Query;
pub use simulate::Simulation;
pub use trajectories::Trajectories;
