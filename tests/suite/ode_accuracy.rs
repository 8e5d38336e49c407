//! A solve is right in any units and beside any neighbours, and a fit checks that it is.

use crate::odes::{ADAPTIVE, solve};
use crate::properties::seeded;
use crate::support::*;
use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;

const TIMES: [f64; 5] = [0.5, 2.0, 5.0, 11.0, 24.0];

/// Compartments with flows between them and out, and doses into the first at `times + k`.
#[derive(Clone, Debug)]
struct Compartments {
    rates: DMatrix<f64>,
    doses: Vec<(f64, f64)>,
}

fn compartments() -> impl Strategy<Value = Compartments> {
    let doses = prop::collection::vec((0.0..20.0, 0.1..10.0), 1..5);
    (1..6usize, prop::collection::vec(-2.5..1.0, 25), doses).prop_map(|(n, logs, doses)| {
        let flows = DMatrix::from_fn(n, n, |i, j| 10f64.powf(logs[5 * i + j]));
        let rates = DMatrix::from_fn(n, n, |i, j| if i == j { -flows.column(j).sum() } else { flows[(i, j)] });
        Compartments { rates, doses }
    })
}

impl Compartments {
    /// The states at each time, row by row, from the matrix exponential.
    fn exact(&self, lag: f64) -> Vec<f64> {
        let state = |time: f64| {
            let given = self.doses.iter().filter(|(at, _)| at + lag < time);
            let each = given.map(|(at, dose)| (&self.rates * (time - at - lag)).exp().column(0) * *dose);
            each.fold(DVector::zeros(self.rates.nrows()), |sum, own| sum + own)
        };
        TIMES.iter().flat_map(|&time| Vec::from(state(time).data)).collect()
    }

    /// The same at each lag, solved with each state in its own unit and with the clock started at `start`.
    fn solved(&self, solver: &str, powers: &[f64], start: f64, lags: &[f64]) -> Vec<Vec<f64>> {
        let n = self.rates.nrows();
        let units: Vec<f64> = powers[..n].iter().map(|power| 10f64.powf(*power)).collect();
        let row = |i: usize| (0..n).map(|j| self.rates[(i, j)] * units[i] / units[j]).collect::<Vec<f64>>();
        let (rows, (times, doses)): (Vec<_>, (Vec<f64>, Vec<f64>)) =
            ((0..n).map(row).collect(), self.doses.iter().copied().unzip());
        let body = format!(
            "state x = zeros({n}); let dose = {doses:?}; x' = {rows:?} @ x
             at {start:?} + {times:?} + k as i {{ x[1] += dose[i] * {:?} }}",
            units[0]
        );
        // Reported matrices go column by column.
        let by_rows =
            |found: Vec<f64>| (0..found.len()).map(|at| found[at % n * TIMES.len() + at / n] / units[at % n]).collect();
        let options = format!("start = {start:?}, times = {start:?} + {TIMES:?}, solver = {solver}");
        solve(&options, &body, lags).into_iter().map(by_rows).collect()
    }
}

/// Errors add up over the factors of e by which a state fades, so that many tolerances are allowed.
fn agree(found: &[f64], exact: &[f64]) -> bool {
    found.len() == exact.len() && found.iter().zip(exact).all(|(found, exact)| (found - exact).abs() <= 2e-4 * exact)
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn linear_systems_match_their_closed_forms_in_any_units_and_at_any_start(
        system in compartments(),
        lag in 0.0..3.0,
        powers in prop::collection::vec(-12.0..12.0, 5),
        start in prop_oneof![Just(0.0), -1e4..1e6],
    ) {
        for solver in ADAPTIVE {
            let (found, exact) = (system.solved(solver, &powers, start, &[lag]).remove(0), system.exact(lag));
            prop_assert!(agree(&found, &exact), "{solver}: {found:?}, not {exact:?}");
        }
    }

    #[test]
    fn neighbours_change_nothing(system in compartments(), mut lags in prop::collection::vec(-1.0..30.0, 2..20), lag in 0.0..3.0) {
        lags.extend([f64::NAN, lag]);
        for solver in ADAPTIVE {
            let solved = |lags: &[f64]| system.solved(solver, &[0.0; 5], 0.0, lags).pop().unwrap();
            prop_assert_eq!(solved(&lags), solved(&[lag]), "{}", solver);
        }
    }
}

#[test]
fn an_epidemic_in_fractions_is_exact_from_its_first_case_to_its_last() {
    let odds = |t: f64| 1e-10 * (0.5 * t).exp();
    let daily: Vec<f64> = (0..90).map(f64::from).map(|t| 1.0 / (1.0 + odds(t)) - 1.0 / (1.0 + odds(t + 1.0))).collect();
    for solver in ADAPTIVE {
        let model = model(&format!(
            "param k; ode s(times = 0:90, solver = {solver}) {{
               state S = 1; state I = 1e-10; state total = 0; S' = -k * S * I; I' = k * S * I; total' = k * S * I
             }}; report daily = diff(s.total)"
        ));
        let draws = model.constrain(&vips::Points::new(1, vec![0.5]).unwrap()).unwrap();
        let found = &draws.rows().next().unwrap()[1..];
        assert!(agree(found, &daily), "{solver}: {found:?}");
    }
}

#[test]
fn saturated_elimination_stops_at_zero() {
    let (body, halves) =
        ("state c = 100; c' = -5 * c / (k + c); state x = 0; x' = 5 * c / (k + c)", [1e-2, 1e-4, 1e-6, 1e-9]);
    for solver in ["\"auto\"", "\"stiff\""] {
        solve(&format!("times = [200], solver = {solver}"), body, &halves)
            .iter()
            .for_each(|x| assert_close(x[0], 100.0, 1e-3));
    }
}

#[test]
fn a_state_that_fades_far_can_grow_back() {
    for solver in ADAPTIVE {
        let found =
            solve(&format!("times = [200], solver = {solver}"), "state x = 1; x' = ifelse(t < 100, -k, k) * x", &[3.0]);
        assert_close(found[0][0], 1.0, 1e-3);
    }
}

#[test]
fn a_rate_that_is_mere_rounding_does_not_stall_the_solve() {
    for solver in ADAPTIVE {
        let body = "state y = 1; y' = -k * y; state x = 1; x' = 1 - exp(-y) - x";
        let found = solve(&format!("times = [20, 200], solver = {solver}"), body, &[0.5]).remove(0);
        assert!((found[0] / (2.0 * (-10f64).exp()) - 1.0).abs() < 1e-3 && found[1] < 1e-15, "{solver}: {found:?}");
    }
}

#[test]
fn a_smooth_input_as_wide_as_the_gaps_between_outputs_is_felt() {
    for solver in ADAPTIVE {
        let found = solve(&format!("times = 1:300, solver = {solver}"), "state x = 1; x' = exp(-(t - k)^2)", &[250.3]);
        assert_close(found[0][299], 1.0 + std::f64::consts::PI.sqrt(), 1e-4);
    }
}

/// A wave, read so exactly that its frequency is 1 ± 0.0001.
fn wave(options: &str) -> String {
    format!(
        "param w ~ normal(1, 0.01); let time = 1:30
         ode s(times = time, max_steps = 100000, {options}) {{ state x = 0; state v = 1; x' = w * v; v' = -w * x }}
         sin(time) ~ normal(s.x, 0.007)"
    )
}

#[test]
fn a_fit_catches_a_solve_made_wrong_and_tightens_it() {
    for options in ["solver = \"rk4\", step = 1", "rtol = 0.1", "atol = 0.1, solver = \"stiff\""] {
        let fit = fit(&wave(options));
        assert!(fit.is_ok(), "{options}: {:?}", fit.warnings());
        assert_mentions(&fit.warnings().concat(), &["tightened"]);
        assert_close(mean(&column(&fit, "w")), 1.0, 2e-5);
    }
    assert!(fit(&wave("rtol = 1e-6")).warnings().is_empty());
}

#[test]
fn a_fit_that_cannot_afford_to_tighten_is_unreliable() {
    let loose = model(&wave("solver = \"rk4\", step = 1"));
    let budget = fit(&wave("rtol = 1e-6")).run().progress().evaluations * 3 / 2;
    let fit = vips::fit(&loose, &settings(&[("max_evals", &budget.to_string())])).unwrap();
    assert!(!fit.is_ok());
    assert_mentions(&fit.warnings().concat(), &["ODE solver is not exact enough", "--max-evals"]);
}

#[test]
fn failed_solves_are_counted_by_their_cause() {
    let causes = [
        ("times = [1]", "state x = 1; x' = k * x^2", "blew up"),
        ("times = [1]", "state x = 1; x' = sqrt(1 - k * t)", "NaN"),
        (
            "times = [1], max_steps = 200",
            "state x = 1; state v = 0; x' = v; v' = -(1 + 1e8 * (k > 1)) * x",
            "max_steps",
        ),
        ("times = [inf]", "state x = 1; x' = k > 1", "rest"),
        ("times = [1]", "state x = 1; x' = 0; at 1 - k { x += 1 }", "before"),
    ];
    for (options, body, cause) in causes {
        let fit = fit(&format!("param k ~ normal(0, 1); ode s({options}) {{ {body} }}; target += 0 * s.x[1]"));
        assert_mentions(&fit.warnings().concat(), &[cause]);
        assert!(column(&fit, "k").iter().all(|&k| k <= 1.0 + 1e-4));
    }
}

#[test]
fn a_rate_may_be_infinite_where_a_stretch_begins() {
    let shapes = [0.05, 0.1, 0.2, 0.5, 0.9];
    for solver in ADAPTIVE {
        let options = format!("times = [10], solver = {solver}");
        let survival = solve(&options, "state x = 1; x' = -k * t^(k - 1) * x", &shapes);
        let hazard = solve(&options, "state x = 0; x' = k * t^(k - 1)", &shapes);
        for (at, shape) in shapes.into_iter().enumerate() {
            assert_close(survival[at][0].ln(), -10f64.powf(shape), 2e-5);
            assert_close(hazard[at][0], 10f64.powf(shape), 2e-5);
        }
    }
    // After a later stop the clock has no digits to spare, so only a mild pole can be followed.
    let late = solve("times = [10]", "state x = 0; x' = ifelse(t > 2, k * (t - 2)^(k - 1), 0)", &[0.5, 0.2, -0.1]);
    assert_close(late[0][0], 8f64.sqrt(), 2e-5);
    assert!(late[1][0].is_nan() && late[2][0].is_nan(), "{late:?}");
}

/// With a wrong slope the stiff method loses its order, and would need many times the steps.
#[test]
fn the_stiff_method_has_the_slopes_of_every_kind_of_rate() {
    let rates = [
        "-x^p / (1 + reverse(x)) + sqrt(x) - exp(x) * log(1 + x)",
        "tanh(reverse(x)) - abs(x) * sin(x) + cos(x) - inv_logit(x) - expm1(x) + log1p(x) - p^x + 1",
        "ifelse(t < 9, -x^2, log(-x)) + min(reverse(x), 7) - max(3 * x, -1)",
        "[[-2, 1, 0], [0, -1, 1], [1, 0, -3]] @ x * sum(x) + (x @ x) / 9 + x[[2, 2, 1]] / p",
        "erf(reverse(x)) - cumsum(x) * interp(t, [0, 2], [1, 2]) + prod(x)",
    ];
    for rate in rates {
        let solved = |options: &str| {
            let block =
                format!("ode s(times = [2], rtol = 1e-9, {options}) {{ state x = [0.5, 1, 1.5]; x' = {rate} }}");
            at(&model(&format!("param p; {block}; target += s.x[1] @ [1, 2, 3]")), &[1.7])
        };
        assert_close(solved("solver = \"stiff\", max_steps = 400"), solved("solver = \"dop853\""), 1e-7);
    }
}

#[test]
fn a_stiff_ring_of_many_states_keeps_its_total_and_its_slow_mode() {
    let text = "param k; let n = 200; let angle = 2 * pi * (1:n) / n\n\
                ode s(times = [1], solver = \"stiff\", max_steps = 200) { state x = 2 + cos(angle)\n\
                for i in 1:n { x[i]' = k * (x[i % n + 1] - 2 * x[i] + x[(i - 2) % n + 1]) } }\ntarget += s.x[1, n] + sum(s.x)";
    let decay = 2e3 * (1.0 - (std::f64::consts::TAU / 200.0).cos());
    assert_close(at(&model(text), &[1e3]), 402.0 + (-decay).exp(), 1e-5);
}
