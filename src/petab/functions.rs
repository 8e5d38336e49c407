//! The functions of MathML and of PEtab's formulas, in terms of those of the language.

use super::math::Math;
use super::place::Place;
use crate::Result;
use crate::text::{counted, excerpt};

/// The largest formula that may be written twice. Nested copies would otherwise double at each level.
const MOST_COPIED: usize = 2000;

/// A formula, to be used once more.
pub fn copied(math: &Math, place: &Place) -> Result<Math> {
    match math.size() > MOST_COPIED {
        true => Err(place.error("this formula grows too long when it is written out; name a part of it")),
        false => Ok(math.clone()),
    }
}

fn inverse(x: Math) -> Math {
    Math::from(1.0).with("/", x)
}

/// `value, condition, …`, and last any value for when none holds.
pub fn piecewise(mut parts: Vec<Math>) -> Math {
    let mut math = if parts.len() % 2 == 1 { parts.pop() } else { None }.unwrap_or(f64::NAN.into());
    while let (Some(condition), Some(value)) = (parts.pop(), parts.pop()) {
        math = Math::Builtin("ifelse", vec![condition, value, math]);
    }
    math
}

fn of_one(name: &str, x: Math, place: &Place) -> Result<Option<Math>> {
    const OWN: [&str; 18] = [
        "exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil", "sin", "cos", "tan", "asin", "acos",
        "atan", "sinh", "cosh", "tanh",
    ];
    let of_inverse = |name: &str, x: Math| of_one(name, inverse(x), place);
    Ok(Some(match name {
        "ln" => x.apply("log"),
        "ceiling" => x.apply("ceil"),
        "not" => x.prefixed("not"),
        "factorial" => x.with("+", 1.0).apply("lgamma").apply("exp").apply("round"),
        "sec" => inverse(x.apply("cos")),
        "csc" => inverse(x.apply("sin")),
        "cot" => inverse(x.apply("tan")),
        "sech" => inverse(x.apply("cosh")),
        "csch" => inverse(x.apply("sinh")),
        "coth" => inverse(x.apply("tanh")),
        "asinh" => {
            let (size, sign) = (copied(&x, place)?.apply("abs"), x.clone().apply("sign"));
            sign.with("*", size.with("+", x.with("^", 2.0).with("+", 1.0).apply("sqrt")).apply("log"))
        }
        "acosh" => copied(&x, place)?.with("+", x.with("^", 2.0).with("-", 1.0).apply("sqrt")).apply("log"),
        "atanh" => copied(&x, place)?.apply("log1p").with("-", x.apply("log1m")).with("/", 2.0),
        "asec" => return of_inverse("acos", x),
        "acsc" => return of_inverse("asin", x),
        "acot" => return of_inverse("atan", x),
        "asech" => return of_inverse("acosh", x),
        "acsch" => return of_inverse("asinh", x),
        "acoth" => return of_inverse("atanh", x),
        _ => return Ok(OWN.into_iter().find(|own| *own == name).map(|own| x.apply(own))),
    }))
}

fn of_two(name: &str, [a, b]: [Math; 2], place: &Place) -> Result<Option<Math>> {
    Ok(Some(match name {
        "minus" => a.with("-", b),
        "divide" => a.with("/", b),
        "power" | "pow" => a.with("^", b),
        "log" if b == 10.0.into() => a.apply("log10"),
        "log" => a.apply("log").with("/", b.apply("log")),
        "root" if b == 2.0.into() => a.apply("sqrt"),
        // An odd root of a negative number is real.
        "root" if matches!(b, Math::Number(degree) if degree % 2.0 == 1.0) => {
            copied(&a, place)?.apply("sign").with("*", a.apply("abs").with("^", inverse(b)))
        }
        "root" => a.with("^", inverse(b)),
        "implies" => a.prefixed("not").with("or", b),
        "quotient" => {
            let ratio = a.with("/", b);
            copied(&ratio, place)?.apply("sign").with("*", ratio.apply("abs").apply("floor"))
        }
        "rem" => {
            let whole = applied("quotient", vec![copied(&a, place)?, copied(&b, place)?], place)?;
            a.with("-", b.with("*", whole))
        }
        _ => return Ok(None),
    }))
}

fn of_any(name: &str, arguments: &mut Vec<Math>, place: &Place) -> Result<Option<Math>> {
    let relation = [("eq", "=="), ("neq", "!="), ("lt", "<"), ("leq", "<="), ("gt", ">"), ("geq", ">=")];
    let mut folded = |operator: &'static str, none: f64| {
        Some(arguments.drain(..).reduce(|left, right| left.with(operator, right)).unwrap_or(none.into()))
    };
    Ok(match name {
        "plus" => folded("+", 0.0),
        "times" => folded("*", 1.0),
        "and" => folded("and", 1.0),
        "or" => folded("or", 0.0),
        "xor" => {
            let count =
                arguments.drain(..).map(|own| own.with("!=", 0.0)).fold(Math::from(0.0), |sum, own| sum.with("+", own));
            Some(applied("rem", vec![count, 2.0.into()], place)?)
        }
        _ if arguments.len() > crate::limits::MARKUP_DEPTH => None,
        "piecewise" => Some(piecewise(std::mem::take(arguments))),
        "min" | "max" => {
            let name = if name == "min" { "min" } else { "max" };
            arguments.drain(..).reduce(|left, right| Math::Builtin(name, vec![left, right]))
        }
        _ => match relation.into_iter().find(|(own, _)| *own == name) {
            Some((_, operator)) if arguments.len() > 1 => {
                let pair = |pair: &[Math]| Ok(copied(&pair[0], place)?.with(operator, copied(&pair[1], place)?));
                Some(applied("and", arguments.windows(2).map(pair).collect::<Result<_>>()?, place)?)
            }
            _ => None,
        },
    })
}

/// A function by its name in either format. The base of `log` and the degree of `root` come second.
pub fn applied(name: &str, mut arguments: Vec<Math>, place: &Place) -> Result<Math> {
    let (count, short) = (arguments.len(), name.strip_prefix("arc").map_or(name.to_owned(), |rest| format!("a{rest}")));
    let found = match (of_any(name, &mut arguments, place)?, arguments.pop(), arguments.pop()) {
        (Some(math), ..) => Some(math),
        (_, Some(x), None) if name == "minus" => Some(x.prefixed("-")),
        (_, Some(x), None) => of_one(&short, x, place)?,
        (_, Some(b), Some(a)) if count == 2 => of_two(name, [a, b], place)?,
        _ => None,
    };
    found.ok_or_else(|| {
        place.unsupported(format!("the function `{}` with {}", excerpt(name), counted(count, "argument")))
    })
}
