//! ODEs against closed forms.

use crate::support::*;
use vips::Points;

/// With `max_steps`, a linear system is solved by steps too.
pub const ADAPTIVE: [&str; 5] =
    ["\"auto\"", "\"auto\", max_steps = 100000", "\"dopri5\"", "\"dop853\"", "\"stiff\", max_steps = 100000"];
const FIXED_STEP: &str = "\"rk4\", step = 0.002";

/// The solution of state `x` at each value of the parameter `k`.
pub fn solve(options: &str, body: &str, ks: &[f64]) -> Vec<Vec<f64>> {
    let model = model(&format!("param k; ode s({options}) {{ {body} }}; report x = s.x"));
    model.constrain(&Points::new(1, ks.to_vec()).unwrap()).unwrap().rows().map(|row| row[1..].to_vec()).collect()
}

#[track_caller]
fn assert_every_solver_gives(options: &str, body: &str, expected: &[f64]) {
    for solver in ADAPTIVE.into_iter().chain([FIXED_STEP]) {
        let found = solve(&format!("{options}, rtol = 1e-9, atol = 1e-9, solver = {solver}"), body, &[0.5]).remove(0);
        assert_eq!(found.len(), expected.len());
        assert!(
            found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-6),
            "{solver}: {found:?}, not {expected:?}"
        );
    }
}

#[test]
fn times_may_be_shuffled_repeated_negative_or_at_the_start() {
    let expected = [4.0, -3.0, 0.1, 4.0, -2.5].map(|t: f64| 2.0 * (-0.5 * (t + 3.0)).exp());
    assert_every_solver_gives("start = -3, times = [4, -3, 0.1, 4, -2.5]", "state x = 2; x' = -k * x", &expected);
    assert_every_solver_gives("times = [0, 0]", "state x = k; x' = 1", &[0.5, 0.5]);
}

#[test]
fn every_stage_sees_its_own_time() {
    assert_every_solver_gives(
        "start = 1900, times = [1901, 1907]",
        "state x = 0; x' = cos(t)",
        &[1901f64, 1907.0].map(|t| t.sin() - 1900f64.sin()),
    );
}

#[test]
fn systems_of_every_size_solve() {
    for n in [1, 3, 5, 8, 12, 20] {
        let body = format!("state x = 1; state y = ones({n}); y' = -k * (1:{n}) / {n} * y; x' = -k * y[{n}]");
        assert_every_solver_gives(
            "times = linspace(0.3, 3, 10)",
            &body,
            &(1..=10).map(|at| (-0.15 * f64::from(at)).exp()).collect::<Vec<_>>(),
        );
    }
}

#[test]
fn an_output_sees_the_state_just_before_events_that_run_in_written_order() {
    let body = "state x = 1; state y = 0; let dose = [10, 20, 40, 80]; x' = 0; y' = 1
                at [2, 0, 2, 9] as i { x += dose[i] }; at 2 { let old = x; x = y * old; y = old }";
    assert_every_solver_gives("times = [0, 2, 3]", body, &[1.0, 21.0, 142.0]);
}

#[test]
fn a_short_pulse_is_never_missed() {
    let pulses = [
        ("ifelse(t > 5 and t < 5.001, 1000, 0)", 1.0),
        ("1000 * (abs(t - 5) < 0.0005)", 1.0),
        ("1000 * sum(t - [2, 7] >= 0 and (t - [2, 7]) / 2 < 0.0005)", 2.0),
        ("1000 * (t % 3 < 0.001)", 4.0),
        ("interp(t, [5, 5.001, 5.002], [0, 1000, 0])", 1.0),
    ];
    for (pulse, total) in pulses {
        assert_every_solver_gives("times = [10]", &format!("state x = 0; x' = {pulse}"), &[total]);
    }
    assert_every_solver_gives(
        "times = [10]",
        "state x = 0; let since = t - 5; if since > 0 and since < 0.001 { x' = 1000 } else { x' = 0 }",
        &[1.0],
    );
}

#[test]
fn an_infusion_may_end_at_or_a_hair_from_an_event() {
    for end in ["0.3", "0.1 + 0.2", "0.3 - 1e-15", "0.3 + 1e-12"] {
        assert_every_solver_gives(
            "times = [0.3 + 1e-9, 1]",
            &format!("state x = 0; x' = 10 * (t < {end}); at 0.3 {{ x += 1 }}"),
            &[4.0, 4.0],
        );
    }
}

#[test]
fn auto_handles_stiff_and_gentle_points_in_one_block() {
    let ks = [1.0, 1e3, 1e6, 1e9];
    for (found, k) in solve("times = [5], max_steps = 5000", "state x = 0; x' = -k * (x - cos(t))", &ks).iter().zip(ks)
    {
        assert_close(found[0], k * (k * 5f64.cos() + 5f64.sin() - k * (-5.0 * k).exp()) / (1.0 + k * k), 1e-5);
    }
}

#[test]
fn an_explicit_solver_plods_through_a_stiff_system() {
    let (k, end) = (1000.0, 20f64);
    for solver in ["dopri5", "dop853"] {
        let found = solve(&format!("times = [20], solver = \"{solver}\""), "state x = 0; x' = -k * (x - cos(t))", &[k]);
        assert_close(found[0][0], k * (k * end.cos() + end.sin()) / (1.0 + k * k), 1e-5);
    }
}

#[test]
fn the_stiff_solver_matches_the_published_robertson_solution() {
    let body = "state x = [1, 0, 0]; let back = 1e4 * x[2] * x[3]; x' = [back - k * x[1], k * x[1] - back - 3e7 * x[2]^2, 3e7 * x[2]^2]";
    // At t = 40, from Hairer and Wanner's test set.
    for (found, expected) in solve("times = [40], rtol = 1e-8, atol = 1e-14, max_steps = 2000", body, &[0.04])[0]
        .iter()
        .zip([0.715_827_07, 9.185_535e-6, 0.284_163_75])
    {
        assert_close(*found, expected, 1e-6 * expected);
    }
}

#[test]
fn a_point_that_blows_up_spoils_no_other() {
    let ks = [0.1, 0.9, 0.2, f64::NAN, 1e300, -3.0];
    for solver in ADAPTIVE.into_iter().chain([FIXED_STEP]) {
        for (found, k) in
            solve(&format!("times = [2], solver = {solver}"), "state x = 1; x' = k * x^2", &ks).iter().zip(ks)
        {
            assert!(
                if k < 0.5 { (found[0] - 1.0 / (1.0 - 2.0 * k)).abs() < 1e-4 } else { found[0].is_nan() },
                "{solver} at {k}: {found:?}"
            );
        }
    }
}

#[test]
fn work_is_bounded_by_max_steps() {
    for solver in ["auto", "dopri5", "dop853", "stiff"] {
        let found = solve(
            &format!("times = [10], max_steps = 500, solver = {solver:?}"),
            "state x = 0; state v = 1; x' = k * v; v' = -k * x",
            &[0.1, 1e4],
        );
        assert!((found[0][0] - 1f64.sin()).abs() < 1e-4 && found[1][0].is_nan(), "{solver}: {found:?}");
    }
}

#[test]
fn a_state_reads_as_zero_only_if_error_alone_took_it_under() {
    let value = |options: &str| solve(options, "state x = 1; x' = -k", &[1.0])[0][0];
    assert_eq!(value("times = [1.00001], atol = 1e-6"), 0.0);
    assert_close(value("times = [1.001], atol = 1e-6"), -1e-3, 1e-12);
    assert_close(value("times = [1.00001]"), -1e-5, 1e-12);
    for solver in ADAPTIVE {
        let found =
            solve(&format!("times = 1:300, solver = {solver}"), "state x = 1; x' = -k * x / (0.01 + x)", &[1.0]);
        assert!(found[0].iter().all(|&x| x >= 0.0), "{solver}: {found:?}");
    }
}

#[test]
fn a_failed_solve_counts_only_in_a_branch_that_is_taken() {
    let model = model("param k; if k < 2 { ode s(times = [1]) { state x = 1; x' = k * x^2 } }");
    assert_eq!([0.5, 1.5, 3.0].map(|k| at(&model, &[k])), [0.0, f64::NEG_INFINITY, 0.0]);
}
