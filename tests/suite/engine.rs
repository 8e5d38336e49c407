//! The optimizer on its own, against closed forms.

use crate::support::*;
use vips::{Optimizer, Outcome, Settings, Start};

fn paper(pairs: &[(&str, &str)]) -> Settings {
    let mut settings = Settings::paper();
    pairs.iter().for_each(|(key, value)| settings.set(key, value).unwrap());
    settings
}

fn learn(settings: Settings, density: impl Fn(&[f64]) -> f64) -> Outcome {
    let mut optimizer = Optimizer::new(Start::normal(&[0.0; 2], &[8.0; 2]).unwrap(), settings).unwrap();
    run_to_end(&mut optimizer, density);
    optimizer.outcome().unwrap()
}

/// Mean (3, −1), and covariance [[4, 2], [2, 1.25]].
fn gaussian(x: &[f64]) -> f64 {
    -0.5 * ((x[0] - 3.0) / 2.0).powi(2) - 0.5 * ((x[1] + 1.0 - 0.5 * (x[0] - 3.0)) / 0.5).powi(2)
}

/// Unit Gaussians at x = −6 and 6, with weights 0.25 and 0.75.
fn two_modes(x: &[f64]) -> f64 {
    let [left, right] = [(0.25f64, -6.0), (0.75, 6.0)]
        .map(|(weight, centre)| weight.ln() - 0.5 * ((x[0] - centre).powi(2) + x[1] * x[1]));
    left.max(right) + (-(left - right).abs()).exp().ln_1p()
}

fn weight_on_the_right(outcome: &Outcome) -> f64 {
    outcome
        .mixture()
        .weights()
        .iter()
        .zip(outcome.mixture().means())
        .filter(|(_, mean)| mean[0] > 0.0)
        .map(|(weight, _)| weight)
        .sum()
}

#[test]
fn every_variant_recovers_a_gaussian() {
    let variants = [
        ("reuse", "0"),
        ("distance", "forward_kl"),
        ("distance", "reverse_kl"),
        ("distance", "uniform"),
        ("solver", "iterative"),
        ("mirror", "true"),
    ];
    for variant in variants {
        let outcome = learn(paper(&[variant, ("add_every", "0"), ("max_iterations", "40")]), gaussian);
        let found = [outcome.mixture().means().concat(), outcome.mixture().covariances().concat().concat()].concat();
        found
            .iter()
            .zip([3.0, -1.0, 4.0, 2.0, 2.0, 1.25])
            .for_each(|(&found, expected)| assert_close(found, expected, 5e-3));
    }
}

#[test]
fn known_weights_are_found_by_adding_or_from_several_starts() {
    let variants: [&[(&str, &str)]; 4] = [
        &[],
        &[("new_covariance", "isotropic")],
        &[("new_covariance", "averaged"), ("add_every", "5")],
        &[("start_components", "12"), ("add_every", "0")],
    ];
    for variant in variants {
        assert_close(
            weight_on_the_right(&learn(paper(&[variant, &[("max_iterations", "200")]].concat()), two_modes)),
            0.75,
            0.005,
        );
    }
}

#[test]
fn useless_components_are_deleted_unless_their_number_is_fixed() {
    let cost = |delete_after: &str| {
        let mut optimizer = Optimizer::new(
            Start::normal(&[0.0; 2], &[8.0; 2]).unwrap(),
            paper(&[
                ("add_every", "2"),
                ("max_iterations", "100"),
                ("max_evals", "1000000"),
                ("delete_after", delete_after),
                ("reuse", "0"),
            ]),
        )
        .unwrap();
        run_to_end(&mut optimizer, gaussian);
        optimizer.progress().evaluations
    };
    assert!(2 * cost("10") < cost("0"));
}

#[test]
fn walls_and_nans_do_not_derail_it() {
    let walled = |x: &[f64]| {
        if x[0] < -1.0 {
            f64::NAN
        } else if x[0] > 7.0 {
            f64::NEG_INFINITY
        } else {
            gaussian(x)
        }
    };
    let raw = learn(paper(&[("max_evals", "5000")]), walled);
    assert_close(mean(&raw.draws().iter().map(|x| x[0]).collect::<Vec<f64>>()), 3.0, 0.3);
    assert_close(
        learn(Settings::default(), walled).log_evidence().unwrap().0,
        (std::f64::consts::TAU * 0.9545).ln(),
        0.03,
    );
}

#[test]
fn a_wrong_tell_changes_nothing() {
    let mut optimizer = Optimizer::new(Start::normal(&[0.0], &[1.0]).unwrap(), Settings::default()).unwrap();
    assert!(optimizer.tell(&[]).is_err());
    let count = optimizer.ask().unwrap().len();
    let before = serde_json::to_string(&optimizer).unwrap();
    assert!(optimizer.tell(&vec![0.0; count + 1]).is_err() && optimizer.tell(&vec![f64::INFINITY; count]).is_err());
    assert_eq!(serde_json::to_string(&optimizer).unwrap(), before);
    optimizer.tell(&vec![0.0; count]).unwrap();
    assert!(optimizer.tell(&vec![0.0; count]).is_err());
}

#[test]
fn workers_widen_batches_and_cut_rounds() {
    let rounds = |workers: usize| {
        let mut optimizer = Optimizer::new(
            Start::normal(&[0.0; 2], &[8.0; 2]).unwrap(),
            settings(&[("workers", &workers.to_string())]),
        )
        .unwrap();
        let mut rounds = 0;
        while let Some(points) = optimizer.ask() {
            let values: Vec<f64> = points.iter().map(|x| two_modes(x) - 0.01 * x[1].powi(4)).collect();
            optimizer.tell(&values).unwrap();
            rounds += 1;
        }
        rounds
    };
    assert!(3 * rounds(100) < 2 * rounds(1));
}

#[test]
fn memory_stops_growing_once_the_database_is_full() {
    let size = |iterations: &str| {
        let settings = paper(&[("reuse", "0"), ("add_every", "0"), ("samples", "5000"), ("max_evals", iterations)]);
        let mut optimizer = Optimizer::new(Start::normal(&[0.0; 2], &[8.0; 2]).unwrap(), settings).unwrap();
        run_to_end(&mut optimizer, gaussian);
        serde_json::to_string(&optimizer).unwrap().len() as f64
    };
    assert_close(size("3000000") / size("1200000"), 1.0, 0.02);
}

#[test]
fn threads_change_no_byte() {
    for (name, options) in [
        ("lynx_hare", ""),
        ("label_switching", "--preset paper --max-evals 5000"),
        ("robot", "--set particles=400 --set max_sweeps=90"),
    ] {
        let folder = Folder::with_example(name);
        let [one, two] = [1, 2].map(|threads| {
            (folder.vips(&format!("fit {name}.vips {options} --threads {threads} -o d.csv")).out, folder.read("d.csv"))
        });
        assert!(one == two, "{name}");
    }
}
