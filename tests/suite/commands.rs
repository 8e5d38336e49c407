//! The command line.

use crate::support::*;
use std::process::Stdio;

#[test]
fn exit_statuses_tell_faults_from_wrong_calls() {
    let folder = Folder::with_example("regression");
    let calls = [
        ("fit absent.vips", 1),
        ("examples absent", 1),
        ("fit", 2),
        ("fti", 2),
        ("fit regression.vips --draws 0", 2),
        ("fit regression.vips --threads 0", 2),
        ("fit regression.vips --set kl_maks=1", 2),
        ("fit regression.vips --set samples=-1", 2),
        ("fit regression.vips --max-time 0", 3),
        ("--help", 0),
        ("completions bash", 0),
    ];
    calls.into_iter().for_each(|(call, status)| drop(folder.vips(call).expect(status)));
}

#[test]
fn json_and_draws_have_their_fixed_names() {
    let folder = Folder::with("m.vips", "param m[2, 2] ~ normal([[1e6, 2], [3, 4]], 1); report total = sum(m)");
    let ran = folder.vips("fit m.vips --json -o d.csv --draws 500").expect(0);
    let (summary, csv) = (ran.json(), folder.read("d.csv"));
    for key in ["evaluations", "components", "modes", "elbo", "log_evidence", "log_evidence_se", "pareto_k", "ess"] {
        assert!(summary[key].is_number(), "{key}");
    }
    assert_eq!((summary["verdict"].as_str(), ran.err.as_str()), (Some("ok"), ""));
    assert_eq!(table(&csv).0, ["lp__", "m.1.1", "m.2.1", "m.1.2", "m.2.2", "total"]);
    assert_close(summary["parameters"][1]["q50"].as_f64().unwrap(), 3.0, 0.2);
    // `lp__` is the log joint on the declared scale, at numbers that read back exactly.
    for (again, row) in table(&folder.vips("logp m.vips --at d.csv").expect(0).out).1.iter().zip(table(&csv).1) {
        assert_close(again[0], row[0], 1e-12);
    }
    assert_mentions(&folder.vips("fit m.vips").out, &["1000000.0"]);
}

#[test]
fn logp_is_minus_infinity_outside_the_support() {
    let folder = Folder::with("m.vips", "param s in (0, 2); param x[2] ordered; param p[2] ~ dirichlet([1, 1])");
    folder.write("at.csv", "s,x.1,x.2,p.1,p.2,note\n1,0,1,.5,.5,in\n3,0,1,.5,.5,a\n1,1,0,.5,.5,b\n1,0,1,.5,.6,c\n");
    assert_eq!(folder.vips("logp m.vips --at at.csv").expect(0).out, "lp__\n0\n-inf\n-inf\n-inf\n");
}

#[test]
fn a_closed_pipe_is_no_fault() {
    let folder = Folder::with_example("regression");
    folder.vips("fit regression.vips --save fit.json").expect(0);
    for call in ["draws fit.json", "predict fit.json", "fit regression.vips -o kept.csv"] {
        let mut child = folder.command(call).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let done = child.wait_with_output().unwrap();
        assert!(done.status.success() && done.stderr.is_empty(), "{call}");
    }
    assert_eq!(table(&folder.read("kept.csv")).1.len(), 4000);
}

#[test]
fn summaries_fit_the_terminal_and_shorten_long_vectors() {
    let folder = Folder::with_example("mixture");
    let done = folder.command("fit mixture.vips").env("COLUMNS", "44").output().unwrap();
    let text = String::from_utf8(done.stdout).unwrap();
    assert!(
        text.lines().all(|line| line.chars().count() <= 44)
            && text.contains("12 more of x")
            && text.contains("mode 10"),
        "{text}"
    );
}

#[test]
fn examples_never_replace_a_users_file() {
    let folder = Folder::with("regression.csv", "mine");
    folder.vips("examples regression").expect(1);
    assert!(folder.read("regression.csv") == "mine" && !folder.path("regression.vips").exists());
}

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
fn compare_matches_exact_evidence_and_exact_leave_one_out() {
    let (folder, y) = (Folder::new(), [0.4, 1.1, -0.3, 1.9, 0.8, 0.2]);
    let ln_normal = |x: f64, variance: f64| -0.5 * (x * x / variance + (std::f64::consts::TAU * variance).ln());
    // The density of one value given some others, under a normal prior of this variance.
    let given = |x: f64, others: &[f64], prior: f64| {
        let variance = 1.0 / (1.0 / prior + others.len() as f64);
        ln_normal(x - variance * others.iter().sum::<f64>(), 1.0 + variance)
    };
    for (name, sd) in [("a", 1.0), ("b", 0.1)] {
        folder.write("m.vips", format!("data y = {y:?}; param m ~ normal(0, {sd}); y ~ normal(m, 1)"));
        folder.vips(&format!("fit m.vips --save {name}.json")).expect(0);
    }
    let fits = &folder.vips("compare a.json b.json --json").expect(0).json()["fits"];
    let evidence = |prior: f64| (0..6).map(|i| given(y[i], &y[..i], prior)).sum::<f64>();
    assert_close(fits[0]["probability"].as_f64().unwrap(), 1.0 / (1.0 + (evidence(0.01) - evidence(1.0)).exp()), 0.01);
    assert_close(
        fits[0]["elpd_loo"].as_f64().unwrap(),
        (0..6).map(|i| given(y[i], &[&y[..i], &y[i + 1..]].concat(), 1.0)).sum(),
        0.08,
    );

    folder.write("m.vips", "data y = [5]; param m ~ normal(0, 1); y ~ normal(m, 1)");
    folder.vips("fit m.vips --save c.json").expect(0);
    let ran = folder.vips("compare a.json c.json --json").expect(0);
    assert!(ran.err.contains("not of the same observations") && ran.json()["fits"][0]["probability"].is_null());
}

#[test]
fn other_peoples_text_stays_text() {
    let folder = Folder::with("m.vips", "# </pre><script>alert(1)</script> \x1b]0;title\x07\ndata \"<b>=g\" as g, y from \"d.csv\"\nparam m[2] ~ normal(0, 1)\ny ~ normal(m[g], 1)".replace('\x07', ""));
    folder.write("d.csv", "<b>=g,y\n<img src=x onerror=alert(1)>,1\n=cmd|\x1b[2J,2\n");
    let summary = folder.vips("fit m.vips --save fit.json").expect(0).out
        + &folder.piping("m.vips", ":model\n:data\n").expect(0).out;
    assert!(summary.contains("<img") && !summary.contains('\x1b'));
    folder.vips("report fit.json -o r.html").expect(0);
    let page = folder.read("r.html");
    assert!(
        page.contains("&lt;script&gt;")
            && page.contains("&lt;img")
            && !["<script", "<img", "<b>", "http:"].iter().any(|tag| page.contains(tag))
    );
}

#[test]
fn a_report_has_every_section() {
    let folder = Folder::with_example("lynx_hare");
    folder.vips("fit lynx_hare.vips --save fit.json").expect(0);
    folder.vips("report fit.json").expect(0);
    let page = folder.read("fit.html");
    assert_mentions(
        &page,
        &["verdict ok", "Summary", "Corner plot", "hare against year", "pop.v against time", "ELBO trace", "ode pop("],
    );
    assert!(!page.contains("NaN"));
}
