//! The REPL as a script.

use crate::support::*;

#[test]
fn a_failed_entry_changes_nothing_and_fails_the_script() {
    let ran = Folder::new()
        .piping("", "let a = 1\nlet b = 2; let c = nope\n:load absent.vips\nlet a = [\n:model\n")
        .expect(1);
    assert_eq!((ran.out.as_str(), ran.err.matches("error:").count()), ("let a = 1\n", 3));
}

#[test]
fn a_written_model_loads_from_anywhere_with_its_comments_and_data() {
    let folder = Folder::with_example("regression");
    std::fs::create_dir(folder.path("sub dir")).unwrap();
    folder.write("other.csv", "height\n".to_owned() + &"30\n".repeat(30));
    folder
        .piping(
            "regression.vips",
            "param slope ~ normal(0, 1)\n:write sub dir/a.vips\n:data other.csv\n:write \"sub dir/b.vips\"\n",
        )
        .expect(0);
    assert_mentions(
        &folder.read("sub dir/a.vips"),
        &["# A straight line", "../regression.csv", "slope ~ normal(0, 1)\nparam sigma"],
    );
    folder.vips("check 'sub dir/a.vips'").expect(0);
    assert_eq!(
        folder.piping("'sub dir/b.vips'", "mean(height) + length(fertiliser)\n").expect(0).out.lines().last(),
        Some("60")
    );
}

#[test]
fn more_goes_on_after_a_budget() {
    let ran = Folder::with_example("regression")
        .piping("regression.vips", ":set max_evals 300\n:fit\n:more\n:more\n")
        .expect(0);
    assert_mentions(&ran.out, &["\nunreliable: the budget ran out", "\nok: ", "no more to do"]);
}

#[test]
fn draws_plots_and_predictions_come_from_the_fit() {
    let folder = Folder::with_example("regression");
    let script = ":prior slope\n:fit -o own.csv\n:draws all.csv\n:draws 9000 many.csv\n:components\n:plot slope\n:plot slope intercept\n:predict\n:predict new.csv\n";
    assert_mentions(
        &folder.piping("regression.vips", script).expect(0).out,
        &["component  weight", "█", "┤", "inside their 90% intervals"],
    );
    assert_eq!(folder.read("own.csv"), folder.read("all.csv"));
    assert_eq!((table(&folder.read("many.csv")).1.len(), table(&folder.read("new.csv")).0.len()), (9000, 30));
}

#[test]
fn no_output_replaces_the_models_own_files() {
    let folder = Folder::with_example("regression");
    let before = folder.read("regression.csv");
    let ran = folder.piping("regression.vips", ":fit\n:draws regression.csv\n:save regression.vips\n").expect(1);
    assert_eq!((ran.err.matches("choose another name").count(), folder.read("regression.csv")), (2, before));
}

const START: &str = "data y = [1, 2, 3]\nparam m ~ normal(0, 1)\n";

#[test]
fn data_that_is_observed_again_never_counts_twice_unnoticed() {
    let (whole, each) = ("y ~ normal(m, 1)", "for i in 1:3 {\n  y[i] ~ normal(m, 2)\n}");
    for (first, second) in [(each, each), (whole, each), (each, whole), (whole, "log(y) ~ normal(m, 1)")] {
        let ran = Folder::new().piping("", &format!("{START}{first}\n{second}\n:check\n")).expect(0);
        assert!(
            ran.out.contains("3 observations") && ran.err.contains("warning: this observes the same data as line 3"),
            "{second}"
        );
    }
    for (first, second) in [(whole, "y[1:2] ~ normal(m, 2)"), ("target += -m^2", "target += -m^2 / 2")] {
        assert_mentions(
            &Folder::new().piping("", &format!("{START}{first}\n{second}\n")).expect(0).err,
            &["counts twice; `:drop 3`"],
        );
    }
    let apart = "for i in 1:2 { y[i] ~ normal(m, 1) }\ny[3] ~ normal(m, 2)\n";
    assert_eq!(Folder::new().piping("", &format!("{START}{apart}")).expect(0).err, "");
}

#[test]
fn any_statement_can_be_dropped_or_replaced_and_each_change_redone() {
    let model = |script: &str| {
        Folder::new().piping(
            "",
            &format!("{START}param a, b ~ normal(0, 1)\ntarget += -a^2\ny ~ normal(m, 1)\n{script}:model\n"),
        )
    };
    assert_eq!(model(":drop 4 a y ~\n").expect(0).out, format!("{START}param b ~ normal(0, 1)\n"));
    assert_mentions(
        &model(":replace 4 for i in 1:2 { # twice\n  target += a\n}\n").expect(0).out,
        &["# twice\n  target += a\n}\ny ~"],
    );
    assert_eq!(model(":drop 4\n:undo\n:redo\n").expect(0).out, model(":drop 4\n").out);
    let refused = model(":drop m\n:drop 9\n:redo\n").expect(1);
    assert!(refused.out == model("").out && refused.err.matches("error:").count() == 3);
    assert_mentions(&model(":model -n\n").out, &["4  target"]);
}

#[test]
fn data_can_be_seen_and_plotted() {
    let folder = Folder::with_example("poisson_glm");
    let out = folder
        .piping(
            "poisson_glm.vips",
            ":head 2\n:plot shift\n:plot patrols stops\n:plot stops\nhelp plot\nexit\n1 + 1000\n",
        )
        .expect(0)
        .out;
    assert_mentions(
        &out,
        &["2         1  evening      192    153\n… 58 more rows", "night    20  █", "•", ":plot NAME"],
    );
    assert!(!out.contains("1001"));
}

#[test]
fn the_repl_does_what_the_commands_do() {
    let folder = Folder::with_example("regression");
    folder.write("new.csv", "fertiliser\n20\n");
    let script = ":fit --save fit.json\n:predict --data new.csv a.csv\n:simulate b.json --seed 3\n:report c.html --x fertiliser --log-x\n\
                  :set interval 0.8\nslope\n:calibrate 3\n:draws 1 at.csv\n:logp at.csv\n:compare --json\n:summary slope --interval 0.5\n";
    assert_mentions(
        &folder.piping("regression.vips", script).expect(0).out,
        &[" 10% ", "3 simulated sets", "lp__\n", "\"elpd_loo\"", " 25% "],
    );
    let twins = [
        ("predict fit.json --data new.csv", "a.csv"),
        ("simulate regression.vips --seed 3", "b.json"),
        ("report fit.json --x fertiliser --log-x -o -", "c.html"),
    ];
    twins.iter().for_each(|(call, file)| assert!(folder.vips(call).expect(0).out == folder.read(file), "{call}"));
}

#[test]
fn a_written_model_names_its_data_file_while_that_holds_the_data() {
    let folder = Folder::with("d.csv", "Dose (mg),y\n1,2\n");
    folder.piping("--data d.csv", "data \"Dose (mg)\" as x, y\nparam b ~ normal(0, 1)\ny ~ normal(b * x, 1)\n:write m.vips\n:fit --save m.json\n").expect(0);
    folder.piping("", ":open m.json\n:write opened.vips\n").expect(0);
    assert!(
        folder.read("m.vips").starts_with("data \"Dose (mg)\" as x, y from \"d.csv\"\n")
            && folder.read("opened.vips") == folder.read("m.vips")
    );
    folder.write("d.csv", "Dose (mg),y\n1,5\n");
    folder.piping("", ":open m.json\n:write opened.vips\n").expect(0);
    assert!(
        folder.read("opened.vips").contains("opened.data.json")
            && folder.read("opened.data.json").contains("\"y\": [2]")
    );
}

#[test]
fn a_typed_data_statement_is_never_overridden_in_silence() {
    let folder = Folder::with("d.csv", "y\n1\n2\n");
    folder.write("e.csv", "y\n5\n");
    folder.fit("m", "data y from \"d.csv\"; param m ~ normal(0, 1); y ~ normal(m, 1)");
    assert!(folder.piping("", ":open m.json\ndata y = [7]\ny\n").expect(0).out.ends_with("[7]\n"));
    let ran = folder.piping("m.vips", ":data e.csv\ndata y = [7]\ny\n:data --forget\ny\n").expect(0);
    assert!(ran.out.ends_with("[5]\n[7]\n") && ran.err.contains("overrides the model's own `y`"));
    assert_mentions(&folder.vips("fit m.vips --data e.csv -o d.csv").expect(1).err, &["also reads it"]);
}

#[test]
fn data_that_a_formula_or_another_name_takes_in_again_is_warned_of() {
    let folder = Folder::with("d.csv", "x,y\n1,1\n2,3\n");
    let start = "data x, y from \"d.csv\"\ndata y as z from \"d.csv\"\nparam m ~ normal(0, 1)\nfor i in 1:2 { y[i] ~ normal(m, 1) }";
    let again = [
        "y - m ~ normal(0, 1)",
        "target += -sum((y - m)^2)",
        "y / x ~ normal(m, 1)",
        "(y > 2) ~ bernoulli_logit(m)",
        "z ~ normal(m, 1)",
    ];
    for statement in again {
        assert_mentions(&folder.piping("", &format!("{start}\n{statement}\n")).expect(0).err, &["twice", ":drop 4"]);
    }
    let ran = folder.piping("", &format!("{start}\nx ~ normal(m, 1)\n:drop y ~\n:model\n")).expect(0);
    assert!(!ran.err.contains("twice") && !ran.out.contains("for i"));
}

#[test]
fn a_fit_of_other_observations_stays_out_of_a_comparison() {
    let script = "data y = [1, 2]\nparam m ~ normal(0, 1)\nlog(y) ~ normal(m, 1)\n:fit\ny ~ normal(m, 1)\n:fit\ny ~ normal(m, 2)\n:fit\n:compare\n";
    let ran = Folder::new().piping("", script).expect(0);
    assert!(ran.err.contains("than the latest: fit 1") && !ran.err.contains("cannot be compared"));
    assert_mentions(&ran.out, &["\nfit 2 ", "\nfit 3 (now) "]);
}

#[test]
fn a_statement_is_replaced_by_what_it_observes() {
    let script = format!("{START}y ~ normal(m, 1)\n:replace y ~ y ~ normal(m, 2)\n:model\n");
    assert_eq!(Folder::new().piping("", &script).expect(0).out, format!("{START}y ~ normal(m, 2)\n"));
}

#[test]
fn a_comment_may_follow_any_command_but_starts_in_no_quotes() {
    let folder = Folder::new();
    let ran = folder.piping("", "let a = 1\n:write \"trial # 2.vips\" # keep it\n:quit # done\n1 + 1000\n").expect(0);
    assert_eq!((ran.out.as_str(), folder.read("trial # 2.vips").as_str()), ("wrote trial # 2.vips\n", "let a = 1\n"));
}

#[test]
fn labels_may_have_brackets_of_their_own() {
    let script = "data g = [\"(0, 2]\", \"a) b\", \".5 mg\"]; data y = [1, 2, 3]\nparam m[3] ~ normal(0, 1)\n\
                  y ~ normal(m[g], 1)\n:fit\n:plot m\n:summary m[\"a) b\"] m.1\n";
    let out = Folder::new().piping("", script).expect(0).out;
    assert_mentions(&out, &["\n(0, 2] ", "\n.5 mg ", "\nm[\"a) b\"] "]);
}

#[test]
fn no_output_replaces_the_data_of_an_opened_fit_unasked() {
    let folder = Folder::with("d.csv", "y\n1\n2\n");
    folder.fit("m", "data y from \"d.csv\"; param m ~ normal(0, 1); y ~ normal(m, 1)");
    let ran = folder.piping("", ":open m.json\n:simulate d.csv\n:simulate --truth d.csv\n:fit -o d.csv\n").expect(1);
    assert_eq!((ran.err.matches("choose another name").count(), folder.read("d.csv").as_str()), (3, "y\n1\n2\n"));
    folder.piping("", ":open m.json\n:simulate d.csv --force\n").expect(0);
}
