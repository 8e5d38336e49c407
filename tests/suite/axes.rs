//! Labels on the axes of parameters.

use crate::support::*;

const ROWS: &str = "shift,y\nday,1\nlate night,2\ndawn,3\nday,1\n";

/// The label of each column of the draws, or else its name.
fn labels(text: &str) -> Vec<String> {
    let folder = Folder::with("d.csv", ROWS);
    folder.write("table.csv", "name\ndawn\nday\nlate night\n");
    folder.write("m.vips", format!("data shift, y from \"d.csv\"\n{text}"));
    let json = folder.vips("fit m.vips --json --max-evals 400").json();
    let shown = |own: &serde_json::Value| own.get("label").unwrap_or(&own["name"]).as_str().unwrap().to_owned();
    json["parameters"].as_array().unwrap().iter().map(shown).collect()
}

#[test]
fn an_axis_is_labelled_however_a_text_column_indexes_it() {
    let ways = [
        "y ~ normal(a[shift], 1)",
        "for i in 1:4 { y[i] ~ normal(a[shift[i]], 1) }",
        "let b = 2 * exp(a) + 1; y ~ normal(b[shift], 1)",
        "for s in 1:3 { y[which(shift == s)] ~ normal(a[s], 1) }",
        "fn at(v, k) = v[k]; y ~ normal(at(a, shift), 1)",
        "shift ~ categorical_logit(a)",
    ];
    for way in ways {
        assert_eq!(
            labels(&format!("param a[3] ~ normal(0, 1)\n{way}")),
            ["a[day]", "a[late night]", "a[dawn]"],
            "{way}"
        );
    }
    assert_eq!(
        labels("param a[2] ~ normal(0, 1); y ~ normal(concat(0, a)[shift], 1); report r = -a"),
        ["a[late night]", "a[dawn]", "r[late night]", "r[dawn]"]
    );
    assert_eq!(
        labels("data name from \"table.csv\"; param a[3] ~ normal(0, 1); y ~ normal(a[match(shift, name)], 1)")[0],
        "a[dawn]"
    );
    assert_eq!(
        labels("param z[2, 3] ~ normal(0, 1); y ~ normal(transpose(identity(2) @ z)[shift, 1], 1)")[3],
        "z[2, late night]"
    );
    // Here the codes do not count along the parameter.
    assert_eq!(labels("param a[3] ~ normal(0, 1); y ~ normal(reverse(a)[shift] + a[4 - shift], 1)")[0], "a.1");
}

#[test]
fn summaries_show_labels_and_expressions_take_them() {
    let folder = Folder::with("d.csv", ROWS);
    let text = "data shift, y from \"d.csv\"; param rate[3] ~ normal(0, 9); report gap = rate[\"dawn\"] - rate[\"day\"]; y ~ normal(rate[shift], 1e-3)";
    assert_mentions(&folder.fit("m", text).out, &["\nrate[late night] ", "\ngap                2.00"]);
    assert_eq!(table(&folder.vips("draws m.json -n 1").expect(0).out).0, ["lp__", "rate.1", "rate.2", "rate.3", "gap"]);
    let mean_of = |asked: &str| -> f64 {
        let out = folder.vips(&format!("summary m.json {asked}")).expect(0).out;
        out.split_whitespace().rev().nth(5).unwrap().parse().unwrap()
    };
    for asked in [
        "'rate[\"dawn\"]'",
        "'rate[dawn]'",
        "'rate.3 + 0'",
        "'rate[day] + rate[\"late night\"]'",
        "'sum(rate[[\"day\", \"late night\"]])'",
    ] {
        assert_close(mean_of(asked), 3.0, 1e-3);
    }
    assert_close(mean_of("'rate[late night]'"), 2.0, 1e-3);
    assert_mentions(&folder.vips("summary m.json 'rate[\"dusk\"]'").expect(1).err, &["no label `dusk`", "`dawn`"]);
    assert_mentions(&refusal("param a[2] ~ normal(0, 1); report r = a[\"x\"]"), &["`a` has no labels"]);
}

#[test]
fn a_stack_is_labelled_only_where_all_its_rows_are() {
    let text = "param a[3] ~ normal(0, 9); y ~ normal(a[shift], 1); report both = [a, reverse(a)]";
    assert!(labels(text).iter().filter(|own| own.starts_with("both")).all(|own| !own.contains('[')));
}
