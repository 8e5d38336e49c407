//! Logarithms that lose nothing to rounding.
//!
//! A float cannot tell Phi(9) from 1, or exp(−800) from 0. So a logarithm is taken of the formula, and not of its
//! value. Stored arrays carry a note of their formula, so that this holds through names, indices and functions.
//!
//! That can be fifty times as slow. So a model is first lowered in haste: a dear logarithm is taken of the value,
//! by an instruction that objects if the value is too extreme. Only those points go to the careful program.

mod keep;
pub mod note;
mod scaled;
mod term;

use super::array::Array;
use crate::density::primitive::Primitive::{self, *};
use note::{Note, Sides, Survey};
use scaled::Scaled;
use std::cell::Cell;
use std::f64::consts::LN_2;
use term::{Atom, Form, Link};

/// The least value whose log is taken in haste. A smaller one may have underflowed on its way.
const LEAST: f64 = 1e-280;
/// The same for a value that came of a subtraction, which then leaves it 11 digits.
const LEAST_DIFFERENCE: f64 = 1e-5;
/// A count that multiplies the log multiplies its error. So a difference must also be this much for each count.
const LEAST_PER_COUNT: f64 = 1e-8;

thread_local! {
    /// While a model is lowered in haste, whether any care has been spared.
    static HASTE: Cell<Option<bool>> = const { Cell::new(None) };
}

/// Does some lowering in haste, and says whether a careful one would differ.
pub fn in_haste<T>(work: impl FnOnce() -> T) -> (T, bool) {
    HASTE.set(Some(false));
    (work(), HASTE.take() == Some(true))
}

fn spare_care() {
    HASTE.set(HASTE.get().and(Some(true)));
}

enum Reading {
    Exact(Scaled),
    /// Left to the careful program, and whether it came of a subtraction.
    Hasty(bool),
}

fn reading(x: &Array) -> Reading {
    let survey = Survey::of(x);
    survey.marks.iter().for_each(|(mark, sides)| mark.ask(*sides));
    if !survey.has_tails {
        return Reading::Exact(Scaled { factor: x.clone(), ln: 0.0.into() });
    }
    let (term, is_hasty) = (scaled::read(x), HASTE.get().is_some() && x.known().is_none());
    let is_dear = term.find(&|part| matches!(*part.form, Form::Sum(..) | Form::Choice(..))).is_some();
    if is_hasty && (is_dear || !survey.marks.is_empty()) {
        spare_care();
        return Reading::Hasty(survey.subtracts);
    }
    Reading::Exact(Scaled::of(&term))
}

/// ln x, for a term that multiplies it by `count`.
pub fn ln_counted(x: &Array, count: &Array) -> Array {
    match reading(x) {
        Reading::Exact(exact) => exact.log(),
        Reading::Hasty(subtracts) => {
            let count = if count.known().is_some() { count.clone() } else { 1.0.into() };
            let least = if subtracts { (&count * LEAST_PER_COUNT).with(Max, LEAST_DIFFERENCE) } else { LEAST.into() };
            x.with(HastyLog, count.above(0.0).select(least, f64::NEG_INFINITY))
        }
    }
}

/// ln x
pub fn ln(x: &Array) -> Array {
    ln_counted(x, &1.0.into())
}

/// The logarithm that a primitive takes, which is ln x times `unit`.
pub fn log_by(primitive: Primitive, unit: f64, x: &Array) -> Array {
    match reading(x) {
        Reading::Exact(exact) if exact.is_plain() => x.apply(primitive),
        _ => ln(x) * unit,
    }
}

/// ln(high − low), even if the difference overflows.
pub fn ln_width(low: &Array, high: &Array) -> Array {
    let width = high - low;
    if width.known().is_some_and(|widths| widths.contains(&f64::INFINITY)) {
        (high * 0.5 - low * 0.5).ln() + LN_2
    } else {
        ln(&width)
    }
}

/// ln(1 − x)
pub fn ln_1m(x: &Array) -> Array {
    ln_1p(&-x)
}

pub fn logit(p: &Array) -> Array {
    ln(p) - ln_1m(p)
}

/// ln(1 + x)
pub fn ln_1p(x: &Array) -> Array {
    let sum = match x.recipe() {
        Some((Negate, [taken])) => 1.0 - taken,
        _ => 1.0 + x,
    };
    match reading(&sum) {
        Reading::Exact(exact) if exact.is_plain() && exact.factor.known().is_some() => x.apply(Log1p),
        Reading::Exact(exact) => exact.log(),
        Reading::Hasty(_) => x.with(HastyLog1p, LEAST_DIFFERENCE - 1.0),
    }
}

/// Something with the sign of `x`, which is not zero merely because `x` underflows.
pub fn signed(x: &Array) -> Array {
    let Reading::Exact(Scaled { factor, .. }) = reading(x) else { return x.clone() };
    // What the data alone does not break is left for the run to find.
    if factor.known().is_some() && x.known().is_none() { factor.above(0.0).select(1.0, x) } else { factor }
}

/// Whether its formula shows that `x` is never negative.
pub fn is_never_negative(x: &Array) -> bool {
    matches!(reading(x), Reading::Exact(exact) if exact.factor.all(|factor| factor >= 0.0))
}

/// Terms of `hits` ln p + `misses` ln(1 − p).
pub fn ln_chances(hits: &Array, misses: &Array, p: &Array) -> Vec<Array> {
    // The log of 1 − p is near 0 if p is tiny, and then only its own digits will do for many misses.
    let rest =
        if misses.all(|count| !(count > LEAST_DIFFERENCE / LEAST_PER_COUNT)) { ln_rest(p, misses) } else { ln_1m(p) };
    vec![hits.with(Weigh, ln_counted(p, hits)), misses.with(Weigh, rest)]
}

fn ln_rest(p: &Array, count: &Array) -> Array {
    if p.known().is_some() { ln_1m(p) } else { ln_counted(&(1.0 - p), count) }
}

/// Terms of ln p where the `outcome` is 1, and of ln(1 − p) where it is 0.
pub fn ln_chance(outcome: &Array, p: &Array) -> Vec<Array> {
    match (&*scaled::read(p).form, reading(&(1.0 - p))) {
        // One tail in each row, and not both.
        (Form::Atom(atom), Reading::Exact(_)) if matches!(atom.link, Link::Logistic | Link::Normal) => {
            let argument = (2.0 * outcome - 1.0) * atom.signed_argument();
            vec![Scaled::of(&Atom { argument, is_mirrored: false, ..atom.clone() }.term()).ln]
        }
        (_, Reading::Hasty(_)) => vec![((2.0 * outcome - 1.0) * p + (1.0 - outcome)).with(HastyLog, LEAST_DIFFERENCE)],
        _ => ln_chances(outcome, &(1.0 - outcome), p),
    }
}

/// a − b to its last digit, if one is 1 and the other a link or a proportion.
pub fn difference(a: &Array, b: &Array) -> Option<Array> {
    match (a, b) {
        _ if a.changes() || b.changes() => None,
        (one, x) if one.is(1.0) => complement(x),
        (x, one) if one.is(1.0) => complement(x).map(|rest| -rest),
        _ => None,
    }
}

fn complement(x: &Array) -> Option<Array> {
    let note = Note::of(x);
    let link = match note.as_deref() {
        Some(Note::Parameter { .. }) => return Note::complement_of(x),
        Some(Note::Dropped(mark)) if mark.is_link => {
            mark.ask(Sides::Both);
            spare_care();
            return None;
        }
        Some(Note::Formula { .. }) => Note::formula_of(x)?.0,
        _ => x.clone(),
    };
    match link.recipe()? {
        (Exp, [x]) => Some(-x.apply(ExpM1)),
        (link @ (InvLogit | Phi), [x]) => Some((-x).apply(link)),
        _ => None,
    }
}
