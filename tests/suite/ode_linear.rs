//! Linear systems, which are solved in closed form.

use crate::odes::solve;

#[track_caller]
fn assert_gives(options: &str, body: &str, expected: &[f64], tolerance: f64) {
    let found = solve(options, body, &[0.01, 0.5, 300.0]).remove(1);
    let agrees = |(found, expected): (&f64, &f64)| (found - expected).abs() <= tolerance * expected.abs();
    assert!(found.len() == expected.len() && found.iter().zip(expected).all(agrees), "{found:?}, not {expected:?}");
}

#[test]
fn every_link_of_a_chain_is_exact_however_small() {
    let times = [1e-6, 0.3, 7.0, 900.0];
    let poisson = |link: i32, t: f64| (1..=link).fold((-0.5 * t).exp(), |chance, j| chance * 0.5 * t / f64::from(j));
    let expected: Vec<f64> = (0..12).flat_map(|link| times.map(|t| poisson(link, t))).collect();
    let body = "state x = concat(1, zeros(11)); x' = k * (concat(0, x[1:11]) - x)";
    assert_gives(&format!("times = {times:?}"), body, &expected, 1e-11);
}

#[test]
fn a_slow_state_keeps_its_digits_beside_a_fast_one() {
    let body = "state fast = 1; state x = 1; fast' = -1e7 * fast; x' = -k * x / 100";
    assert_gives("times = [0.07, 0.21, 30]", body, &[0.07, 0.21, 30.0].map(|t: f64| (-t / 200.0).exp()), 1e-13);
}

#[test]
fn an_exchange_too_fast_for_squaring_is_left_to_the_steps() {
    let body = "state x = 1; state y = 1; let flow = 1e11 * (x - y); x' = -flow; y' = flow - k * y";
    assert_gives("times = [4]", body, &[(-1.0f64).exp()], 1e-4);
}

#[test]
fn rates_and_inflows_may_jump_at_times_that_move() {
    let at_switch = 2.0 * (1.0 - (-0.25f64).exp());
    let expected = [2.0 * (1.0 - (-0.1f64).exp()), at_switch * (-3.0 * 1.5f64).exp()];
    assert_gives("times = [0.2, 2]", "state x = 0; x' = (t < k) - ifelse(t < k, k, 3) * x", &expected, 1e-12);
}

#[test]
fn a_total_may_fall() {
    let body = "state y = 1; state v = 0; state x = 0; y' = v; v' = -k^2 * y; x' = y";
    assert_gives("times = [3, 6, 9]", body, &[3.0, 6.0, 9.0].map(|t: f64| 2.0 * (0.5 * t).sin()), 1e-12);
}

#[test]
fn a_rest_keeps_what_is_conserved_and_waits_for_what_is_slow() {
    assert_gives("times = [inf]", "state x = 3; state y = 0; x' = y - k * x; y' = k * x - y", &[2.0], 1e-12);
    assert_gives("times = [inf]", "state y = 1; state x = 1; y' = -1e3 * y; x' = 1e-12 * k * (5 - x)", &[5.0], 1e-5);
    assert!(solve("times = [inf]", "state x = 1; x' = 1e-15 * k", &[0.5])[0][0].is_nan());
}

#[test]
fn what_only_looks_linear_is_solved_by_steps() {
    for rate in ["floor(x) - 2 * x", "k - abs(x - 2)", "-min(x, 1)", "sign(x - 1) - k * x", "1 / x - x", "-max(x, y)"] {
        let body = format!("state x = 3.5; state y = 0.2; x' = {rate}; y' = 0");
        let stepped = solve("times = [0.3, 1], solver = \"dopri5\"", &body, &[0.5]).remove(0);
        assert_gives("times = [0.3, 1]", &body, &stepped, 1e-4);
    }
}

#[test]
fn a_condition_that_starts_on_its_threshold_is_read_on_the_side_that_it_goes_to() {
    let body = "state x = 0; x' = (sin(2 * pi * (t + 24) / 24) > 0) - k * x";
    assert_gives("times = [1]", body, &[2.0 * (1.0 - (-0.5f64).exp())], 1e-9);
}

#[test]
fn a_condition_may_turn_twice_on_a_function_that_turns() {
    let fed = |from: f64, to: f64| 2.0 * ((0.5 * (to - 4.0)).exp() - (0.5 * (from - 4.0)).exp());
    assert_gives(
        "times = [4]",
        "state x = 0; x' = (lgamma(t + 0.01) > 0) - k * x",
        &[fed(0.0, 0.99) + fed(1.99, 4.0)],
        1e-4,
    );
}

#[test]
fn links_with_no_flow_do_not_shorten_a_chain() {
    let body = "state x = concat(1, zeros(13)); x' = 0.2 * k * (concat(0, x[1:13]) - x) + (k - 0.5) * sum(x)";
    let last = (1..=13).fold((-0.1f64).exp(), |chance, j| chance * 0.1 / f64::from(j));
    let found = solve("times = [1]", body, &[0.5]).remove(0);
    assert!((found[13] / last - 1.0).abs() < 1e-11, "{found:?}");
}

#[test]
fn an_unstable_balance_is_kept() {
    assert_gives("times = [0.7, 100, 300]", "state x = 3; x' = 2.2 * k * (x - 3)", &[3.0; 3], 0.0);
}
