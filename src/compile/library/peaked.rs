//! Densities whose terms are far larger than their sum, written about their peak so that nothing large cancels.
//!
//! Each is a ratio of Poisson probabilities, with counts that need not be whole (Loader, "Fast and Accurate
//! Computation of Binomial Probabilities", 2000).

use crate::compile::array::Array;
use crate::density::primitive::Primitive::*;
use crate::math::stats;

/// Counts or shapes that add up to less than this lose under 1e-7 in the textbook formulas, which are quicker.
const MODEST: f64 = 1e7;

/// Whether the data says that the textbook formula will do.
pub fn is_modest(counts: &Array) -> bool {
    counts.known().is_some_and(|counts| counts.iter().filter(|count| **count > 0.0).sum::<f64>() < MODEST)
}

/// A positive number with its logarithm, which holds where the number underflows.
pub struct Factor {
    pub value: Array,
    pub ln: Array,
}

impl Factor {
    pub fn of(value: &Array) -> Factor {
        Factor { value: value.clone(), ln: crate::compile::tails::ln(value) }
    }

    pub fn from_ln(ln: &Array) -> Factor {
        Factor { value: ln.exp(), ln: ln.clone() }
    }
}

/// Terms of k ln m − m − ln Γ(k + 1), where the mean m is `scale` × `y`.
pub fn poisson(k: &Array, scale: &Factor, y: &Factor) -> Vec<Array> {
    let deviance = |k: &Array, mean: Array, ln_mean: Array| Array::map(Deviance, &[k, &(mean - k), &ln_mean]);
    let peak = k.apply(LogPoissonPeak);
    let Some(rows @ [_, _, ..]) = y.value.known().filter(|_| k.len() == 1 && scale.value.len() == 1) else {
        return vec![-deviance(k, &scale.value * &y.value, &scale.ln + &y.ln), peak];
    };
    // About the rows' mean, each term is a scalar times data. So their sum costs nothing for each row.
    let centre = stats::mean(&rows.iter().copied().filter(|y| y.is_normal() && *y > 0.0).collect::<Vec<f64>>());
    let centre = if centre.is_normal() { centre } else { 1.0 };
    let (mean, offsets) = (&scale.value * centre, (&y.value - centre) / centre);
    let spread = Array::map(Deviance, &[&1.0.into(), &offsets, &(&y.ln - centre.ln())]);
    vec![-(k * spread), (k - &mean) * offsets, -deviance(k, mean, &scale.ln + centre.ln()), peak]
}

/// Terms of the log probability of `counts` among two outcomes whose log chances are given.
pub fn binomial(counts: [&Array; 2], ln_chances: [&Array; 2]) -> Vec<Array> {
    let total = Factor::of(&(counts[0] + counts[1]));
    let sides = [0, 1].map(|side| poisson(counts[side], &total, &Factor::from_ln(ln_chances[side])));
    [sides.concat(), vec![-total.value.apply(LogPoissonPeak)]].concat()
}
