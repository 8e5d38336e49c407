//! Random draws, within any bounds.

use super::{Bounds, Distribution, INFINITY, unbounded};
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::library::univariate::{UNIFORM, Univariate};
use crate::compile::library::weights::Weights;
use crate::density::op::InPlace;
use crate::density::primitive::Primitive::LogAddExp;
use crate::density::program::Sampler;
use crate::math::Generator;
use rand::RngExt;

/// Draws that may fall outside the bounds before the far slower bisection takes over.
const MOST_REJECTIONS: usize = 50;

impl Distribution {
    /// `len` draws between two bounds.
    pub fn draw(&self, emitter: &mut Emitter, bounds: &Bounds, len: usize) -> Array {
        let draws = match self {
            Distribution::Plain { family, arguments, .. } => {
                emitter.draw(*family, &[&arguments[..], bounds].concat(), len)
            }
            Distribution::Mixture { weights: Weights::Table { chances, are_logs, rows: 1, .. }, parts }
                if self.is_categorical() && bounds[0].is(-INFINITY) && bounds[1].is(INFINITY) =>
            {
                let chances = if *are_logs { chances.exp() } else { chances.clone() };
                let (running, chance) =
                    (emitter.rewritten(InPlace::CumulativeSum, &chances, parts.len()), uniform_draws(emitter, len));
                (0..parts.len() - 1)
                    .fold(Array::from(1.0), |code, k| emitter.bounded(code + chance.above(running.element(k))))
            }
            Distribution::Mixture { weights, parts } => {
                // Each part in turn takes over, with its share of the mass so far.
                let (mut draws, mut total) = (Array::from(f64::NAN), Array::from(-INFINITY));
                for (k, part) in parts.iter().enumerate() {
                    let mass = weights.ln_of(k) + part.log_mass(emitter, bounds);
                    total = emitter.settled(total.with(LogAddExp, &mass));
                    let takes_over = uniform_draws(emitter, len).below((mass - &total).exp());
                    let chosen = takes_over.select(part.draw(emitter, bounds, len), draws);
                    draws = emitter.bounded(chosen);
                }
                draws
            }
        };
        self.where_valid(emitter, draws)
    }
}

/// `len` draws from a family, untruncated.
pub fn draws(emitter: &mut Emitter, family: &'static Univariate, arguments: &[Array], len: usize) -> Array {
    emitter.draw(family, &[arguments, &unbounded()].concat(), len)
}

fn uniform_draws(emitter: &mut Emitter, len: usize) -> Array {
    draws(emitter, &UNIFORM, &[0.0.into(), 1.0.into()], len)
}

impl Sampler for Univariate {
    fn draw(&'static self, arguments: &[f64], generator: &mut Generator) -> f64 {
        let &[ref arguments @ .., low, high] = arguments else { return f64::NAN };
        if !(low <= high) || arguments.iter().any(|argument| argument.is_nan()) {
            return f64::NAN;
        }
        for _ in 0..MOST_REJECTIONS {
            match (self.draw)(arguments, generator) {
                Some(x) if x < low || x > high => {}
                found => return found.map_or(f64::NAN, |x| x.clamp(f64::MIN, f64::MAX)),
            }
        }
        let arguments = arguments.iter().map(|&argument| argument.into()).collect();
        invert(&Distribution::Plain { family: self, domains: &[], arguments }, low, high, generator.random())
    }
}

/// The quantile of a truncated distribution by bisection, for bounds too far out for rejection.
fn invert(distribution: &Distribution, low: f64, high: f64, share: f64) -> f64 {
    let emitter = &mut Emitter::default();
    let mut mass_up_to =
        |x: f64| distribution.log_mass(emitter, &[low.into(), x.into()]).known_at(0).unwrap_or(f64::NAN);
    let goal = mass_up_to(high) + share.ln();
    if !goal.is_finite() {
        return f64::NAN;
    }
    // Floats in order as integers, so that 64 halvings reach any of them.
    let ordered = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let float = |rank: i64| f64::from_bits(ordered(rank) as u64);
    let (mut short, mut enough) = (ordered(low.to_bits() as i64) - 1, ordered(high.to_bits() as i64));
    while short + 1 < enough {
        let middle = short.midpoint(enough);
        *(if mass_up_to(float(middle)) >= goal { &mut enough } else { &mut short }) = middle;
    }
    float(enough)
}
