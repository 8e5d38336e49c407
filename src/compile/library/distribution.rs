//! A distribution of scalars with its arguments: what holds for every family, mixtures and
//! truncation included.

use super::univariate::{Domain, Support, UNIFORM, Univariate};
use crate::compile::array::{Array, Numbers};
use crate::compile::emit::Emitter;
use crate::compile::tails::{is_never_negative, ln, signed};
use crate::density::op::InPlace;
use crate::density::primitive::Primitive::*;
use crate::density::program::Sampler;
use crate::math::{Generator, stats};
use rand::RngExt;
use std::f64::consts::LN_2;
use std::rc::Rc;

const INFINITY: f64 = f64::INFINITY;
/// How far probabilities may be from summing to 1, as when written to seven digits.
pub const SUM_TOLERANCE: f64 = 1e-6;

/// A lower and an upper bound.
pub type Bounds = [Array; 2];

#[derive(Clone)]
pub enum Distribution {
    Plain { family: &'static Univariate, domains: &'static [(&'static str, Domain)], arguments: Vec<Array> },
    Mixture { weights: Array, parts: Vec<Distribution> },
}

/// A condition on an argument or the variate.
pub struct Rule {
    /// True where the condition fails.
    pub broken: Array,
    pub need: &'static str,
}

fn rule(broken: Array, need: &'static str) -> Rule {
    Rule { broken, need }
}

pub fn fractional(x: &Array) -> Array {
    x.apply(Floor).below(x)
}

/// True where any rule is broken.
pub fn any_broken(emitter: &mut Emitter, rules: impl IntoIterator<Item = Rule>) -> Array {
    rules
        .into_iter()
        .filter(|rule| !rule.broken.all(|flag| flag == 0.0))
        .fold(0.0.into(), |any, rule| emitter.bounded(any + rule.broken))
}

impl Domain {
    pub fn rule(self, a: &Array) -> Option<Rule> {
        Some(match self {
            Domain::Real | Domain::Extended | Domain::Structured => return None,
            Domain::Positive => rule(signed(a).with(AtMost, 0.0), "above 0"),
            Domain::Scale => rule(a.with(AtMost, 0.0), "above 0"),
            Domain::NonNegative => rule(a.below(0.0), "at least 0"),
            Domain::Probability => {
                /// How far rounding may take a sum of probabilities past 0 or 1.
                const SLACK: f64 = 8.0 * f64::EPSILON;
                let slack = if a.known().is_some() { 0.0 } else { SLACK };
                let is_under = |x: &Array| if is_never_negative(x) { 0.0.into() } else { x.below(-slack) };
                rule(is_under(a) + is_under(&(1.0 - a)), "from 0 to 1")
            }
            Domain::Count => rule(a.below(0.0) + fractional(a), "a whole number from 0"),
        })
    }
}

/// The rule for a vector of probabilities.
pub fn simplex_rule(emitter: &mut Emitter, weights: &Array, rows: usize, len: usize) -> Rule {
    let off = (emitter.row_sums(weights, rows, len) - 1.0).apply(Abs).above(SUM_TOLERANCE);
    rule(off + emitter.row_sums(&weights.below(0.0), rows, len), "probabilities that sum to 1")
}

impl Distribution {
    pub fn is_discrete(&self) -> bool {
        match self {
            Distribution::Plain { family, .. } => {
                matches!(family.support, Support::Binary | Support::Counts | Support::Successes | Support::Point)
            }
            Distribution::Mixture { parts, .. } => parts.iter().any(Distribution::is_discrete),
        }
    }

    pub fn is_on_line(&self) -> bool {
        matches!(self, Distribution::Plain { family, .. } if family.support == Support::Line)
    }

    /// The distribution of some elements alone.
    pub fn gather(&self, positions: &Rc<Numbers>) -> Distribution {
        let mut part = self.clone();
        match &mut part {
            Distribution::Plain { arguments, .. } => {
                arguments.iter_mut().for_each(|argument| *argument = argument.gather(positions))
            }
            Distribution::Mixture { parts, .. } => parts.iter_mut().for_each(|part| *part = part.gather(positions)),
        }
        part
    }

    /// The rules on the arguments, each with its argument's number in written order.
    /// `for_density` leaves out those that the density's own formula enforces.
    pub fn argument_rules(&self, emitter: &mut Emitter, for_density: bool) -> Vec<(usize, Rule)> {
        match self {
            Distribution::Plain { family, domains, arguments } => {
                let needed = |(_, ((_, domain), a)): &(usize, (&(&str, Domain), &Array))| {
                    !(for_density && *domain == Domain::Scale && a.known().is_none())
                };
                let checks = domains.iter().zip(arguments).enumerate().filter(needed);
                let mut rules: Vec<_> = checks.filter_map(|(k, ((_, domain), a))| Some((k, domain.rule(a)?))).collect();
                if family.support == Support::Between {
                    rules.push((1, rule(arguments[1].with(AtMost, &arguments[0]), "above `lo`")));
                }
                rules
            }
            Distribution::Mixture { weights, parts } => {
                let (mut rules, mut first) = (vec![(0, simplex_rule(emitter, weights, 1, parts.len()))], 1);
                for part in parts {
                    rules.extend(part.argument_rules(emitter, false).into_iter().map(|(k, rule)| (first + k, rule)));
                    first += part.argument_count();
                }
                rules
            }
        }
    }

    fn argument_count(&self) -> usize {
        match self {
            Distribution::Plain { domains, .. } => domains.len(),
            Distribution::Mixture { parts, .. } => 1 + parts.iter().map(Distribution::argument_count).sum::<usize>(),
        }
    }

    /// The least and greatest values.
    pub fn support(&self, emitter: &mut Emitter) -> Bounds {
        match self {
            Distribution::Plain { family, arguments, .. } => plain_support(family.support, arguments),
            Distribution::Mixture { parts, .. } => {
                parts.iter().fold([INFINITY.into(), (-INFINITY).into()], |[low, high]: Bounds, part| {
                    let [part_low, part_high] = part.support(emitter);
                    let low = if low.is(-INFINITY) || part_low.is(-INFINITY) {
                        (-INFINITY).into()
                    } else {
                        low.with(Min, part_low)
                    };
                    let high = if high.is(INFINITY) || part_high.is(INFINITY) {
                        INFINITY.into()
                    } else {
                        high.with(Max, part_high)
                    };
                    [emitter.bounded(low), emitter.bounded(high)]
                })
            }
        }
    }

    /// The rules that keep `x` in the support. A NaN breaks none, and passes through the density.
    pub fn support_rules(&self, emitter: &mut Emitter, x: &Array) -> Vec<Rule> {
        let (family, a) = match self {
            Distribution::Plain { family, arguments, .. } => (family, arguments),
            Distribution::Mixture { parts, .. } if self.is_categorical() => {
                return vec![rule(
                    x.below(1.0) + x.above(parts.len() as f64) + fractional(x),
                    "a whole number from 1 to the count of probabilities",
                )];
            }
            // The density is -inf by itself; this is only to name the row when data is at fault.
            Distribution::Mixture { parts, .. } => {
                let mut nowhere = Array::from(1.0);
                for part in parts {
                    let rules = part.support_rules(emitter, x).into_iter().filter(|rule| rule.broken.known().is_some());
                    nowhere = nowhere * any_broken(emitter, rules);
                }
                return vec![rule(nowhere, "a value that one of its parts can give")];
            }
        };
        let from_zero = |included: bool| if included { x.below(0.0) } else { signed(x).with(AtMost, 0.0) };
        let counts = || rule(x.below(0.0) + fractional(x), "a whole number from 0");
        match family.support {
            Support::Line => vec![],
            Support::FromZero => vec![rule(from_zero(true), "a number from 0")],
            Support::AboveZero => vec![rule(from_zero(false), "a number above 0")],
            Support::ShapedFromZero => vec![rule(from_zero(a[0].is(1.0)), "a number above 0")],
            Support::Unit => {
                let beyond_one = signed(&(1.0 - x)).with(if a[1].is(1.0) { Below } else { AtMost }, 0.0);
                vec![rule(from_zero(a[0].is(1.0)) + beyond_one, "a number strictly between 0 and 1")]
            }
            Support::Between => {
                vec![rule(x.below(&a[0]), "a number from `lo`"), rule(x.above(&a[1]), "a number up to `hi`")]
            }
            Support::Binary => vec![rule(x.below(0.0) + x.above(1.0) + fractional(x), "0 or 1")],
            Support::Counts => vec![counts()],
            Support::Successes => vec![counts(), rule(x.above(&a[0]), "no more successes than trials")],
            Support::Point => vec![rule(x.below(&a[0]) + x.above(&a[0]), "its one value")],
        }
    }

    fn is_categorical(&self) -> bool {
        matches!(self, Distribution::Mixture { parts, .. } if matches!(parts[0], Distribution::Plain { family, .. } if family.support == Support::Point))
    }

    /// Terms that add up to the log density, where no rule is broken.
    pub fn terms(&self, emitter: &mut Emitter, x: &Array) -> Vec<Array> {
        match (self, x.known()) {
            (Distribution::Plain { family, arguments, .. }, _) => (family.terms)(x, arguments),
            (Distribution::Mixture { weights, parts }, Some(codes)) if self.is_categorical() => {
                let logs = if codes.len() > parts.len() { emitter.settled(ln(weights)) } else { ln(weights) };
                vec![logs.pick(codes.iter().map(|&code| (code as usize).clamp(1, parts.len()) - 1)), x * 0.0]
            }
            (Distribution::Mixture { weights, parts }, _) => {
                vec![mix(emitter, weights, parts, |emitter, part| part.within_support(emitter, x))]
            }
        }
    }

    fn within_support(&self, emitter: &mut Emitter, x: &Array) -> Array {
        // Scalars first, so that they are added up once.
        let terms = stats::sorted_by(&self.terms(emitter, x), |term| f64::from(term.len() != 1));
        let density = terms.into_iter().fold(Array::from(0.0), |sum, term| sum + term);
        let rules = self.support_rules(emitter, x);
        any_broken(emitter, rules).select(-INFINITY, density)
    }

    /// `value` where the arguments are valid, otherwise NaN.
    fn where_valid(&self, emitter: &mut Emitter, value: Array) -> Array {
        let rules = self.argument_rules(emitter, false).into_iter().map(|(_, rule)| rule);
        any_broken(emitter, rules).select(f64::NAN, value)
    }

    /// The log density in each element: -inf outside the support, and NaN for invalid arguments.
    pub fn log_density(&self, emitter: &mut Emitter, x: &Array) -> Array {
        let density = self.within_support(emitter, x);
        self.where_valid(emitter, density)
    }

    /// log P(X > x) if `upper`, otherwise log P(X ≤ x).
    pub fn log_tail(&self, emitter: &mut Emitter, x: &Array, upper: bool) -> Array {
        let tail = self.tail(emitter, x, upper);
        self.where_valid(emitter, tail)
    }

    fn tail(&self, emitter: &mut Emitter, x: &Array, upper: bool) -> Array {
        match self {
            Distribution::Plain { family, arguments, .. } => {
                let [low, high] = plain_support(family.support, arguments);
                let (x, before) = if self.is_discrete() { (x.apply(Floor), Below) } else { (x.clone(), AtMost) };
                let (none, all) = if upper { (0.0, -INFINITY) } else { (-INFINITY, 0.0) };
                // A value that rounds onto 0 or 1 is still inside.
                let is_before = if low.is(0.0) { signed(&x) } else { x.clone() }.with(before, low);
                let is_past = if high.is(1.0) { signed(&(1.0 - &x)).with(AtMost, 0.0) } else { high.with(AtMost, &x) };
                let tail = is_before.select(none, is_past.select(all, (family.tail)(&x, arguments, upper)));
                x.with(Equal, &x).select(tail, &x)
            }
            Distribution::Mixture { weights, parts } => {
                mix(emitter, weights, parts, |emitter, part| part.tail(emitter, x, upper))
            }
        }
    }

    /// The bound just outside the lower one: for counts, both ends are included.
    fn just_below(&self, low: &Array) -> Array {
        if self.is_discrete() { low.apply(Ceil) - 1.0 } else { low.clone() }
    }

    /// The log probability between two bounds, from whichever tail keeps its digits.
    pub fn log_mass(&self, emitter: &mut Emitter, bounds: &Bounds) -> Array {
        match self {
            Distribution::Mixture { weights, parts } if !self.is_categorical() => {
                mix(emitter, weights, parts, |emitter, part| part.log_mass(emitter, bounds))
            }
            _ => self.mass_by_tails(emitter, bounds),
        }
    }

    fn mass_by_tails(&self, emitter: &mut Emitter, [low, high]: &Bounds) -> Array {
        /// A log density that changes by less is level. The tails then differ in their last digits, if at all.
        const LEVEL: f64 = 1e-4;

        let low = self.just_below(low);
        let mut tail = |x: &Array, upper: bool| {
            let tail = self.tail(emitter, x, upper);
            emitter.bounded(tail)
        };
        if low.is(-INFINITY) {
            return if high.is(INFINITY) { 0.0.into() } else { tail(high, false) };
        }
        let from_low = tail(&low, true);
        if high.is(INFINITY) {
            return from_low;
        }
        let is_upper = from_low.below(-LN_2);
        let (larger, smaller) =
            (is_upper.select(&from_low, tail(high, false)), is_upper.select(tail(high, true), tail(&low, false)));
        let larger = emitter.bounded(larger);
        let gap = emitter.bounded(smaller - &larger);
        let mut mass = larger.with(Equal, -INFINITY).select(&larger, &larger + gap.apply(Log1mExp));
        if !self.is_categorical() {
            let whole = |x: Array| if self.is_discrete() { x.apply(Floor) } else { x };
            let (first, last) = (&low + f64::from(self.is_discrete()), whole(high.clone()));
            let [first, middle, end] = [first.clone(), whole(0.5 * first + 0.5 * &last), last.clone()].map(|x| {
                let density = self.within_support(emitter, &x);
                emitter.bounded(density)
            });
            let is_level = (&first - &middle).apply(Abs).with(Max, (&end - &middle).apply(Abs)).below(LEVEL);
            mass = is_level.select((first + 4.0 * middle + end) / 6.0 + (last - &low).ln(), mass);
        }
        emitter.bounded(mass)
    }

    /// `len` draws between two bounds.
    pub fn draw(&self, emitter: &mut Emitter, bounds: &Bounds, len: usize) -> Array {
        let draws = match self {
            Distribution::Plain { family, arguments, .. } => {
                emitter.draw(*family, &[&arguments[..], bounds].concat(), len)
            }
            Distribution::Mixture { weights, parts }
                if self.is_categorical() && bounds[0].is(-INFINITY) && bounds[1].is(INFINITY) =>
            {
                let (running, chance) =
                    (emitter.rewritten(InPlace::CumulativeSum, weights, parts.len()), uniform_draws(emitter, len));
                (0..parts.len() - 1)
                    .fold(Array::from(1.0), |code, k| emitter.bounded(code + chance.above(running.element(k))))
            }
            Distribution::Mixture { weights, parts } => {
                // Each part in turn takes over, with its share of the mass so far.
                let (mut draws, mut total) = (Array::from(f64::NAN), Array::from(-INFINITY));
                for (k, part) in parts.iter().enumerate() {
                    let mass = ln(&weights.element(k)) + part.log_mass(emitter, bounds);
                    total = emitter.settled(total.with(LogAddExp, &mass));
                    let takes_over = uniform_draws(emitter, len).below((mass - &total).exp());
                    let chosen = takes_over.select(part.draw(emitter, bounds, len), draws);
                    draws = emitter.bounded(chosen);
                }
                draws
            }
        };
        self.where_valid(emitter, draws)
    }
}

pub fn unbounded() -> Bounds {
    [(-INFINITY).into(), INFINITY.into()]
}

/// `len` draws from a family, untruncated.
pub fn draws(emitter: &mut Emitter, family: &'static Univariate, arguments: &[Array], len: usize) -> Array {
    emitter.draw(family, &[arguments, &unbounded()].concat(), len)
}

fn uniform_draws(emitter: &mut Emitter, len: usize) -> Array {
    draws(emitter, &UNIFORM, &[0.0.into(), 1.0.into()], len)
}

fn plain_support(support: Support, a: &[Array]) -> Bounds {
    match support {
        Support::Line => unbounded(),
        Support::FromZero | Support::AboveZero | Support::ShapedFromZero | Support::Counts => {
            [0.0.into(), INFINITY.into()]
        }
        Support::Unit | Support::Binary => [0.0.into(), 1.0.into()],
        Support::Between => [a[0].clone(), a[1].clone()],
        Support::Successes => [0.0.into(), a[0].clone()],
        Support::Point => [a[0].clone(), a[0].clone()],
    }
}

/// log Σ weight × exp(of part)
fn mix(
    emitter: &mut Emitter,
    weights: &Array,
    parts: &[Distribution],
    of: impl Fn(&mut Emitter, &Distribution) -> Array,
) -> Array {
    parts.iter().enumerate().fold((-INFINITY).into(), |sum: Array, (k, part)| {
        let term = of(emitter, part) + ln(&weights.element(k));
        emitter.bounded(sum).with(LogAddExp, term)
    })
}

impl Sampler for Univariate {
    fn draw(&'static self, arguments: &[f64], generator: &mut Generator) -> f64 {
        let &[ref arguments @ .., low, high] = arguments else { return f64::NAN };
        if !(low <= high) || arguments.iter().any(|argument| argument.is_nan()) {
            return f64::NAN;
        }
        for _ in 0..50 {
            match (self.draw)(arguments, generator) {
                Some(x) if x < low || x > high => {}
                found => return found.unwrap_or(f64::NAN),
            }
        }
        let arguments = arguments.iter().map(|&argument| argument.into()).collect();
        invert(&Distribution::Plain { family: self, domains: &[], arguments }, low, high, generator.random())
    }
}

/// The quantile of a truncated distribution by bisection, for bounds too far out for rejection.
fn invert(distribution: &Distribution, low: f64, high: f64, share: f64) -> f64 {
    let emitter = &mut Emitter::default();
    let mut mass_up_to =
        |x: f64| distribution.log_mass(emitter, &[low.into(), x.into()]).known_at(0).unwrap_or(f64::NAN);
    let goal = mass_up_to(high) + share.ln();
    if !goal.is_finite() {
        return f64::NAN;
    }
    // Floats in order as integers, so that 64 halvings reach any of them.
    let ordered = |bits: i64| bits ^ ((bits >> 63) & i64::MAX);
    let float = |rank: i64| f64::from_bits(ordered(rank) as u64);
    let (mut short, mut enough) = (ordered(low.to_bits() as i64) - 1, ordered(high.to_bits() as i64));
    while short + 1 < enough {
        let middle = short.midpoint(enough);
        *(if mass_up_to(float(middle)) >= goal { &mut enough } else { &mut short }) = middle;
    }
    float(enough)
}
