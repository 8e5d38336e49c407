//! Hard posteriors with exact answers. Each model in tests/hard states its own in comments.

use crate::support::*;

#[test]
fn hard_posteriors_are_right_and_improper_ones_are_refused() {
    for path in files("tests/hard", "vips") {
        let (text, name) = (std::fs::read_to_string(&path).unwrap(), stem(&path));
        let stated = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)?.parse::<f64>().ok());
        if text.contains("# improper") {
            for seed in 1..=4 {
                let mut settings = vips::Settings::default();
                settings.seed = seed;
                let fit = vips::fit(&model(&text), &settings).unwrap();
                assert!(!fit.is_ok() && fit.warnings()[0].contains("improper"), "{name}:\n{fit}");
            }
            continue;
        }
        let fit = fit(&text);
        assert!(fit.is_ok(), "{name}:\n{fit}");
        assert!((fit.log_evidence().unwrap().0 - stated("# evidence: ").unwrap()).abs() < 0.07, "{name}:\n{fit}");
        assert!((mean(&column(&fit, "event")) - stated("# probability: ").unwrap()).abs() < 0.03, "{name}:\n{fit}");
        assert!(stated("# modes: ").is_none_or(|modes| modes == fit.mode_weights().len() as f64), "{name}:\n{fit}");
    }
}

/// Each sum fixes a thin L in the logarithms. Along a + b = 1 the density is 1 / (a b), so the logit of a is uniform
/// within ±ln(1e6).
fn sums(count: usize, max_evals: &str) -> (vips::Fit, f64) {
    let text = format!("param a[{count}], b[{count}] ~ loguniform(1e-6, 10)\nones({count}) ~ normal(a + b, 0.01)");
    let fit = vips::fit(&model(&text), &settings(&[("max_evals", max_evals)])).unwrap();
    (fit, count as f64 * (2.0 * 1e6f64.ln() / 1e7f64.ln().powi(2)).ln())
}

#[test]
fn thin_bent_plateaus_are_filled_to_their_ends() {
    let (fit, log_evidence) = sums(2, "5000000");
    assert!(fit.is_ok(), "{fit}");
    assert_close(share(&column(&fit, "a.1"), |a| a < 1e-3), 0.25, 0.035);
    assert_close(share(&column(&fit, "b.2"), |b| b < 1e-5), 1.0 / 12.0, 0.02);
    assert_close(fit.log_evidence().unwrap().0, log_evidence, 0.1);
}

#[test]
fn no_arm_that_scouts_found_is_lost_and_unfilled_corners_are_not_ok() {
    let (fit, log_evidence) = sums(3, "900000");
    let [x, y, z] = ["a.1", "a.2", "a.3"].map(|name| column(&fit, name));
    let arms: Vec<f64> = (0..x.len()).map(|at| x[at].round() + 2.0 * y[at].round() + 4.0 * z[at].round()).collect();
    (0..8).for_each(|arm| assert_close(share(&arms, |own| own == f64::from(arm)), 0.125, 0.04));
    assert!(!fit.is_ok() || (fit.log_evidence().unwrap().0 - log_evidence).abs() < 0.1, "{fit}");
}
