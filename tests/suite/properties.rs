//! Seeded property tests: whatever it is given, vips stays whole.

use crate::support::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vips::{Data, Model, Optimizer, Settings, Start};

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 20,
        ..ProptestConfig::default()
    }
}

fn begin(paper: bool, seed: u64, budget: u64) -> Optimizer {
    let mut settings = if paper { Settings::paper() } else { Settings::default() };
    (settings.seed, settings.draws, settings.max_evals) = (seed, 50, Some(budget));
    for (key, value) in [("target_ess", "100"), ("particles", "200"), ("add_every", "3")] {
        settings.set(key, value).unwrap();
    }
    Optimizer::new(Start::normal(&[0.0; 3], &[3.0; 3]).unwrap(), settings).unwrap()
}

fn any_value() -> impl Strategy<Value = f64> {
    prop_oneof![4 => -30.0..30.0, 1 => Just(f64::NAN), 1 => Just(f64::NEG_INFINITY), 1 => Just(f64::MAX), 1 => Just(f64::MIN), 1 => prop::num::f64::NORMAL]
}

const WORDS: &str = "param let var fn for in if else ode state at report return target += = ~ ( ) [ ] { } , ; : + - * ^ @ < and not ' . a b v 0 1 2.5 inf normal sum zeros times";

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn any_values_leave_a_valid_mixture(paper: bool, seed: u64, values in prop::collection::vec(any_value(), 1..40), calm in 0..3000u64) {
        let (mut optimizer, mut values) = (begin(paper, seed, 12_000), values.into_iter().cycle());
        while let Some(points) = optimizer.ask().cloned() {
            let is_calm = optimizer.progress().evaluations < calm;
            let told: Vec<f64> = points.iter().zip(&mut values).map(|(x, wild)| if is_calm { -x.iter().map(|x| x * x).sum::<f64>() } else { wild }).collect();
            optimizer.tell(&told).unwrap();
        }
        prop_assert!(optimizer.progress().evaluations <= 12_000);
        serde_json::from_str::<Optimizer>(&serde_json::to_string(&optimizer).unwrap()).unwrap();
        if let Ok(outcome) = optimizer.outcome() {
            let mixture = outcome.mixture();
            prop_assert!((mixture.weights().iter().sum::<f64>() - 1.0).abs() < 1e-9);
            prop_assert!(mixture.means().concat().iter().chain(outcome.draws().as_slice()).all(|value| value.is_finite()));
            prop_assert!(mixture.covariances().iter().all(|matrix| (0..3).all(|i| matrix[i][i] > 0.0 && matrix[i][i].is_finite())));
        }
    }
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn a_save_and_load_at_any_step_changes_nothing(paper: bool, seed: u64, period in 1..8usize) {
        // Thin and tangled enough to need particles.
        let density = |x: &[f64]| -0.5 * (x[0] * x[0] + x[1] * x[1]) - 5e3 * (x[2] - (4.0 * x[0] * x[1]).sin()).powi(2);
        let mut unbroken = begin(paper, seed, if paper { 4000 } else { 80_000 });
        let mut broken = unbroken.clone();
        run_to_end(&mut unbroken, density);
        for step in 0.. {
            let Some(values) = broken.ask().map(|points| points.iter().map(density).collect::<Vec<f64>>()) else { break };
            if step % period == 0 {
                broken = serde_json::from_str(&serde_json::to_string(&broken).unwrap()).unwrap();
            }
            broken.tell(&values).unwrap();
        }
        prop_assert!(serde_json::to_string(&broken).unwrap() == serde_json::to_string(&unbroken).unwrap());
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_damaged_model_compiles_or_is_refused_with_a_place(choice: prop::sample::Index, place: prop::sample::Index, cut in 0..3usize, word in prop::sample::select(WORDS.split(' ').collect::<Vec<_>>())) {
        let text = std::fs::read_to_string(choice.get(&files("tests/errors", "vips"))).unwrap();
        let mut words: Vec<&str> = text.split_inclusive([' ', '(', '[', '\n']).collect();
        let at = place.index(words.len());
        words.splice(at..words.len().min(at + cut), [word, " "]);
        if let Err(error) = Model::from_text(&words.concat(), &Data::new()) {
            prop_assert!(error.to_string().contains("<model>:"), "{error}");
        }
    }

    #[test]
    fn numbers_in_a_table_read_back_exactly(values in prop::collection::vec(prop::num::f64::NORMAL, 1..6)) {
        let folder = Folder::with("d.csv", values.iter().fold("x,y\n".to_owned(), |text, value| text + &format!("{value:?},1\n")));
        let model = Model::from_text("data x; param unused; report copy = x", &Data::new().file(folder.path("d.csv"))).unwrap();
        let mut text = Vec::new();
        model.constrain(&vips::Points::new(1, vec![0.0]).unwrap()).unwrap().write_csv(&mut text).unwrap();
        prop_assert_eq!(&table(std::str::from_utf8(&text).unwrap()).1[0][1..], &values[..]);
    }
}
