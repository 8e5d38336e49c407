//! The fit is right, or says that it is not.

use crate::support::*;

const FUNNEL: &str = "param v ~ normal(0, 3) start normal(0, 1); param x[9] ~ normal(0, exp(v / 2)) start normal(0, 1)";

#[test]
fn a_small_budget_is_kept_and_never_gives_ok() {
    for text in ["param x[3] ~ normal(0, 1)", FUNNEL] {
        for budget in [1, 7, 60, 400, 1500] {
            let fit = vips::fit(&model(text), &settings(&[("max_evals", &budget.to_string())])).unwrap();
            assert!(!fit.is_ok() && fit.run().progress().evaluations <= budget && fit.draws().len() == 4000);
            assert_mentions(&fit.warnings()[0], &["budget ran out"]);
        }
    }
}

#[test]
fn a_frugal_fit_is_still_close() {
    let fit = vips::fit(
        &model("param rate[4] ~ gamma(2, 1); [7, 7, 7, 7] ~ poisson(rate)"),
        &settings(&[("max_evals", "3000")]),
    )
    .unwrap();
    assert_close(mean(&column(&fit, "rate.1")), 4.5, 0.2);
    assert_close(sd(&column(&fit, "rate.1")), 1.5, 0.2);
}

#[test]
fn a_funnel_is_corrected_though_its_mixture_is_too_narrow() {
    let corrected = vips::fit(&model(FUNNEL), &settings(&[("gradients", "false")])).unwrap();
    assert!(corrected.is_ok());
    assert_close(sd(&column(&corrected, "v")), 3.0, 0.2);
    let raw = settings(&[("gradients", "false"), ("raw", "true"), ("max_components", "2")]);
    let raw = vips::fit(&model(FUNNEL), &raw).unwrap();
    assert!(sd(&column(&raw, "v")) < 2.5 && !raw.is_ok());
}

#[test]
fn dominant_weights_are_shown_and_unreliable() {
    let shapes = ["1", "2", "3", "4", "5"].map(|seed| {
        let settings = settings(&[("scout", "false"), ("max_evals", "4000"), ("seed", seed)]);
        let fit = vips::fit(&model("param x[40] ~ cauchy(0, 1)"), &settings).unwrap();
        assert!(json(&fit)["ess"].is_null() && !fit.is_ok() && !fit.to_string().contains("effective draws"), "{fit}");
        json(&fit)["pareto_k"].as_f64().unwrap()
    });
    // One estimate of the shape varies by about 0.3.
    assert!(mean(&shapes) > 0.7, "{shapes:?}");
}

#[test]
fn particles_that_cannot_settle_name_the_funnel() {
    let text = "param v ~ normal(0, 6); param z[6] ~ normal(0, 1); param x[6] ~ normal(sin(3 * z), exp(v))";
    let fit = vips::fit(&model(text), &settings(&[("gradients", "false"), ("max_sweeps", "60"), ("particles", "400")]))
        .unwrap();
    assert_mentions(&fit.warnings().concat(), &["did not settle"]);
}

#[test]
fn modes_are_weighed_and_summarised_apart() {
    let fit = fit("param x ~ mixture([0.1, 0.9], normal(-20, 0.5), normal(10, 2)) start normal(0, 15)");
    let modes = &json(&fit)["mode_summaries"];
    for (mode, (weight, centre)) in [(0.9, 10.0), (0.1, -20.0)].into_iter().enumerate() {
        assert_close(modes[mode]["weight"].as_f64().unwrap(), weight, 0.01);
        assert_close(modes[mode]["parameters"][0]["mean"].as_f64().unwrap(), centre, 0.15);
    }
    assert_mentions(&fit.to_string(), &["pools 2 modes", "mode 2"]);
}

#[test]
fn a_curved_ridge_is_one_mode() {
    let fit = fit("param a, b ~ normal(0, 4); 3 ~ normal(a + b^2, 0.15)");
    assert!(fit.is_ok() && fit.mixture().weights().len() > 3 && fit.mode_weights().len() == 1, "{fit}");
    assert_close(share(&column(&fit, "b"), |b| b > 0.0), 0.5, 0.03);
}

#[test]
fn the_prior_may_be_far_away_or_mostly_empty() {
    let far = fit("param m ~ normal(1e9, 1e3); param s ~ normal(1e-9, 1e-12); 1e9 + 500 ~ normal(m, 1e-2)");
    assert!(far.is_ok());
    assert_close(mean(&column(&far, "m")), 1e9 + 500.0, 1e-3);
    let empty = fit("param x[2] ~ uniform(0, 100); [40, 60] ~ uniform(x - 1, x + 1)");
    assert!(empty.is_ok());
    assert_close(empty.log_evidence().unwrap().0, 1e-4f64.ln(), 0.05);
}

#[test]
fn a_density_that_is_never_finite_names_its_statement_and_values() {
    let ran = Folder::with("m.vips", "data y = [1, 2]\nparam s ~ uniform(-2, -1)\ny ~ normal(0, s)\n")
        .vips("fit m.vips")
        .expect(1);
    assert_mentions(&ran.err, &["m.vips:3:1", "s = -1.", "y.1 is 1"]);
}

#[test]
fn true_walls_near_the_posterior_warn_and_leave_the_verdict_alone() {
    for (tail, cause) in
        [("target += 0 * sqrt(1 - k)", "NaN"), ("ode s(times = [1]) { state x = 1; x' = k * x^2 }", "ODE solve failed")]
    {
        let fit = fit(&format!("param k ~ normal(0, 1)\n{tail}"));
        assert!(fit.is_ok(), "{fit}");
        assert_mentions(&fit.warnings().concat(), &[":2:", cause, "%"]);
        assert_close(fit.log_evidence().unwrap().0, 0.841_344_7f64.ln(), 0.03);
    }
}

#[test]
fn an_unidentified_direction_names_its_parameters() {
    let fit = fit("param a, b, c; [1, 2] ~ normal([a + b, c], 1)");
    assert_mentions(&fit.warnings()[0], &["improper", "along `a` and `b`."]);
    assert!(fit.log_evidence().is_none());
}

#[test]
fn the_evidences_error_is_honest_across_seeds() {
    // Each rate has the evidence 1/4 × (1/2)^k × (k + 1).
    let (model, exact) = (model("param rate[3] ~ gamma(2, 1); [0, 1, 5] ~ poisson(rate)"), (12.0 / 4096f64).ln());
    let score = |seed: u32| {
        let (value, error) =
            vips::fit(&model, &settings(&[("seed", &seed.to_string())])).unwrap().log_evidence().unwrap();
        ((value - exact) / error).powi(2)
    };
    let scatter = mean(&(1..=40).map(score).collect::<Vec<f64>>()).sqrt();
    assert!((0.5..1.4).contains(&scatter), "{scatter}");
}

#[test]
fn flat_priors_mark_the_evidence() {
    let fit = fit("param m; 1 ~ normal(m, 2)");
    assert_mentions(&fit.to_string(), &["up to a constant"]);
    assert_close(fit.log_evidence().unwrap().0, 0.0, 0.02);
}
