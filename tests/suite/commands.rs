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
fn a_misspelt_command_is_not_taken_for_a_model() {
    for call in ["ftt", "ftt model.vips --seed 2"] {
        assert_mentions(&Folder::new().vips(call).expect(2).err, &["did you mean `fit`"]);
    }
}

#[test]
fn any_interval_can_be_printed_and_the_json_keys_stay() {
    let folder = Folder::new();
    folder.fit("m", "param x ~ normal(0, 1)");
    for call in ["fit m.vips --interval 0.95", "summary m.json --interval 0.95", "summary m.json x --interval 0.95"] {
        let out = folder.vips(call).expect(0).out;
        let row: Vec<&str> = out.lines().find(|line| line.starts_with("x ")).unwrap().split_whitespace().collect();
        assert_mentions(&out, &[" 2.5%", " 97.5%"]);
        assert_close(row[5].parse().unwrap(), 1.96, 0.15);
    }
    let json = folder.vips("summary m.json --interval 0.5 --json").expect(0).json();
    assert_close(json["parameters"][0]["q95"].as_f64().unwrap(), 1.645, 0.1);
    folder.vips("summary m.json --interval 95").expect(2);
}

#[test]
fn labels_that_are_numbers_are_not_taken_for_positions() {
    let text = "data g levels [\"10\", \"1\", \"2\"] = [\"10\", \"1\", \"2\"]; data y = [0, 0, 0]\n\
                param m[3]; y ~ normal(m[g], [1, 10, 100])";
    let folder = Folder::with("m.vips", text);
    // The three lie 1, 2 and 3 standard deviations from their data.
    let exact = -7.0 - 1000f64.ln() - 1.5 * std::f64::consts::TAU.ln();
    for header in ["m[10],m[1],m[2]", "m[1],m[2],m[3]", "m.1,m.2,m.3"] {
        folder.write("at.csv", format!("{header}\n1,20,300\n"));
        assert_close(values(&folder.vips("logp m.vips --at at.csv").expect(0).out, "lp__")[0], exact, 1e-9);
    }
}
