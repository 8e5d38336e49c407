//! Sums of terms over rows, as a log density is.
//!
//! Data that multiplies a term becomes its weight. Rows that are then alike are summed once, with their weights added
//! up. Squares about data need only its mean and its scatter, so they are alike whatever that data is.

use super::array::Array;
use super::emit::Emitter;
use super::memory::View;
use super::repeats::{self, Repeats, Rewritten};
use crate::density::op::{Fold, Kind, Summand};
use crate::density::primitive::Primitive::*;
use crate::math::stats;

/// The shortest sum that goes into its term a tile at a time.
const LONG_SUM: usize = 150;

/// A term of the log density, with where the branches around it are taken.
pub struct Sink {
    pub term: View,
    pub mask: Option<Array>,
}

/// `scale` × Σ `weight` × summand(`argument`, `number`). The weights and numbers are data.
struct Term {
    scale: Array,
    weight: Array,
    summand: Summand,
    argument: Array,
    number: Array,
    /// What multiplies a gap before it is squared.
    factor: Array,
}

/// `scale` times a fold.
pub struct Folded {
    pub scale: Array,
    pub how: Fold,
    pub operands: Vec<Array>,
}

/// Takes scalar factors out of a term, so that they are applied once to its sum.
fn factored(term: &Array, is_taken: fn(&Array) -> bool) -> (Array, Array) {
    let (scale, rest) = match term.as_map() {
        _ if term.len() == 1 => return (1.0.into(), term.clone()),
        Some((Negate, [rest])) => ((-1.0).into(), rest),
        Some((Multiply, [scale, rest] | [rest, scale])) if scale.len() == 1 && is_taken(scale) => (scale.clone(), rest),
        _ => return (1.0.into(), term.clone()),
    };
    let (inner, rest) = factored(rest, is_taken);
    (scale * inner, rest)
}

/// Whether it is data whose products with like data neither overflow nor underflow.
fn is_moderate(array: &Array) -> bool {
    const LARGEST: f64 = 1e60;
    array.all(|own| own == 0.0 || (1.0 / LARGEST..LARGEST).contains(&own.abs()))
}

fn is_weight(array: &Array) -> bool {
    is_moderate(array) && array.all(|own| own > 0.0)
}

/// A formula as the gap between another and some data, up to its sign.
fn gap(array: &Array) -> Option<(Array, Array)> {
    match array.as_map()? {
        (Subtract, [data, own] | [own, data]) if is_moderate(data) => Some((own.clone(), data.clone())),
        (MinusProduct | ProductMinus, [a, b, data]) if is_moderate(data) => Some((a * b, data.clone())),
        _ => None,
    }
}

impl Term {
    fn plain(scale: Array, argument: Array) -> Term {
        Term { scale, weight: 1.0.into(), summand: Summand::Plain, argument, number: 0.0.into(), factor: 1.0.into() }
    }

    fn of(scale: Array, rest: Array) -> Term {
        let (weight, rest) = match rest.as_map() {
            Some((Weigh, [weight, rest])) if is_moderate(weight) && weight.all(|own| own >= 0.0) => (weight, rest),
            Some((Multiply, [weight, rest] | [rest, weight])) if is_weight(weight) => (weight, rest),
            _ => (&1.0.into(), &rest),
        };
        let (inner, rest) = factored(rest, is_moderate);
        let plain = Term { weight: weight.clone(), ..Term::plain(scale * inner, rest.clone()) };
        match rest.as_map() {
            Some((Square, [root])) => Term { summand: Summand::Square, argument: root.clone(), ..plain }.about_data(),
            Some((Log, [argument])) => Term { summand: Summand::Log, argument: argument.clone(), ..plain },
            Some((Log1pExp, [argument])) => {
                let (number, argument) = match argument.as_map() {
                    Some((Multiply, [data, own] | [own, data])) if data.all(f64::is_normal) => (data.clone(), own),
                    Some((Negate, [own])) => ((-1.0).into(), own),
                    _ => (1.0.into(), argument),
                };
                Term { summand: Summand::Log1pExp, argument: argument.clone(), number, ..plain }
            }
            _ => plain,
        }
    }

    /// A square with the data taken out of its root.
    fn about_data(self) -> Term {
        if let Some((argument, number)) = gap(&self.argument) {
            return Term { argument, number, ..self };
        }
        let Some((Multiply, [a, b])) = self.argument.as_map() else { return self };
        for (own, factor) in [(a, b), (b, a)] {
            if factor.known().is_some() && is_weight(&(&self.weight * factor.square())) {
                return Term { weight: &self.weight * factor.square(), argument: own.clone(), ..self }.about_data();
            } else if let Some((argument, number)) = gap(own).filter(|_| factor.known().is_none()) {
                return Term { argument, number, factor: factor.clone(), ..self };
            }
        }
        self
    }

    fn repeats(&self, len: usize) -> Option<Repeats> {
        let number = if self.summand == Summand::Square { &self.factor } else { &self.number };
        Repeats::of(&[&self.argument, number], len)
    }

    /// The terms with the same sum that have a row for each kind, in some order.
    fn merged(&self, repeats: &Repeats, order: &[usize], done: &mut Rewritten) -> Vec<Term> {
        let [weight, number] = [&self.weight, &self.number].map(|own| |row: usize| own.known_at(row).unwrap_or(0.0));
        // Offsets from each kind's heaviest row lose no digits that count, and equal numbers have no scatter.
        let mut leaders = repeats.firsts.clone();
        for (row, &kind) in repeats.kinds.iter().enumerate() {
            leaders[kind] = if weight(row) > weight(leaders[kind]) { row } else { leaders[kind] };
        }
        let leading =
            |rows: &[usize]| repeats::positions(&order.iter().map(|&kind| rows[kind]).collect::<Vec<usize>>());
        let rows = leading(&repeats.firsts);
        let ordered = |of_kinds: &[f64]| Array::data(order.iter().map(|&kind| of_kinds[kind]).collect::<Vec<f64>>());
        let offset = |row: usize| number(row) - number(leaders[repeats.kinds[row]]);
        let (weights, mut shifts) = (repeats.sums(weight), repeats.sums(|row| weight(row) * offset(row)));
        shifts
            .iter_mut()
            .zip(&weights)
            .filter(|(_, weight)| **weight > 0.0)
            .for_each(|(shift, weight)| *shift /= weight);
        let scatters = repeats.sums(|row| weight(row) * (offset(row) - shifts[repeats.kinds[row]]).powi(2));
        let [argument, factor] = [&self.argument, &self.factor].map(|own| repeats::picked(own, &rows, done));
        let scatter = Term {
            weight: ordered(&scatters),
            summand: Summand::Square,
            ..Term::plain(self.scale.clone(), factor.clone())
        };
        let (scale, number) = (self.scale.clone(), self.number.gather(&leading(&leaders)) + ordered(&shifts));
        let own = Term { scale, weight: ordered(&weights), summand: self.summand, argument, number, factor };
        [own, scatter].into_iter().filter(|term| !term.weight.all(|weight| weight == 0.0)).collect()
    }

    fn folded(self) -> Folded {
        let Term { scale, weight, summand, argument, number, factor } = self;
        let (how, operands) = match argument.as_map() {
            _ if !factor.is(1.0) => (Fold::Weighed(summand), vec![(argument - number) * factor, weight, 0.0.into()]),
            _ if summand != Summand::Plain || !weight.is(1.0) => {
                (Fold::Weighed(summand), vec![argument, weight, number])
            }
            Some((Square, [a])) => (Fold::SumProducts, vec![a.clone(), a.clone()]),
            Some((Multiply, [a, b] | [b, a])) if a.known().is_none() => (Fold::SumProducts, vec![a.clone(), b.clone()]),
            _ => (Fold::Sum, vec![argument]),
        };
        Folded { scale, how, operands }
    }
}

/// Terms in groups that have the same rows, each with their count.
fn grouped(terms: Vec<Term>, len: usize) -> Vec<(Vec<Term>, usize)> {
    let mut groups: Vec<(Option<Repeats>, Vec<Term>)> = Vec::new();
    for term in terms {
        let repeats = term.repeats(len);
        match groups.iter_mut().find(|(own, _)| *own == repeats) {
            Some((_, terms)) => terms.push(term),
            None => groups.push((repeats, vec![term])),
        }
    }
    let merged = |(repeats, terms): (Option<Repeats>, Vec<Term>)| {
        let Some(repeats) = repeats else { return (terms, len) };
        // Neighbours of one weight share a logarithm.
        let logarithm = terms.iter().find(|term| matches!(term.summand, Summand::Log | Summand::Log1pExp));
        let order =
            stats::order(&repeats.sums(|row| logarithm.and_then(|term| term.weight.known_at(row)).unwrap_or(0.0)));
        let done = &mut Rewritten::new();
        (terms.iter().flat_map(|term| term.merged(&repeats, &order, done)).collect(), order.len())
    };
    groups.into_iter().map(merged).collect()
}

impl Emitter {
    /// Adds a scalar to a term of the log density.
    pub fn score(&mut self, amount: &Array, sink: &Sink) {
        let amount = self.store(&sink.mask.as_ref().map_or(amount.clone(), |mask| mask.select(amount, 0.0)), 1);
        self.push(Kind::Score, 1, sink.term.at(), &[amount.operand()]);
    }

    /// The sum of every term over `len` elements. Any part of it may go straight into the `sink` instead.
    pub fn sum_terms(&mut self, terms: &[Array], len: usize, sink: Option<&Sink>) -> Array {
        let (mut sum, mut varying) = (Array::Scalar(0.0), Vec::new());
        for term in terms.iter().filter(|_| len > 0) {
            let (scale, rest) = factored(term, |_| true);
            match rest.known() {
                _ if rest.len() == 1 => sum = self.bounded(sum + scale * rest * len as f64),
                Some(values) => sum = self.bounded(sum + scale * values.iter().sum::<f64>()),
                // The equations of an ODE are read again, and are best left plain for that.
                None if self.solve.is_some() => varying.push(Term::plain(scale, rest)),
                None => varying.push(Term::of(scale, rest)),
            }
        }
        for (terms, len) in if self.solve.is_some() { vec![(varying, len)] } else { grouped(varying, len) } {
            let (known, terms): (Vec<Term>, Vec<Term>) = terms.into_iter().partition(|term| term.argument.is(1.0));
            for Term { scale, weight, .. } in known {
                sum = self.bounded(sum + scale * weight.known().unwrap_or_default().iter().sum::<f64>());
            }
            let (mut folds, mut done) = (Vec::from_iter(terms.into_iter().map(Term::folded)), Rewritten::new());
            let operands: Vec<Vec<Array>> = folds
                .iter()
                .map(|fold| fold.operands.iter().map(|own| self.thrifty(own, &mut done)).collect())
                .collect();
            folds.iter_mut().zip(operands).for_each(|(fold, operands)| fold.operands = operands);
            drop(done);
            sum = self.fold_all(sum, folds, len, sink.filter(|_| len >= LONG_SUM));
        }
        sum
    }

    /// `start` plus some folds, which are made in one pass. With a `sink` they go there instead.
    pub fn fold_all(&mut self, start: Array, mut folds: Vec<Folded>, len: usize, sink: Option<&Sink>) -> Array {
        if sink.is_some() {
            folds.iter_mut().for_each(|fold| fold.scale = self.settled(fold.scale.clone()));
        }
        let totals: Vec<View> = folds.iter().map(|_| self.allocate(1)).collect();
        let added_up = |emitter: &mut Emitter, start: Array| {
            let parts = folds.iter().zip(&totals).map(|(fold, total)| &fold.scale * Array::Stored(total.clone()));
            parts.fold(start, |sum, part| emitter.bounded(sum + part))
        };
        self.tiles(if folds.is_empty() { 0 } else { len }, |emitter, tile| {
            // The first tile also works out the scalars that the others use, so it cannot be settled alone.
            let is_alone = sink.is_some() && tile.start > 0;
            if is_alone {
                emitter.push(Kind::Open, 0, 0, &[]);
            }
            for (fold, total) in folds.iter().zip(&totals) {
                let held: Vec<_> = fold.operands.iter().map(|operand| emitter.argument(operand, tile)).collect();
                let kind = Kind::Fold { how: fold.how, fresh: tile.start == 0 || is_alone };
                emitter.push(kind, tile.len, total.at(), &[0, 1, 2].map(|k| held[k.min(held.len() - 1)].operand));
            }
            if let Some(sink) = sink {
                let amount = added_up(emitter, 0.0.into());
                emitter.score(&amount, sink);
            }
            if is_alone {
                emitter.push(Kind::Settle, 0, 0, &[]);
            }
        });
        if sink.is_some() { start } else { added_up(self, start) }
    }

    pub fn sum(&mut self, array: &Array, len: usize) -> Array {
        self.sum_terms(std::slice::from_ref(array), len, None)
    }
}
