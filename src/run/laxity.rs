//! Loosens the ODE solver through a long correction, as far as the posterior cannot feel it.
//!
//! That takes many more values than it gives draws. The draws are solved again as usual, and the check of the
//! solver is of the looser values.

use super::Run;
use crate::math::{Generator, stats};
use rand::SeedableRng;

/// The factors on the tolerance that are tried, in turn.
const LAXITIES: [f64; 4] = [1000.0, 300.0, 100.0, 20.0];
/// Draws of the mixture. The better half judge, since errors matter more far from the data, where no draw is kept.
const DRAWS: usize = 96;
/// The root mean square by which their log densities may move: a third of what the check allows.
const UNFELT: f64 = 0.01;

impl Run {
    /// Whether the values now asked for may be loosened.
    pub(super) fn is_loosened(&self) -> bool {
        let is_first_try = self.model.strictness() == 0 && !self.has_simulator();
        is_first_try && self.optimizer.is_correcting_at_length() && !self.model.layout().ode_sites.is_empty()
    }

    /// The factor for them. It depends only on the mixture, so a resumed fit finds the same.
    pub(super) fn laxity(&self) -> f64 {
        if !self.is_loosened() {
            return 1.0;
        } else if let Some(found) = self.laxity {
            return found;
        }
        let draws = self.optimizer.mixture().draw(DRAWS, &mut Generator::seed_from_u64(self.settings().seed));
        let usual: Vec<f64> = self.model.totals(draws.as_slice()).iter().map(|own| own.log_density()).collect();
        let better: Vec<usize> = stats::order(&usual).into_iter().skip(DRAWS / 2).collect();
        for laxity in LAXITIES {
            let lax = self.model.lax_totals(draws.select(&better).as_slice(), laxity);
            let squares: Vec<f64> = lax.iter().zip(&better).map(|(own, &at)| (own.value - usual[at]).powi(2)).collect();
            match stats::mean(&squares).sqrt() {
                // A closed form has no tolerance.
                0.0 => break,
                ..UNFELT => return laxity,
                _ => {}
            }
        }
        1.0
    }
}
