//! The HTML report.

use crate::support::*;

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

fn page(folder: &Folder, options: &str) -> String {
    folder.vips(&format!("report m.json -o r.html {options}")).expect(0);
    let page = folder.read("r.html");
    assert!(!page.contains("NaN"));
    page
}

#[test]
fn data_is_drawn_against_its_predictor_with_a_panel_for_each_group() {
    let rows = (0..60).map(|at| {
        format!(
            "{},{},{},{}\n",
            ["oak", "<ash>", "elm"][at % 3],
            at * 7 % 11,
            1 + at / 3,
            at / 3 + 5 * (at % 3) + at % 2
        )
    });
    let folder = Folder::with("d.csv", "tree,noise,age,y\n".to_owned() + &rows.collect::<String>());
    let text = "data tree, noise, age, y from \"d.csv\"; param a[3], b ~ normal(0, 9); param flat\n\
                y ~ normal(a[tree] + b * age + flat * noise, 1); report double = 2 * b";
    folder.fit("m", text);
    let chosen = page(&folder, "");
    assert_mentions(
        &chosen,
        &["y against age: oak", "y against age: &lt;ash&gt;", "residual against predicted y", "rows against y"],
    );
    assert_mentions(
        &chosen,
        &["Forest plots", ">elm</text>", "aria-label=\"double\"", "class=\"prior\"", env!("CARGO_PKG_VERSION")],
    );
    assert_mentions(
        &page(&folder, "--x noise --by 'age > 10' --log-x"),
        &["y against noise: age &gt; 10 1", "log scale leaves out 6 rows"],
    );
    assert_mentions(&page(&folder, "--x tree"), &["\"y against tree\""]);
    assert_mentions(&folder.vips("report m.json --x aeg").expect(1).err, &["no column `aeg`", "did you mean `age`"]);
}

#[test]
fn each_kind_of_outcome_gets_a_check_that_suits_it() {
    let start = "data x = linspace(-2, 2, 80); param b ~ normal(0, 1)";
    let kinds = [
        (
            "data y = sin(17 * (1:80)) < x; y ~ bernoulli_logit(b * x)",
            &["Calibration", "shares of 1", "y against x"][..],
        ),
        ("data y = round(exp(x)); y ~ poisson_log(b * x)", &["rootogram"]),
        ("data y = min(exp(x), 3); y ~ lognormal(b * x, 1) censored y == 3", &["Kaplan", "data censored"]),
        ("data y = exp(x); log(y) ~ normal(b * x, 1)", &["log(y) against x", "The density"]),
        ("param u[9] ~ normal(0, 1)", &["Of 10 quantities it shows b, u.1", "more than 8"]),
    ];
    for (rest, words) in kinds {
        let folder = Folder::new();
        folder.fit("m", &format!("{start}\n{rest}"));
        assert_mentions(&page(&folder, ""), words);
    }
}

#[test]
fn a_report_stays_small_with_many_rows_and_parameters() {
    let folder = Folder::new();
    let text = "data g = 1 + (1:30000) % 1500; data x = sin(1:30000); data y = x + cos(g) + sin(7 * (1:30000))\n\
                param a[1500], b ~ normal(0, 1); y ~ normal(a[g] + b * x, 1)";
    folder.write("m.vips", text);
    folder.vips("fit m.vips --save m.json --max-evals 2000 --draws 200");
    let page = page(&folder, "");
    assert_mentions(&page, &["first 24 of 1,500 values of g", "of 30,000 rows", "300 of 1,500 elements"]);
    assert!(page.len() < 700_000);
}

#[test]
fn a_capped_outcome_is_one_and_an_unused_date_is_no_predictor() {
    let rows: String = (1..=28).map(|k| format!("2024-02-{:02},{k},{}\n", k * 11 % 28 + 1, k + k % 3)).collect();
    let folder = Folder::with("d.csv", format!("day,x,y\n{rows}"));
    let text = "data day, x, y from \"d.csv\"; param b ~ normal(0, 9); let capped = ifelse(y > 25, 25, y)\ncapped ~ normal(b * x, 1) censored y > 25";
    folder.fit("m", text);
    let page = page(&folder, "");
    assert!(page.matches("Data against predictions").count() == 1 && page.contains("capped against x"));
}
