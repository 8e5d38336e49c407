//! How far a term of the log density is from being finite. Its gradient leads into a support that no draw has hit.

use super::array::Array;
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
        Some((_, arguments)) => arguments.iter().fold(0.0.into(), |sum: Array, argument| sum + of_term(argument)),
        None => 0.0.into(),
    }
}
