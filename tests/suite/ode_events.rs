//! Events, jumps, steady states and cycles in ODEs, against closed forms.

use crate::odes::{ADAPTIVE, solve};
use crate::support::*;

/// With the default tolerances, and `k` at 0.5 beside other values of it.
#[track_caller]
fn assert_solves(options: &str, body: &str, expected: &[f64]) {
    for solver in ADAPTIVE {
        let found = solve(&format!("{options}, solver = {solver}"), body, &[0.3, 0.5, 0.9]).remove(1);
        let agrees = |(found, expected): (&f64, &f64)| (found - expected).abs() <= 5e-5 * expected.abs();
        assert!(
            found.len() == expected.len() && found.iter().zip(expected).all(agrees),
            "{solver}: {found:?}, not {expected:?}"
        );
    }
}

#[track_caller]
fn assert_fails(options: &str, body: &str) {
    for solver in ADAPTIVE {
        let found = solve(&format!("{options}, solver = {solver}"), body, &[0.5]).remove(0);
        assert!(found.iter().all(|value| value.is_nan()), "{solver}: {found:?}");
    }
}

#[test]
fn events_move_with_a_parameter_and_keep_their_order() {
    let body = "state x = 0; x' = 0; at [1, 2] + k { x += 1 }; at 3 * k { x = 10 * x }; at 1.5 { x += 100 }";
    assert_solves("times = [1.5, 2, 3]", body, &[0.0, 110.0, 111.0]);
}

#[test]
fn an_event_before_the_start_loses_its_point_or_is_an_error() {
    let model = model("param k; ode s(times = [2]) { state x = 0; x' = 0; at k { x += 1 } }; target += s.x[1]");
    assert_eq!([-0.1, 0.0, 2.0].map(|k| at(&model, &[k])), [f64::NEG_INFINITY, 1.0, 0.0]);
    assert_mentions(&refusal("param k; ode s(times = [2]) { state x = 0; x' = k; at -1 { x += 1 } }"), &["start"]);
}

#[test]
fn a_neuron_resets_at_each_crossing() {
    // From 0 towards 2, it reaches 1 after ln 2 / k.
    let since = |t: f64| t % (2f64.ln() / 0.5);
    let expected = [1.0, 5.0, 30.0].map(|t| 2.0 * (1.0 - (-0.5 * since(t)).exp()));
    assert_solves("times = [1, 5, 30], rtol = 1e-8", "state x = 0; x' = k * (2 - x); when x > 1 { x = 0 }", &expected);
}

#[test]
fn a_condition_runs_when_it_turns_true_and_only_then() {
    let count =
        |rest: &str, times: f64| assert_solves("times = [20]", &format!("state x = 0; x' = 0; {rest}"), &[times]);
    count("state y = 1; y' = k; when y > 0 { x += 1 }", 0.0);
    count("state y = 0; y' = 0; at [1, 3] { y += 2 }; at 2 { y = 0 }; when y > 1 { x += 1 }", 2.0);
    count("state y = 0; y' = cos(t); when y > 0.9999 { x += 1 }", 3.0);
    count("when sin(t) > k and t > 3 { x += 1 }", 3.0);
    count("state y = 0; y' = 1; when abs(y - 7) < 1e-4 { x += 1 }", 1.0);
    count("state y = 0; y' = 1; when min(y - 7, 7.0001 - y) > 0 { x += 1 }", 1.0);
    count("state mode = 0; mode' = 0; at 2 { mode = 1 }; when mode == 1 { x += 1 }", 1.0);
    for condition in ["x == 1", "3 == t"] {
        let text = format!("param k; ode s(times = [5]) {{ state x = 0; x' = k; when {condition} {{ x = 0 }} }}");
        assert_mentions(&refusal(&text), &["`==`", "`>=`"]);
    }
}

#[test]
fn a_ball_bounces_until_its_bounces_pile_up() {
    let ball = "state x = 1; state v = 0; x' = v; v' = -2; when x < 0 { v = -k * v }";
    assert_solves("times = [1.5, 2.25]", ball, &[0.25, 0.0625]);
    assert_fails("times = [3.5]", ball);
}

#[test]
fn the_solver_stops_at_jumps_that_parameters_move() {
    let inputs = [
        ("1000 * (t > 10 * k and t < 10 * k + 0.001)", 1.0),
        ("t % 24 < k / 100", 0.025),
        ("sum(t >= [10, 50] * k and t < [10, 50] * k + k / 1000)", 0.001),
        ("floor(t / (70 * k))", 35.0 + 2.0 * 30.0),
        ("interp(t - k, [5, 5.001, 5.002], [0, 1000, 0])", 1.0),
        ("exp(-((t - 100 * k) / 0.5)^2)", std::f64::consts::PI.sqrt() / 2.0),
    ];
    for (input, total) in inputs {
        assert_solves("times = [100], max_step = 1", &format!("state x = 0; x' = {input}"), &[total]);
    }
}

#[test]
fn a_window_that_the_states_open_is_never_missed() {
    let since_dose = "state last = -100; last' = 0; at [0, 24] { last = t }; state x = 0
                      x' = 100 * (t - last > k and t - last < k + 0.01)";
    assert_solves("times = [24, 48]", since_dose, &[1.0, 2.0]);
    assert_solves("times = [48]", "state c = 0; c' = k; state x = 0; x' = abs(c - 11) < 0.01", &[0.04]);
    assert_solves("times = [48]", "state c = 100; c' = -k * c; state x = 0; x' = c < 10", &[48.0 - 2.0 * 10f64.ln()]);
}

#[test]
fn a_solution_may_slide_along_a_switch_within_its_atol() {
    let found = solve("times = [3], atol = 1e-4", "state x = 0; x' = k - (x > 1)", &[0.5]);
    assert_close(found[0][0], 1.0, 0.01);
}

#[test]
fn a_drug_cleared_at_a_constant_rate_stays_at_zero_while_the_gut_empties() {
    let body = "state gut = 10; state x = 0; gut' = -gut; x' = gut - ifelse(x > 0, k, 0)";
    for solver in ["auto", "dopri5", "dop853"] {
        let rates = [0.4, 0.5, 0.7, 1.0, 1.9];
        for (found, k) in solve(&format!("times = [5, 30], solver = \"{solver}\""), body, &rates).iter().zip(rates) {
            assert_close(found[0], 10.0 * (1.0 - (-5f64).exp()) - 5.0 * k, 1e-4);
            assert!((0.0..1e-4).contains(&found[1]), "{solver} at {k}: {found:?}");
        }
    }
}

#[test]
fn a_spike_reaches_its_reset_however_steep() {
    // From 0, it would reach infinity after 1 / k.
    assert_solves("times = [5]", "state x = 0; x' = k * exp(x); when x > 45 { x = 0 }", &[2f64.ln()]);
}

#[test]
fn an_index_may_follow_the_time_up_to_the_last_output() {
    let weekly = "let rate = k * [1, 10, 100]; state x = 0; x' = rate[floor(t / 7) + 1]";
    assert_solves("times = [7, 10, 21]", weekly, &[3.5, 18.5, 388.5]);
    assert_mentions(&refusal(&format!("param k; ode s(times = [21.5]) {{ {weekly} }}")), &["21"]);
}

#[test]
fn a_steady_state_comes_after_every_event() {
    let body = "state x = 0; state level = 1; level' = 0; x' = k * (level - x); at 500 { level = 3 }";
    assert_solves("times = [inf, 2]", body, &[3.0, 1.0 - (-1f64).exp()]);
    assert_solves("times = [inf]", "state x = 1e-9; x' = 1e-4 * k * x * (1 - x)", &[1.0]);
    assert_solves("times = [inf]", "state x = 0; x' = exp(-(t - 200 * k)^2)", &[std::f64::consts::PI.sqrt()]);
    assert_solves("times = [inf]", "state x = 1; x' = 1 + inv_logit((t - 4000 * k) / 7) - x", &[2.0]);
    assert_fails("times = [inf]", "state x = 0; x' = k");
    assert_fails("times = [inf]", "state x = 1; state v = 0; x' = v; v' = -k * x");
}

#[test]
fn a_cycle_is_the_limit_of_dosing_and_a_long_lag_wraps_round() {
    let level = |since: f64| (-0.005 * since).exp() / (1.0 - (-0.06f64).exp());
    let body = |time: &str| format!("state x = 0; x' = -k / 100 * x; at {time} {{ x += 1 }}");
    assert_solves("times = [0, 3, 12], period = 12", &body("[0, 12]"), &[12.0, 3.0, 12.0].map(level));
    assert_solves("times = [0, 3, 12], period = 12", &body("26 * k"), &[11.0, 2.0, 11.0].map(level));
    assert_fails("times = [3], period = 12", "state x = 0; x' = 0 * k; at 0 { x += 1 }");
}

#[test]
fn an_infusion_that_wraps_round_starts_before_it_ends() {
    let body = "state r = 0; r' = 0; state x = 0; x' = r - 0.1 * x; at 22 * k { r += 1 }; at 22 * k + 2 { r -= 1 }";
    let at_end = -10.0 * (-0.2f64).exp_m1() / -(-1.2f64).exp_m1();
    assert_solves("times = [1], period = 12", body, &[at_end]);
}

#[test]
fn of_two_cycles_the_one_that_the_system_settles_into_is_found() {
    let starts: Vec<f64> = (1..100).filter(|&start| start != 50).map(|start| f64::from(start) / 100.0).collect();
    let found = solve("times = [0], period = 1", "state x = k; x' = 0.1 * (x - 0.1) * (0.9 - x) * (x - 0.5)", &starts);
    for (found, start) in found.iter().zip(starts) {
        assert_close(found[0], if start < 0.5 { 0.1 } else { 0.9 }, 1e-4);
    }
}

#[test]
fn all_of_them_work_together_in_a_loop_over_subjects() {
    for solver in ADAPTIVE {
        let model = model(&format!(
            "param lag[3]; let ke = [0.1, 0.2, 0.4]
             for i in 1:3 {{
               ode s(times = [6], period = 12, solver = {solver}) {{
                 state x = 0; state alarm = 0
                 x' = (t >= lag[i] and t < lag[i] + 1) - ke[i] * [1, 1][floor(t / 6) + 1] * x; alarm' = 0
                 at lag[i] + 2 {{ x += 1 }}; at 0 {{ alarm = 0 }}; when t > lag[i] + 2.5 {{ alarm = x }}
               }}
               target += log(s.x[1]) + log(s.alarm[1])
             }}"
        ));
        let level = |ke: f64, since: f64| {
            (-ke * since).exp() * (ke.exp_m1() / ke + (2.0 * ke).exp()) / (1.0 - (-12.0 * ke).exp())
        };
        let lags = [0.3, 3.1, 1.7];
        let each = [0.1, 0.2, 0.4].iter().zip(lags).map(|(&ke, lag)| (level(ke, 6.0 - lag) * level(ke, 2.5)).ln());
        assert_close(at(&model, &lags), each.sum(), 1e-4);
    }
}

#[test]
fn a_condition_may_start_on_its_threshold() {
    for (input, total) in [
        ("(t + 8) % 24 > 8", 22.0),
        ("ceil(t + 100)", 30.0 * 115.5),
        ("t + k > 0.5", 30.0),
        ("(t^2 > 100) + (t + 8 > 8) > 1", 20.0),
        ("[2, 3][ceil(t / 15 + 100) - 100]", 75.0),
    ] {
        assert_solves("times = [30]", &format!("state x = 0; x' = {input}"), &[total]);
    }
}
