//! Rounding changes no posterior, or the verdict says that it may have.

use crate::support::*;
use vips::Points;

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
            ("1 ~ bernoulli(P)", hit),
            ("0 ~ bernoulli(P)", miss),
            ("1 ~ bernoulli(1 - P)", miss),
            ("2 ~ binomial(3, P)", 3f64.ln() + 2.0 * hit + miss),
            ("target += log(P) - 2 * log1p(-P)", hit - 2.0 * miss),
            ("target += logit(P)", hit - miss),
            ("2 ~ categorical([P, 1 - P])", miss),
        ];
        let direct = uses.map(|(usage, value)| (usage.to_owned(), value));
        let routed = ROUTES
            .iter()
            .flat_map(|route| uses.map(|(usage, value)| (format!("{route}; {}", usage.replace('P', "p")), value)));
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

#[test]
fn data_and_long_vectors_keep_their_tails() {
    // ln Φ(−9), from mpmath.
    const TAIL: f64 = -43.628_149_113_332_12;
    assert_close(at(&model("param x; let p = Phi([1, 9]); target += x + log(1 - p[2])"), &[0.0]), TAIL, 1e-12);
    for n in [100, 30_000] {
        let text = format!("param x; let p = Phi(x * (1:{n})^0); zeros({n}) ~ bernoulli(p)");
        assert_close(at(&model(&text), &[9.0]) / f64::from(n), TAIL, 1e-10);
    }
    let product = "param x; var all = 1; for i in 1:500 { all *= Phi(-x) }; target += log(all)";
    assert_close(at(&model(product), &[9.0]) / 500.0, TAIL, 1e-10);
}

#[test]
fn a_model_and_its_mirror_image_agree() {
    let pairs = [
        ("param p ~ beta(0.01, 3); 2 ~ binomial(9, p)", "param p ~ beta(3, 0.01); 7 ~ binomial(9, p)", -1.0),
        (
            "param p ~ beta(1e14, 2); 1e14 ~ binomial(1e14 + 5, p)",
            "param p ~ beta(2, 1e14); 5 ~ binomial(1e14 + 5, p)",
            -1.0,
        ),
        (
            "param p[2] ~ dirichlet([0.01, 3]); [2, 7] ~ multinomial(p)",
            "param p ~ beta(3, 0.01); 7 ~ binomial(9, p)",
            -1.0,
        ),
        ("param x ~ gamma(0.01, 2)", "param x ~ inv_gamma(0.01, 2)", -1.0),
        ("param x ~ cauchy(1, 2) in (-3, inf)", "param x ~ cauchy(-1, 2) in (-inf, 3)", 1.0),
        ("param x ~ cauchy(1, 2) in (-1e7, 1e9)", "param x ~ cauchy(-1, 2) in (-1e9, 1e7)", -1.0),
        ("param x ~ uniform(0, 1e20); 1 ~ normal(x, 1e9)", "param x ~ uniform(-1e20, 0); -1 ~ normal(x, 1e9)", -1.0),
    ];
    for (own, mirror, sign) in pairs {
        for u in [-300.0, -40.0, 0.7, 32.0, 300.0] {
            let value = at(&model(own), &[u]);
            assert!(value.is_finite(), "{own} at {u}");
            assert_close(at(&model(mirror), &[sign * u]), value, 1e-7 + 1e-12 * value.abs());
        }
    }
}

#[test]
fn a_centred_map_has_the_jacobian_that_it_claims() {
    for bounds in ["-1e7, 3e7", "-1e7, inf", "-inf, 1e7"] {
        let flat = model(&format!("param x in ({bounds})"));
        for u in [-4e7, -3.0, 0.0, 2e7] {
            let x = flat.constrain(&Points::new(1, vec![u - 50.0, u + 50.0]).unwrap()).unwrap().column("x").unwrap();
            assert_close(at(&flat, &[u]), ((x[1] - x[0]) / 100.0).ln(), 1e-7);
        }
    }
}

#[test]
fn a_bound_that_cuts_nothing_off_changes_nothing() {
    let likelihood = "[0, 9, 54, 115, 120] ~ binomial_logit(120, a + b * [-2, -1, 0, 1, 2])";
    let free = fit(&format!("param a, b; {likelihood}"));
    let priors = [
        ("~ uniform(-1e20, 1e20)", 2e20f64.ln()),
        ("~ uniform(-1e300, 1e300)", 2e300f64.ln()),
        ("~ uniform(-10, 1e30)", 1e30f64.ln()),
        ("in (-1e20, inf)", 0.0),
        ("ordered in (-1e20, 1e25)", 0.0),
    ];
    for (prior, ln_width) in priors {
        let bounded = fit(&format!("param c[2] {prior}; let a = c[1]; let b = c[2]; {likelihood}"));
        assert!(bounded.is_ok(), "{prior}:\n{bounded}");
        assert_close(mean(&column(&bounded, "c.2")), mean(&column(&free, "b")), 0.03);
        assert_close(sd(&column(&bounded, "c.2")), sd(&column(&free, "b")), 0.03);
        assert_close(bounded.log_evidence().unwrap().0 + 2.0 * ln_width, free.log_evidence().unwrap().0, 0.05);
    }
}

#[test]
fn mass_nearer_to_a_bound_than_a_float_can_tell_is_counted() {
    // The evidences are ratios of gamma functions.
    for (text, evidence) in [
        ("param p ~ beta(0.01, 0.01); 10 ~ binomial(10, p)", -0.721_209),
        ("param p ~ gamma(0.001, 0.001); 0 ~ poisson(4 * p)", -0.008_294),
        ("param p in (0, inf); p ~ gamma(0.001, 0.001); 0 ~ poisson(4 * p)", -0.008_294),
        ("param p[3] ~ dirichlet(fill(0.01, 3)); [0, 0, 5] ~ multinomial(p)", -1.139_720),
    ] {
        let fit = fit(text);
        assert!(fit.is_ok(), "{text}:\n{fit}");
        assert_close(fit.log_evidence().unwrap().0, evidence, 0.04);
        assert!(fit.log_likelihood().unwrap().rows().flatten().all(|value| value.is_finite()));
        assert!(fit.draws().rows().all(|row| row[0].is_finite() && row[1] > 0.0));
    }
    let vast = fit("param v ~ inv_gamma(0.001, 0.001); report size = log(v)");
    assert!(vast.is_ok());
    assert_mentions(&vast.warnings().concat(), &["`v`", "too large"]);
    assert_close(mean(&column(&vast, "size")), 993.67, 100.0);
}

#[test]
fn a_loss_beside_the_posterior_is_unreliable_and_names_its_line() {
    let ode =
        "ode s(times = [1], max_steps = 60, solver = \"dopri5\") { state x = 1; state v = 0; x' = v; v' = -k^2 * x }";
    for (text, words) in [
        ("param x ~ normal(700, 10)\n700 ~ normal(log(cosh(x)), 10)", "overflow"),
        ("param x ~ normal(700, 10)\n1 ~ normal(exp(x) / (1 + exp(x)), 1)", "overflow"),
        ("param a ~ gamma(0.001, 0.001)\n1 ~ normal(1.5, 1 / sqrt(a)) in (0, 3)", "overflow"),
        ("param s ~ half_normal(1)\n[1, 1, 1] ~ normal(1, s)", "overflow"),
        ("param r ~ normal(0, 1)\ntarget += 0 * cholesky(gp_exp_quad_cov((1:11) / 10, 1, exp(r)))", "diagonal"),
        (&format!("param k ~ lognormal(2.5, 1)\n{ode}"), "max_steps"),
        ("param m ~ normal(0, 1e8)\ntarget += 1e14 * log(1e14 + m) - (1e14 + m) - lgamma(1e14 + 1)", "too few digits"),
        ("param m ~ uniform(-1, 2)\n2e-19 ~ normal(m, 1e-20)", "too few digits"),
    ] {
        let fit = fit(text);
        assert!(!fit.is_ok(), "{text}:\n{fit}");
        assert_mentions(&fit.warnings()[0], &["<model>:2:", words]);
    }
}

#[test]
fn a_true_wall_or_a_distant_loss_leaves_the_verdict_alone() {
    for text in [
        "param t ~ gamma(2, 1); [1, 2] ~ uniform(0, t)",
        "param k ~ normal(0, 1); 1 ~ normal(sqrt(0.1 * k + 0.05), 1)",
        "param p ~ normal(1, 0.5); 5 ~ binomial(5, p)",
        "param x ~ normal(0, 1); target += log(0.3 * (x > 0))",
        "param x ~ normal(0, 1); target += -exp(1e9 * x)",
        "param r ~ normal(0.8, 0.5); target += 0 * cholesky([[1, r], [r, 1]])",
        "param x ~ normal(670, 10); target += 0 * cosh(x)",
    ] {
        let fit = fit(text);
        assert!(fit.is_ok(), "{text}:\n{fit}");
    }
}
