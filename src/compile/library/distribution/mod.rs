//! A distribution of scalars with its arguments: what holds for every family, mixtures and
//! truncation included.

mod draw;
mod tails;

pub use draw::draws;

use super::univariate::{Domain, POINT, Support, Univariate};
use super::weights::Weights;
use crate::compile::array::{Array, Numbers};
use crate::compile::emit::Emitter;
use crate::compile::tails::{is_never_negative, signed};
use crate::density::primitive::Primitive::*;
use crate::math::stats;
use std::f64::consts::PI;
use std::rc::Rc;

const INFINITY: f64 = f64::INFINITY;
/// How far probabilities may be from summing to 1, as when written to seven digits.
pub const SUM_TOLERANCE: f64 = 1e-6;

/// A lower and an upper bound.
pub type Bounds = [Array; 2];

#[derive(Clone)]
pub enum Distribution {
    Plain { family: &'static Univariate, domains: &'static [(&'static str, Domain)], arguments: Vec<Array> },
    Mixture { weights: Weights, parts: Vec<Distribution> },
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
            Domain::Share => {
                rule(signed(a).with(AtMost, 0.0) + signed(&(1.0 - a)).with(AtMost, 0.0), "strictly between 0 and 1")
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

/// The rules on a mixture's own arguments, each with its argument's number.
fn weight_rules(emitter: &mut Emitter, weights: &Weights) -> Vec<(usize, Rule)> {
    match weights {
        Weights::Table { are_logs: true, .. } => Vec::new(),
        Weights::Table { chances, rows, count, .. } => vec![(0, simplex_rule(emitter, chances, *rows, *count))],
        Weights::Cuts { edges, .. } => {
            let count = edges.len() - 1;
            vec![(1, rule(emitter.sum(&edges.slice(1, count).below(edges.slice(0, count)), count), "rising"))]
        }
        Weights::First(chance) => Domain::Probability.rule(chance).map(|rule| (0, rule)).into_iter().collect(),
    }
}

fn is_whole(family: &Univariate) -> bool {
    matches!(family.support, Support::Binary | Support::Counts | Support::Successes | Support::Point)
}

impl Distribution {
    pub fn point(value: f64) -> Distribution {
        Distribution::Plain { family: &POINT, domains: &[], arguments: vec![value.into()] }
    }

    /// Whether any family in it passes a test.
    pub fn any(&self, test: &dyn Fn(&Univariate) -> bool) -> bool {
        match self {
            Distribution::Plain { family, .. } => test(family),
            Distribution::Mixture { parts, .. } if self.is_categorical() => parts[0].any(test),
            Distribution::Mixture { parts, .. } => parts.iter().any(|part| part.any(test)),
        }
    }

    pub fn is_discrete(&self) -> bool {
        self.any(&is_whole)
    }

    pub fn is_of_counts(&self) -> bool {
        !self.any(&|family| !is_whole(family))
    }

    pub fn is_on_circle(&self) -> bool {
        !self.any(&|family| family.support != Support::Circle)
    }

    /// Whether any weights in it pass a test.
    fn weighs(&self, test: &dyn Fn(&Weights) -> bool) -> bool {
        let Distribution::Mixture { weights, parts } = self else { return false };
        test(weights) || !self.is_categorical() && parts.iter().any(|part| part.weighs(test))
    }

    pub fn is_ordinal(&self) -> bool {
        self.weighs(&|own| matches!(own, Weights::Cuts { .. }))
    }

    pub fn has_tails(&self) -> bool {
        !self.any(&|family| family.tail.is_none())
    }

    pub fn is_on_line(&self) -> bool {
        matches!(self, Distribution::Plain { family, .. } if family.support == Support::Line)
    }

    /// The distribution of some elements alone.
    pub fn gather(&self, positions: &Rc<Numbers>) -> Distribution {
        self.mapped(&|argument| argument.gather(positions), &|weights| weights.gather(positions))
    }

    pub fn mapped(&self, argument: &dyn Fn(&Array) -> Array, weigh: &dyn Fn(&Weights) -> Weights) -> Distribution {
        match self {
            Distribution::Plain { family, domains, arguments } => {
                Distribution::Plain { family, domains, arguments: arguments.iter().map(argument).collect() }
            }
            Distribution::Mixture { weights, parts } => Distribution::Mixture {
                weights: weigh(weights),
                parts: parts.iter().map(|part| part.mapped(argument, weigh)).collect(),
            },
        }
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
                let (mut rules, mut first) = (weight_rules(emitter, weights), 1);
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
            Distribution::Mixture { weights: Weights::Cuts { .. }, .. } => 2,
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
            Distribution::Mixture { weights, parts } if self.is_categorical() => {
                let need = match weights {
                    Weights::Cuts { .. } => "a whole number from 1 to one more than the count of cuts",
                    _ => "a whole number from 1 to the count of probabilities",
                };
                return vec![rule(x.below(1.0) + x.above(parts.len() as f64) + fractional(x), need)];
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
            Support::Line | Support::Circle => vec![],
            Support::Delayed => vec![rule(x.with(AtMost, &a[1]), "a time after `delay`")],
            Support::FromZero => vec![rule(from_zero(true), "a number from 0")],
            Support::AboveZero => vec![rule(from_zero(false), "a number above 0")],
            Support::ShapedFromZero => vec![rule(from_zero(a[0].is(1.0)), "a number above 0")],
            Support::Unit | Support::OpenUnit => {
                let has_end = |k: usize| family.support == Support::Unit && a[k].is(1.0);
                let beyond_one = signed(&(1.0 - x)).with(if has_end(1) { Below } else { AtMost }, 0.0);
                vec![rule(from_zero(has_end(0)) + beyond_one, "a number strictly between 0 and 1")]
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
        let is_point = |part: &Distribution| matches!(part, Distribution::Plain { family, .. } if family.support == Support::Point);
        matches!(self, Distribution::Mixture { parts, .. } if parts.last().is_some_and(is_point))
    }

    /// Terms that add up to the log density, where no rule is broken.
    pub fn terms(&self, emitter: &mut Emitter, x: &Array) -> Vec<Array> {
        match (self, x.known()) {
            (Distribution::Plain { family, arguments, .. }, _) => (family.terms)(x, arguments),
            (Distribution::Mixture { weights, parts }, Some(codes)) if self.is_categorical() => {
                let parts: Vec<usize> = codes.iter().map(|&code| (code as usize).clamp(1, parts.len()) - 1).collect();
                [weights.terms_at(&parts, |logs| emitter.settled(logs)), vec![x * 0.0]].concat()
            }
            (Distribution::Mixture { weights, parts }, _) => {
                let mixed = mix(emitter, weights, parts, |emitter, part| part.within_support(emitter, x));
                // A density at 0 adds nothing to the probability there.
                let has_atom = !self.is_of_counts() && self.weighs(&|own| matches!(own, Weights::First(_)));
                vec![if has_atom { x.with(Equal, 0.0).select(self.ln_chance_of_zero(emitter), mixed) } else { mixed }]
            }
        }
    }

    fn ln_chance_of_zero(&self, emitter: &mut Emitter) -> Array {
        match self {
            _ if self.is_of_counts() => self.within_support(emitter, &0.0.into()),
            Distribution::Mixture { weights, parts } => {
                mix(emitter, weights, parts, |emitter, part| part.ln_chance_of_zero(emitter))
            }
            Distribution::Plain { .. } => (-INFINITY).into(),
        }
    }

    fn within_support(&self, emitter: &mut Emitter, x: &Array) -> Array {
        // Scalars first, so that they are added up once.
        let terms = stats::sorted_by(&self.terms(emitter, x), |term| f64::from(term.len() != 1));
        let density: Array = terms.into_iter().sum();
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
}

pub fn unbounded() -> Bounds {
    [(-INFINITY).into(), INFINITY.into()]
}

fn plain_support(support: Support, a: &[Array]) -> Bounds {
    match support {
        Support::Line => unbounded(),
        Support::FromZero | Support::AboveZero | Support::ShapedFromZero | Support::Counts => {
            [0.0.into(), INFINITY.into()]
        }
        Support::Unit | Support::OpenUnit | Support::Binary => [0.0.into(), 1.0.into()],
        Support::Circle => [(-PI).into(), PI.into()],
        Support::Delayed => [a[1].clone(), INFINITY.into()],
        Support::Between => [a[0].clone(), a[1].clone()],
        Support::Successes => [0.0.into(), a[0].clone()],
        Support::Point => [a[0].clone(), a[0].clone()],
    }
}

/// log Σ weight × exp(of part)
fn mix(
    emitter: &mut Emitter,
    weights: &Weights,
    parts: &[Distribution],
    of: impl Fn(&mut Emitter, &Distribution) -> Array,
) -> Array {
    parts.iter().enumerate().fold((-INFINITY).into(), |sum: Array, (k, part)| {
        let term = of(emitter, part) + weights.ln_of(k);
        emitter.bounded(sum).with(LogAddExp, term)
    })
}
