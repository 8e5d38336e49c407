//! SBML's triggers as conditions of `when`.
//!
//! PEtab measures after the events at a time, and an `ode` gives the state before them. So outputs are taken an instant
//! late, and an event that comes only after its time, as under `time > 5`, is put an instant later still.

use super::math::{Math, Symbol};

/// An instant, as a share of the latest time in a problem. It is far above rounding, and far under any tolerance.
const INSTANT: f64 = 1e-12;

/// An instant, as a round number.
pub fn instant(times: impl Iterator<Item = f64>) -> f64 {
    let latest = times.filter(|time| time.is_finite()).map(f64::abs).fold(0.0, f64::max);
    let rough = INSTANT * if latest > 0.0 { latest } else { 1.0 };
    format!("1e{}", rough.log10().ceil()).parse().unwrap_or(rough)
}

/// The opposite of a condition, with no `not` in front where it can do without.
fn negated(condition: &Math) -> Math {
    let Math::Chain(first, rest) = condition else {
        return if let Math::Prefix("not", inner) = condition {
            (**inner).clone()
        } else {
            condition.clone().prefixed("not")
        };
    };
    let opposite = match rest[0].0 {
        "and" => return rest.iter().fold(negated(first), |left, (_, own)| left.with("or", negated(own))),
        "or" => return rest.iter().fold(negated(first), |left, (_, own)| left.with("and", negated(own))),
        "<" => ">=",
        "<=" => ">",
        ">" => "<=",
        ">=" => "<",
        "==" => "!=",
        "!=" => "==",
        _ => return condition.clone().prefixed("not"),
    };
    (**first).clone().with(opposite, rest[0].1.clone())
}

/// A trigger that turns true at the right side of an output.
pub fn timed(trigger: &Math, instant: &Math) -> Math {
    if let Math::Prefix("not", inner) = trigger
        && inner.symbols().contains(&&Symbol::Time)
    {
        let plain = negated(inner);
        return if plain == *trigger { plain } else { timed(&plain, instant) };
    }
    let Math::Chain(first, rest) = trigger else { return trigger.clone() };
    let time = Math::Symbol(Symbol::Time);
    let lag = || Math::from(2.0).with("*", instant.clone());
    let later = |at: &Math| at.clone().with("+", lag());
    match &rest[..] {
        [(">", at)] if **first == time => time.with(">", later(at)),
        [("<", own)] if *own == time => time.with(">", later(first)),
        [(">" | "<", _)] => {
            let earlier = time.clone().with("-", lag());
            trigger.with_symbols(&|symbol| (*symbol == Symbol::Time).then(|| earlier.clone()))
        }
        [("==", other)] if **first == time || *other == time => {
            let at = if *other == time { first } else { other };
            time.clone().with(">=", at.clone()).with("and", time.with("<", later(at)))
        }
        [("and" | "or", _), ..] => {
            rest.iter().fold(timed(first, instant), |left, (operator, own)| left.with(operator, timed(own, instant)))
        }
        _ => trigger.clone(),
    }
}
