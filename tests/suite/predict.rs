//! Predictions: of the fitted rows, of new ones, of missing outcomes, and forward in time.

use crate::support::*;

#[test]
fn predictions_cover_each_observation_once_whatever_the_loop() {
    let text = "data y = [1, 2, 3]; param m ~ normal(0, 1)\nfor i in [3, 1, 2] { if m > 1.5 { y[i] ~ normal(m, 1) } else { y[i] ~ normal(m, 1) } }";
    let folder = Folder::with("m.vips", text);
    assert_mentions(&folder.vips("fit m.vips --save fit.json -o d.csv").expect(0).out, &["3 observations"]);
    for (call, centre, variance) in [("predict fit.json", 1.5, 1.25f64), ("predict m.vips --prior", 0.0, 2.0)] {
        let csv = folder.vips(call).expect(0).out;
        let new: Vec<f64> = table(&csv).1.iter().map(|row| row[2]).collect();
        assert_eq!(table(&csv).0, ["y.1", "y.2", "y.3"]);
        assert_close(mean(&new), centre, 0.1);
        assert_close(sd(&new), variance.sqrt(), 0.07);
    }
    let m = table(&folder.read("d.csv")).1[0][1];
    assert_close(
        table(&folder.vips("predict fit.json --log-lik").out).1[0][2],
        -0.5 * ((3.0 - m).powi(2) + std::f64::consts::TAU.ln()),
        1e-12,
    );
}

#[test]
fn trajectories_follow_the_solution_between_observations() {
    let folder = Folder::with("m.vips", "param k ~ normal(1, 1e-6); ode s(times = [2]) { state x = 1; x' = -k * x }");
    let csv = folder.vips("predict m.vips --prior --trajectories").expect(0).out;
    let middle: Vec<&str> = csv.lines().nth(101).unwrap().split(',').collect();
    assert_eq!(middle[..3], ["s.x", "1", "1"]);
    assert_close(middle[5].parse().unwrap(), (-1f64).exp(), 1e-5);
}

#[test]
fn new_rows_follow_the_closed_form_and_keep_the_fits_summaries() {
    let folder = Folder::with("d.csv", "x,y\n1,-0.9\n2,0.2\n3,1.3\n");
    folder.fit("m", "data x, y from \"d.csv\"\nfn scaled(v) = (v - mean(v)) / sd(v)\nparam b ~ normal(0, 1)\ny ~ normal(b * scaled(x), 1)");
    folder.write("new.csv", "x\n5\n");
    let ran = folder.vips("predict m.json --data new.csv").expect(0);
    // The slope is normal(2.2 / 3, 1 / 3), and the new row lies 3 standard deviations out.
    assert_close(mean(&values(&ran.out, "y.1")), 2.2, 0.12);
    assert_close(sd(&values(&ran.out, "y.1")), 2.0, 0.1);
    assert_mentions(&ran.err, &["note:", "`mean(v)` = 2", "`sd(v)` = 1"]);

    folder.write("new.csv", "x,y\n2,0.5\n2,\n");
    let held_out = folder.vips("predict m.json --data new.csv --log-lik --draws 1").expect(0).out;
    assert_eq!(table(&held_out).0, ["y.1"]);
    assert_close(table(&held_out).1[0][0], -0.125 - 0.5 * std::f64::consts::TAU.ln(), 1e-12);
}

#[test]
fn new_rows_keep_the_fits_labels_numberings_and_origins() {
    let folder = Folder::with("d.csv", "site,id,seen,y\na,17,2024-03-01,0\nb,4,2024-03-02,0\nc,9,2024-03-03,0\n");
    let text = "data site, id, seen, y from \"d.csv\"\nlet k = match(id, unique(id))\nparam a[max(site)] ~ normal([100, 200, 300], 1e-3)\n\
                param b[3] ~ normal([1000, 2000, 3000], 1e-3)\ny ~ normal(a[site] + b[k] + seen - [1100, 2201, 3302][k], 1e-3)\n\
                report unused = length(which(y > 0))";
    folder.fit("m", text);
    let predicted = |rows: &str| {
        folder.write("new.csv", format!("site,id,seen\n{rows}\n"));
        folder.vips("predict m.json --data new.csv --draws 1")
    };
    assert_close(values(&predicted("b,9,2024-03-11").expect(0).out, "y.1")[0], 3210.0 - 3302.0, 0.1);
    assert_mentions(&predicted("d,9,2024-03-11").expect(1).err, &["`d` is a label that the fit never saw", "row 1"]);
    assert_mentions(&predicted("b,5,2024-03-11").expect(1).err, &["is 5, which is not in `unique(id)`"]);
    assert_mentions(&predicted("b,9,10").expect(1).err, &["holds numbers, but the fit has dates"]);
    assert_mentions(&predicted("b,9,").expect(1).err, &["row 1 of `seen` in new.csv is missing"]);
    folder.write("new.csv", "site,id\na,4\nb,4\nc,4\n");
    assert_mentions(&folder.vips("predict m.json --data new.csv").expect(1).err, &["has no `seen`"]);
}

#[test]
fn new_rows_may_lack_subjects_and_look_ahead() {
    let folder = Folder::with("d.csv", "who,dose,day,y\nann,1,1,0.5\nbob,2,1,0.5\nbob,2,2,0.125\n");
    let text = "data who, dose, day, y from \"d.csv\"\nparam k[max(who)] ~ normal(log([2, 4]), 1e-5)\nfor s in 1:max(who) {\n\
                let rows = which(who == s)\nlet times = unique(day[rows])\n\
                ode u(times = times, start = min(times) - min(times)) { state x = dose[rows[1]]; x' = -k[s] * x }\n\
                y[rows] ~ normal(u.x[match(day[rows], times)], 1e-5) }";
    folder.fit("m", text);
    folder.write("new.csv", "who,dose,day\nbob,64,3\n");
    assert_close(mean(&values(&folder.vips("predict m.json --data new.csv").expect(0).out, "y.1")), 1.0, 1e-3);
    assert!(folder.vips("predict m.json --data new.csv --trajectories").expect(0).out.contains("\nu.x,2,0,64,"));

    folder.write("d.csv", "day,y\n1,1\n2,2\n");
    folder.fit("m", "data day, y from \"d.csv\"; param r ~ normal(1, 1e-5)\node u(times = 1:max(day)) { state x = 0; x' = r }\ny ~ normal(u.x[day], 1e-4)");
    folder.write("new.csv", "day\n9\n");
    assert_close(mean(&values(&folder.vips("predict m.json --data new.csv").expect(0).out, "y.1")), 9.0, 1e-3);
}

#[test]
fn a_count_of_rows_follows_new_data_but_a_parameter_for_each_row_cannot() {
    let folder = Folder::with("d.json", r#"{"N": 2, "x": [1, 2], "y": [1, 2]}"#);
    folder.write("new.csv", "x\n1\n2\n3\n");
    folder
        .fit("m", "data N, x, y from \"d.json\"; param b ~ normal(0, 1)\nfor i in 1:N { y[i] ~ normal(b * x[i], 1) }");
    assert_eq!(table(&folder.vips("predict m.json --data new.csv").expect(0).out).0, ["y.1", "y.2", "y.3"]);
    folder.fit("m", "data x, y from \"d.json\"; param u[length(x)] ~ normal(x, 1); y ~ normal(u, 1)");
    assert_mentions(
        &folder.vips("predict m.json --data new.csv").expect(1).err,
        &["`u` was fitted with the shape [2]", "--missing"],
    );
}

#[test]
fn outcomes_that_depend_on_others_are_drawn_in_turn() {
    let folder = Folder::with("d.csv", "y\n1\n0.5\n0.25\n");
    folder.fit(
        "m",
        "data y from \"d.csv\"; let n = length(y); param a ~ normal(0.5, 1e-5)\ny[2:n] ~ normal(a * y[1:n - 1], 1)",
    );
    folder.write("new.csv", "y\n8\nNA\nNA\nNA\n");
    let csv = folder.vips("predict m.json --data new.csv").expect(0).out;
    assert_eq!(table(&csv).0, ["y.2", "y.3", "y.4"]);
    assert_close(mean(&values(&csv, "y.4")), 1.0, 0.12);
    assert_close(sd(&values(&csv, "y.4")), 1.3125f64.sqrt(), 0.08);
}

#[test]
fn missing_outcomes_are_predicted_and_no_others() {
    let folder = Folder::with("d.csv", "x,y\n1,1\n10,\n2,2\nNA,NA\n");
    for likelihood in ["y ~ normal(b * x, 1)", "let ok = which(not is_missing(y)); y[ok] ~ normal(b * x[ok], 1)"] {
        folder.fit("m", &format!("data x, y from \"d.csv\"; param b ~ normal(0, 1); {likelihood}"));
        let ran = folder.vips("predict m.json --missing").expect(0);
        assert_eq!(table(&ran.out).0, ["y.2"]);
        assert_close(mean(&values(&ran.out, "y.2")), 50.0 / 6.0, 0.3);
        assert_close(sd(&values(&ran.out, "y.2")), (1.0 + 100.0 / 6.0f64).sqrt(), 0.2);
        assert_mentions(&ran.err, &["leaves out `y.4`", "row 4 of `x`"]);
    }
    folder.fit("m", "data y = [1]; param b ~ normal(0, 1); y ~ normal(b, 1)");
    assert_mentions(&folder.vips("predict m.json --missing").expect(1).err, &["no outcome is missing"]);
}

#[test]
fn a_summary_of_predictions_has_every_row_and_a_json_twin() {
    let folder = Folder::with_example("regression");
    folder.vips("fit regression.vips --save fit.json").expect(0);
    assert_eq!(folder.vips("predict fit.json --summary").expect(0).out.matches("height.").count(), 30);
    let json = folder.vips("predict fit.json --summary --json --interval 0.5").expect(0).json();
    let (first, figure) = (&json["predictions"][0], |key: &str| json["predictions"][0][key].as_f64().unwrap());
    assert_eq!((first["name"].as_str(), figure("observed")), (Some("height.1"), 24.3));
    assert_close((figure("high") - figure("low")) / figure("sd"), 1.349, 0.1);
}

#[test]
fn a_forecast_has_later_events_and_the_peak_of_each() {
    // The time of an event may be given, or follow from a parameter or a state.
    for event in
        ["at [1.234, 7.777] { x += 1 }", "at [0.234, 6.777] + k { x += 1 }", "when t * k + 0 * x > 7.777 { x += 1 }"]
    {
        let folder = Folder::with(
            "m.vips",
            format!("param k ~ normal(1, 1e-9); ode s(times = [2]) {{ state x = 0; x' = -20 * k * x\n{event} }}"),
        );
        let csv = folder
            .vips("predict m.vips --prior --trajectories --until 10 --draws 50")
            .expect(0)
            .out
            .replace("s.x", "0");
        let points: Vec<(f64, f64)> = values(&csv, "time").into_iter().zip(values(&csv, "q50")).collect();
        let near = || points.iter().filter(|(time, _)| (time - 7.777).abs() < 1e-4).map(|(_, x)| *x);
        assert!(near().any(|x| x < 1e-6) && near().any(|x| x > 0.999), "{event}");
        assert!(points.is_sorted_by(|a, b| a.0 < b.0) && points[points.len() - 1].0 == 10.0);
    }
}

#[test]
fn predictions_that_depend_on_the_other_new_rows_are_warned_of() {
    let folder = Folder::with("d.csv", "id,x,y\n7,1,-1\n7,2,0\n3,3,1\n3,6,4\n");
    folder.write("new.csv", "id,x\n3,10\n");
    let predicted = |rest: &str| {
        folder.fit("m", &format!("data id, x, y from \"d.csv\"; param a[2] ~ normal([0, 5], 1e-3)\n{rest}"));
        folder.vips("predict m.json --data new.csv").expect(0)
    };
    let held = predicted("for i in 1:length(y) { y[i] ~ normal(a[1] + x[i] - mean(x), 0.1) }");
    assert_close(mean(&values(&held.out, "y.1")), 7.0, 0.02);
    assert!(!held.err.contains("depend on"));
    for centre in ["a[1] + x - sum(x) / length(x)", "a[1] + x - x[1]", "a[cumsum(concat(1, diff(id) != 0))]"] {
        let ran = predicted(&format!("y ~ normal({centre}, 1)"));
        assert_mentions(&ran.err, &["warning", "depend on which rows come together", "row 4 of `y`"]);
    }
    folder.write("new.csv", "id,x\n3,10\n9,10\n");
    let ran = predicted("for j in 1:2 { y[which(id == [7, 3][j])] ~ normal(a[j], 1) }");
    assert_mentions(&ran.err, &["no prediction of row 2 of `y`"]);
}

#[test]
fn a_table_of_groups_must_keep_its_order() {
    let folder = Folder::with("d.csv", "site,y\n20,1\n10,2\n20,1\n");
    folder.write("sites.csv", "key\n10\n20\n");
    folder.fit("m", "data site, y from \"d.csv\"; data key from \"sites.csv\"\nparam a[2] ~ normal(0, 9); y ~ normal(a[match(site, key)], 1)");
    folder.vips("predict m.json --data sites.csv").expect(0);
    folder.write("other.csv", "key\n20\n10\n");
    assert_mentions(
        &folder.vips("predict m.json --data other.csv").expect(1).err,
        &["was row 2 in the fit", "`a` keeps"],
    );
}

#[test]
fn an_outcome_behind_a_hurdle_is_predicted_where_that_is_passed() {
    let folder = Folder::with("d.csv", "b,y\n1,100\n0,0\n");
    folder.fit(
        "m",
        "data b, y from \"d.csv\"; param c ~ normal(100, 1); b ~ bernoulli(0.1); y[which(b == 1)] ~ normal(c, 1)",
    );
    folder.write("new.csv", "b,y\nNA,NA\nNA,NA\n");
    let csv = folder.vips("predict m.json --data new.csv --draws 200").expect(0).out;
    let (names, rows) = table(&csv);
    assert_eq!(names, ["b.1", "b.2", "y.1", "y.2"]);
    assert!(rows.iter().all(|row| (0..2).all(|k| (row[k] == 1.0) == (row[k + 2] > 90.0))));
}

#[test]
fn a_query_for_no_draws_is_refused() {
    let text =
        "data y = [1]; param k ~ lognormal(0, 1); ode s(times = [1]) { state x = 1; x' = -k * x }; y ~ normal(s.x, 1)";
    let (design, mut query) = (vips::Design::from_text(text, &vips::Data::new()).unwrap(), vips::Query::default());
    query.draws = Some(0);
    assert!(design.trajectories(&query).is_err() && design.predictions(&query).is_err());
}
