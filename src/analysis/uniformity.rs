//! Whether some ranks are uniform.
//!
//! Fits go wrong by being off centre or of the wrong width, which the mean and the squares of the ranks' normal scores
//! show best, and whose tails are known exactly. Kolmogorov's test is there for any other shape.

use crate::math::{special, stats};

/// The chance of ranks at least this far from uniform, by any of the three tests. They lie between 0 and 1.
pub fn p_value(ranks: &[f64]) -> f64 {
    let (count, scores) =
        (ranks.len() as f64, ranks.iter().copied().map(special::normal_quantile).collect::<Vec<f64>>());
    let centre = 2.0 * special::ln_phi(-(stats::mean(&scores) * count.sqrt()).abs()).exp();
    let (below, above) = special::ln_gamma_tails(0.5 * count, 0.5 * stats::dot(&scores, &scores));
    let width = 2.0 * below.min(above).exp();
    let sorted = stats::sorted(ranks.iter().copied());
    let gap = (0..).zip(sorted).map(|(at, rank)| (rank - f64::from(at) / count).max(f64::from(at + 1) / count - rank));
    // The bound of Dvoretzky, Kiefer and Wolfowitz.
    let shape = 2.0 * (-2.0 * count * gap.fold(0.0, f64::max).powi(2)).exp();
    // Šidák's correction for the least of three: 1 − (1 − p)³.
    -(3.0 * (-centre.min(width).min(shape).min(1.0)).ln_1p()).exp_m1()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::standard_normals;
    use crate::math::Generator;
    use rand::SeedableRng;

    /// How often 100 ranks fail at 1%, if the truth lies at `shift + scale * z` of the fit's standard deviations.
    fn alarms(shift: f64, scale: f64) -> f64 {
        let generator = &mut Generator::seed_from_u64(1);
        let mut ranks = || {
            standard_normals(100, generator)
                .iter()
                .map(|z| special::ln_phi(shift + scale * z).exp())
                .collect::<Vec<f64>>()
        };
        (0..1000).filter(|_| p_value(&ranks()) < 0.01).count() as f64 / 1000.0
    }

    #[test]
    fn right_fits_pass_and_wrong_ones_fail() {
        assert!((0.002..0.018).contains(&alarms(0.0, 1.0)));
        assert!(alarms(0.5, 1.0) > 0.95 && alarms(0.0, 1.5) > 0.95 && alarms(0.0, 0.65) > 0.95);
    }
}
