//! How far an observation lies from what its distribution expects, on a scale where the density is about normal.

use super::distribution::Distribution;
use super::guide::{Form, Guide};
use super::univariate::*;
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::density::primitive::Primitive::*;

impl Distribution {
    /// A signed number whose half square is about what the log density at `x` lacks of its greatest. `None` for a
    /// family that has no such number.
    pub fn residual(&self, emitter: &mut Emitter, x: &Array) -> Option<Array> {
        let Some(Guide { location, scale, form }) = Guide::of(self) else { return self.residual_of_count(x) };
        let placed = match form {
            Form::Through(InvLogit) => (x / (1.0 - x)).ln(),
            Form::Standard(_) if !self.is_of_logs() => x.clone(),
            _ => x.ln(),
        };
        let z = (placed - location) / scale;
        let Form::Standard(standard) = form else { return Some(z) };
        // Heavy tails make a far observation count for less.
        let [top, own] = [&0.0.into(), &z].map(|z| standard.terms(emitter, z));
        let lack: Array = top.into_iter().zip(own).map(|(top, own)| top - own).sum();
        Some((lack * 2.0).with(Max, 0.0).apply(Sqrt) * z.apply(Sign))
    }

    /// By the transforms that make a count's variance even (Anscombe 1948).
    fn residual_of_count(&self, x: &Array) -> Option<Array> {
        let Distribution::Plain { family, arguments: a, .. } = self else { return None };
        let is = |others: &[&Univariate]| others.iter().any(|other| std::ptr::eq(*family, *other));
        let mean = if is(&[&POISSON_LOG, &NEG_BINOMIAL_2_LOG]) { a[0].exp() } else { a.first()?.clone() };
        let gap = |even: &dyn Fn(&Array) -> Array, mean: &Array| (even(x) - even(mean)) * 2.0;
        if is(&[&POISSON, &POISSON_LOG]) {
            Some(gap(&|count| count.apply(Sqrt), &mean))
        } else if is(&[&NEG_BINOMIAL_2, &NEG_BINOMIAL_2_LOG]) {
            Some(gap(&|count| (count.apply(Sqrt) + (count + &a[1]).apply(Sqrt)).ln(), &mean) * a[1].apply(Sqrt))
        } else if is(&[&BINOMIAL, &BINOMIAL_LOGIT]) {
            let chance = if is(&[&BINOMIAL]) { a[1].clone() } else { a[1].apply(InvLogit) };
            let angle = |count: &Array| count.apply(Sqrt).with(Atan2, (&a[0] - count).apply(Sqrt));
            Some(gap(&angle, &(chance * &a[0])) * a[0].apply(Sqrt))
        } else {
            None
        }
    }
}
