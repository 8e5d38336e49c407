//! Observations that are known only to lie above or below their values.

use super::Lowering;
use super::law::{Kept, fits};
use crate::compile::array::{Array, Numbers};
use crate::compile::library::distribution::{Bounds, Distribution};
use crate::compile::missing;
use crate::compile::value::Arg;
use crate::syntax::Checked;
use crate::syntax::ast::Expr;

/// Elements of an observation that are censored alike.
pub struct Group {
    /// Their positions, unless they are all.
    pub positions: Kept,
    pub len: usize,
    /// Whether the true values lie above or below, if they are not exact.
    pub is_above: Option<bool>,
}

impl Group {
    pub fn of(&self, array: &Array) -> Array {
        self.positions.as_ref().map_or_else(|| array.clone(), |own| array.gather(own))
    }
}

/// The groups of `len` elements that have these flags.
pub fn groups(flags: &Array, len: usize) -> Vec<Group> {
    let group = |(flag, is_above): (f64, Option<bool>)| {
        if flags.len() == 1 {
            return (flags.known_at(0) == Some(flag)).then_some(Group { positions: None, len, is_above });
        }
        let positions: Vec<f64> = (0..len).filter(|&at| flags.known_at(at) == Some(flag)).map(|at| at as f64).collect();
        Some(Group { len: positions.len(), positions: Some(Numbers::new(positions)), is_above })
            .filter(|own| own.len > 0)
    };
    [(0.0, None), (1.0, Some(true)), (-1.0, Some(false))].into_iter().filter_map(group).collect()
}

impl<'a> Lowering<'a> {
    /// The flags of a `censored` clause, for the elements that are kept.
    pub(super) fn censoring(&mut self, written: &'a Expr, variate: &Arg<'a>, kept: &Kept) -> Checked<Array> {
        let flags = self.arg(written)?;
        fits(variate, [&flags])?;
        let all = flags.data("what is censored")?;
        let is_wrong = |&at: &usize| ![0.0, 1.0, -1.0].contains(&all[at % all.len()]);
        let wrong = match kept {
            Some(kept) => kept.iter().map(|&at| at as usize).find(is_wrong),
            None => (0..all.len()).find(is_wrong),
        };
        match (wrong, self.context.variable_of(&flags).and_then(|own| own.labels()?.names.first())) {
            (_, Some(label)) => Err(flags
                .span
                .error(format!("`{}` is text, but `censored` needs 0, 1 or -1", flags.text()))
                .help(format!(
                    "test for a label, as in `censored {} == \"{}\"`",
                    flags.text(),
                    crate::text::excerpt(label)
                ))),
            (Some(at), _) => Err(match missing::origin(all[at % all.len()]) {
                Some(cell) => self.context.missing(cell, flags.span),
                None => flags.span.error(format!("{}, but `censored` needs 0, 1 or -1", flags.element_is(at))).help(
                    "0 is exact, 1 means that the true value is above the one given, and -1 that it is at most that",
                ),
            }),
            _ => Ok(kept.as_ref().map_or(flags.array.clone(), |kept| flags.array.gather(kept))),
        }
    }

    /// Terms of the log likelihood of one group, where no rule is broken.
    pub(super) fn group_terms(
        &mut self,
        group: &Group,
        distribution: &Distribution,
        x: &Array,
        bounds: Option<&Bounds>,
    ) -> Vec<Array> {
        let distribution =
            group.positions.as_ref().map_or_else(|| distribution.clone(), |own| distribution.gather(own));
        let (x, bounds) = (group.of(x), bounds.map(|bounds| bounds.each_ref().map(|bound| group.of(bound))));
        let mut terms = match group.is_above {
            None => distribution.terms(&mut self.emitter, &x),
            Some(upper) => vec![distribution.log_tail_within(&mut self.emitter, &x, upper, bounds.as_ref())],
        };
        terms.extend(bounds.map(|bounds| -self.truncated_mass(&distribution, &bounds)));
        terms
    }

    /// The log likelihood of each element.
    pub(super) fn pointwise(
        &mut self,
        groups: &[Group],
        distribution: &Distribution,
        x: &Array,
        bounds: Option<&Bounds>,
    ) -> Array {
        let of_group = |group: &Group| {
            let terms = self.group_terms(group, distribution, x, bounds);
            (terms.into_iter().sum::<Array>(), group.len)
        };
        let parts: Vec<(Array, usize)> = groups.iter().map(of_group).collect();
        let order: Vec<f64> =
            groups.iter().flat_map(|group| group.positions.iter().flat_map(|own| own.iter().copied())).collect();
        let joined = self.emitter.join(&parts);
        if groups.len() > 1 { joined.pick(crate::math::stats::order(&order)) } else { joined }
    }
}
