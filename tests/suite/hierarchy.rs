//! Hierarchical and large models, against exact answers.

use crate::support::*;
use vips::{Fit, Points};

fn ln_normal(x: f64, variance: f64) -> f64 {
    -0.5 * (x * x / variance + (std::f64::consts::TAU * variance).ln())
}

/// Checks the evidence, and `tau` under a `half_normal(1)` prior, against quadrature over its likelihood.
#[track_caller]
fn assert_exact(fit: &Fit, log_likelihood: impl Fn(f64) -> f64) {
    let grid: Vec<f64> = (0..4000).map(|at| 0.001 * (at as f64 + 0.5)).collect();
    let logs: Vec<f64> = grid.iter().map(|&tau| 2f64.ln() + ln_normal(tau, 1.0) + log_likelihood(tau)).collect();
    let top = logs.iter().copied().fold(f64::MIN, f64::max);
    let total: f64 = logs.iter().map(|own| (own - top).exp()).sum();
    assert!(fit.is_ok() && json(fit)["log_evidence_up_to_constant"] == false, "{fit}");
    assert_close(fit.log_evidence().unwrap().0, top + (0.001 * total).ln(), 0.12);
    let (draws, mut below) = (column(fit, "tau"), 0.0);
    for (tau, own) in grid.iter().zip(logs) {
        below += (own - top).exp() / total;
        assert_close(share(&draws, |draw| draw < tau + 0.0005), below, 0.045);
    }
}

/// Readings with no pattern, and the text that gives them to a model as `y`.
fn readings(count: usize, size: f64) -> (Vec<f64>, String) {
    let text = format!("let n = {count}; let y = {size} * sin((1:n)^2); param tau ~ half_normal(1)");
    ((1..=count).map(|at| size * ((at * at) as f64).sin()).collect(), text)
}

#[test]
fn group_effects_have_no_funnel_whatever_the_data_says_of_each() {
    for (count, size) in [(12, 0.5), (150, 0.2), (150, 3.0), (1500, 1.5)] {
        let (y, head) = readings(count, size);
        let fit = fit(&format!("{head}; param a[n] ~ normal(0, tau); y ~ normal(a, 0.1 + (1:n) % 3)"));
        let each = |tau: f64, at: usize| ln_normal(y[at], tau * tau + (0.1 + ((at + 1) % 3) as f64).powi(2));
        assert_exact(&fit, |tau| (0..count).map(|at| each(tau, at)).sum());
    }
}

#[test]
fn effects_written_as_a_product_have_none_either() {
    for (count, size, effects) in [(20, 0.2, "tau * z"), (150, 3.0, "z[1:n] * tau")] {
        let (y, head) = readings(count, size);
        let fit = fit(&format!("{head}; param z[n] ~ normal(0, 2); y ~ normal({effects}, 0.02 + (1:n) % 3)"));
        let each = |tau: f64, at: usize| ln_normal(y[at], 4.0 * tau * tau + (0.02 + ((at + 1) % 3) as f64).powi(2));
        assert_exact(&fit, |tau| (0..count).map(|at| each(tau, at)).sum());
        // The third reading is nearly exact, so the draws of `z` show whether they are those of the model as written.
        let products: Vec<f64> = column(&fit, "tau").iter().zip(column(&fit, "z.3")).map(|(tau, z)| tau * z).collect();
        assert_close(mean(&products), y[2], 0.01);
        assert!(fit.run().progress().evaluations < 100_000);
    }
}

#[test]
fn a_slope_on_values_that_other_data_holds_may_pass_zero() {
    let fit = fit("let x = 1.4 * sin((1:20)^2); let y = 0.3 * x + cos(1:20)
        param b ~ normal(0, 1); param z[20] ~ normal(0, 1); x ~ normal(z, 0.2); y ~ normal(b * z, 1)");
    let density = |b: f64| {
        let row = |at: usize| {
            let x = 1.4 * ((at * at) as f64).sin();
            ln_normal(0.3 * x + (at as f64).cos() - b * x / 1.04, 1.0 + b * b * 0.04 / 1.04)
        };
        (ln_normal(b, 1.0) + (1..=20).map(row).sum::<f64>()).exp()
    };
    let mass = |sign: f64| (0..3000).map(|at| density(sign * 0.001 * (f64::from(at) + 0.5))).sum::<f64>();
    assert!(fit.is_ok(), "{fit}");
    assert_close(share(&column(&fit, "b"), |b| b < 0.0), mass(-1.0) / (mass(-1.0) + mass(1.0)), 0.02);
}

#[test]
fn a_multiplier_may_get_its_prior_later() {
    let fit = fit("param s; param z[20] ~ normal(0, 1); s ~ normal(3, 0.1); 1 ~ normal(sum(s * z), 1e3)");
    assert_eq!(json(&fit)["log_evidence_up_to_constant"], false);
    assert_close(fit.log_evidence().unwrap().0, ln_normal(1.0, 1e6 + 180.0), 0.03);
}

#[test]
fn scouts_that_lag_on_a_ridge_are_no_sign_of_more_modes() {
    let model = model(
        "let year = ((1:40) - 20.5) / 12; let count = round(exp(4.5 + year - 0.2 * year^3 + 0.05 * sin((1:40)^2)))
        param base ~ normal(0, 10); param b[3] ~ normal(0, 5); param sigma ~ half_normal(1)
        param shock[40] ~ normal(0, sigma)
        count ~ poisson_log(base + b[1] * year + b[2] * year^2 + b[3] * year^3 + shock)",
    );
    for seed in 1..=12 {
        let fit = vips::fit(&model, &settings(&[("seed", &seed.to_string())])).unwrap();
        assert!(fit.is_ok(), "{seed}: {fit}");
    }
}

#[test]
fn nested_lognormal_and_correlated_effects_have_none() {
    let (y, head) = readings(80, 1.2);
    let apart = |tau: f64, factor: f64| y.iter().map(|&y| ln_normal(y, factor * tau * tau + 1.0)).sum::<f64>();
    let nested =
        fit(&format!("{head}; param a[n] ~ normal(0, tau); param b[n] ~ normal(a, 2 * tau); y ~ normal(b, 1)"));
    assert_exact(&nested, |tau| apart(tau, 5.0));
    let positive = fit(&format!("{head}; param a[n] ~ lognormal(0, tau); y ~ normal(log(a), 1)"));
    assert_exact(&positive, |tau| apart(tau, 1.0));
    let prior = "multi_normal([0, 0], tau^2 * [[1, 0.5], [0.5, 2]])";
    let correlated = fit(&format!("{head}; param a[n, 2] ~ {prior}; y ~ normal(a[:, 1] + a[:, 2], 1)"));
    assert_exact(&correlated, |tau| apart(tau, 4.0));
}

#[test]
fn a_path_written_with_tildes_is_a_proper_prior() {
    let (y, head) = readings(120, 1.5);
    let kalman = |tau: f64, phi: f64| {
        let (mut level, mut variance, mut total) = (0.0, 1.0, 0.0);
        for &y in &y {
            total += ln_normal(y - level, variance + 1.0);
            let gain = variance / (variance + 1.0);
            (level, variance) = (phi * (level + gain * (y - level)), phi * phi * gain + tau * tau);
        }
        total
    };
    for (steps, phi) in [
        ("x[2:n] ~ normal(x[1:n - 1], tau)", 1.0),
        ("diff(x) ~ normal(0, tau)", 1.0),
        ("for t in 2:n { x[t] ~ normal(0.7 * x[t - 1], tau) }", 0.7),
    ] {
        let fit = fit(&format!("{head}; param x[n]; x[1] ~ normal(0, 1); {steps}; y ~ normal(x, 1)"));
        assert_exact(&fit, |tau| kalman(tau, phi));
    }
}

#[test]
fn statements_that_are_no_proper_prior_leave_the_evidence_marked() {
    for steps in ["diff(x) ~ normal(0, 1)", "x ~ normal(0.5 * x[[2, 3, 1]], 1)", "x[[1, 1, 2]] ~ normal(0, 1)"] {
        let fit = fit(&format!("param x[3]; {steps}; [1, 2, 3] ~ normal(x, 1)"));
        assert_eq!(json(&fit)["log_evidence_up_to_constant"], true, "{steps}");
    }
}

#[test]
fn such_a_path_is_drawn_from_its_prior() {
    let text = "param s ~ uniform(1, 1.001); param x[9]; param w[2, 2]; let last = x[9]; x[1] ~ normal(5, 1)
        x[2:9] ~ normal(x[1:8], s); w ~ multi_normal([0, 3], [[1, 0.5], [0.5, 2]])
        [0, 0] ~ normal([last, w[2, 1] + w[2, 2]], 0.001)";
    let rows = table(&Folder::with("m.vips", text).vips("predict m.vips --prior").expect(0).out).1;
    for (at, (centre, spread)) in [(5.0, 3.0), (3.0, 2.0)].into_iter().enumerate() {
        let values: Vec<f64> = rows.iter().map(|row| row[at]).collect();
        assert_close(mean(&values), centre, 0.2);
        assert_close(sd(&values), spread, 0.15);
    }
}

#[test]
fn draws_log_joints_and_the_mixture_are_those_of_the_model_as_written() {
    for count in [6, 130] {
        let text = format!("param tau ~ gamma(8, 4); param a[{count}] ~ normal(40, tau); 43 ~ normal(a[1], 1)");
        let (model, fit) = (model(&text), fit(&text));
        for row in fit.draws().rows().take(20) {
            assert_close(row[0], at(&model, &[&[row[1].ln()], &row[2..]].concat()) - row[1].ln(), 1e-8);
        }
        let (weights, means) = (fit.mixture().weights(), fit.mixture().means());
        let first = model.constrain(&Points::new(count + 1, means.concat()).unwrap()).unwrap().column("a.1").unwrap();
        assert_close(
            weights.iter().zip(first).map(|(weight, own)| weight * own).sum(),
            mean(&column(&fit, "a.1")),
            0.2,
        );
    }
}

#[test]
fn the_modes_of_a_large_model_are_weighed() {
    let fit = fit("param s ~ normal(1, 2); 9 ~ normal(s^2, 0.2); param a[150] ~ normal(s, 1); report up = s > 0");
    assert!(fit.is_ok() && fit.mode_weights().len() == 2, "{fit}");
    assert_close(mean(&column(&fit, "up")), 1.0 / (1.0 + (-1.5f64).exp()), 0.025);
}

#[test]
fn the_alias_of_a_frequency_is_found_among_many_effects() {
    let text = include_str!("../data/alias.vips");
    for seed in ["1", "2", "3", "4"] {
        let fit = vips::fit(&model(text), &settings(&[("seed", seed)])).unwrap();
        assert!(fit.is_ok(), "{fit}");
        assert_close(share(&column(&fit, "f"), |f| f > 1.0), 0.5, 0.06);
    }
}

#[test]
fn a_large_fit_that_is_improper_or_misses_a_neck_is_unreliable() {
    let ridge = fit("param m, a[90]; sin(1:90) ~ normal(m + a, 1)");
    assert_mentions(&ridge.warnings()[0], &["improper", "`m`"]);
    // Nothing shows the compiler that this is a hierarchy.
    let hidden = "param v ~ normal(0, 3); param x[70]; target += -0.5 * x^2 * exp(-2 * v) - v";
    assert!(!vips::fit(&model(hidden), &settings(&[("max_sweeps", "100")])).unwrap().is_ok());
}

#[test]
fn one_heavy_tailed_effect_among_many_keeps_its_second_mode() {
    let fit = fit("param x[100] ~ student_t(4, 0, 1); concat(30, sin(2:100)) ~ student_t(4, x, 1)");
    assert!(fit.is_ok(), "{fit}");
    assert_close(share(&column(&fit, "x.1"), |x| x > 15.0), 0.5, 0.04);
}

#[test]
fn a_flat_prior_on_a_log_scale_is_improper_though_the_data_hides_it() {
    let fit = fit("param lt; param a[100] ~ normal(0, exp(lt)); 2.2 * sin((1:100)^2) ~ normal(a, 1)");
    assert_mentions(&fit.warnings()[0], &["improper", "along `lt`."]);
}

#[test]
fn a_jump_among_many_parameters_is_left_to_values() {
    let fit =
        fit("param c ~ uniform(0, 4); param u[65] ~ normal(0, 1); 9 * ((1:3) > 1) ~ normal(u[1] + 9 * ((1:3) > c), 1)");
    assert!(fit.is_ok(), "{fit}");
    assert_close(mean(&column(&fit, "c")), 1.5, 0.03);
}

#[test]
fn the_evidence_is_tempered_to_where_no_gaussian_is_near() {
    let fit = fit("param rate[150] ~ gamma(0.5, 1); zeros(150) ~ poisson(rate)");
    let (value, error) = fit.log_evidence().unwrap();
    assert!(fit.is_ok() && error <= 0.15);
    assert_close(value, -75.0 * 2f64.ln(), 4.0 * error);
}

#[test]
fn a_second_order_walk_is_a_proper_prior() {
    let fit = fit("param x[40]; x[1:2] ~ normal(0, 1); diff(diff(x)) ~ normal(0, 0.1)");
    assert_eq!(json(&fit)["log_evidence_up_to_constant"], false);
    assert_close(fit.log_evidence().unwrap().0, 0.0, 0.05);
}

#[test]
fn a_path_may_divide_by_its_last_step() {
    let fit = fit("param x[4]; x[1] ~ normal(3, 0.1); x[2:4] ~ normal(6 / x[1:3], 0.05)");
    assert_eq!(json(&fit)["log_evidence_up_to_constant"], false);
    assert_close(fit.log_evidence().unwrap().0, 0.0, 0.05);
}
