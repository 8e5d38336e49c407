//! Saved fits: kills, damage and full disks.

use crate::support::*;
use std::process::{Child, Stdio};

const LONG_FIT: &str = "fit robot.vips --max-evals 600000 --threads 1";

/// Starts a long fit, and waits until it has saved some progress.
fn underway(folder: &Folder) -> Child {
    let mut child = folder
        .command(&format!("{LONG_FIT} --save fit.json -o draws.csv"))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while !vips::Run::open(folder.path("fit.json")).is_ok_and(|run| run.progress().evaluations > 0) {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    child
}

#[test]
fn resuming_after_a_kill_or_ctrl_c_equals_an_unbroken_run() {
    let folder = Folder::with_example("robot");
    folder.vips(&format!("{LONG_FIT} -o unbroken.csv"));
    let mut child = underway(&folder);
    child.kill().unwrap();
    child.wait().unwrap();
    assert_mentions(&folder.vips("summary fit.json").expect(3).out, &["the fit was stopped"]);
    folder.vips("resume fit.json -o resumed.csv");
    assert!(folder.read("resumed.csv") == folder.read("unbroken.csv"));

    if cfg!(unix) {
        std::fs::remove_file(folder.path("fit.json")).unwrap();
        let mut child = underway(&folder);
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
        assert_eq!((child.wait().unwrap().code(), table(&folder.read("draws.csv")).1.len()), (Some(130), 4000));
        folder.vips("resume fit.json -o resumed.csv");
        assert!(folder.read("resumed.csv") == folder.read("unbroken.csv"));
    }
}

#[test]
fn a_fit_needs_no_other_file_and_gives_its_own_draws() {
    let folder = Folder::with_example("poisson_glm");
    let first = folder.vips("fit poisson_glm.vips --save fit.json -o draws.csv").expect(0);
    let elsewhere = Folder::with("fit.json", folder.read("fit.json"));
    assert_eq!(elsewhere.vips("summary fit.json").expect(0).out, first.out);
    assert!(elsewhere.vips("draws fit.json").expect(0).out == folder.read("draws.csv"));
    assert_eq!(elsewhere.vips("resume fit.json").expect(0).out, first.out);
}

#[test]
fn raw_draws_follow_the_readable_mixture_and_more_draws_are_new() {
    let folder = Folder::with("m.vips", "param s ~ gamma(2, 1)");
    folder.vips("fit m.vips --save fit.json").expect(0);
    let mixture = &serde_json::from_str::<serde_json::Value>(&folder.read("fit.json")).unwrap()["mixture"];
    let part = |k: usize| mixture["weights"][k].as_f64().unwrap() * mixture["means"][k][0].as_f64().unwrap();
    let logs: Vec<f64> = table(&folder.vips("draws fit.json --raw --draws 40000").expect(0).out)
        .1
        .iter()
        .map(|row| row[1].ln())
        .collect();
    assert_close(mean(&logs), (0..mixture["weights"].as_array().unwrap().len()).map(part).sum(), 0.02);
    let more = folder.vips("draws fit.json --draws 40000").expect(0).out;
    assert!(more.lines().collect::<std::collections::HashSet<_>>().len() > 25_000);
}

#[test]
fn a_larger_budget_carries_a_fit_on() {
    let folder = Folder::with_example("regression");
    folder.vips("fit regression.vips --max-evals 200 --save fit.json").expect(3);
    assert!(
        folder.vips("resume fit.json --max-evals 900 --json").expect(3).json()["evaluations"]
            .as_u64()
            .is_some_and(|count| (800..=900).contains(&count))
    );
    folder.vips("resume fit.json --max-evals 50000").expect(0);
}

#[test]
fn a_damaged_or_newer_file_is_refused() {
    let folder = Folder::with_example("regression");
    folder.vips("fit regression.vips --save fit.json").expect(0);
    let whole = folder.read("fit.json");
    let cases = [
        (whole[..whole.len() / 2].to_owned(), "truncated"),
        (String::new(), "truncated"),
        (whole.replacen("\"format\":2", "\"format\":3", 1), "format 3"),
        (whole.replacen("\"state\":\"", "\"state\":\"AAAA", 1), "damaged"),
        (whole.replacen("param slope", "param other, slope", 1), "damaged"),
        ("{\"y\": [1]}".to_owned(), "not a saved fit"),
    ];
    for (contents, cause) in cases {
        folder.write("bad.json", &contents);
        assert_mentions(&folder.vips("resume bad.json").expect(1).err, &["bad.json", cause]);
        assert!(folder.read("bad.json") == contents);
    }
}

#[test]
fn a_saved_fit_reads_no_file_that_it_names() {
    let folder = Folder::with("m.vips", "param a ~ normal(0, 1)");
    folder.vips("fit m.vips --save fit.json").expect(0);
    folder.write("secret.csv", "y\n1\n");
    folder.write("fit.json", folder.read("fit.json").replacen("param a", "data y from \\\"secret.csv\\\"; param a", 1));
    assert_mentions(&folder.vips("summary fit.json").expect(1).err, &["`y` has no values"]);
}

#[test]
fn an_unwritable_path_is_refused_before_any_work() {
    let folder = Folder::with_example("regression");
    for option in [
        "--save absent/fit.json",
        "-o absent/draws.csv",
        "-o .",
        "-o regression.csv",
        "--save regression.vips",
        "--save same -o same",
    ] {
        let ran = folder.vips(&format!("fit regression.vips {option}")).expect(1);
        assert!(ran.out.is_empty() && ran.err.contains("cannot write"));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_loses_neither_the_answer_nor_the_last_good_file() {
    let folder = Folder::with_example("regression");
    let ran = folder.vips("fit regression.vips -o /dev/full --save fit.json").expect(1);
    assert_mentions(&(ran.out + &ran.err), &["ok:", "/dev/full"]);
    // A limit on the size of files fails a write part of the way through.
    let before = folder.read("fit.json");
    let script = format!("trap '' XFSZ; ulimit -f 50; exec '{VIPS}' resume fit.json");
    let done = std::process::Command::new("sh").args(["-c", &script]).current_dir(folder.path("")).output().unwrap();
    assert!(done.status.code() == Some(1) && folder.read("fit.json") == before);
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 3);
}
