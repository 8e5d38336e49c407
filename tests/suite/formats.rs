//! Files of every released format, and resume states from other engines.

use crate::support::*;
use serde_json::{Value, json};
use vips::{Optimizer, Run};

fn read(path: impl AsRef<std::path::Path>) -> Value {
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

#[test]
fn fits_of_every_released_format_open_and_resume() {
    for path in files("tests/formats", "json") {
        let (folder, saved) = (Folder::with("fit.json", std::fs::read(&path).unwrap()), read(&path));
        if stem(&path).ends_with("asking") {
            finish_with_a_flat_simulator(&folder);
            continue;
        }
        if let Ok(stored) = serde_json::from_value::<Vec<f64>>(saved["answer"]["draws"]["values"].clone()) {
            assert_eq!(table(&folder.vips("draws fit.json").expect(0).out).1.concat(), stored);
        }
        // The paper's preset makes no search for modes, so it is never ok.
        let status = if stem(&path).ends_with("learning") { 3 } else { 0 };
        let summary = folder.vips("resume fit.json --max-evals 30000 --json").expect(status).json();
        // Each is a fit of priors alone.
        assert_close(summary["log_evidence"].as_f64().unwrap(), 0.0, 0.3);
    }
}

fn finish_with_a_flat_simulator(folder: &Folder) {
    let mut run = Run::open(folder.path("fit.json")).unwrap();
    while let Some(request) = run.ask().unwrap() {
        run.tell(request.ids.iter().map(|&id| (id, 0.0))).unwrap();
    }
    let fit = run.finish().unwrap();
    assert!(fit.is_ok() && !fit.to_json().contains("never used"));
    assert_close(fit.log_evidence().unwrap().0, 0.0, 0.05);
}

/// Beside a file is what its own release printed for it: `summary`, or for a simulator, `ask`.
#[test]
fn each_file_shows_what_its_own_release_showed() {
    for path in files("tests/formats", "txt") {
        let folder = Folder::with("fit.json", std::fs::read(path.with_extension("json")).unwrap());
        let command = if stem(&path).ends_with("asking") { "ask" } else { "summary" };
        let (now, then) = (folder.vips(&format!("{command} fit.json")).out, std::fs::read_to_string(&path).unwrap());
        let saved: serde_json::Value = serde_json::from_str(&folder.read("fit.json")).unwrap();
        if command == "summary" && saved["answer"].is_null() {
            // Its answer is worked out on opening, and no longer has an error bar that it did not earn.
            assert_eq!(now.split("log evidence").next(), then.split("log evidence").next());
            assert!(now.contains("unreliable: the fit was stopped before the search") && !now.contains('±'), "{now}");
        } else {
            assert_eq!(now, then);
        }
    }
}

#[test]
fn a_format_1_fit_with_far_bounds_keeps_its_coordinates() {
    let folder = Folder::with("fit.json", std::fs::read(project("tests/formats/1_far_bounds.json")).unwrap());
    for command in ["resume fit.json --max-evals 30000", "summary fit.json"] {
        folder.vips(command).expect(0);
        let rows = table(&folder.vips("draws fit.json --raw").expect(0).out).1;
        assert_close(mean(&rows.iter().map(|row| row[1]).collect::<Vec<f64>>()), 5.0, 1.0);
    }
    assert_eq!(read(folder.path("fit.json"))["mixture"]["maps"][0]["map"], "interval");
}

/// The file's `resume` was set to `null`, which leaves the stable part alone.
#[test]
fn saved_sites_and_directions_give_the_same_mixture() {
    let folder = Folder::with("fit.json", std::fs::read(project("tests/formats/2_hierarchy.json")).unwrap());
    let draws = folder.vips("draws fit.json --raw --draws 1000").expect(0).out;
    let (names, rows) = table(&draws);
    let at = |name: &str| names.iter().position(|own| *own == name).unwrap();
    let [a, mu, tau, first, second] = ["a.1", "mu", "tau", "c.1", "c.2"].map(at);
    let mean_square = |of: &dyn Fn(&[f64]) -> f64| mean(&rows.iter().map(|row| of(row).powi(2)).collect::<Vec<f64>>());
    assert_close(mean_square(&|row| (row[a] - row[mu]) / row[tau]), 1.0, 0.2);
    assert_close(mean_square(&|row| row[first] - row[second]), 0.02, 0.005);
}

#[test]
fn a_large_fit_goes_on_from_its_stable_part() {
    let folder = Folder::with("m.vips", "param tau ~ half_normal(1); param a[80] ~ normal(0, tau)");
    folder.vips("fit m.vips --max-evals 8000 --save fit.json").expect(3);
    edit(&folder, |saved| saved["resume"] = Value::Null);
    let resumed = folder.vips("resume fit.json --max-evals 1000000 --json").expect(0).json();
    assert_mentions(&resumed["warnings"].to_string(), &["warm start"]);
    assert_close(resumed["log_evidence"].as_f64().unwrap(), 0.0, 0.05);
}

#[test]
fn an_optimizer_stored_in_format_1_goes_on() {
    for phase in ["scouting", "correcting", "moving", "running"] {
        let stored = read(project(&format!("tests/formats/1_{phase}.json")));
        let text = stored["model"]["text"].as_str().unwrap();
        let (model, mut optimizer) =
            (model(text), serde_json::from_value::<Optimizer>(stored["optimizer"].clone()).unwrap());
        optimizer.set_max_evals(None);
        run_to_end(&mut optimizer, |point| at(&model, point));
        assert_close(optimizer.outcome().unwrap().log_evidence().unwrap().0, 0.0, 0.1);
    }
}

#[test]
fn every_setting_of_the_first_release_is_accepted() {
    let stored = read(project("tests/formats/1_asking.json"));
    let mut settings = vips::Settings::default();
    for (key, value) in stored["settings"].as_object().unwrap() {
        settings.set(key, value.to_string().replace("null", "none").trim_matches('"')).unwrap();
    }
    assert_eq!(settings.draws, 20);
}

const TWO_MODES: &str = "param a ~ normal(0, 3); param s ~ gamma(3, 3); 4 ~ normal(a^2, 0.3 * s)";

fn edit(folder: &Folder, change: impl FnOnce(&mut Value)) {
    let mut saved = read(folder.path("fit.json"));
    change(&mut saved);
    folder.write("fit.json", saved.to_string());
}

#[test]
fn a_foreign_resume_state_gives_the_same_answer_and_then_a_warm_start() {
    let whole = fit(TWO_MODES).log_evidence().unwrap().0;
    let foreign = [json!({"version": 999, "crc32": 0, "state": "?"}), json!(["any", {"form": 1}]), Value::Null];
    for (budget, resume) in [200, 1500, 3500].into_iter().zip(foreign) {
        let folder = Folder::with("m.vips", TWO_MODES);
        folder.vips(&format!("fit m.vips --max-evals {budget} --save fit.json")).expect(3);
        let shown =
            || ["summary fit.json --json", "draws fit.json", "predict fit.json"].map(|own| folder.vips(own).out);
        let before = shown();
        edit(&folder, |saved| saved["resume"] = resume);
        assert!(shown() == before);
        let resumed = folder.vips("resume fit.json --max-evals 100000 --json").expect(0).json();
        assert_mentions(&resumed["warnings"].to_string(), &["warm start"]);
        assert_eq!(resumed["modes"], 2);
        assert_close(resumed["log_evidence"].as_f64().unwrap(), whole, 0.06);
    }
}

#[test]
fn ids_outlive_the_engine_that_handed_them_out() {
    let folder = Folder::with("m.vips", "param a ~ normal(0, 1)");
    let ask = |options: &str| table(&folder.vips(&format!("ask fit.json {options}")).expect(0).out).1;
    let (mut points, mut told) = (ask("--model m.vips --workers 200"), 0);
    for round in 0.. {
        if round % 3 == 0 && round < 12 {
            edit(&folder, |saved| saved["resume"]["version"] = json!(999));
            assert_eq!(ask(""), points);
        }
        let rows: String = points.iter().map(|row| format!("{},{}\n", row[0], -0.5 * (row[1] - 2.0).powi(2))).collect();
        folder.write("values.csv", format!("id,log_lik\n{rows}"));
        folder.vips("tell fit.json values.csv").expect(0);
        (told, points) = (told + points.len(), ask(""));
        if points.is_empty() {
            break;
        }
    }
    let summary = folder.vips("summary fit.json --json").expect(0).json();
    assert_eq!(summary["evaluations"], told);
    assert_close(summary["parameters"][0]["mean"].as_f64().unwrap(), 1.0, 0.06);
}

#[test]
fn a_low_rank_component_is_read_as_its_covariance() {
    let folder = Folder::with("m.vips", "param a[2] ~ normal(0, 1)");
    folder.vips("fit m.vips --save fit.json").expect(0);
    edit(&folder, |saved| {
        saved["resume"] = Value::Null;
        let mixture = &mut saved["mixture"];
        (mixture["log_weights"], mixture["means"]) = (json!([0.0]), json!([[1.0, 2.0]]));
        mixture["shapes"] = json!([{"scales": [1.0, 2.0], "directions": [3.0, -1.0]}]);
    });
    let covariance = vips::Fit::open(folder.path("fit.json")).unwrap().mixture().covariances().concat().concat();
    covariance.iter().zip([10.0, -3.0, -3.0, 5.0]).for_each(|(found, exact)| assert_close(*found, exact, 1e-12));
}

#[test]
fn a_map_that_this_release_lacks_is_never_guessed_at() {
    let folder = Folder::with("m.vips", "param s ~ gamma(2, 1)");
    folder.vips("fit m.vips --save fit.json").expect(0);
    edit(&folder, |saved| saved["mixture"]["maps"][0]["map"] = json!("spiral"));
    assert_mentions(&folder.vips("draws fit.json --raw").expect(1).err, &["`s`", "spiral", "newer"]);
}

#[test]
fn a_wide_table_of_draws_is_packed_and_comes_back_exactly() {
    let folder = Folder::with("m.vips", "param a ~ normal(0, 1); report wide = a * (1:10000)");
    folder.vips("fit m.vips --draws 150 --save fit.json -o draws.csv").expect(0);
    assert!(read(folder.path("fit.json"))["answer"]["draws"]["values"].is_string());
    assert!(folder.vips("draws fit.json").expect(0).out == folder.read("draws.csv"));
}

#[test]
fn a_component_with_no_coordinates_is_damage() {
    let folder = Folder::with("fit.json", std::fs::read(project("tests/formats/2_finished.json")).unwrap());
    edit(&folder, |saved| {
        saved["resume"] = Value::Null;
        saved["mixture"]["means"].as_array_mut().unwrap().push(json!([]));
        saved["mixture"]["shapes"].as_array_mut().unwrap().push(json!({"scales": []}));
    });
    assert_mentions(&folder.vips("summary fit.json").expect(1).err, &["damaged"]);
}
