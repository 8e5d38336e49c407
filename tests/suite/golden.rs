//! Golden files for the bundled models and for REPL transcripts.
//!
//! Text must match exactly, and fitted numbers within Monte Carlo error, since a fit is chaotic in
//! the last bit. `UPDATE_GOLDEN=1 cargo test golden` writes them afresh.

use crate::support::*;
use std::path::Path;

const PROBABILITIES: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];
const FITTED: &str = "--- fitted: the 5%, 25%, 50%, 75% and 95% points\n";

fn golden(path: &Path, fresh: impl FnOnce() -> String) -> String {
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        std::fs::write(path, fresh()).unwrap();
    }
    std::fs::read_to_string(path)
        .unwrap_or_else(|_| panic!("there is no {}; write it with UPDATE_GOLDEN=1 cargo test golden", path.display()))
}

/// What a bundled model gives: its description, its summary, and its draws as CSV.
fn fitted(folder: &Folder, name: &str, draws: usize) -> (String, serde_json::Value, String) {
    let checked = folder.vips(&format!("check {name}.vips")).expect(0);
    assert_eq!(checked.err, "");
    let summary = folder.vips(&format!("fit {name}.vips --draws {draws} --json -o draws.csv")).expect(0).json();
    // The last line of `check` has a share of random draws.
    (checked.out[..checked.out.rfind("ok:").unwrap()].to_owned(), summary, folder.read("draws.csv"))
}

/// The modes that are beyond doubt. Whether a light shoulder counts as one can turn on the last bit.
fn clear_modes(summary: &serde_json::Value) -> usize {
    let weights = summary["mode_summaries"].as_array().unwrap().iter().map(|mode| mode["weight"].as_f64().unwrap());
    let heaviest = weights.clone().fold(0.0, f64::max);
    weights.filter(|&weight| weight > 0.4 * heaviest).count().max(1)
}

fn written(folder: &Folder, name: &str) -> String {
    let (description, summary, csv) = fitted(folder, name, 40_000);
    let (names, rows) = table(&csv);
    let line = |(at, name): (usize, &&str)| {
        let mut values: Vec<f64> = rows.iter().map(|row| row[at]).collect();
        values.sort_by(f64::total_cmp);
        format!(
            "{name} {}\n",
            PROBABILITIES
                .map(|probability| format!("{:.6e}", values[(probability * values.len() as f64) as usize]))
                .join(" ")
        )
    };
    let evidence = summary["log_evidence"].as_f64().unwrap();
    format!(
        "{description}{FITTED}evidence {evidence:.3}\nmodes {}\n{}",
        clear_modes(&summary),
        names.iter().enumerate().map(line).collect::<String>()
    )
}

/// How the model in a folder departs from its golden file: in its text, and in its numbers.
fn departures(folder: &Folder, name: &str, golden: &str) -> (bool, Vec<String>) {
    let ((description, summary, csv), (expected, numbers)) =
        (fitted(folder, name, 4000), golden.split_once(FITTED).unwrap());
    let ((names, rows), mut found) = (table(&csv), Vec::new());
    for line in numbers.lines() {
        let (key, rest) = line.split_once(' ').unwrap();
        let golden: Vec<f64> = rest.split(' ').map(|word| word.parse().unwrap()).collect();
        let figure = |name: &str| summary[name].as_f64().unwrap();
        let agrees = match key {
            "evidence" => (figure("log_evidence") - golden[0]).abs() < 0.03 + 5.0 * figure("log_evidence_se"),
            "modes" => clear_modes(&summary) as f64 == golden[0],
            // Shares of draws below each point, which stay steady even between modes: five standard
            // errors, at 2000 effective draws.
            _ => names.iter().position(|name| *name == key).is_some_and(|at| {
                let values: Vec<f64> = rows.iter().map(|row| row[at]).collect();
                let is_near = |(&point, p): (&f64, f64)| {
                    (share(&values, |value| value < point) - p).abs() < 5.0 * (p * (1.0 - p) / 2000.0).sqrt()
                };
                // Some elements of a correlation factor are fixed.
                let is_fixed = golden[0] == golden[4];
                if is_fixed {
                    values.iter().all(|&own| own == golden[0])
                } else {
                    golden.iter().zip(PROBABILITIES).all(is_near)
                }
            }),
        };
        found.extend((!agrees).then(|| line.to_owned()));
    }
    (description != expected || names.len() + 2 != numbers.lines().count(), found)
}

#[test]
fn every_bundled_model_is_an_example_and_matches_its_golden_file() {
    for path in files("models", "vips") {
        let (name, folder) = (stem(&path), Folder::with_example(stem(&path)));
        let golden = golden(&project(&format!("tests/golden/{name}.txt")), || written(&folder, name));
        assert_eq!(departures(&folder, name, &golden), (false, Vec::new()), "{name}");
    }
}

#[test]
fn a_changed_prior_fails_by_its_numbers_as_well_as_its_text() {
    let folder = Folder::with_example("eight_schools");
    folder.write("eight_schools.vips", folder.read("eight_schools.vips").replace("normal(0, 5)", "normal(2, 5)"));
    let (text, numbers) = departures(
        &folder,
        "eight_schools",
        &std::fs::read_to_string(project("tests/golden/eight_schools.txt")).unwrap(),
    );
    assert!(text && numbers.iter().any(|line| line.starts_with("mu ")));
}

/// Words with no pictures, where those that count effort are blanked.
fn words(line: &str) -> Vec<&str> {
    let words: Vec<&str> = line
        .split([' ', ','])
        .filter(|word| !word.is_empty() && !word.contains(|c| ('─'..='▓').contains(&c) || c == '·'))
        .collect();
    let is_effort = line.contains("evaluations") || line.contains("effective draws");
    words
        .into_iter()
        .filter(|word| !is_effort || word.parse::<f64>().is_err() || line.contains(&format!("evidence {word}")))
        .map(|word| if is_effort { word.trim_end_matches('s') } else { word })
        .collect()
}

/// Digits follow the uncertainty, so Monte Carlo error is some units of the last one shown.
fn agree(found: &str, expected: &str) -> bool {
    let parse = |word: &str| {
        word.trim_end_matches('%')
            .parse::<f64>()
            .ok()
            .zip(word.trim_end_matches('%').split_once('.').map(|(_, decimals)| decimals.len() as i32))
    };
    found == expected
        || parse(found)
            .zip(parse(expected))
            .is_some_and(|((a, i), (b, j))| (a - b).abs() <= (15.0 * 0.1f64.powi(i.min(j))).max(0.025))
}

#[test]
fn transcripts_match_their_golden_files() {
    for path in files("tests/transcripts", "repl") {
        let ran = Folder::with_example("regression").piping("", &std::fs::read_to_string(&path).unwrap());
        let found = format!("{}--- stderr\n{}--- exit status {}\n", ran.out, ran.err, ran.status);
        let expected = golden(&path.with_extension("txt"), || found.clone());
        let [found_words, expected_words] =
            [&found, &expected].map(|text| text.lines().flat_map(words).collect::<Vec<&str>>());
        let same = found_words.len() == expected_words.len()
            && found_words.iter().zip(&expected_words).all(|(found, expected)| agree(found, expected));
        assert!(same, "{}:\n{found}", path.display());
    }
}
