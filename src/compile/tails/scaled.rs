//! A term as a plain factor times an exponential, which neither underflows nor loses its distance from 1.
//!
//! Products are easy. A sum that subtracts is first written out by the two sides of one atom, as Shannon did for
//! switches: c + (1 − c) P is c (1 − P) + P, and 1 less that is (1 − c)(1 − P). So what cancels, cancels in the
//! coefficients, and mostly before the model runs.

use super::term::{Atom, Form, Link, Reader, Term, same};
use crate::compile::array::Array;
use crate::density::primitive::Primitive::*;

/// Atoms that one sum is written out by, one within another. Each may double the work.
const DEEPEST: usize = 4;
/// The log of a number so small that 1 − e⁻ˣ and ln(1 + x) are x to the last digit.
const TINY: f64 = -40.0;
/// A known power up to this seldom takes an ordinary number to an extreme, so it does not count as a written link.
const MILD_POWER: f64 = 2.0;

/// `factor × exp(ln)`
#[derive(Clone)]
pub struct Scaled {
    pub factor: Array,
    pub ln: Array,
}

pub fn read(array: &Array) -> Term {
    // An ODE's rates run too often to pay for this, and its states have no more digits than `rtol`.
    if array.changes() {
        Term::plain(array)
    } else {
        Reader { raise: &raise, is_written: true, is_in_sum: false }.read(array)
    }
}

/// 1 or −1. Zero and NaN count as positive.
pub fn sign(x: &Array) -> Array {
    if x.all(|x| !(x < 0.0)) { 1.0.into() } else { x.below(0.0).select(-1.0, 1.0) }
}

/// By how much a formula exceeds 1, if it says so itself.
fn excess(x: &Array) -> Option<Array> {
    match x.as_map()? {
        (Add, [one, rest] | [rest, one]) if one.is(1.0) => Some(rest.clone()),
        (Subtract, [one, rest]) if one.is(1.0) => Some(-rest),
        (ProductPlus, [a, b, one]) if one.is(1.0) => Some(a * b),
        (MinusProduct, [a, b, one]) if one.is(1.0) => Some(-(a * b)),
        _ => None,
    }
}

/// ln |x|
fn ln_size(x: &Array) -> Array {
    excess(x).map_or_else(|| x.apply(Abs).ln(), |excess| x.below(0.0).select(-2.0 - &excess, &excess).apply(Log1p))
}

fn raise(base: &Term, exponent: &Array) -> Term {
    let Scaled { factor, ln } = Scaled::of(base).normalised();
    let is_written =
        exponent.known().is_none() || base.has_written_link() || !exponent.all(|power| power.abs() <= MILD_POWER);
    let sign = match factor.is(1.0) {
        true => factor,
        false => factor.below(0.0).select(Array::from(-1.0).with(Power, exponent), 1.0),
    };
    let size = Atom { link: Link::Exp, argument: exponent.with(Weigh, ln), is_mirrored: false, is_written };
    size.term().times(&Term::plain(sign))
}

impl Scaled {
    fn plain(factor: &Array) -> Scaled {
        Scaled { factor: factor.clone(), ln: 0.0.into() }
    }

    fn positive(ln: Array) -> Scaled {
        Scaled { factor: 1.0.into(), ln }
    }

    pub fn is_plain(&self) -> bool {
        self.ln.is(0.0)
    }

    pub fn of(term: &Term) -> Scaled {
        Scaled::within(term, DEEPEST)
    }

    /// The logarithm, which is NaN for a negative number.
    pub fn log(&self) -> Array {
        excess(&self.factor).map_or_else(|| self.factor.ln(), |excess| excess.apply(Log1p)) + &self.ln
    }

    /// The same with a factor of 1 or −1.
    pub fn normalised(&self) -> Scaled {
        Scaled { factor: sign(&self.factor), ln: ln_size(&self.factor) + &self.ln }
    }

    pub fn choice(condition: &Array, yes: &Scaled, no: &Scaled) -> Scaled {
        let choose = |yes: &Array, no: &Array| if same(yes, no) { yes.clone() } else { condition.select(yes, no) };
        Scaled { factor: choose(&yes.factor, &no.factor), ln: choose(&yes.ln, &no.ln) }
    }

    fn times(&self, other: &Scaled) -> Scaled {
        Scaled { factor: &self.factor * &other.factor, ln: &self.ln + &other.ln }
    }

    fn over(&self, other: &Scaled) -> Scaled {
        Scaled { factor: &self.factor / &other.factor, ln: &self.ln - &other.ln }
    }

    fn plus(&self, other: &Scaled) -> Scaled {
        if self.is_plain() && other.is_plain() {
            return Scaled::plain(&(&self.factor + &other.factor));
        }
        let (a, b) = (self.normalised(), other.normalised());
        let agreement = &a.factor * &b.factor;
        if agreement.is(1.0) {
            return Scaled { factor: a.factor, ln: a.ln.with(LogAddExp, b.ln) };
        }
        let weight = a.ln.below(&b.ln).apply(Not) * &a.factor + b.ln.below(&a.ln).apply(Not) * &b.factor;
        Scaled { factor: weight.apply(Sign), ln: Array::map(LogSignedSum, &[&a.ln, &b.ln, &agreement]) }
    }

    fn of_atom(atom: &Atom) -> Scaled {
        let x = &atom.argument;
        match (atom.link, atom.is_mirrored) {
            (Link::Exp, false) => Scaled::positive(x.clone()),
            (Link::Exp, true) => {
                let (inner, mut ln) = (Scaled::of(&read(x)), x.with(Max, 0.0) + (-x.apply(Abs)).apply(Log1mExp));
                if !inner.is_plain() {
                    let size = inner.normalised().ln;
                    ln = size.below(TINY).select(&size, ln);
                }
                Scaled {
                    factor: if inner.factor.all(|x| x < 0.0) { 1.0.into() } else { -inner.factor.apply(Sign) },
                    ln,
                }
            }
            (Link::Logistic, _) => Scaled::positive(-atom.mirror().signed_argument().apply(Log1pExp)),
            (Link::Normal, _) => Scaled::positive(atom.signed_argument().apply(LogPhi)),
            (Link::Softplus, _) => Scaled::positive(x.below(TINY).select(x, x.apply(Log1pExp).ln())),
            (Link::Identity, _) => Scaled::plain(&atom.clone().term().value),
        }
    }

    fn within(term: &Term, depth: usize) -> Scaled {
        let of = |part: &Term| Scaled::within(part, depth);
        match &*term.form {
            Form::Plain => Scaled::plain(&term.value),
            Form::Atom(atom) => Scaled::of_atom(atom),
            Form::Product(a, b) => of(a).times(&of(b)),
            Form::Quotient(a, b) => of(a).over(&of(b)),
            Form::Choice(condition, yes, no) => Scaled::choice(condition, &of(yes), &of(no)),
            Form::Sum(a, b) => {
                match subtracts(term).then(|| Scaled::written_out(term, depth.checked_sub(1)?)).flatten() {
                    Some(scaled) => scaled,
                    None if is_extreme(term) && term.has_written_link() => of(a).plus(&of(b)),
                    None => Scaled::plain(&term.value),
                }
            }
        }
    }

    /// A sum, by the sides of the first of its parts that could hide a cancellation.
    fn written_out(sum: &Term, depth: usize) -> Option<Scaled> {
        let of = |part: &Term| Scaled::within(part, depth);
        let like = |whole: &Term, part: &Term| !part.is_plain() && same(&part.value, &whole.value);
        if let Some(choice) = sum.find(&|part| matches!(*part.form, Form::Choice(..)))
            && let Form::Choice(condition, yes, no) = &*choice.form
        {
            let side = |side: &Term| of(&replaced(sum, &|part| like(choice, part).then(|| side.clone())));
            return Some(Scaled::choice(condition, &side(yes), &side(no)));
        }
        let is_bounded = |atom: &Atom| matches!(atom.link, Link::Logistic | Link::Normal);
        let pivot = sum.find_atom(&|atom| atom.is_written && is_bounded(atom));
        let is_in_the_way =
            |by: &Term| pivot.map_or(!by.is_plain(), |pivot| by.find_atom(&|atom| atom.is_akin(pivot)).is_some());
        if let Some(ratio) = sum.find(&|part| matches!(&*part.form, Form::Quotient(_, by) if is_in_the_way(by))) {
            let ([top, bottom], unit) = (ratio.parts()?, [0.0, 1.0].map(Term::plain));
            let [rest, slope] = linear(sum, &|part| like(ratio, part).then(|| unit.clone()))?;
            let (over, under) = (of(&rest.times(bottom).plus(&slope.times(top))), of(bottom));
            // As in 1 / (1 + (half / dose)^n) with no dose.
            let is_infinite = under.factor.apply(Abs).with(Max, &under.ln).with(Equal, f64::INFINITY);
            return Some(Scaled::choice(&is_infinite, &of(&rest), &over.over(&under)));
        }
        let atom = pivot
            .or_else(|| sum.find_atom(&|atom| atom.is_written))
            .or_else(|| sum.find_atom(&is_bounded))
            .or_else(|| sum.find_atom(&|_| true))?;
        let atom = Atom { is_mirrored: false, ..atom.clone() };
        let from = |origin: f64| {
            linear(sum, &|part| match &*part.form {
                Form::Atom(own) if own.is_akin(&atom) => {
                    Some(if own.is_mirrored { [1.0 - origin, -1.0] } else { [origin, 1.0] }.map(Term::plain))
                }
                _ => None,
            })
        };
        let [low, slope] = from(0.0)?;
        let (own, mirror) = (atom.clone().term(), atom.mirror().term());
        // Plain arithmetic is as good, and quicker, unless a side of the atom can leave the sum with nothing.
        let may_vanish = |corner: &Term| match atom.link {
            _ if corner.is_known(|value| value != 0.0) => false,
            Link::Identity => corner.is_plain() && corner.value.known().is_some(),
            _ => atom.is_written || !corner.is_plain() || corner.value.known().is_some(),
        };
        let parts = if is_bounded(&atom) || atom.link == Link::Identity {
            let [high, _] = from(1.0)?;
            if !may_vanish(&low) && !may_vanish(&high) {
                return Some(Scaled::plain(&sum.value));
            }
            [low.times(&mirror), high.times(&own)]
        } else if atom.link == Link::Exp && low.plus(&slope).is_zero() {
            [low.times(&mirror), Term::plain(0.0)]
        } else if atom.is_written || may_vanish(&low) {
            [low, slope.times(&own)]
        } else {
            return None;
        };
        let parts = parts.iter().filter(|part| !part.is_zero()).map(of);
        Some(parts.reduce(|a, b| a.plus(&b)).unwrap_or_else(|| Scaled::plain(&0.0.into())))
    }
}

/// Whether a term shows that some part of it is taken from another.
fn subtracts(term: &Term) -> bool {
    let is_negative = |part: &Term| match part.value.known() {
        Some(values) => values.iter().any(|&value| value < 0.0),
        None => matches!(part.value.as_map(), Some((Negate, _))),
    };
    term.find(&|part| part.is_plain() && is_negative(part)).is_some()
}

/// Whether each summand is a constant or has a link of the model's own, so that none keeps the sum in range.
fn is_extreme(term: &Term) -> bool {
    match &*term.form {
        Form::Sum(a, b) => is_extreme(a) && is_extreme(b),
        _ => term.has_written_link() || term.value.known().is_some(),
    }
}

/// A term with some of its parts replaced.
fn replaced(term: &Term, by: &dyn Fn(&Term) -> Option<Term>) -> Term {
    by(term).unwrap_or_else(|| match &*term.form {
        _ if term.find(&|part| by(part).is_some()).is_none() => term.clone(),
        Form::Sum(a, b) => replaced(a, by).plus(&replaced(b, by)),
        Form::Product(a, b) => replaced(a, by).times(&replaced(b, by)),
        Form::Quotient(a, b) => replaced(a, by).over(&replaced(b, by)),
        Form::Choice(condition, a, b) => Term::choice(condition, &replaced(a, by), &replaced(b, by)),
        Form::Plain | Form::Atom(_) => term.clone(),
    })
}

/// A term's value and slope along one variable, if it is linear in that. `seed` gives both for the variable itself.
fn linear(term: &Term, seed: &dyn Fn(&Term) -> Option<[Term; 2]>) -> Option<[Term; 2]> {
    if let Some(own) = seed(term) {
        return Some(own);
    } else if term.find(&|part| seed(part).is_some()).is_none() {
        return Some([term.clone(), Term::plain(0.0)]);
    }
    let [first, second] = term.parts()?;
    let ([a, a_slope], [b, b_slope]) = (linear(first, seed)?, linear(second, seed)?);
    match &*term.form {
        Form::Sum(..) => Some([a.plus(&b), a_slope.plus(&b_slope)]),
        Form::Product(..) if a_slope.is_zero() || b_slope.is_zero() => {
            Some([a.times(&b), a_slope.times(&b).plus(&a.times(&b_slope))])
        }
        Form::Quotient(..) if b_slope.is_zero() => Some([a.over(&b), a_slope.over(&b)]),
        _ => None,
    }
}
