//! Markov chains: their moves over a stretch of time, and the likelihood of a hidden one.

use super::distribution::{Rule, any_broken, simplex_rule};
use super::matrices::{left_divided, room, unit_matrix};
use crate::compile::array::Array;
use crate::compile::emit::Emitter;
use crate::compile::roll::Roller;
use crate::compile::tails::ln;
use crate::compile::value::{Arg, Value};
use crate::density::primitive::Primitive::*;
use crate::syntax::{Checked, Span};

/// By scaling and squaring (Moler and Van Loan 2003). Each point squares as often as its own norm asks.
pub fn matrix_exp(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    /// The coefficients of the Padé approximant of degree 6, which is exact to rounding under a norm of a half.
    const PADE: [f64; 7] = [1.0, 1.0 / 2.0, 5.0 / 44.0, 1.0 / 66.0, 1.0 / 792.0, 1.0 / 15840.0, 1.0 / 665280.0];
    /// Enough for a norm of 8e9. Past that, rounding would leave under six digits.
    const MOST_SQUARINGS: u8 = 34;

    let n = args[0].as_square("the argument")?;
    room(emitter, n, 4 * n, span)?;
    let (a, product) = (emitter.settled(args[0].array.clone()), |emitter: &mut Emitter, a: &Array, b: &Array| {
        emitter.multiply(a, b, [n; 3])
    });
    let sizes = emitter.row_sums(&a.apply(Abs), n, n);
    let norm = emitter.reduce(Max, &sizes, n);
    // A step for each state, so that the far end of a long chain keeps its digits too.
    let squarings = emitter.settled((norm * 2.0).with(Max, n as f64).apply(Log2).apply(Ceil));
    let shrinking =
        squarings.above(f64::from(MOST_SQUARINGS)).select(f64::NAN, Array::from(0.5).with(Power, &squarings));
    let x = emitter.settled(a * shrinking);
    let second = product(emitter, &x, &x);
    let fourth = product(emitter, &second, &second);
    let even = unit_matrix(n) + &second * PADE[2] + &fourth * PADE[4] + product(emitter, &second, &fourth) * PADE[6];
    let odd = product(emitter, &x, &(unit_matrix(n) * PADE[1] + second * PADE[3] + fourth * PADE[5]));
    let even = emitter.settled(even);
    let mut power = left_divided(emitter, &(&even - &odd), n, &(even + odd), n, span)?;
    let mut roller = Roller::new(&emitter.ops);
    for done in (0..MOST_SQUARINGS).map(f64::from).take_while(|&done| !squarings.all(|count| !(count > done))) {
        let squared = product(emitter, &power, &power);
        power = emitter.settled(squarings.above(done).select(squared, &power));
        emitter.end_turn(&mut roller);
    }
    emitter.end_loop(roller);
    Ok(Value::new(&[n, n], power))
}

/// The forward algorithm, in logs, so that a state that cannot be reached never hides one that can.
pub fn hmm_log_lik(emitter: &mut Emitter, args: &[Arg], span: Span) -> Checked<Value> {
    let (densities, moves, first) = (&args[0], &args[1], &args[2]);
    let n = moves.as_square("`moves`")?;
    if !matches!(densities.shape[..], [_, states] if states == n) {
        return Err(densities
            .mismatch(moves)
            .help("`log_densities` needs a row for each time and a column for each state"));
    }
    if first.shape[..] != [n] {
        return Err(first.mismatch(moves).help("`first` needs a probability for each state"));
    }
    let mut rules = Vec::new();
    for (chances, rows) in [(moves, n), (first, 1)] {
        let rule = simplex_rule(emitter, &chances.array, rows, n);
        if let Some(row) = rule.broken.known().and_then(|flags| flags.iter().position(|flag| *flag > 0.0)) {
            let place = if chances.shape.len() > 1 { format!("row {} of ", row + 1) } else { String::new() };
            return Err(chances.span.error(format!(
                "{place}`{}` is not valid: it must hold {}",
                chances.text(),
                rule.need
            )));
        }
        rules.push(Rule { broken: emitter.sum(&rule.broken, rows), ..rule });
    }
    let (logs, steps) = (emitter.settled(densities.array.clone()), emitter.settled(ln(&moves.array)));
    let (mut forward, mut roller) = (emitter.settled(ln(&first.array)), Roller::new(&emitter.ops));
    for time in 0..densities.shape[0] {
        if time > 0 {
            let arrivals = (0..n).map(|from| forward.element(from) + steps.slice(from * n, n));
            forward = arrivals.reduce(|sum, own| emitter.bounded(sum).with(LogAddExp, own)).unwrap_or(forward.clone());
        }
        forward = emitter.settled(forward + logs.slice(time * n, n));
        emitter.end_turn(&mut roller);
        emitter.spend_once(n * n);
        emitter.afford(0, span)?;
    }
    emitter.end_loop(roller);
    let total = emitter.log_sum_exp(&forward, n);
    Ok(Value::scalar(any_broken(emitter, rules).select(f64::NAN, total)))
}
