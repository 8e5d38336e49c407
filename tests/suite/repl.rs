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
