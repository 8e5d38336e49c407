//! Bridge sampling (Meng and Wong 1996): an integral, from draws of the integrand and of a known density.

use super::{elementary, simd, stats};

/// The iteration ends at a change far below any sampling error, or after many more steps than it needs when the two
/// sides overlap.
const MAX_ITERATIONS: usize = 100;
const CONVERGED: f64 = 1e-5;
/// The largest change in nats at one iteration, since from a poor start one side's sum may be zero.
const MAX_CHANGE: f64 = 20.0;

simd! {
    fn shares(gaps: &[f64], level: f64, sign: f64) -> Vec<f64> {
        let mut shares = gaps.to_vec();
        for share in &mut shares {
            *share = elementary::inv_logit(sign * (*share - level));
        }
        shares
    }
}

/// The log integral, from the log ratio of the integrand to the known density at draws of each, and a first guess.
/// Then the variance that each side adds to it, if its draws are independent.
pub fn estimate(at_own: &[f64], at_known: &[f64], guess: f64) -> (f64, [f64; 2]) {
    let balance = (at_own.len() as f64 / at_known.len() as f64).ln();
    let (mut log_integral, mut variances) = (guess, [f64::INFINITY; 2]);
    for _ in 0..MAX_ITERATIONS {
        let sides = [shares(at_own, log_integral - balance, -1.0), shares(at_known, log_integral - balance, 1.0)];
        let change = (sides[1].iter().sum::<f64>() / sides[0].iter().sum::<f64>()).ln().clamp(-MAX_CHANGE, MAX_CHANGE);
        variances = sides.map(|side| stats::variance(&side) / (stats::mean(&side).powi(2) * side.len() as f64));
        log_integral += change;
        if !(change.abs() > CONVERGED) {
            break;
        }
    }
    (log_integral, variances)
}
