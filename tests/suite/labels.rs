//! Labels, marked gaps and dates keep their meaning, and what may have lost it gets a warning.

use crate::support::*;

const PLOTS: &str = "site,dose,well,dv,y\nfir,low,2D3,BQL,1\nash,high,2E3,4,2\nfir,mid,1:10,-99.0,3\nNA,low,2D3,NA,4\n";
const DATES: &str = "a,b,c,lag\n2024-03-01,2024-03-11,2024-02-28,1\n2024-03-02,2024-03-04 12:00,2024-03-30,2\n";

fn folder() -> Folder {
    let folder = Folder::with("plots.csv", PLOTS);
    folder.write("sites.csv", "name,rain\nash,10\nelm,20\nfir,30\n");
    folder.write("dates.csv", DATES);
    folder
}

/// What the REPL prints for the last line, after the model.
#[track_caller]
fn value(model: &str, expression: &str) -> String {
    let folder = folder();
    folder.write("m.vips", model);
    folder.piping("m.vips", &format!("{expression}\n")).expect(0).out.lines().last().unwrap().to_owned()
}

fn checked(model: &str) -> Ran {
    let folder = folder();
    folder.write("m.vips", model);
    folder.vips("check m.vips")
}

#[test]
fn labels_are_compared_and_matched_whatever_their_codes() {
    let model =
        "data site, dose levels [\"low\", \"mid\", \"high\"], dv missing [\"BQL\", \"-99\", \"ND\"] from \"plots.csv\"
        data name, rain from \"sites.csv\"
        data cafe = [\"caf\u{e9}\", \"cafe\u{301}\", \"bar\"]
        fn is_fir(x) = x == \"fir\"
        var count = 0
        for own in unique(site) { count += sum(name == own) * rain[match(own, name)] }";
    for (expression, expected) in [
        ("site == \"ash\"", "[0, 1, 0, missing]"),
        ("\"fir\" != site[2:3]", "[1, 0]"),
        ("concat(is_fir(reverse(name)), is_fir(site[1]))", "[1, 0, 0, 1]"),
        ("name == site[1:3]", "[0, 0, 1]"),
        ("rain[match(site, name)]", "[30, 10, 30, missing]"),
        ("match([\"elm\", \"ash\"], name)", "[2, 1]"),
        ("match([7, 3, 7], unique([7, 7, 3]))", "[1, 2, 1]"),
        ("count", "40"),
        ("dose", "[1, 3, 2, 1]"),
        ("dose >= \"mid\"", "[0, 1, 1, 0]"),
        ("dv", "[missing, 4, missing, missing]"),
        ("concat(dv == \"BQL\", dv[3] == \"-99\", dv[1] != \"ND\")", "[1, 0, 0, 0, 1, 1]"),
        ("cafe == \"cafe\u{301}\"", "[1, 1, 0]"),
    ] {
        assert_eq!(value(model, expression), expected, "{expression}");
    }
    assert_eq!(value("data well, y from \"plots.csv\"; let own = well; let z = y[own]", "z"), "[1, 2, 3, 1]");
    for (cells, tail, expected) in [
        ("\"3.0D+00\", \"1.0D+00\"", "let z = (1:3)[x]", "[3, 1]"),
        ("\"2D4\", \"2D3\"", "let z = zeros(max(x))", "[1, 2]"),
        ("\"1:20\", \"1:10\"", "for k in 1:2 { let z = x == k }", "[1, 2]"),
        ("\"20240105000000001\", \"20240105000000002\"", "let z = match(x, unique(x))", "[1, 2]"),
    ] {
        assert_eq!(value(&format!("data x = [{cells}]; {tail}"), "x"), expected, "{cells}");
    }
}

#[test]
fn a_label_or_clause_that_cannot_apply_is_refused() {
    let head = "data name from \"sites.csv\"; data site, y from \"plots.csv\"\n";
    let cases: [(&str, &[&str]); 10] = [
        ("let x = site == \"fur\"", &["no label `fur`", "did you mean `fir`", "`fir` and `ash`"]),
        ("let x = site < \"fir\"", &["no order"]),
        ("let x = y == \"1\"", &["not a column of text"]),
        ("let x = 1 + \"fir\"", &["not a value"]),
        ("let x = match(name, site)", &["`elm`, which is not in `site`"]),
        ("let x = match(site, y)", &["`site` holds text, but `y` holds numbers"]),
        ("data dose levels [\"low\", \"high\"] from \"plots.csv\"", &["row 3", "`mid` is not among the levels"]),
        ("data dose levels [\"low\"] missing [\"low\"] from \"plots.csv\"", &["listed twice"]),
        ("data dose since \"2024-01-01\" from \"plots.csv\"", &["does not hold dates"]),
        ("data dv from \"plots.csv\"; dv ~ normal(dv == \"BQL\", 1)", &["missing [\"BQL\"]"]),
    ];
    for (tail, words) in cases {
        assert_mentions(&checked(&format!("{head}{tail}")).expect(1).err, &[&["m.vips:2:"], words].concat());
    }
}

#[test]
fn dates_share_an_origin_only_where_they_meet() {
    let (alone, with_a, with_c) = ("[6.5, 0]", "[10, 3.5]", "[12, 5.5]");
    for (tail, expected) in [
        ("let d = b - a", with_a),
        ("let d = -a + b - lag", with_a),
        ("let h = 24 * a; let d = h[1] < 24 * b", with_a),
        ("fn gap(x, y) = x - y; let d = gap(b, a); let e = max(a, c)", with_c),
        ("var last = b[1]; for i in 1:2 { let d = b[i] - last; last = c[i] }", with_c),
        ("ode s(times = b) { state x = 1; x' = -x; at a { x += 1 } }", with_a),
        ("ode s(times = b) { state x = 1; x' = -x * (t > c[2]) }", with_c),
        ("param wait; b ~ normal(a + wait, 1)", with_a),
        ("param p, q; target += p * b - q * a", alone),
        ("let d = (b - b[1]) - (c - a)", alone),
        ("let d = a + b", alone),
    ] {
        assert_eq!(value(&format!("data a, b, c, lag from \"dates.csv\"; {tail}"), "b"), expected, "{tail}");
    }
    let fixed = "data a since \"2024-03-05\", b, c since \"2024-01-01\" from \"dates.csv\"; let d = b - a";
    assert_eq!(value(fixed, "concat(a, b, b > \"2024-03-10\")"), "[-4, -3, 6, -0.5, 1, 0]");
    assert_mentions(&checked(&format!("{fixed}; let e = b - c")).expect(1).err, &["meet both", "2024-03-05"]);
    assert_eq!(value("data a, b from \"dates.csv\"", "b - a"), "[10, 2.5]");
}

#[test]
fn doubtful_uses_get_a_warning_and_sound_ones_none() {
    let head = "data name, rain from \"sites.csv\"; data dose, y from \"plots.csv\"; data site = [\"fir\", \"ash\", \"fir\", \"ash\"]
        param m[6] ~ normal(0, 1); target += m\n";
    let doubtful: [(&str, &[&str]); 13] = [
        ("let x = dose - 1; y ~ normal(m[1] * x, 1)", &["`dose` is text", "1 = low, 2 = high"]),
        ("dose ~ poisson(exp(m[1]))", &["observed as numbers"]),
        (
            "let mean = m[1] * rain; y ~ normal(mean[site], 1)",
            &["stands for `fir`", "is for `ash`", "match(site, name)"],
        ),
        ("param own[3] ~ normal(rain, 1); y ~ normal(own[site], 1)", &["match(site, name)"]),
        ("var z = zeros(3); for k in 1:3 { z[k] = rain[k] }; y ~ normal(z[site], 1)", &["match(site, name)"]),
        ("for k in 1:2 { y[which(site == k)] ~ normal(rain[k], 1) }", &["match(site, name)"]),
        ("target += m[1] * (site[1:3] < name)", &["mixes the codes of `site` and `name`"]),
        ("data mg levels [\"0\", \"10\"] = [\"10\"]; target += m[1] * (mg == 10)", &["label `10` has the code 2"]),
        ("target += m[site] + m[name[1]]", &["serves both"]),
        ("y ~ normal(0, 1); let part = y[3:4]; part[2] ~ normal(0, 1)", &["`y[4]` is observed more than once"]),
        ("for i in 1:4 { y ~ normal(m[i], 1) }", &["`y[1]` is observed"]),
        ("y ~ normal(0, 1); if m[1] > 0 { y[2] ~ normal(0, 1) }", &["`y[2]` is observed"]),
        ("data town = [\"New York\", \"new york.\"]", &["`New York` and `new york.`"]),
    ];
    for (tail, words) in doubtful {
        assert_mentions(&checked(&format!("{head}{tail}")).expect(0).err, &[&["warning"], words].concat());
    }
    for tail in [
        "let cell = (site - 1) * max(dose) + dose; y ~ normal(m[cell] + (dose == 2) + rain[match(site, name)], 1)",
        "dose ~ categorical(softmax(m[1:max(dose)])); y[which(diff(site) != 0)] ~ normal(0, 1)",
        "if m[1] > 0 { y ~ normal(0, 1) }; if m[1] <= 0 { y ~ normal(1, 1) }",
        "data gene levels [\"aa\", \"Aa\", \"AA\"] = [\"AA\", \"aa\"]; target += m[1] * gene",
        "data blood = [\"A+\", \"A-\", \"A\", \"<5\", \">5\"]; report own = blood",
    ] {
        assert_eq!(checked(&format!("{head}{tail}")).expect(0).err, "", "{tail}");
    }
}

#[test]
fn untidy_files_get_a_warning_and_tidy_ones_none() {
    let folder = Folder::with("m.vips", "data x, y from \"d.csv\"; param b ~ normal(0, 1); y ~ normal(b * x, 1)");
    for (table, warning) in [
        ("x,y,,\n1,2,3,4\n", "`y` has unnamed, filled columns"),
        ("x,Unnamed: 1,y\n1,2,3\n", "`x` has unnamed"),
        ("C,x,y\n.,1,2\nC,3,4\n", "1 row (on line 3) with `C`"),
        ("x,y,\n1,2,\n3,4,the probe fell out\n5,6,\n", ""),
        ("C,x,y\nB,1,2\nC,3,4\n", ""),
    ] {
        folder.write("d.csv", table);
        let said = folder.vips("check m.vips").expect(0).err;
        assert!(said.contains(warning) && said.is_empty() == warning.is_empty(), "{table}{said}");
    }
    folder.write("x.csv", "x\n7\n8\n");
    folder.write("y.json", "{\"y\": [1, 2]}");
    assert_mentions(&folder.vips("fit m.vips --data x.csv").expect(0).err, &["replaces `x` but not `y`", "d.csv"]);
    assert_eq!(folder.vips("check m.vips --data x.csv --data y.json").expect(0).err, "");
}

#[test]
fn meanings_survive_saving_and_writing() {
    let folder = folder();
    folder.write(
        "m.vips",
        "data site, dose levels [\"low\", \"mid\", \"high\"], dv missing [\"BQL\", \"-99\"], a, b
        param m ~ normal(sum(b - a), 1)",
    );
    folder.vips("fit m.vips --data plots.csv --data dates.csv --save fit.json").expect(0);
    let question = "concat(site[2] == \"ash\", dose[2], dv == \"-99\", b, a > \"2024-03-01\")";
    let script = format!(":open fit.json\n{question}\n:write again.vips\n:reset\n:load again.vips\n{question}\n");
    assert_eq!(folder.piping("", &script).expect(0).out.matches("[1, 3, 0, 0, 1, 0, 10, 3.5, 0, 1]").count(), 2);
}

/// Its dates were fitted as days from each column's own first, and its labels were compared by their codes.
#[test]
fn a_format_1_fit_keeps_the_values_that_it_was_fitted_to() {
    let folder = Folder::with("fit.json", std::fs::read(project("tests/formats/1_coded.json")).unwrap());
    let shown = folder.piping("", ":open fit.json\nconcat(b - a, home == away)\n").expect(0).out;
    assert_mentions(&shown, &["[6.5, -1, 1, 1]"]);
}

#[test]
fn levels_can_be_given_from_outside() {
    let data = vips::Data::new().array("dose", &[2], vec![10.0, 1.0]).levels("dose", ["1", "5", "10"]);
    let model = vips::Model::from_text("data dose; param m; target += m * sum(dose * [10, 1])", &data).unwrap();
    assert_eq!(at(&model, &[1.0]), 31.0);
}
