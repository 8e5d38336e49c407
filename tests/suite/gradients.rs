//! Gradients against differences of the density.

use crate::support::*;
use rand::{RngExt, SeedableRng};
use vips::{Model, Points};

/// Compares the slope along random directions, at random points within `reach` of `centre` that have a density.
#[track_caller]
fn assert_matches_differences(model: &Model, centre: &[f64], reach: f64, tolerance: f64, text: &str) {
    let (n, generator, mut checked) = (model.dimension(), &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(1), 0);
    let mut noise = |count: usize| (0..count).map(|_| generator.random_range(-1.0..1.0)).collect::<Vec<f64>>();
    let size = |axis: usize| centre.get(axis % n).map_or(1.0, |own| own.abs().max(1e-3));
    let points = noise(8 * n)
        .into_iter()
        .enumerate()
        .map(|(at, own)| centre.get(at % n).unwrap_or(&0.0) + reach * size(at) * own);
    let points = Points::new(n, points.collect()).unwrap();
    let (values, gradients) = model.log_density_and_gradient()(&points);
    for ((point, value), gradient) in points.iter().zip(values).zip(gradients.chunks(n)) {
        assert!(value == at(model, point) || (value - at(model, point)).abs() < 1e-12 * value.abs(), "{text}");
        let direction: Vec<f64> = noise(n).iter().enumerate().map(|(axis, own)| own * size(axis)).collect();
        let step = 0.1 * tolerance.sqrt() * reach.min(0.1);
        let moved = |step: f64| {
            at(model, &point.iter().zip(&direction).map(|(own, way)| own + step * way).collect::<Vec<f64>>())
        };
        let expected = (moved(step) - moved(-step)) / (2.0 * step);
        if expected.is_finite() {
            let parts = || gradient.iter().zip(&direction).map(|(slope, way)| slope * way);
            let (found, scale) = (parts().sum::<f64>(), parts().map(f64::abs).sum::<f64>());
            let allowed = tolerance * scale + 1e-14 * (1.0 + value.abs()) / step;
            assert!((found - expected).abs() <= allowed, "{text}\nat {point:?}: {found}, not {expected}");
            checked += 1;
        }
    }
    assert!(checked > 0 || !centre.is_empty(), "{text} never has a density");
}

#[test]
fn every_function_and_distribution_has_its_gradient() {
    for line in include_str!("../reference/values.tsv").lines() {
        let [template, arguments, _] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let point: Vec<f64> = arguments.split(' ').map(|word| word.parse().unwrap()).collect();
        // Each argument in turn is the parameter, since counts cannot move.
        for k in (0..point.len()).filter(|&k| point[k] != 0.0 && (1e-3..1e6).contains(&point[k].abs())) {
            let argument = |own: usize| if own == k { "p".to_owned() } else { format!("({:e})", point[own]) };
            let text = (0..point.len())
                .fold(template.to_owned(), |text, own| text.replace(&format!("{{{own}}}"), &argument(own)));
            if ["binomial(p", "binomial_logit(p"].iter().any(|trials| text.contains(trials)) {
                continue;
            }
            // Just off the reference's value, which may be on a jump.
            assert_matches_differences(
                &model(&format!("param p; target += {text}")),
                &[point[k] * 1.01],
                1e-3,
                1e-4,
                &text,
            );
        }
    }
}

#[test]
fn probabilities_have_their_gradients_far_into_both_tails() {
    for line in include_str!("../reference/chances.tsv").lines() {
        let [chance, x, ..] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let (text, x) = (format!("param x; let p = {chance}; 2 ~ binomial(3, p)"), x.parse::<f64>().unwrap());
        if x.abs() > 1e-3 {
            assert_matches_differences(&model(&text), &[x], 0.01, 1e-4, &text);
        }
    }
}

#[test]
fn transforms_loops_branches_and_matrices_have_their_gradients() {
    let head = "param a, b ~ normal(0, 1); param v[4] ~ normal(a, exp(b)); let x = sin(1:400); let g = 1 + (1:400) % 4";
    for tail in [
        "param w[2, 3] ~ dirichlet([1, 2, 3] * exp(a)); param L[3, 3] ~ lkj_corr_cholesky(exp(b)); target += sum(w^2) + sum(L)",
        "param o[3] ordered ~ beta(2, 3); param q[2] ordered in (a, inf); param r in (-1e7, 1e9); param s in (a, a + exp(b)); target += sum(q) * s - r^2",
        "x ~ normal(v[g] + a * x, exp(b)); x ~ student_t(3, v[g], exp(a * x))",
        "let m = exp(a * x); x ~ normal(m, 1); let k = v[g] * m; x ~ laplace(k, m); target += -k^2 * b",
        "g > 2 ~ bernoulli_logit(outer(x, [1, 2, 3, 4]) @ v); g ~ poisson(exp(v[g])) in (1, 9)",
        "var s = a; for i in 1:400 { s = 0.9 * s + b * x[i]; x[i] ~ normal(s, 1) }",
        "var h = v; for i in 1:90 { h[1 + i % 4] = tanh(h[1 + (i + 1) % 4] * a + b); x ~ normal(h[g], 2) }",
        "var h = zeros(4); h[[4, 1, 1]] = v[1:3]; h[2:3] += a; target += sum(h^3) + prod(1 + 0.1 * a * x) + max(b * x) - min(v)",
        "if a > 0 { x ~ normal(sqrt(a), 1) } else { target += log(-a) }; target += ifelse(v > 0, log(v), sqrt(-v))",
        "target += sqrt(max(x, 0) * exp(a)) + max(x, 0)^exp(b)",
        "let K = gp_exp_quad_cov([0, 1, 3, 4], exp(a), exp(b)) + identity(4); [v, x[1:4]] ~ multi_normal(v * b, K); target += sum(cholesky(K) @ v)",
        "let A = outer(v, v^2) + 5 * identity(4); target += log_det(A) + sum(solve(A, [v, v, v^2, x[1:4]]) @ A @ outer(x[1:4], [1, 2]))",
        "target += sum(interp(3 * v, [-2, 0, 1, 2], v^2)) + sum(interp(x, [-1, 0, 0.5, 2], v)) + log_sum_exp(cumsum(v)) + sd(v)",
        "x ~ mixture(softmax(v[1:2]), normal(a, 1), cauchy(b, exp(v[3]))) in (-2 - exp(a), 3)",
    ] {
        assert_matches_differences(&model(&format!("{head}\n{tail}")), &[], 1.0, 1e-6, tail);
    }
}

#[test]
fn every_kind_of_solve_has_its_gradient() {
    let head = "param k, q, d ~ lognormal(0, 0.3); param w[3] ~ lognormal(0, 0.3)";
    for (options, body) in [
        ("times = 1:4", "state x = d; x' = q - k * x^2"),
        ("times = 1:4, solver = \"stiff\"", "state x = d; x' = 1000 * (q - k * x) + sin(t)"),
        ("times = 1:4, solver = \"dop853\"", "state x = 1; x' = -k * x; at [0.2, 1.1] + 0.5 * q { x += d }"),
        ("times = 1:4, solver = \"rk4\", step = 0.1", "state x = 1; x' = -k * x + ifelse(t < 1.5 * q, d, 0)"),
        ("times = [0.5, 1.5, 2.5]", "state x = 1; x' = -w[floor(t) + 1] * x"),
        ("times = [0.7, 1.9]", "state x = 0; x' = 3 * q - k * x; when x > d { x = 0 }"),
        (
            "times = 1:4",
            "state x = 9 - 2 * d; state y = d; x' = -k * x; y' = x - y; at [1, 2] * q + 0.1 { y += 3 * d }",
        ),
        ("times = [1, inf]", "state x = d; x' = q - k * x^2"),
        ("times = [1, 2], period = 3", "state x = 0; x' = -k * x; at 0.5 * q { x += d }"),
    ] {
        let text = format!("{head}\node s({options}) {{ {body} }}\ntarget += sum(s.x^2) + sum(diff(s.x))");
        assert_matches_differences(&model(&text), &[], 0.3, 3e-4, &text);
    }
}

#[test]
fn a_solve_with_many_inputs_has_a_rough_gradient() {
    let text = "param k[4], first[2] ~ lognormal(0, 0.3)
        ode s(times = 1:9) { state u = first[1]; state v = first[2]; u' = (k[1] - k[2] * v) * u; v' = (k[3] * u - k[4]) * v }
        target += sum(s.u^2) + sum(s.v)";
    assert_matches_differences(&model(text), &[], 0.3, 2e-2, text);
}

#[test]
fn counts_that_are_truncated_where_they_are_level_keep_their_mass_and_its_slope() {
    for (low, high, rate) in [(3, 4, 4.0001), (99_998, 100_001, 1e5), (99_997, 100_001, 1e5)] {
        let by_hand = format!("logpdf(poisson(r), {high}) - log_sum_exp(logpdf(poisson(r), {low}:{high}))");
        let [ours, theirs] =
            [format!("{high} ~ poisson(r) in ({low}, {high})"), format!("target += {by_hand}")].map(|tail| {
                let model = model(&format!("param r; {tail}"));
                let (values, slopes) = model.log_density_and_gradient()(&Points::new(1, vec![rate]).unwrap());
                [values[0], slopes[0]]
            });
        assert_close(ours[0], theirs[0], 1e-8);
        assert_close(ours[1], theirs[1], 1e-3 * theirs[1].abs());
    }
}

#[test]
fn an_infinite_logit_that_the_data_agrees_with_has_no_slope() {
    for (counts, sign) in [("[4, 4]", ""), ("[0, 0]", "-")] {
        let text = format!("data x = [0, 0]; param u[2] ~ normal(0, 1); {counts} ~ binomial_logit(4, {sign}u / x)");
        let (_, slopes) = model(&text).log_density_and_gradient()(&Points::new(2, vec![1.0, 2.0]).unwrap());
        assert_eq!(slopes, [-1.0, -2.0], "{text}");
    }
}
