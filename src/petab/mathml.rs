//! The MathML of an SBML model.

use super::functions::{applied, piecewise};
use super::math::{Math, Symbol};
use super::xml::Element;
use crate::text::{counted, excerpt};
use crate::{Result, limits};
use std::collections::HashMap;

/// The value that SBML gives it.
const AVOGADRO: f64 = 6.02214179e23;

/// What the names in a formula may be.
pub struct Scope<'s> {
    /// The id of the quantity that a name stands for.
    pub quantity: &'s dyn Fn(&str) -> Option<String>,
    /// The number of arguments of each function.
    pub functions: &'s HashMap<String, usize>,
}

fn only_child(element: &Element) -> Result<&Element> {
    match &element.children[..] {
        [only] => Ok(only),
        _ => Err(element.place.error(format!("this `{}` must hold one formula", element.name))),
    }
}

/// What stands in the `math` of an element, if it has any.
pub fn content(owner: &Element) -> Result<Option<&Element>> {
    let mut found = owner.child("math").filter(|math| !math.children.is_empty());
    while let Some(wrapper) = found.filter(|own| matches!(own.name.as_str(), "math" | "semantics")) {
        found = Some(only_child(wrapper)?);
    }
    Ok(found)
}

fn number(element: &Element) -> Result<Math> {
    let parts: Vec<&str> = element.text.split_whitespace().collect();
    let value = match (element.get("type").unwrap_or("real"), &parts[..]) {
        _ if element.get("base").is_some_and(|base| base != "10") => None,
        ("real" | "integer" | "double", [text]) => text.parse().ok(),
        ("e-notation", [digits, power]) => format!("{digits}e{power}").parse().ok(),
        ("rational", [a, b]) => a.parse::<f64>().ok().zip(b.parse::<f64>().ok()).map(|(a, b)| a / b),
        _ => None,
    };
    value
        .map(Math::Number)
        .ok_or_else(|| element.place.error(format!("`{}` is not a number", excerpt(element.text.trim()))))
}

fn symbol_name(element: &Element) -> Result<&str> {
    Ok(element.need("definitionURL")?.rsplit('/').next().unwrap_or_default())
}

impl Scope<'_> {
    /// The formula of a rule, a kinetic law or the like.
    pub fn of(&self, owner: &Element) -> Result<Option<Math>> {
        content(owner)?.map(|element| self.math(element)).transpose()
    }

    pub fn math(&self, element: &Element) -> Result<Math> {
        let (place, text) = (&element.place, element.text.trim());
        Ok(match element.name.as_str() {
            "cn" => number(element)?,
            "ci" => Math::now(
                &(self.quantity)(text).ok_or_else(|| place.error(format!("`{}` is not declared", excerpt(text))))?,
            ),
            "csymbol" => match symbol_name(element)? {
                "time" => Math::Symbol(Symbol::Time),
                "avogadro" => AVOGADRO.into(),
                other => return Err(place.unsupported(format!("the symbol `{}`", excerpt(other)))),
            },
            "true" => 1.0.into(),
            "false" => 0.0.into(),
            "pi" => std::f64::consts::PI.into(),
            "exponentiale" => Math::from(1.0).apply("exp"),
            "infinity" => f64::INFINITY.into(),
            "notanumber" => f64::NAN.into(),
            "semantics" => self.math(only_child(element)?)?,
            "piecewise" => self.pieces(element)?,
            "apply" => self.application(element)?,
            other => return Err(place.unsupported(format!("`{}` in a formula", excerpt(other)))),
        })
    }

    fn pieces(&self, element: &Element) -> Result<Math> {
        let (mut parts, mut otherwise) = (Vec::new(), None);
        for piece in &element.children {
            match (piece.name.as_str(), &piece.children[..]) {
                ("piece", _) if parts.len() > 2 * limits::MARKUP_DEPTH => {
                    return Err(piece.place.too_deep());
                }
                ("piece", [value, condition]) => parts.extend([self.math(value)?, self.math(condition)?]),
                ("otherwise", [value]) if otherwise.is_none() => otherwise = Some(self.math(value)?),
                _ => {
                    return Err(piece
                        .place
                        .error("this is no `piece` with a value and a condition, nor one `otherwise`"));
                }
            }
        }
        parts.extend(otherwise);
        Ok(piecewise(parts))
    }

    fn application(&self, element: &Element) -> Result<Math> {
        let (head, rest) =
            element.children.split_first().ok_or_else(|| element.place.error("this `apply` is empty"))?;
        if head.name == "csymbol" {
            return Err(head.place.unsupported(format!("the function `{}`", excerpt(symbol_name(head)?))));
        }
        let (qualifiers, operands): (Vec<&Element>, _) =
            rest.iter().partition(|own| matches!(own.name.as_str(), "logbase" | "degree"));
        let mut arguments = operands.into_iter().map(|own| self.math(own)).collect::<Result<Vec<Math>>>()?;
        match (head.name.as_str(), &qualifiers[..]) {
            ("log" | "root", [qualifier]) => arguments.push(self.math(only_child(qualifier)?)?),
            ("log", []) => arguments.push(10.0.into()),
            ("root", []) => arguments.push(2.0.into()),
            (_, []) => {}
            (_, [first, ..]) => return Err(first.place.error(format!("`{}` has no meaning here", first.name))),
        }
        let id = head.text.trim();
        match self.functions.get(id) {
            _ if head.name != "ci" => applied(&head.name, arguments, &head.place),
            Some(&count) if count == arguments.len() => Ok(Math::Call(id.to_owned(), arguments)),
            Some(&count) => Err(head.place.error(format!("`{}` takes {}", excerpt(id), counted(count, "argument")))),
            None => Err(head.place.error(format!("the function `{}` is not defined", excerpt(id)))),
        }
    }
}
