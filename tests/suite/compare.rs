//! Comparisons of fits.

use crate::support::*;

#[test]
fn compare_matches_exact_evidence_and_exact_leave_one_out() {
    let (folder, y) = (Folder::new(), [0.4, 1.1, -0.3, 1.9, 0.8, 0.2]);
    let ln_normal = |x: f64, variance: f64| -0.5 * (x * x / variance + (std::f64::consts::TAU * variance).ln());
    // The density of one value given some others, under a normal prior of this variance.
    let given = |x: f64, others: &[f64], prior: f64| {
        let variance = 1.0 / (1.0 / prior + others.len() as f64);
        ln_normal(x - variance * others.iter().sum::<f64>(), 1.0 + variance)
    };
    for (name, sd) in [("a", 1.0), ("b", 0.1)] {
        folder.write("m.vips", format!("data y = {y:?}; param m ~ normal(0, {sd}); y ~ normal(m, 1)"));
        folder.vips(&format!("fit m.vips --save {name}.json")).expect(0);
    }
    let fits = &folder.vips("compare a.json b.json --json").expect(0).json()["fits"];
    let evidence = |prior: f64| (0..6).map(|i| given(y[i], &y[..i], prior)).sum::<f64>();
    assert_close(fits[0]["probability"].as_f64().unwrap(), 1.0 / (1.0 + (evidence(0.01) - evidence(1.0)).exp()), 0.01);
    assert_close(
        fits[0]["elpd_loo"].as_f64().unwrap(),
        (0..6).map(|i| given(y[i], &[&y[..i], &y[i + 1..]].concat(), 1.0)).sum(),
        0.08,
    );

    folder.write("m.vips", "data y = [5]; param m ~ normal(0, 1); y ~ normal(m, 1)");
    folder.vips("fit m.vips --save c.json").expect(0);
    let ran = folder.vips("compare a.json c.json --json").expect(0);
    assert!(ran.err.contains("not of the same observations") && ran.json()["fits"][0]["probability"].is_null());
}

/// The comparison of the fits of two models that begin alike.
fn compared(start: &str, rests: [&str; 2]) -> (serde_json::Value, String) {
    let folder = Folder::new();
    rests.iter().zip(["a", "b"]).for_each(|(rest, name)| drop(folder.fit(name, &format!("{start}\n{rest}"))));
    let ran = folder.vips("compare a.json b.json --json").expect(0);
    (ran.json()["fits"].clone(), ran.err)
}

/// The standard error of the difference, which only the worse fit has.
fn error(fits: &serde_json::Value) -> f64 {
    (0..2).map(|k| fits[k]["elpd_diff_se"].as_f64().unwrap()).sum()
}

#[test]
fn observations_are_paired_by_place_however_the_likelihood_is_written() {
    let start = "data x = linspace(-2, 2, 40); data y = sin(17 * (1:40)) < x; param b ~ normal(0, 2)";
    let ways = [
        "let ones = which(y == 1); let nils = which(y == 0); let u = y[reverse(ones)]; let v = y[nils]\n\
         u ~ bernoulli_logit(b * x[reverse(ones)]); v ~ bernoulli_logit(b * x[nils])",
        "for i in reverse(1:40) { let own = y[i]; own ~ bernoulli_logit(b * x[i]) }",
        "(1 - reverse(y)) ~ bernoulli_logit(-b * reverse(x))",
        "concat(y[21:40], y[1:20]) ~ bernoulli_logit(b * concat(x[21:40], x[1:20]))",
    ];
    for way in ways {
        let (fits, warnings) = compared(start, ["y ~ bernoulli_logit(b * x)", way]);
        assert!(error(&fits) < 0.1 && !warnings.contains("same observations"), "{way}: {fits}");
    }
}

#[test]
fn multivariate_observations_are_matched_whole() {
    let start = "data u = [0.1, 0.5, -0.3, 0.9]; data v = [1, 0, 1, 0]; param m ~ normal(0, 1)";
    let rows = "transpose([u, v]) ~ multi_normal([m, m], identity(2))";
    let (fits, _) = compared(start, [rows, "u ~ normal(m, 1); v ~ normal(m, 1)"]);
    assert!(error(&fits) < 0.05);
    assert_close(fits[0]["elpd_loo"].as_f64().unwrap(), fits[1]["elpd_loo"].as_f64().unwrap(), 0.1);
    let (fits, warnings) =
        compared(start, [rows, "data w = [1, 0, 1, 5]; transpose([u, w]) ~ multi_normal([m, m], identity(2))"]);
    assert!(fits[0]["probability"].is_null() && warnings.contains("not of the same observations"));
}

#[test]
fn other_rows_scales_or_censoring_cannot_be_compared() {
    let start = "data y = [1, 2, 1, 2]; param m ~ normal(0, 1)";
    let others = [
        ["y[1:2] ~ normal(m, 1)", "y[3:4] ~ normal(m, 1)"],
        ["y ~ normal(m, 1)", "log(y) ~ normal(m, 1)"],
        ["y ~ normal(m, 1)", "y ~ normal(m, 1) censored y == 2"],
    ];
    for rests in others {
        let (fits, warnings) = compared(start, rests);
        assert!(fits[0]["elpd_diff"].is_null() && warnings.contains("not of the same observations"), "{rests:?}");
    }
    let (fits, warnings) = compared(start, ["y ~ normal(m, 1)", "sort(y) ~ normal(m, 1)"]);
    assert!(
        fits[0]["elpd_diff"].is_number() && fits[0]["elpd_diff_se"].is_null() && warnings.contains("cannot be paired")
    );
}

#[test]
fn target_terms_get_their_warnings() {
    let start = "data y = [1, 2, 1.5]; data limit = [3]; param m ~ normal(0, 1); y ~ normal(m, 1)";
    let tail = "target += logccdf(normal(m, 1), limit)";
    let (_, warnings) = compared(start, [tail, tail]);
    assert!(
        warnings.contains("`limit`")
            && warnings.contains("outside the cross-validation")
            && !warnings.contains("different scales")
    );
    let (_, warnings) = compared(start, ["", "target += 5"]);
    assert!(warnings.contains("different scales") && !warnings.contains("outside"));
    assert!(!compared(start, ["", ""]).1.contains("target"));
}

#[test]
fn the_warning_on_cross_validation_quotes_the_threshold_that_was_used() {
    let folder = Folder::with("m.vips", "data y = [0, 9, 4, -6]; param m[4] ~ normal(0, 30); y ~ normal(m, 1)");
    folder.vips("fit m.vips --save a.json --draws 500").expect(0);
    // It is 1 - 1 / log10(500).
    assert_mentions(&folder.vips("compare a.json").expect(0).err, &["Pareto k over 0.63"]);
}

#[test]
fn a_probability_against_a_density_is_warned_of() {
    let start = "data y = [1, 2, 1, 2]; param m ~ lognormal(0, 1)";
    assert_mentions(
        &compared(start, ["y ~ poisson(m)", "y ~ normal(m, 1)"]).1,
        &["a probability and another a density"],
    );
}
