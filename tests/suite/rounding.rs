//! Rounding changes no posterior, or the verdict says that it may have.

use crate::support::*;
use vips::{Fit, Points};

fn rows(table: &'static str) -> impl Iterator<Item = Vec<&'static str>> {
    table.lines().map(|line| line.split('\t').collect())
}

fn assert_none(faults: Vec<String>) {
    assert!(faults.is_empty(), "{} faults:\n{}", faults.len(), faults.join("\n"));
}

/// Ways for a probability `P` to reach its use, as `p`.
const ROUTES: [&str; 9] = [
    "let p = P",
    "let a = P; let b = 1 - a; let p = 1 - b",
    "let all = [0.5, P, x]; let p = all[2]",
    "let all = concat(P, [P, 0.5]); let some = all[[3, 2]]; let p = some[2]",
    "fn same(a) { let b = a; return b }; let p = same(P)",
    "fn either(a, b) { if b > 1e99 { return 0.5 }; return a }; let p = either(P, x)",
    "var all = zeros(3); for i in 1:3 { all[i] = P }; all[1] = 0.5; let p = all[2]",
    "var p = 0.5; if x < 1e99 { p = P }",
    "var p = 1; for i in 1:3 { if i == 2 { p *= P } }",
];

#[test]
fn a_probability_keeps_both_tails_on_every_route() {
    let mut faults = Vec::new();
    for row in rows(include_str!("../reference/chances.tsv")) {
        let [x, hit, miss] = [1, 2, 3].map(|at| row[at].parse::<f64>().unwrap());
        let uses = [
            ("1 ~ bernoulli(p)", hit),
            ("0 ~ bernoulli(p)", miss),
            ("1 ~ bernoulli(1 - p)", miss),
            ("2 ~ binomial(3, p)", 3f64.ln() + 2.0 * hit + miss),
            ("target += log(p) - 2 * log1p(-p)", hit - 2.0 * miss),
            ("target += logit(p)", hit - miss),
            ("2 ~ categorical([p, 1 - p])", miss),
        ];
        let direct = uses.map(|(usage, value)| {
            (usage.replace("(p", "(P").replace("p)", "P)").replace("[p, 1 - p", "[P, 1 - P"), value)
        });
        let routed = ROUTES.iter().flat_map(|route| uses.map(|(usage, value)| (format!("{route}; {usage}"), value)));
        for (text, expected) in direct.into_iter().chain(routed) {
            let text = format!("param x; {}", text.replace('P', &format!("({})", row[0])));
            let found = at(&model(&text), &[x]);
            if !((found - expected).abs() <= 1e-11 * expected.abs().max(1.0)) {
                faults.push(format!("{text} at {x} is {found}, not {expected}"));
            }
        }
    }
    assert_none(faults);
}

#[test]
fn extreme_densities_match_high_precision() {
    let fault = |row: Vec<&str>| {
        let point: Vec<f64> = row[1].split(' ').map(|word| word.parse().unwrap()).collect();
        let (found, expected) = (at(&model(row[0]), &point), row[2].parse::<f64>().unwrap());
        (!((found - expected).abs() <= 1e-7 + 1e-12 * expected.abs())).then(|| format!("{row:?} is {found}"))
    };
    assert_none(rows(include_str!("../reference/extremes.tsv")).filter_map(fault).collect());
}
