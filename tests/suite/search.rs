//! Ground on which a search is easily fooled.

use crate::support::*;

fn seeded(text: &str, seed: u64) -> vips::Fit {
    vips::fit(&model(text), &settings(&[("seed", &seed.to_string())])).unwrap()
}

#[test]
fn the_truth_behind_simulated_data_is_never_above_every_draw() {
    for path in files("tests/hunt", "vips") {
        let text = std::fs::read_to_string(&path).unwrap();
        let truth: f64 =
            text.lines().find_map(|line| line.strip_prefix("# true log joint: ")).unwrap().parse().unwrap();
        let fit = fit(&text);
        assert!(fit.is_ok() && column(&fit, "lp__").iter().any(|&value| value > truth - 1.0), "{path:?}:\n{fit}");
    }
}

#[test]
fn a_strong_tone_is_not_stuck_in_the_wrong_place_of_an_order() {
    let text = include_str!("../data/two_tones.vips");
    for seed in 1..=12 {
        let fit = seeded(text, seed);
        assert!(fit.is_ok() && (mean(&column(&fit, "f.1")) - 0.078).abs() < 0.005, "seed {seed}:\n{fit}");
    }
}

#[test]
fn ordered_values_are_swept_together_and_within_bounds_of_their_own() {
    let two_places = "target += log_sum_exp([logpdf(normal(0, 0.5), x[1]), logpdf(normal(15, 2), x[1])])";
    // Each prior has the log density −x² / 1800, which gives the odds of the far place.
    let cases = [
        ("param x[2] ordered ~ normal(0, 30) start normal(0, 1); 1 ~ normal(x[2] - x[1], 0.02)", 0.433),
        (
            "param x[2] ordered ~ normal([0, 200], 30) in ([-100, 150], [100, 250]) start normal([0, 200], 1)
            200 ~ normal(x[2], 0.1)",
            0.468,
        ),
    ];
    for ((head, far), seed) in cases.into_iter().flat_map(|case| (1..=5).map(move |seed| (case, seed))) {
        let fit = seeded(&format!("{head}\n{two_places}"), seed);
        assert_close(share(&column(&fit, "x.1"), |x| x > 7.0), far, 0.04);
    }
}

#[test]
fn a_mode_across_both_ends_of_a_range_is_found_whole() {
    for seed in 1..=5 {
        let fit = seeded("param x ~ uniform(0, 2 * pi)\ntarget += 400 * cos(x - 0.05)", seed);
        // Φ(−1), since the angle's standard deviation is 0.05.
        assert_close(share(&column(&fit, "x"), |x| x > 3.0), 0.1587, 0.025);
    }
}

#[test]
fn an_outlier_under_heavy_tails_has_two_modes() {
    for seed in 1..=5 {
        let fit = seeded("param x ~ student_t(4, 0, 1)\n60 ~ student_t(4, x, 1)", seed);
        assert_close(share(&column(&fit, "x"), |x| x > 30.0), 0.5, 0.04);
    }
}

#[test]
fn tied_readings_are_unreliable_only_if_the_posterior_has_no_integral() {
    let text = |prior: &str| {
        format!("param m ~ normal(0, 10)\nparam s ~ {prior}\n[5, 5, 5] ~ normal(m, s)\nreport l = log(s)")
    };
    let improper = fit(&text("exponential(1)"));
    assert!(!improper.is_ok() && improper.log_evidence().is_none(), "{improper}");
    assert_mentions(&improper.warnings()[0], &["tied readings"]);
    for seed in 1..=3 {
        // With `m` integrated out the likelihood is s⁻², which moves the prior's log by −2 × 2².
        let proper = seeded(&text("lognormal(0, 2)"), seed);
        assert!(proper.is_ok(), "{proper}");
        assert_close(mean(&column(&proper, "l")), -8.0, 0.2);
    }
}

#[test]
fn a_narrow_support_is_found_far_from_the_prior() {
    let text = "param c ~ normal(0, 1000)\n[1500.0001, 1501.9999] ~ uniform(c - 1, c + 1)";
    let fit = fit(text);
    // The support is 0.0002 wide, and each reading has density ½.
    let exact = (0.0002 * 0.25 / (1000.0 * std::f64::consts::TAU.sqrt())).ln() - 0.5 * 1.501f64.powi(2);
    assert!(fit.is_ok(), "{fit}");
    assert_close(fit.log_evidence().unwrap().0, exact, 0.05);
    Folder::with("m.vips", text).vips("check m.vips").expect(0);
}

#[test]
fn the_error_of_the_evidence_is_earned_on_a_curved_ridge() {
    let scores = (1..=30).map(|seed| {
        let (value, error) =
            seeded("param a ~ normal(0, 1)\nparam b ~ normal(3 * sin(2 * a), 0.2)", seed).log_evidence().unwrap();
        (value / error).powi(2)
    });
    assert!(mean(&scores.collect::<Vec<f64>>()).sqrt() < 1.5);
}

#[test]
fn the_long_tail_of_one_spread_among_many_parameters_is_drawn() {
    // With the effects integrated out, each reading is normal with variance 1 + tau².
    let text = "param tau ~ half_normal(1)\nparam a[20] ~ normal(0, tau)\n1.5 * sin(1:20) ~ normal(a, 1)";
    let squares: f64 = (1..=20).map(|i| (1.5 * f64::from(i).sin()).powi(2)).sum();
    let density = |tau: f64| (-0.5 * tau * tau - 10.0 * (tau * tau).ln_1p() - 0.5 * squares / (1.0 + tau * tau)).exp();
    let mass = |steps: u32| (0..steps).map(|step| density((f64::from(step) + 0.5) * 1e-3)).sum::<f64>();
    let found: Vec<f64> = (1..=10).map(|seed| share(&column(&seeded(text, seed), "tau"), |tau| tau < 0.01)).collect();
    assert_close(mean(&found), mass(10) / mass(5000), 0.002);
}

#[test]
fn a_part_that_can_shrink_onto_ties_is_always_found_there() {
    let text = "data y = [1.2, 0.3, -0.5, 0.3, 0.3, 2.1, -1.1, 0.8, 4.2, 5.1, 3.9, 4.6, 5.5, 4.9]
        param m[2] ordered ~ normal(0, 5)
        param s[2] ~ half_normal(2)
        y ~ mixture([0.5, 0.5], normal(m[1], s[1]), normal(m[2], s[2]))";
    // Three ties under this prior give the integral of 1 / s².
    for seed in 1..=3 {
        let fit = seeded(text, seed);
        assert!(!fit.is_ok() && fit.log_evidence().is_none(), "{fit}");
        assert_mentions(&fit.warnings()[0], &["tied readings"]);
    }
}

#[test]
fn modes_that_share_only_their_far_tails_stay_apart() {
    let text =
        "param d ~ uniform(0, 2 * pi) periodic\ntarget += log(0.7 * exp(50 * cos(d)) + 0.3 * exp(50 * cos(d - 2.1)))";
    (1..=20).for_each(|seed| assert_close(seeded(text, seed).mode_weights()[0], 0.7, 0.03));
}

/// A chain that is seen at its end through an unknown gain. Most of the prior is level ground, far from the data.
const CHAIN: &str = "param first, second, gain, sigma ~ loguniform(1e-8, 1e8)
    let time = 1:12
    ode s(times = time) { state x = 1; state y = 0; x' = -first * x^2; y' = first * x^2 - second * y }
    [181, 166, 127, 91, 64, 45, 32, 23, 17, 13, 10, 8] ~ normal(gain * s.y, sigma)";

#[test]
fn descents_find_a_narrow_fit_among_wide_plateaus_and_resume_exactly() {
    let fits = [1, 2, 3].map(|seed| seeded(CHAIN, seed));
    for fit in &fits {
        assert!(fit.is_ok() && share(&column(fit, "sigma"), |sigma| sigma < 10.0) > 0.99, "{fit}");
        assert_close(fit.log_evidence().unwrap().0, fits[0].log_evidence().unwrap().0, 0.1);
    }
    let (folder, mut run) = (Folder::new(), vips::Run::new(&model(CHAIN), &settings(&[])).unwrap());
    run.advance(|run| run.progress().evaluations < 400).unwrap();
    run.save(folder.path("fit.json")).unwrap();
    let mut run = vips::Run::open(folder.path("fit.json")).unwrap();
    run.advance(|_| true).unwrap();
    assert_eq!(column(&run.finish().unwrap(), "gain"), column(&fits[0], "gain"));
}
