//! Splits a formula into what multiplies the elements of one stored array, and the rest.

use super::array::Array;
use crate::density::primitive::Primitive::*;

/// `rest` + Σ slope × part
pub struct Affine {
    pub parts: Vec<[Array; 2]>,
    pub rest: Array,
}

impl Affine {
    /// `None` unless the formula is linear in all that `varies`. Each part is a stored array, or elements of one.
    pub fn of(array: &Array, varies: &dyn Fn(&Array) -> bool) -> Option<Affine> {
        let of = |array: &Array| Affine::of(array, varies);
        let product = |a: &Array, b: &Array| match (varies(a), varies(b)) {
            (true, true) => None,
            (true, false) => Some(of(a)?.times(b)),
            (false, _) => Some(of(b)?.times(a)),
        };
        let minus = &Array::from(-1.0);
        Some(match array.as_map() {
            _ if !varies(array) => Affine { parts: Vec::new(), rest: array.clone() },
            None => Affine { parts: vec![[1.0.into(), array.clone()]], rest: 0.0.into() },
            Some((Negate, [a])) => of(a)?.times(minus),
            Some((Add, [a, b])) => of(a)?.plus(of(b)?),
            Some((Subtract, [a, b])) => of(a)?.plus(of(b)?.times(minus)),
            Some((Multiply, [a, b])) => product(a, b)?,
            Some((Divide, [a, b])) if !varies(b) => of(a)?.times(&(1.0 / b)),
            Some((ProductPlus, [a, b, c])) => product(a, b)?.plus(of(c)?),
            Some((ProductMinus, [a, b, c])) => product(a, b)?.plus(of(c)?.times(minus)),
            Some((MinusProduct, [a, b, c])) => product(a, b)?.times(minus).plus(of(c)?),
            Some(_) => return None,
        })
    }

    fn times(self, factor: &Array) -> Affine {
        let rest = if self.rest.is(0.0) { self.rest } else { self.rest * factor };
        Affine { parts: self.parts.into_iter().map(|[slope, part]| [slope * factor, part]).collect(), rest }
    }

    fn plus(self, other: Affine) -> Affine {
        Affine { parts: [self.parts, other.parts].concat(), rest: self.rest + other.rest }
    }

    /// The formula again, with one operation for each part.
    pub fn joined(self) -> Array {
        self.parts.into_iter().fold(self.rest, |sum, [slope, part]| sum + slope * part)
    }
}
