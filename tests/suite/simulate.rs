//! Simulated data, and calibration.

use crate::support::*;

/// One array of the data that a model simulates at a point.
fn simulated(folder: &Folder, text: &str, name: &str) -> Vec<f64> {
    folder.write("m.vips", text);
    let data = folder.vips("simulate m.vips --at at.csv").expect(0).json();
    data[name].as_array().unwrap().iter().map(|own| own.as_f64().unwrap()).collect()
}

#[test]
fn simulated_data_reads_back_with_its_labels_and_dates() {
    let rows = "site,Seen on\n=cmd(),2024-03-01\n\"b, \"\"c\"\"\",2024-03-05\n#3,2024-03-02\n";
    let folder = Folder::with("design.csv", rows);
    let text = "data site, \"Seen on\" as seen, y, kind levels [\"low\", \"high\"] from \"design.csv\"\nparam a[3] ~ normal(0, 9)\n\
                y ~ normal(a[site] + seen, 1e-3); kind ~ categorical([0.5, 0.5])";
    folder.write("m.vips", text);
    for file in ["sim.json", "sim.csv"] {
        folder.vips(&format!("simulate m.vips -o {file} --truth truth.csv --seed 4")).expect(0);
        let ran = folder.vips(&format!("fit m.vips --data {file} --json")).expect(0);
        assert_close(
            ran.json()["parameters"][1]["mean"].as_f64().unwrap(),
            values(&folder.read("truth.csv"), "a.2")[0],
            0.01,
        );
        assert_eq!((ran.json()["parameters"][0]["label"].as_str(), ran.err.as_str()), (Some("a[=cmd()]"), ""));
    }
    assert!(folder.read("sim.csv").lines().all(|line| !line.trim_start_matches('"').starts_with('=')));
    assert_eq!(folder.vips("simulate m.vips --seed 4").expect(0).out, folder.read("sim.json"));
    assert_ne!(folder.vips("simulate m.vips --seed 5").expect(0).out, folder.read("sim.json"));
}

#[test]
fn absent_outcomes_get_the_shape_that_the_model_needs() {
    let folder = Folder::with("at.csv", "m\n3\n9\n");
    let y = simulated(&folder, "data N = 2000; data y; param m; y ~ normal(m, 2)", "y");
    assert_close(mean(&y), 3.0, 0.15);
    assert_close(sd(&y), 2.0, 0.1);
    assert_eq!(
        simulated(&folder, "data y; let x = 1:7; param m; for i in 1:7 { y[i] ~ poisson(m * x[i]) }", "y").len(),
        7
    );
    folder.write("m.vips", "data y; param m; y ~ normal(m * ones(2, 3), 1)");
    assert_eq!(folder.vips("simulate m.vips --at at.csv").expect(0).json()["y"][1].as_array().unwrap().len(), 3);
    assert_mentions(
        &folder.vips("simulate m.vips --at at.csv -o y.csv").expect(1).err,
        &["not the columns of one table"],
    );

    let folder = Folder::with_example("regression");
    folder.write("larger.csv", "fertiliser\n".to_owned() + &"1\n".repeat(45));
    let ran = folder.vips("simulate regression.vips --data larger.csv").expect(0);
    assert_eq!((ran.json()["height"].as_array().unwrap().len(), ran.err.as_str()), (45, ""));
}

#[test]
fn outcomes_are_drawn_in_the_order_that_they_need_and_on_their_own_scale() {
    let folder = Folder::with("at.csv", "a\n0.8\n");
    let ways = [
        "y[2:n] ~ normal(a * y[1:n - 1], 0.6)",
        "for i in 2:n { if y[i - 1] > 0 { y[i] ~ normal(a * y[i - 1], 0.6) } else { y[i] ~ normal(a * y[i - 1], 0.6) } }",
    ];
    for way in ways {
        let y =
            simulated(&folder, &format!("let n = 500; data y = zeros(n); param a; y[1] ~ normal(0, 1)\n{way}"), "y");
        let lagged: Vec<f64> = y.windows(2).map(|pair| pair[0] * pair[1]).collect();
        assert_close(mean(&lagged) / sd(&y).powi(2), 0.8, 0.08);
    }
    let y = simulated(&folder, "data y = ones(500); param a; let z = log(y + 1) / 2; z ~ normal(a, 0.01)", "y");
    assert_close(mean(&y), 1.6f64.exp() - 1.0, 0.02);
    for (text, cause) in
        [("(y > 0) ~ bernoulli(a)", "cannot be undone"), ("y ~ normal(a * reverse(y), 1)", "cannot be drawn first")]
    {
        folder.write("m.vips", format!("data y = [1, 2]; param a; {text}"));
        assert_mentions(&folder.vips("simulate m.vips --at at.csv").expect(1).err, &[cause]);
    }
}

#[test]
fn simulated_outcomes_are_censored_as_the_data_was() {
    let folder = Folder::with("at.csv", "rate\n0.5\n");
    folder.write("d.csv", "t,dead\n".to_owned() + &"1,1\n2,0\n".repeat(500));
    for clause in ["not dead", "t >= 2"] {
        let text = format!("data t, dead from \"d.csv\"; param rate; t ~ exponential(rate) censored {clause}");
        let (t, dead) = (simulated(&folder, &text, "t"), simulated(&folder, &text, "dead"));
        assert_close(share(&t, |t| t == 2.0), (-1f64).exp(), 0.05);
        assert!(
            t.iter().zip(dead).all(|(t, dead)| *t <= 2.0 && (clause != "not dead" || (dead == 0.0) == (*t == 2.0)))
        );
    }
    folder.write("d.csv", "arm\na\nb\n");
    let text = "data arm, t, dead from \"d.csv\"; param rate; t ~ exponential(rate) censored not dead";
    assert_eq!(simulated(&folder, text, "dead"), [1.0, 1.0]);
}

#[test]
fn a_target_term_is_warned_of_or_refused() {
    let folder = Folder::with("m.vips", "data y = [1]; param m ~ normal(0, 1); y ~ normal(m, 1); target += -m^2");
    assert_mentions(&folder.vips("simulate m.vips").expect(0).err, &["warning", "`target +=`", "m.vips:1"]);
    assert_mentions(&folder.vips("calibrate m.vips").expect(1).err, &["`target +=`", "cannot be calibrated"]);
    for (prior, cause) in
        [("~ normal(0, 1); m ~ normal(3, 1)", "two priors"), ("", "no prior"), ("~ normal(y[1], 1)", "a value of `y`")]
    {
        folder.write("m.vips", format!("data y = [1]; param m {prior}; y ~ normal(m, 1)"));
        assert_mentions(&folder.vips("calibrate m.vips").expect(1).err, &[cause]);
    }
}

#[test]
fn calibration_matches_the_closed_form_on_any_threads() {
    let folder = Folder::with("m.vips", "data y = [1, 2, 3]; param m, idle ~ normal(mean(y), 1); y ~ normal(m, 1)");
    let ran = folder.vips("calibrate m.vips --json --draws 1000").expect(0);
    let (json, figure) = (ran.json(), |k: usize, key: &str| ran.json()["parameters"][k][key].as_f64().unwrap());
    assert_eq!(
        (json["sets"].as_u64(), json["unreliable"].as_u64(), json["parameters"][0]["name"].as_str()),
        (Some(100), Some(0), Some("m"))
    );
    assert_close(figure(0, "contraction"), 0.75, 0.02);
    assert_close(figure(1, "contraction"), 0.0, 0.07);
    assert_close(figure(0, "coverage_90"), 0.9, 0.1);
    assert!(figure(0, "p_value") > 0.005);
    let few = |threads: usize| folder.vips(&format!("calibrate m.vips --sets 5 --threads {threads}")).expect(0).out;
    assert_eq!(few(1), few(3));
}

#[test]
fn calibration_fails_where_fits_cannot_be_believed() {
    let folder = Folder::with_example("regression");
    let ran = folder.vips("calibrate regression.vips --sets 10 --max-evals 60").expect(3);
    assert_mentions(&ran.out, &["10 unreliable", "\nunreliable: 10 of 10 fits"]);
}

#[test]
fn a_hurdle_draws_what_it_lets_through_and_a_multinomial_keeps_its_totals() {
    let folder = Folder::with("at.csv", "c\n100\n");
    let text = "data b = [1, 0, 0]; data y = [7, 0, 0]; param c ~ normal(0, 99); b ~ bernoulli(1 - 1e-9); y[which(b == 1)] ~ normal(c, 1)";
    assert!(simulated(&folder, text, "y").iter().all(|y| *y > 90.0));
    let text = "data k = [3, 4, 5]; param c ~ normal(0, 99); k ~ multinomial(softmax([0, c, 0]))";
    assert_eq!(simulated(&folder, text, "k"), [0.0, 12.0, 0.0]);
}

#[test]
fn a_point_may_name_its_elements_by_their_labels() {
    let folder = Folder::with("at.csv", "a[day],a[night]\n1,2\n");
    folder.write("d.csv", "shift\nnight\nday\n");
    let text = "data shift, y from \"d.csv\"; param a[2] ~ normal(0, 9); y ~ normal(a[shift], 1e-6)";
    assert_close(simulated(&folder, text, "y")[0], 2.0, 1e-4);
    assert_mentions(
        &folder.vips("simulate m.vips --at at.csv").err,
        &["the elements of `a` are `a[night]` and `a[day]`"],
    );
}
