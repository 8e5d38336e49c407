//! Censoring, random reports, and the slips that are caught on either side of `~`.

use crate::support::*;

#[test]
fn a_censored_row_adds_its_tail_within_any_bounds() {
    for (statement, by_hand) in [
        (
            "[2.5, 7, 0.4, 0] ~ weibull(1.5, a) censored [0, 1, -1, 1]",
            "logpdf(weibull(1.5, a), 2.5) - (7 / a)^1.5 + log(1 - exp(-(0.4 / a)^1.5))",
        ),
        ("[3, 900] ~ exponential(a) censored 1", "-903 * a"),
        (
            "[1, 1, 0.5] ~ poisson(a) censored [1, -1, 1]",
            "log(1 - exp(-a) * (1 + a)) - a + log(1 + a) + log(1 - exp(-a))",
        ),
        ("[1, 1] ~ poisson(a) in (1, 2) censored [1, -1]", "log(a^2 / 2) + log(a) - 2 * log(a + a^2 / 2)"),
        (
            "[2, 2, 0] ~ exponential(a) in (1, 3) censored [1, -1, 1]",
            "log(exp(-2 * a) - exp(-3 * a)) + log(exp(-a) - exp(-2 * a)) - 2 * log(exp(-a) - exp(-3 * a))",
        ),
    ] {
        let [ours, theirs] = [statement.to_owned(), format!("target += {by_hand}")]
            .map(|tail| at(&model(&format!("param a; {tail}")), &[1.3]));
        assert_close(ours, theirs, 1e-10);
    }
    assert_eq!(at(&model("param s; 1 ~ normal(0, s) censored 1"), &[-1.0]), f64::NEG_INFINITY);
}

#[test]
fn censored_rows_are_observations_in_their_own_places() {
    let fit = fit("data y = [\"2\", \"5\", \"NA\", \"1\", \"4\"]; data c = [\"1\", \"0\", \"NA\", \"-1\", \"1\"]
        param rate ~ gamma(2, 2); y ~ exponential(rate) censored c");
    let (rate, each) = (column(&fit, "rate")[0], fit.log_likelihood().unwrap());
    assert_eq!(each.columns(), ["y.1", "y.2", "y.4", "y.5"]);
    assert_eq!(fit.predict(1).unwrap().columns(), each.columns());
    let expected = [-2.0 * rate, rate.ln() - 5.0 * rate, (-(-rate).exp()).ln_1p(), -4.0 * rate];
    each.rows()
        .next()
        .unwrap()
        .iter()
        .zip(expected)
        .for_each(|(found, expected)| assert_close(*found, expected, 1e-12));
}

#[test]
fn a_draw_is_new_for_each_posterior_draw_and_fixed_by_the_seed() {
    let text = "param m ~ normal(0, 1); var next = zeros(2)
        for i in 1:2 { 0 ~ normal(m, 1e6); if draw(bernoulli(1)) { next[i] = draw(normal(m, 2)) } }
        report noise = next - m";
    let noise = |seed: &str| vips::fit(&model(text), &settings(&[("seed", seed)])).unwrap();
    let (first, second) = (column(&noise("1"), "noise.1"), column(&noise("1"), "noise.2"));
    assert_eq!(first, column(&noise("1"), "noise.1"));
    assert!(first.iter().zip(column(&noise("2"), "noise.1")).all(|(a, b)| (a - b).abs() > 1e-9));
    assert_close(sd(&first.iter().zip(second).map(|(a, b)| a + b).collect::<Vec<f64>>()), 8f64.sqrt(), 0.1);
    let solved =
        "param k ~ lognormal(0, 0.1); ode s(times = [1]) { state x = 1e5; x' = -k * x }; report n = draw(poisson(s.x))";
    assert!(fit(solved).is_ok());
}

#[test]
fn slips_are_refused_with_their_cause() {
    let cases: [(&str, &[&str]); 17] = [
        ("let z = draw(normal(0, 1)); target += a * z", &["`draw` could reach the density"]),
        ("fn noisy(x) = draw(normal(x, 1)); 1 ~ normal(noisy(a), 1)", &["`draw` could reach"]),
        ("var v = 0; if draw(bernoulli(0.5)) { v = 1 }; param b ~ normal(v, 1)", &["`draw` could reach"]),
        ("if draw(bernoulli(0.5)) { 1 ~ normal(a, 1) }", &["`draw` could reach"]),
        ("report z = draw(multinomial([0.5, 0.5]))", &["size of a draw"]),
        ("let n = 2 * a; 1 ~ binomial(n, 0.5)", &["`n` is continuous", "whole number", "floor(n)"]),
        ("target += logpdf(beta_binomial(a, 1, 1), 1)", &["`a` is continuous"]),
        ("a ~ poisson(3)", &["`a` is continuous", "`poisson`"]),
        ("1 ~ normal(a, 1) censored 2", &["needs 0, 1 or -1"]),
        ("1 ~ normal(a, 1) censored a > 2", &["depends on a parameter"]),
        ("1 ~ von_mises(a, 1) in (0, 2)", &["`von_mises` has no distribution function"]),
        ("1 ~ ordered_logistic(a, [2, 1])", &["`cuts` to be rising"]),
        ("1 ~ mixture([0.5, 0.5], normal([1, 2, 3], a))", &["an element for each weight"]),
        ("target += hmm_log_lik([[a, 1]], [[1, 0], [1, 1]], [1, 0])", &["row 2 of", "sum to 1"]),
        ("target += colSums([[a]])", &["`col_sums`"]),
        ("target += log1m_exp(a)", &["log_diff_exp(0, x)"]),
        ("target += [[1, 2, 3], [4, 5, 6]] * [a, 1]", &["rep_cols([a, 1], 3)"]),
    ];
    for (tail, words) in cases {
        assert_mentions(&refusal(&format!("param a ~ uniform(2, 50)\n{tail}")), &[&[":2:"], words].concat());
    }
    assert!(!refusal("param a; target += digamma(a)").contains("did you mean"));
    model("param a ~ uniform(2, 50); let n = floor(a); 1 ~ binomial(n, 0.5); round(a) ~ poisson(3)");
}

#[test]
fn a_missing_jacobian_or_a_second_prior_gets_a_warning() {
    let head = "data x = [1, 2]; data y = [3, 5]; param g ~ normal(1, 1); param path[2]; target += g * path\n";
    for (tail, words) in [
        ("let z = y * g; z - 1 ~ normal(0, 1)", "scales data"),
        ("for i in 1:2 { g * y[i] ~ normal(0, 1) }", "scales data"),
        ("g ~ normal(0, 1)", "`g` already has a prior"),
        ("path ~ normal(0, 1); path[2] ~ normal(0, 1)", "`path[2]` already has a prior"),
        ("[g, 2 * g] ~ multi_normal([0, 0], identity(2))", "already has a prior"),
        ("y / g ~ normal(0, 1)", "scales data"),
        ("param b[3] ~ normal(0, 1); sum(b) ~ normal(0, 0.1); 3 - g ~ normal(0, 1)", ""),
        ("y - g * x ~ normal(0, 1)", ""),
        ("path * x ~ normal(0, 1)", ""),
        ("sum(x * g) ~ normal(0, 1)", ""),
        ("path[1] ~ normal(0, 1); path[2] ~ normal(path[1], 1)", ""),
    ] {
        let said = model(&format!("{head}{tail}")).warnings().concat();
        assert!(said.contains(words) && said.is_empty() == words.is_empty(), "{tail}: {said}");
    }
    let is_marked = |text: &str| json(&fit(text))["log_evidence_up_to_constant"] == true;
    assert!(
        is_marked("param a ~ normal(0, 1); a ~ normal(0, 1)")
            && is_marked("param a; a ~ normal(0, 1); a ~ normal(0, 1)")
    );
    assert!(is_marked("param b[3] ~ normal(0, 1); sum(b) ~ normal(0, 1)"));
    assert!(!is_marked("param a; a ~ normal(0, 1)"));
}

#[test]
fn a_von_mises_prior_is_periodic() {
    let fit = fit("param heading ~ von_mises(3.1, 50)");
    assert_eq!(fit.mode_weights().len(), 1);
    assert_close(json(&fit)["parameters"][0]["mean"].as_f64().unwrap(), 3.1, 0.02);
    assert!(column(&fit, "heading").iter().all(|angle| angle.abs() <= std::f64::consts::PI));
}

#[test]
fn a_flag_that_rounds_to_one_counts_as_one() {
    assert_close(at(&model("param a; 3 ~ exponential(a) censored Phi(40)"), &[2.0]), -6.0, 1e-12);
    assert_eq!(at(&model("param a; target += ifelse(Phi(40), a, [1][0])"), &[2.0]), 2.0);
}
