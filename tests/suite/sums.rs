//! Sums over rows that repeat, against the same sums taken row by row.

use crate::support::*;

const HEAD: &str = "param a, b ~ normal(0, 1); param v[4], w[3] ~ normal(0, 1)
let n = 300; let g = 1 + (1:n) % 4; let h = 1 + floor((1:n) / 7) % 3; let f = (1:n) % 2; let x = sin(1:n)
let k = floor(3 * x^2); let X = outer(f, [1, 2, 3]) + outer(g, [1, 0, -1])\n";
const POINT: [f64; 9] = [0.3, -0.4, 1.2, -0.7, 0.1, 0.5, -1.1, 0.9, 0.2];

/// `#` marks where a row's index goes.
const STATEMENTS: [&str; 14] = [
    "x# ~ normal(v[g#] + a * f#, exp(b))",
    "x# ~ normal(a * f#, exp(w[h#]))",
    "x# ~ normal(v[g#], 1 + h#)",
    "x# ~ normal(0, exp(v[g#] / 2))",
    "x# ~ normal(a * x#, exp(w[h#])^2)",
    "x# ~ normal(X# @ w, 2)",
    "exp(x#) ~ lognormal(a, exp(b))",
    "x# ~ student_t(4, v[g#], exp(b))",
    "k# > 0 ~ bernoulli_logit(v[g#] * w[h#] - a)",
    "k# ~ poisson_log(v[g#] + w[h#])",
    "k# ~ poisson(exp(a) * (k# > 0))",
    "k# ~ binomial(3, inv_logit(v[g#]))",
    "k# ~ neg_binomial_2(exp(v[g#]), exp(w[h#]))",
    "target += x# * v[g#] + f# * log(exp(w[h#]) + 1e9 * f#) - (x# - a * h#)^2 * k#",
];

#[test]
fn alike_rows_sum_to_what_they_do_one_by_one() {
    for statement in STATEMENTS {
        let whole = model(&format!("{HEAD}{}", statement.replace('#', "")));
        let by_rows = model(&format!("{HEAD}for i in 1:n {{ {} }}", statement.replace('#', "[i]")));
        let point = vips::Points::new(POINT.len(), POINT.to_vec()).unwrap();
        let [ours, expected] = [whole, by_rows].map(|own| own.log_density_and_gradient()(&point));
        for (ours, expected) in ours.0.iter().chain(&ours.1).zip(expected.0.iter().chain(&expected.1)) {
            assert!((ours - expected).abs() < 1e-10 * (1.0 + expected.abs()), "{statement}: {ours}, not {expected}");
        }
    }
}

#[test]
fn a_name_for_alike_rows_holds_every_row() {
    let named = model(&format!("{HEAD}var m = exp(v[g] + a * f); m[5] = b; x ~ normal(m, 1); target += m[7]"));
    let (v, a, b) = (&POINT[2..6], POINT[0], POINT[1]);
    let m = |i: usize| if i == 5 { b } else { (v[i % 4] + a * (i % 2) as f64).exp() };
    let ln_normal = |z: f64| -0.5 * (z * z + std::f64::consts::TAU.ln());
    let rows = (1..=300).map(|i| (i as f64).sin() - m(i));
    let expected = rows.chain(POINT).map(ln_normal).sum::<f64>() + m(7);
    assert!((at(&named, &POINT) - expected).abs() < 1e-9);
}

#[test]
fn readings_far_from_zero_keep_their_scatter() {
    let far = model("param m; let y = 1e9 + (1:1000) % 2 / 1024; y ~ normal(m, 1 / 2048)");
    let expected = 1000.0 * (2048f64.ln() - 0.5 - 0.5 * std::f64::consts::TAU.ln());
    assert!((at(&far, &[1e9 + 1.0 / 2048.0]) - expected).abs() < 1e-9);
}

#[test]
fn extreme_readings_spoil_no_others() {
    let level = -0.5 * std::f64::consts::TAU.ln();
    let vague = model("param a; concat(1e18, 1:7) ~ normal(a, concat(1e18, fill(1, 7)))");
    assert_close(at(&vague, &[4.0]), 8.0 * level - 1e18f64.ln() - 0.5 - 14.0, 1e-9);
    let tiny = model("param s; 1e-170 * (1:8) ~ normal(0.5e-170 * s, 1e-170 * (s + zeros(8) + (1:8) % 1))");
    assert_close(at(&tiny, &[1.0]), 8.0 * (level - 1e-170f64.ln()) - 85.0, 1e-9);
}

#[test]
fn a_sum_of_logarithms_holds_where_their_product_would_not() {
    let wide = model("param s; let x = sin(1:200); target += sum(log(1e-300 + (2 + x) * s^2))");
    for s in [1e-100, 1.0, 1e100] {
        let expected: f64 = (1..=200).map(|i| (1e-300 + (2.0 + f64::from(i).sin()) * s * s).ln()).sum();
        assert!((at(&wide, &[s]) - expected).abs() < 1e-12 * expected.abs());
    }
}
