//! Bounds that keep the arithmetic of correcting finite. No real posterior comes near them.

/// A log weight or squared distance past this has overflowed. It leaves room for sums below the largest float.
pub const HUGE: f64 = 1e300;
/// The floor on a divisor that may be zero, just above the smallest normal float.
pub const TINY: f64 = 1e-300;
/// The largest coordinate of a proposed point, so that its square is finite.
pub const MAX_COORDINATE: f64 = 1e150;
/// A particle this far out is running away, and is stopped well before `MAX_COORDINATE` holds it.
pub const RUNAWAY: f64 = 1e100;
/// The largest scale of a draw from the t, whose χ² divisor may be zero.
pub const MAX_LATENT_SCALE: f64 = 1e30;

/// log p − log q, or −∞ where that has overflowed or is NaN.
pub fn gap(value: f64, log_density: f64) -> f64 {
    Some(value - log_density).filter(|gap| gap.abs() < HUGE).unwrap_or(f64::NEG_INFINITY)
}
