//! What every fit promises, on the path that uses gradients: threads, stops, budgets and outside likelihoods.

use crate::support::*;
use vips::{Optimizer, Run, Settings, Start};

const LARGE: &str = "param tau ~ half_normal(1); param a[110] ~ normal(0, tau); 2 * sin(1:110) ~ normal(a, 1)";

#[test]
fn threads_and_stops_change_no_draw() {
    let (folder, model) = (Folder::new(), model(LARGE));
    let unbroken = vips::fit(&model, &settings(&[("threads", "1")])).unwrap();
    let (mut run, mut stops) = (Run::new(&model, &settings(&[("threads", "3")])).unwrap(), 0);
    while !run.is_finished() {
        let next = run.progress().evaluations + 1500;
        run.advance(|run| run.progress().evaluations < next).unwrap();
        run.save(folder.path("fit.json")).unwrap();
        (run, stops) = (Run::open(folder.path("fit.json")).unwrap(), stops + 1);
    }
    assert!(stops > 10 && run.progress().gradients > 0);
    assert!(run.finish().unwrap().draws().rows().eq(unbroken.draws().rows()));
}

#[test]
fn a_budget_is_kept_in_every_phase_and_can_be_raised() {
    for budget in [1, 300, 4000, 9000, 12_000] {
        let fit = vips::fit(&model(LARGE), &settings(&[("max_evals", &budget.to_string())])).unwrap();
        assert!(!fit.is_ok() && fit.run().progress().evaluations <= budget && fit.draws().len() == 4000);
        assert_mentions(&fit.warnings()[0], &["budget ran out"]);
        let mut run = fit.run().clone();
        run.set_max_evals(None).unwrap();
        run.advance(|_| true).unwrap();
        assert!(run.finish().unwrap().is_ok());
    }
}

#[test]
fn a_saved_fit_gives_raw_draws_more_draws_and_a_warm_start() {
    let folder = Folder::with("m.vips", LARGE);
    let whole = folder.vips("fit m.vips --save fit.json --json").expect(0).json();
    let centre = whole["parameters"][0]["mean"].as_f64().unwrap();
    for command in ["draws fit.json --raw", "draws fit.json --draws 9000"] {
        let rows = table(&folder.vips(command).expect(0).out).1;
        assert_close(mean(&rows.iter().map(|row| row[1]).collect::<Vec<f64>>()), centre, 0.04);
    }
    assert_mentions(&folder.piping("", ":open fit.json\n:components\n").expect(0).out, &["1.0000", "tau"]);
    for budget in [2000, 12_000] {
        folder.vips(&format!("fit m.vips --save fit.json --max-evals {budget}")).expect(3);
        let mut saved: serde_json::Value = serde_json::from_str(&folder.read("fit.json")).unwrap();
        saved["resume"].take();
        folder.write("fit.json", saved.to_string());
        let resumed = folder.vips("resume fit.json --max-evals 900000 --json").expect(0).json();
        assert_close(resumed["log_evidence"].as_f64().unwrap(), whole["log_evidence"].as_f64().unwrap(), 0.1);
    }
}

#[test]
fn gradients_can_be_switched_off() {
    let folder = Folder::with_example("poisson_glm");
    let [with, without] = ["true", "false"]
        .map(|own| folder.vips(&format!("fit poisson_glm.vips --set gradients={own} --json")).expect(0).json());
    assert!(with["gradients"].as_u64().unwrap() > 0 && without["gradients"] == 0);
    assert_close(with["log_evidence"].as_f64().unwrap(), without["log_evidence"].as_f64().unwrap(), 0.1);
}

#[test]
fn scouts_climb_by_gradients_for_fewer_evaluations() {
    let model = model("param x[30] ~ normal(0, 5); sin(1:30) ~ normal(cumsum(x), 1 / (1:30))");
    let [with, without] = ["true", "false"].map(|own| vips::fit(&model, &settings(&[("gradients", own)])).unwrap());
    let [aided, plain] = [&with, &without].map(|fit| fit.run().progress());
    assert!(with.is_ok() && aided.gradients > 0 && aided.evaluations < plain.evaluations);
    assert_close(with.log_evidence().unwrap().0, without.log_evidence().unwrap().0, 0.03);
}

#[test]
fn gradients_through_an_ode_wait_until_random_walks_have_failed() {
    // With a bare `tau * z`, the sheet would be taken out.
    let text = |level: &str| {
        format!(
            "param b ~ normal(0, 0.5); param tau ~ half_normal(0.3); param z[18] ~ normal(0, 1)
            {level}
            sin(1:18) / 2 ~ normal(level + cumsum(tau * (z + 0)), 0.02)"
        )
    };
    let exact = fit(&text("let level = b")).log_evidence().unwrap().0;
    let solved = model(&text("ode m(times = [1]) { state x = 0; x' = b }; let level = m.x[1]"));
    for (sweeps, flies) in [("1000", false), ("80", true)] {
        let fit = vips::fit(&solved, &settings(&[("max_sweeps", sweeps)])).unwrap();
        assert_eq!(fit.run().progress().gradients > 0, flies);
        assert_close(fit.log_evidence().unwrap().0, exact, 0.2);
    }
}

#[test]
fn a_closure_with_gradients_is_fitted_and_held_to_giving_them() {
    let start = Start::normal(&[0.0; 300], &[1.0; 300]).unwrap();
    let mut optimizer = Optimizer::with_gradients(start, Settings::default()).unwrap();
    let count = optimizer.ask().unwrap().len();
    assert_mentions(&optimizer.tell(&vec![0.0; count]).unwrap_err().to_string(), &["need gradients"]);
    // Scales from 0.001 to 1000, whose product is 1.
    let scales: Vec<f64> = (0..300).map(|at| 10f64.powf(at as f64 * 6.0 / 299.0 - 3.0)).collect();
    while let Some(points) = optimizer.ask() {
        let value = |x: &[f64]| x.iter().zip(&scales).map(|(x, scale)| -0.5 * (x / scale - 2.0).powi(2)).sum();
        let values: Vec<f64> = points.iter().map(value).collect();
        let slopes = points.as_slice().iter().zip(scales.iter().cycle()).map(|(x, scale)| (2.0 - x / scale) / scale);
        let gradients: Vec<f64> = slopes.collect();
        optimizer.tell_gradients(&values, &gradients).unwrap();
    }
    let outcome = optimizer.outcome().unwrap();
    assert!(outcome.is_ok());
    assert_close(outcome.log_evidence().unwrap().0, 150.0 * std::f64::consts::TAU.ln(), 0.05);
}

#[test]
fn an_outside_likelihood_with_gradients_gets_the_compiled_ones_answer() {
    let priors = "param tau ~ half_normal(1); param a[20, 2] ~ lognormal(0, tau)";
    let inside = fit(&format!("{priors}; target += -8 * (a[:, 2] - 1.5 - sin(1:20))^2"));
    let (folder, mut rounds) = (Folder::new(), 0);
    let mut run = Run::with_differentiable_simulator(&model(priors), &Settings::default()).unwrap();
    while let Some(request) = run.ask().unwrap() {
        let answer = |(&id, point): (&u64, &[f64])| {
            let misses = (0..41).map(|at| if at > 20 { point[at] - 1.5 - (at as f64 - 20.0).sin() } else { 0.0 });
            (id, misses.clone().map(|miss| -8.0 * miss * miss).sum(), misses.map(|miss| -16.0 * miss).collect())
        };
        let mut answers: Vec<(u64, f64, Vec<f64>)> =
            request.ids.iter().zip(request.points.rows()).map(answer).collect();
        rounds += 1;
        if request.wants_gradients && rounds % 40 == 1 {
            assert_mentions(&run.tell([(request.ids[0], 0.0)]).unwrap_err().to_string(), &["gradient of 41 numbers"]);
            run.tell_gradients(answers.pop()).unwrap();
            run.save(folder.path("fit.json")).unwrap();
            run = Run::open(folder.path("fit.json")).unwrap();
        }
        run.tell_gradients(answers).unwrap();
    }
    let outside = run.finish().unwrap();
    assert!(outside.is_ok() && outside.run().progress().evaluations < 2 * inside.run().progress().evaluations);
    assert_close(outside.log_evidence().unwrap().0, inside.log_evidence().unwrap().0, 0.15);
    assert_close(mean(&column(&outside, "tau")), mean(&column(&inside, "tau")), 0.02);
}
