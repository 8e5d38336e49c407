//! How far a term of the log density is from being finite. Its gradient leads into a support that no draw has hit.

use super::Collapse;
use super::array::Array;
use super::library::distribution::Distribution;
use super::library::guide::{Form, Guide};
use crate::density::primitive::Primitive::*;

fn gap(above: &Array, below: &Array) -> Array {
    (above - below).with(Max, 0.0)
}

/// How far a condition is from being as `wanted`. It is 0 where it is so, or where the formula does not tell.
fn from_being(condition: &Array, wanted: bool) -> Array {
    match (condition.as_map(), wanted) {
        (Some((Below | AtMost, [a, b])), true) | (Some((Below | AtMost, [b, a])), false) => gap(a, b),
        (Some((Not, [inner])), _) => from_being(inner, !wanted),
        (Some((And | Multiply, [a, b])), true) | (Some((Or | Add, [a, b])), false) => {
            from_being(a, wanted) + from_being(b, wanted)
        }
        (Some((And | Multiply | Or | Add, [a, b])), _) => from_being(a, wanted).with(Min, from_being(b, wanted)),
        _ => 0.0.into(),
    }
}

pub fn of_term(term: &Array) -> Array {
    let is_lost = |side: &Array| side.all(|value| !value.is_finite());
    match term.as_map() {
        Some((Select, [condition, yes, no])) if is_lost(yes) => from_being(condition, false) + of_term(no),
        Some((Select, [condition, yes, no])) if is_lost(no) => from_being(condition, true) + of_term(yes),
        Some((Select, [condition, yes, no])) => condition.select(of_term(yes), of_term(no)),
        Some((LogAddExp, [a, b])) => of_term(a).with(Min, of_term(b)),
        Some((Log | HastyLog | Sqrt, [inner])) => gap(&0.0.into(), inner),
        Some((_, arguments)) => arguments.iter().map(of_term).sum(),
        None => 0.0.into(),
    }
}

/// The location and scale of each part of a mixture, where both depend on parameters.
pub fn movable_parts(distribution: &Distribution) -> Vec<Option<Guide>> {
    let Distribution::Mixture { parts, .. } = distribution else { return Vec::new() };
    let is_movable =
        |own: &Guide| matches!(own.form, Form::Standard(_)) && own.location.known().or(own.scale.known()).is_none();
    parts.iter().map(|part| Guide::of(part).filter(is_movable)).collect()
}

/// How far a mixture is from a collapse, at each element of `x` that has the collapse's value.
pub fn of_collapse(
    distribution: &Distribution,
    x: &Array,
    Collapse { part, value, width, spread, .. }: Collapse,
) -> Array {
    let (Distribution::Mixture { parts, .. }, Some(Some(guide))) =
        (distribution, movable_parts(distribution).into_iter().nth(part))
    else {
        return 0.0.into();
    };
    let (centre, unit) = if parts[part].is_of_logs() { (value.ln(), value) } else { (value, 1.0) };
    let distance = gap(&((guide.location - centre).apply(Abs) * unit), &(0.5 * width).into()) / spread;
    x.with(Equal, value).select(distance + gap(&(guide.scale * unit).ln(), &width.ln().into()), 0.0)
}
