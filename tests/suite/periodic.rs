//! Parameters whose range has no ends.

use crate::support::*;

#[test]
fn a_mode_across_the_ends_is_one_and_is_summarised_round_the_circle() {
    let fit = fit("param hour ~ uniform(0, 24) periodic\ntarget += 100 * (cos(2 * pi * (hour - 23.9) / 24) - 1)");
    let (summary, hours) = (&json(&fit)["parameters"][0], column(&fit, "hour"));
    assert!(fit.is_ok() && fit.mode_weights().len() == 1 && hours.iter().all(|hour| (0.0..24.0).contains(hour)));
    // A von Mises distribution: the evidence is I₀(100) e⁻¹⁰⁰.
    assert_close(fit.log_evidence().unwrap().0, -3.2203, 0.03);
    for (figure, expected) in [("mean", 23.9), ("sd", 0.383), ("q5", 23.27), ("q95", 0.53)] {
        assert_close(summary[figure].as_f64().unwrap(), expected, 0.05);
    }
    assert_mentions(&fit.to_string(), &["1 parameter,"]);
}

#[test]
fn the_density_is_that_of_the_plain_parameter() {
    let fit = fit("param a[2] ~ beta(2, 1) periodic\nparam b ~ normal(0, 1) in (-1, 3) periodic start normal(0, 1)");
    assert_close(fit.log_evidence().unwrap().0, 0.0, 0.05);
    assert_close(mean(&column(&fit, "a.2")), 2.0 / 3.0, 0.02);
    let row = fit.draws().rows().next().unwrap();
    let normal = -0.5 * row[3] * row[3] - (std::f64::consts::TAU.sqrt() * 0.839_994_848).ln();
    assert_close(row[0], (4.0 * row[1] * row[2]).ln() + normal, 1e-6);
}

#[test]
fn it_needs_two_ends_and_no_order_and_is_free_as_a_name() {
    assert_mentions(&refusal("param a ~ normal(0, 1) periodic"), &["1:24", "lacks an end"]);
    assert_mentions(&refusal("param a[2] ordered ~ uniform(0, 1) periodic"), &["no order"]);
    assert_eq!(model("param a, periodic ~ normal(0, 1)\n1 ~ normal(a + periodic, 1)").dimension(), 2);
}

#[test]
fn an_element_that_is_asked_for_is_summarised_round_the_circle_too() {
    let folder = Folder::with("m.vips", "param a[2] ~ von_mises(pi, 100)");
    folder.vips("fit m.vips --save fit.json").expect(0);
    let shown = folder.vips("summary fit.json a.1 a[1]").expect(0).out;
    let figures: Vec<Vec<&str>> = shown.lines().skip(1).map(|line| line.split_whitespace().skip(1).collect()).collect();
    assert_eq!(figures[0], figures[1], "{shown}");
}
