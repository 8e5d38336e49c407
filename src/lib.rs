//! Quick Bayesian inference: a small modelling language, ODEs included, on the VIPS++
//! optimizer.
//!
//! Fit a model written in the `.vips` language with [`fit`]:
//!
//! ```
//! let text = "
//!     data y = [2.1, 1.4, 2.9, 2.2]
//!     param mu ~ normal(0, 10)
//!     y ~ normal(mu, 1)
//! ";
//! let model = vips::Model::from_text(text, &vips::Data::new())?;
//! let fit = vips::fit(&model, &vips::Settings::default())?;
//! let mu = fit.draws().column("mu").unwrap();
//! assert!(fit.is_ok() && (mu.iter().sum::<f64>() / mu.len() as f64 - 2.14).abs() < 0.05);
//! println!("{fit}");
//! # Ok::<(), vips::Error>(())
//! ```
//!
//! | To | Use |
//! | --- | --- |
//! | fit a `.vips` model | [`Model`] and [`fit`] |
//! | predict, forecast, compare or report | [`Fit::predictions`], [`Fit::trajectories`], [`compare`], [`Fit::report`] |
//! | import a PEtab problem | [`Import`] |
//! | try a design on simulated data | [`Design`] |
//! | stop, save and resume a fit, or add a simulator's likelihood to a model's priors | [`Run`] |
//! | fit any log density, with no language | [`Optimizer`] |

#![warn(missing_docs)]
#![forbid(unsafe_code)]

mod analysis;
#[doc(hidden)]
pub mod bindings;
mod cli;
mod compile;
mod data;
mod density;
mod engine;
mod error;
mod files;
mod floats;
mod limits;
mod math;
mod model;
mod parallel;
mod petab;
mod posterior;
mod report;
mod run;
mod saved;
mod syntax;
mod text;
mod warning;

pub use analysis::{Calibration, Comparison, Predictions, Query, Simulation, Trajectories, Trial, compare};
pub use data::Data;
pub use engine::{Mixture, Optimizer, Outcome, Points, Progress, Settings, Start};
pub use error::{Error, Result};
pub use model::{Design, Model};
pub use petab::Import;
pub use posterior::Draws;
pub use report::Charts;
pub use run::{Fit, Request, Run};

/// The entry point of the `vips` binary. It is not part of the library's API.
#[doc(hidden)]
pub use cli::main as command_line;

/// Fits a model: finds its modes, learns a mixture, and corrects the mixture's draws.
///
/// A fit that cannot be trusted is still returned; see [`Fit::is_ok`].
///
/// # Errors
/// If a setting is out of range, the model has no parameter, or its density is never finite.
pub fn fit(model: &Model, settings: &Settings) -> Result<Fit> {
    let mut run = Run::new(model, settings)?;
    run.advance(|_| true)?;
    run.finish()
}
