//! Logarithms that lose nothing to rounding.
//!
//! A float cannot tell Phi(9) from 1, or exp(−800) from 0. So a logarithm is taken of the formula, and not of its
//! value. Stored arrays carry a note of their formula, so that this holds through names, indices and functions.

mod keep;
pub mod note;
mod scaled;
mod term;

use super::array::Array;
use crate::density::primitive::Primitive::{self, *};
use note::{Note, Sides, Survey};
use scaled::Scaled;
use std::f64::consts::LN_2;
use term::{Atom, Form, Link};

fn exact(x: &Array) -> Scaled {
    let survey = Survey::of(x);
    survey.marks.iter().for_each(|(mark, sides)| mark.ask(*sides));
    if survey.has_tails { Scaled::of(&scaled::read(x)) } else { Scaled { factor: x.clone(), ln: 0.0.into() } }
}

/// ln x
pub fn ln(x: &Array) -> Array {
    exact(x).log()
}

/// The logarithm that a primitive takes, which is ln x times `unit`.
pub fn log_by(primitive: Primitive, unit: f64, x: &Array) -> Array {
    let exact = exact(x);
    if exact.is_plain() { x.apply(primitive) } else { exact.log() * unit }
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

/// ln(1 + x)
pub fn ln_1p(x: &Array) -> Array {
    let sum = match x.recipe() {
        Some((Negate, [taken])) => exact(&(1.0 - taken)),
        _ => exact(&(1.0 + x)),
    };
    if sum.is_plain() && sum.factor.known().is_some() { x.apply(Log1p) } else { sum.log() }
}

/// Something with the sign of `x`, which is not zero merely because `x` underflows.
pub fn signed(x: &Array) -> Array {
    match exact(x).factor {
        // What the data alone does not break is left for the run to find.
        factor if factor.known().is_some() && x.known().is_none() && !factor.all(|factor| factor > 0.0) => {
            factor.above(0.0).select(1.0, x)
        }
        factor => factor,
    }
}

/// ln p where the `outcome` is 1, and ln(1 − p) where it is 0.
pub fn ln_chance(outcome: &Array, p: &Array) -> Vec<Array> {
    Survey::of(p).marks.iter().for_each(|(mark, _)| mark.ask(Sides::Both));
    match &*scaled::read(p).form {
        // One tail in each row, and not both.
        Form::Atom(atom) if matches!(atom.link, Link::Logistic | Link::Normal) => {
            let argument = (2.0 * outcome - 1.0) * atom.signed_argument();
            vec![Scaled::of(&Atom { argument, is_mirrored: false, ..atom.clone() }.term()).ln]
        }
        _ => vec![outcome.with(Weigh, ln(p)), (1.0 - outcome).with(Weigh, ln_1m(p))],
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
