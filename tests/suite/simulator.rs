//! `ask` and `tell` through files.

use crate::support::*;

fn begun(options: &str) -> (Folder, Vec<Vec<f64>>) {
    let folder = Folder::with("m.vips", "param rate ~ gamma(2, 1)");
    let asked = folder.vips(&format!("ask fit.json --model m.vips {options}")).expect(0).out;
    assert_eq!(table(&asked).0, ["id", "rate"]);
    (folder, table(&asked).1)
}

/// The values of seven events in unit time, whose posterior is gamma(9, 2).
fn values<'a>(points: impl IntoIterator<Item = &'a Vec<f64>>) -> String {
    points.into_iter().fold("id,log_lik\n".to_owned(), |text, row| {
        text + &format!("{},{}\n", row[0], 7.0 * row[1].ln() - row[1] - 5040f64.ln())
    })
}

fn waiting(folder: &Folder) -> Vec<Vec<f64>> {
    table(&folder.vips("ask fit.json").expect(0).out).1
}

#[test]
fn a_conjugate_model_gets_its_exact_mean_and_evidence() {
    let (folder, mut points) = begun("--workers 32");
    while !points.is_empty() {
        assert!(points.iter().all(|row| row[1] > 0.0));
        // In two parts, backwards, and the first part twice.
        let (first, second) = points.split_at(points.len() / 2);
        for part in [second, first, second] {
            folder.write("values.csv", values(part.iter().rev()));
            folder.vips("tell fit.json values.csv").expect(0);
        }
        points = waiting(&folder);
    }
    let summary = folder.vips("summary fit.json --json").expect(0).json();
    assert_close(summary["parameters"][0]["mean"].as_f64().unwrap(), 4.5, 0.08);
    assert_close(summary["log_evidence"].as_f64().unwrap(), (8.0 / 512f64).ln(), 0.03);
}

#[test]
fn a_bad_table_is_refused_whole() {
    let (folder, _) = begun("");
    folder.write("values.csv", "id,log_lik\n1,-2\n2,\n3,NaN\n4,-inf\n");
    folder.vips("tell fit.json values.csv").expect(0);
    assert_eq!(waiting(&folder)[0][0], 5.0);
    let before = folder.read("fit.json");
    for (row, cause) in [
        ("999999,0", "999999"),
        ("1,-3", "already has"),
        ("5,1", "already has"),
        ("6,inf", "+inf"),
        ("6.5,0", "whole numbers"),
        ("6,oops", "oops"),
    ] {
        folder.write("values.csv", format!("id,log_lik\n5,0\n{row}\n"));
        assert_mentions(&folder.vips("tell fit.json values.csv").expect(1).err, &[cause]);
        assert!(folder.read("fit.json") == before);
    }
    folder.write("m.vips", "param other");
    folder.vips("ask fit.json --model m.vips").expect(1);
    assert!(folder.read("fit.json") == before);
}

#[test]
fn concurrent_tells_lose_nothing() {
    let (folder, points) = begun("");
    let tell = |(k, part): (usize, &[Vec<f64>])| {
        folder.write(&format!("{k}.csv"), values(part));
        folder.command(&format!("tell fit.json {k}.csv")).spawn().unwrap()
    };
    for mut child in points[1..].chunks(12).enumerate().map(tell).collect::<Vec<_>>() {
        assert!(child.wait().unwrap().success());
    }
    assert_eq!(waiting(&folder), points[..1]);
}

#[test]
fn no_point_outside_the_support_is_handed_out() {
    let priors = model("param p ~ beta(0.05, 0.05); param x ~ normal(0, 1); 0 ~ uniform(x - 1, x + 1)");
    let mut run = vips::Run::with_simulator(&priors, &settings(&[("max_evals", "6000")])).unwrap();
    while let Some(request) = run.ask().unwrap() {
        assert!(request.points.rows().all(|row| row[0] > 0.0 && row[0] < 1.0 && row[1].abs() <= 1.0));
        run.tell(request.ids.iter().map(|&id| (id, 0.0))).unwrap();
    }
    assert!(run.progress().evaluations <= 6000);
}

#[test]
fn a_noisy_likelihood_is_reported() {
    let mut run = vips::Run::with_simulator(&model("param m ~ normal(0, 5)"), &settings(&[])).unwrap();
    while let Some(request) = run.ask().unwrap() {
        run.tell(
            request
                .ids
                .iter()
                .zip(request.points.rows())
                .map(|(&id, row)| (id, -2.0 * (row[0] - 3.0).powi(2) + 0.5 * (id as f64 * 12.9898).sin())),
        )
        .unwrap();
    }
    let fit = run.finish().unwrap();
    assert_mentions(&fit.warnings().concat(), &["noisy"]);
    assert_close(mean(&column(&fit, "m")), 2.97, 0.05);
}

#[test]
fn asking_neither_replaces_the_models_data_nor_ignores_a_change_in_it() {
    let folder = Folder::with("d.csv", "y\n1\n2\n");
    folder.write("m.vips", "data y from \"d.csv\"; param m ~ normal(0, 1); y ~ normal(m, 1)");
    folder.vips("ask fit.json --model m.vips -o d.csv").expect(1);
    let first = folder.vips("ask fit.json --model m.vips").expect(0).out;
    folder.vips("ask fit.json -o d.csv").expect(1);
    assert_eq!(folder.read("d.csv"), "y\n1\n2\n");
    assert_eq!(folder.vips("ask fit.json --model m.vips").expect(0).out, first);
    folder.write("d.csv", "y\n1\n5\n");
    assert_mentions(&folder.vips("ask fit.json --model m.vips").expect(1).err, &["already holds a fit"]);
}

#[test]
fn a_parameter_called_id_leaves_no_fit_behind() {
    let folder = Folder::with("m.vips", "param id ~ normal(0, 1)");
    assert_mentions(&folder.vips("ask fit.json --model m.vips").expect(1).err, &["rename it"]);
    assert!(!folder.path("fit.json").exists());
}
