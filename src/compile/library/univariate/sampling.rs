//! Random draws for every valid argument, where rand_distr stops short or has no such distribution.

use crate::math::{Generator, elementary, series};
use rand::RngExt;
use rand_distr::{self as random, Distribution, Open01, StandardNormal};
use std::f64::consts::PI;

/// Between these, a gamma variate with such a shape neither rounds to 0 nor loses its spread.
const PLAIN_SHAPES: std::ops::Range<f64> = 0.1..1e12;
/// A count with this variance is normal to within 1e-5 in every probability.
const VAST_VARIANCE: f64 = 1e10;

pub fn sample<D: Distribution<f64>, E>(distribution: Result<D, E>, generator: &mut Generator) -> Option<f64> {
    distribution.ok().map(|distribution| distribution.sample(generator))
}

pub fn draw_gamma(shape: f64, generator: &mut Generator) -> Option<f64> {
    sample(random::Gamma::new(shape, 1.0), generator)
}

pub fn unit(generator: &mut Generator) -> f64 {
    generator.sample(Open01)
}

pub fn draw_normal(generator: &mut Generator) -> f64 {
    generator.sample(StandardNormal)
}

/// A gamma variate is one of the next shape, times a power of a uniform one (Marsaglia and Tsang 2000).
pub fn draw_log_gamma(shape: f64, generator: &mut Generator) -> Option<f64> {
    Some((draw_gamma(shape + 1.0, generator)?.ln() + unit(generator).ln() / shape).max(f64::MIN))
}

pub fn draw_beta(a: f64, b: f64, generator: &mut Generator) -> Option<f64> {
    if PLAIN_SHAPES.contains(&a) && PLAIN_SHAPES.contains(&b) {
        return sample(random::Beta::new(a, b), generator);
    }
    Some(elementary::inv_logit(draw_log_gamma(a, generator)? - draw_log_gamma(b, generator)?))
}

pub fn draw_student(df: f64, generator: &mut Generator) -> Option<f64> {
    if PLAIN_SHAPES.contains(&(0.5 * df)) {
        return sample(random::StudentT::new(df), generator);
    }
    Some(draw_normal(generator) * (0.5 * ((0.5 * df).ln() - draw_log_gamma(0.5 * df, generator)?)).exp())
}

fn draw_vast_count(mean: f64, variance: f64, generator: &mut Generator) -> f64 {
    (mean + variance.min(f64::MAX).sqrt() * draw_normal(generator)).round()
}

pub fn draw_poisson(rate: f64, generator: &mut Generator) -> Option<f64> {
    match rate {
        0.0 => Some(0.0),
        VAST_VARIANCE.. => Some(draw_vast_count(rate, rate, generator)),
        _ => sample(random::Poisson::new(rate), generator),
    }
}

pub fn draw_binomial(n: f64, p: f64, generator: &mut Generator) -> Option<f64> {
    /// With more trials and a modest variance, the rarer outcome is a Poisson count.
    const MOST_TRIALS: f64 = 1e15;

    match n * p * (1.0 - p) {
        variance @ VAST_VARIANCE.. => Some(draw_vast_count(n * p, variance, generator)),
        _ if n < MOST_TRIALS => Some(random::Binomial::new(n as u64, p).ok()?.sample(generator) as f64),
        _ if p < 0.5 => draw_poisson(n * p, generator),
        _ => Some(n - draw_poisson(n * (1.0 - p), generator)?),
    }
}

pub fn draw_negative_binomial(ln_mean: f64, phi: f64, generator: &mut Generator) -> Option<f64> {
    draw_poisson((draw_log_gamma(phi, generator)? - phi.ln() + ln_mean).exp(), generator)
}

/// A von Mises angle about 0, by rejection from a uniform one, or from a normal one since 1 − cos x ≥ 2x²/π².
pub fn draw_turn(kappa: f64, generator: &mut Generator) -> f64 {
    loop {
        let z = if kappa < 1.0 { 0.0 } else { draw_normal(generator) };
        let angle = if kappa < 1.0 { PI * (2.0 * unit(generator) - 1.0) } else { z * 0.5 * PI / kappa.sqrt() };
        let fall = 2.0 * (0.5 * angle).sin().powi(2) * kappa - 0.5 * z * z;
        if !(angle.abs() > PI || unit(generator).ln() > -fall) {
            return angle;
        }
    }
}

/// The time for a unit diffusion to go `distance`, given that it does not first go 1 − `distance` the other way. It is
/// drawn with no such wall (Michael, Schucany and Haas 1976), and kept with the chance that the path was clear of it.
pub fn draw_passage(distance: f64, drift: f64, generator: &mut Generator) -> f64 {
    /// A start nearer to the wall changes the times by under 1e-5, and would take ever more tries.
    const FARTHEST: f64 = 0.998;

    let distance = distance.min(FARTHEST);
    loop {
        let noise = draw_normal(generator).powi(2) / (2.0 * distance);
        let short = distance / (drift + noise + noise.sqrt() * (noise + 2.0 * drift).sqrt());
        let is_long = unit(generator) > distance / (distance + drift * short);
        let time = if is_long { distance / drift / short * distance / drift } else { short };
        if !(unit(generator) > series::clear_of_wall(time, distance)) {
            return time;
        }
    }
}
