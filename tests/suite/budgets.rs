//! Fits that are cut short.

use crate::support::*;
use vips::Run;

const SMALL: &str = "param a ~ normal(0, 10)\nparam s ~ lognormal(0, 1)\n[1, 2, 4] ~ normal(a, s)";
const GROUPS: &str = "param tau ~ half_normal(1)\nparam a[80] ~ normal(0, tau)\nsin(1:80) ~ normal(a, 0.5)";

#[test]
fn a_fit_out_of_time_shows_only_what_it_earned_and_resumes_as_an_unbroken_one() {
    for text in [SMALL, GROUPS] {
        let (folder, whole) = (Folder::new(), fit(text));
        let mut run = Run::new(&model(text), &settings(&[("max_time", "0")])).unwrap();
        run.advance(|_| true).unwrap();
        assert!(!run.is_finished());
        let cut = run.finish().unwrap();
        assert!(!cut.is_ok() && json(&cut)["ess"].is_null() && json(&cut)["log_evidence_se"].is_null(), "{cut}");
        assert!(!cut.to_string().contains('±') && column(&cut, "lp__").iter().all(|value| value.is_finite()));
        cut.save(folder.path("fit.json")).unwrap();
        assert_eq!(vips::Fit::open(folder.path("fit.json")).unwrap().to_json(), cut.to_json());

        let mut run = Run::open(folder.path("fit.json")).unwrap();
        // Whatever each short stint gets done, the end is the same.
        for seconds in [0.001, 0.01, 0.03] {
            run.set_max_time(Some(seconds)).unwrap();
            run.advance(|_| true).unwrap();
        }
        run.set_max_time(None).unwrap();
        run.advance(|_| true).unwrap();
        assert_eq!(column(&run.finish().unwrap(), "lp__"), column(&whole, "lp__"));
    }
}

#[test]
fn a_wide_fit_out_of_time_gives_fewer_draws_unless_they_were_asked_for() {
    let wide = model("param a ~ normal(0, 1)\nreport line = a * (1:3000)");
    let cut = |pairs: &[(&str, &str)]| vips::fit(&wide, &settings(pairs)).unwrap();
    let fewer = cut(&[("max_time", "0")]);
    assert!(fewer.draws().len() < 1000);
    assert_mentions(&fewer.to_string(), &["no time for more"]);
    assert_eq!(cut(&[("max_time", "0"), ("draws", "1500")]).draws().len(), 1500);
}

#[cfg(unix)]
#[test]
fn sigterm_keeps_the_answer_so_far() {
    let folder = Folder::with_example("robot_four_goals");
    let mut command = folder.command("fit robot_four_goals.vips --save fit.json -o draws.csv");
    let mut child = command.stdout(std::process::Stdio::null()).spawn().unwrap();
    while !folder.path("fit.json").exists() {
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let has_answer = || vips::Fit::open(folder.path("fit.json")).is_ok();
    while !has_answer() {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    std::process::Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_eq!(folder.read("draws.csv").lines().count(), 4001);
}
