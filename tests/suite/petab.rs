//! Imported PEtab problems, against closed forms.

use crate::support::*;
use std::f64::consts::{E, LN_10, TAU};

const V1: &str = "format_version: 1\nparameter_file: p.tsv\nproblems:\n- sbml_files: [m.xml]\n  condition_files: [c.tsv]\n  \
                  observable_files: [o.tsv]\n  measurement_files: [y.tsv]\n";
const V2: &str = "format_version: 2.0.0\nparameter_files: [p.tsv]\nmodel_files: {m: {language: sbml, location: m.xml}}\n\
                  condition_files: [c.tsv]\nexperiment_files: [e.tsv]\nobservable_files: [o.tsv]\nmeasurement_files: [y.tsv]\n";

/// MathML from prefix notation, such as `(times k (plus time 1))`.
fn mathml(text: &str) -> String {
    let (spaced, mut xml, mut open) = (text.replace('(', "( ").replace(')', " )"), String::new(), Vec::new());
    let mut words = spaced.split_whitespace();
    while let Some(word) = words.next() {
        xml += &match word {
            "(" => {
                let head = words.next().unwrap();
                let is_tag = ["piecewise", "piece", "otherwise", "lambda", "bvar", "degree", "logbase"].contains(&head);
                open.push(if is_tag { head } else { "apply" });
                match head {
                    _ if is_tag => format!("<{head}>"),
                    _ if head.starts_with("f_") => format!("<apply><ci>{head}</ci>"),
                    _ => format!("<apply><{head}/>"),
                }
            }
            ")" => format!("</{}>", open.pop().unwrap()),
            "time" => "<csymbol definitionURL='http://www.sbml.org/sbml/symbols/time'>t</csymbol>".to_owned(),
            _ if word.parse().is_ok_and(f64::is_finite) => format!("<cn>{word}</cn>"),
            _ => format!("<ci>{word}</ci>"),
        };
    }
    format!("<math>{xml}</math>")
}

/// A model from its elements, one to a line, with formulas in braces.
fn sbml(elements: &[&str]) -> String {
    let listed = |element: &&str| {
        let tag = element[1..].split([' ', '>']).next().unwrap();
        let list = match tag {
            "species" => "Species".to_owned(),
            _ if tag.ends_with("Rule") => "Rules".to_owned(),
            _ => format!("{}{}s", tag[..1].to_uppercase(), &tag[1..]),
        };
        let parts = element.split(['{', '}']).enumerate();
        let body: String = parts.map(|(k, part)| if k % 2 == 1 { mathml(part) } else { part.to_owned() }).collect();
        let end = if element.ends_with("/>") { String::new() } else { format!("</{tag}>") };
        format!("<listOf{list}>{body}{end}</listOf{list}>\n")
    };
    format!("<sbml level='3' version='2'><model>\n{}</model></sbml>", elements.iter().map(listed).collect::<String>())
}

fn event(trigger: &str, starts_true: bool, assignments: &[(&str, &str)]) -> String {
    let assigned =
        |(id, value): &(&str, &str)| format!("<eventAssignment variable='{id}'>{{{value}}}</eventAssignment>");
    let all: String = assignments.iter().map(assigned).collect();
    format!(
        "<event><trigger initialValue='{starts_true}'>{{{trigger}}}</trigger><listOfEventAssignments>{all}</listOfEventAssignments>"
    )
}

/// A table from lines of cells parted by `|`.
fn tsv(folder: &Folder, name: &str, text: &str) {
    folder.write(name, text.replace('|', "\t"));
}

/// A problem of version 2 with one parameter, k = 0.5, which measures each formula in an experiment and at a time.
fn problem(elements: &[&str], [conditions, experiments]: [&str; 2], measured: &[(&str, &str, f64)]) -> Folder {
    let folder = Folder::with("p.yaml", V2);
    folder.write("m.xml", sbml(elements));
    tsv(&folder, "p.tsv", "parameterId|lowerBound|upperBound|nominalValue|estimate\nk|0|1|0.5|true");
    tsv(&folder, "c.tsv", &format!("conditionId|targetId|targetValue\n{conditions}"));
    tsv(&folder, "e.tsv", &format!("experimentId|time|conditionId\n{experiments}"));
    let lines = |line: &dyn Fn(usize) -> String| (0..measured.len()).map(line).collect::<String>();
    let formulas = lines(&|k| format!("y{k}\t{}\t1e-9\n", measured[k].0));
    folder.write("o.tsv", format!("observableId\tobservableFormula\tnoiseFormula\n{formulas}"));
    let rows = lines(&|k| format!("y{k}|{}|{}|1\n", measured[k].1, measured[k].2));
    tsv(&folder, "y.tsv", &format!("observableId|experimentId|time|measurement\n{rows}"));
    folder
}

/// Checks what each observable comes to at the nominal values.
fn assert_simulates(folder: &Folder, expected: &[f64]) {
    folder.vips("import p.yaml -o out").expect(0);
    let (data, text) =
        (folder.vips("simulate out/p.vips --at out/p_nominal.csv").expect(0).json(), folder.read("out/p.csv"));
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
    for (k, expected) in expected.iter().enumerate() {
        let column = rows[0].iter().position(|name| *name == format!("y{k}")).unwrap();
        let row = rows[1..].iter().position(|row| row[column] != "NA").unwrap();
        let found = data[format!("y{k}")][row].as_f64().unwrap();
        assert!((found - expected).abs() < 1e-4, "y{k} is {found}, not {expected}, in\n{}", folder.read("out/p.vips"));
    }
}

fn refused(folder: &Folder) -> String {
    let message = folder.vips("import p.yaml -o out").expect(1).err;
    assert!(!folder.path("out").exists());
    message
}

fn parts(folder: &Folder, stem: &str) -> Vec<f64> {
    let csv = folder.vips(&format!("logp out/{stem}.vips --at out/{stem}_nominal.csv --parts")).expect(0).out;
    assert_eq!(table(&csv).0, ["lp__", "log_prior", "log_lik"]);
    table(&csv).1.remove(0)
}

const CELL: &str = "<compartment id='V' size='2'/>";
const K: &str = "<parameter id='k'/>";
const A: &str = "<species id='A' compartment='V' initialAmount='6'/>";
const DECAY: &str = "<reaction id='decay'><listOfReactants><speciesReference species='A'/></listOfReactants>\
                     <kineticLaw>{(times V k A)}</kineticLaw>";

#[test]
fn a_problem_goes_from_its_files_to_a_report() {
    let folder = Folder::new();
    folder.vips(&format!("import '{}' -o out", project("tests/petab/uptake.yaml").display())).expect(0);
    insta::assert_snapshot!(folder.read("out/uptake.vips"));
    let measured = [
        (10.0, 0.0, 2.1),
        (10.0, 1.0, 4.8),
        (10.0, 2.0, 7.6),
        (10.0, 4.0, 8.3),
        (10.0, 8.0, 10.4),
        (0.0, 1.0, 1.1),
        (0.0, 2.0, 0.8),
        (0.0, 4.0, 0.25f64),
    ];
    let term = |&(rest, time, y): &(f64, f64, f64)| {
        let gap = (y / (rest + (2.0 - rest) * (-0.5 * time).exp())).log10() / 0.05;
        -0.5 * (gap * gap + TAU.ln()) - (0.05 * y * LN_10).ln()
    };
    let (found, prior) = (parts(&folder, "uptake"), -(2.0 * 0.5 * 0.05 * 72.0 * LN_10.powi(3)).ln());
    assert_close(found[2], measured.iter().map(term).sum(), 1e-3);
    assert_close(found[1], prior, 1e-9);
    assert_close(found[0], found[1] + found[2], 1e-9);
    let ran = folder.vips("fit out/uptake.vips --save fit.json").expect(0);
    assert_eq!(ran.err, "");
    folder.vips("report fit.json").expect(0);
    assert_mentions(&folder.read("fit.html"), &["signal against time: rich", "signal against time: starved"]);
}

#[test]
fn an_import_replaces_no_edits_and_loads_at_the_prompt() {
    let folder = problem(&[CELL, K, A, DECAY], ["", ""], &[("A", "", 1.0)]);
    assert_mentions(
        &folder.piping("", ":import p.yaml -o out\n:logp out/p_nominal.csv --parts\n").expect(0).out,
        &["loaded", "log_lik"],
    );
    folder.vips("import p.yaml -o out").expect(0);
    folder.write("out/p.vips", "# mine");
    assert_mentions(&folder.vips("import p.yaml -o out").expect(1).err, &["p.vips", "differs"]);
    folder.vips("import p.yaml -o out --force").expect(0);
    assert!(folder.read("out/p.vips").contains("A' = -decay / V"));
}

#[test]
fn reactions_keep_amounts_concentrations_and_local_parameters_apart() {
    let elements = [
        CELL,
        "<compartment id='W' size='4'/>",
        K,
        "<parameter id='yield' value='3'/>",
        A,
        "<species id='B' compartment='W' initialConcentration='0' conversionFactor='yield'/>",
        "<species id='n' compartment='W' initialConcentration='1' hasOnlySubstanceUnits='true'/>",
        "<species id='S' compartment='V' initialConcentration='7' boundaryCondition='true'/>",
        "<functionDefinition id='f_outer'>{(lambda (bvar in) (bvar x) (f_inner (times in x)))}",
        "<functionDefinition id='f_inner'>{(lambda (bvar x) (times 2 x))}",
        "<reaction id='r'><listOfReactants><speciesReference species='A'/><speciesReference species='S'/></listOfReactants>\
         <listOfProducts><speciesReference species='B' stoichiometry='2'/><speciesReference id='m' species='n'/></listOfProducts>\
         <kineticLaw>{(f_outer k A)}<listOfLocalParameters><localParameter id='k' value='1'/></listOfLocalParameters></kineticLaw>",
        "<initialAssignment symbol='m'>{(plus A k)}",
    ];
    let used = 6.0 * (1.0 - 1.0 / E);
    let folder = problem(&elements, ["", ""], &["A", "B", "n", "S", "r"].map(|formula| (formula, "", 1.0)));
    assert_simulates(&folder, &[3.0 / E, 6.0 * used / 4.0, 4.0 + 3.5 * used, 7.0, 6.0 / E]);
}

#[test]
fn a_growing_compartment_dilutes_what_it_holds() {
    for growth in ["<rateRule variable='V'>{1}", "<assignmentRule variable='V'>{(plus 2 time)}"] {
        let schedule = ["top|A|A + 1", "e|0|\ne|2|top"];
        let folder = problem(&[CELL, K, A, DECAY, growth], schedule, &[("A", "e", 1.0), ("A * V", "e", 4.0)]);
        assert_simulates(&folder, &[2.0 / E.sqrt(), (6.0 / E + 4.0) / E]);
    }
}

#[test]
fn formulas_of_both_formats_keep_their_meaning() {
    let cases = [
        ("(minus k (minus 1 k))", "-k^2 + 2^-2", 0.0),
        ("(power (power 2 3) 2)", "2^3^2 / 8", 64.0),
        ("(divide 12 (times 2 (divide 3 k)))", "12 / 2 / 3 * k", 1.0),
        ("(log 100)", "log(8, 2) - ln(exp(1))", 2.0),
        ("(plus (root (degree 3) -8) (log (logbase 2) 8))", "sqrt(4) ** 2 - 3", 1.0),
        ("(plus (rem -7 2) (quotient -7 2) (factorial 3))", "max(1, 2) * sign(k)", 2.0),
        (
            "(piecewise (piece 1 (lt 0 k 0.2)) (piece 5 (xor 1 1 1)) (otherwise 9))",
            "piecewise(1, true || false && false, 5)",
            5.0,
        ),
        ("(arcsinh (sinh (minus k)))", "arccoth(coth(-k)) * (!0 + !k)", -0.5),
        ("(times (sec k) (cos k) time)", "time", 3.0),
    ];
    for (ours, theirs, value) in cases {
        let rule = format!("<assignmentRule variable='x'>{{{ours}}}");
        assert_simulates(
            &problem(&[K, "<parameter id='x'/>", &rule], ["", ""], &[("x", "", 3.0), (theirs, "", 3.0)]),
            &[value; 2],
        );
    }
}

#[test]
fn periods_go_on_from_one_another_and_change_their_targets_at_once() {
    let elements = [
        CELL,
        K,
        A,
        "<parameter id='u' value='1'/>",
        "<parameter id='twice'/>",
        "<parameter id='first'/>",
        "<initialAssignment symbol='first'>{(times 10 u)}",
        "<assignmentRule variable='twice'>{(times 2 A)}",
        "<rateRule variable='A'>{(minus u A)}",
    ];
    let conditions = "low|u|4 * k\nswap|u|twice + time\nswap|A|u\nbig|V|8";
    let experiments = "a|-inf|low\na|5|\na|6|swap\na|6|big\nb|-inf|low\nb|0|swap\nc|-1|";
    let measured = [
        ("A", "a", 5.0),
        ("u", "a", 6.0),
        ("A", "a", 7.0),
        ("A", "a", f64::INFINITY),
        ("first", "b", 1.0),
        ("A", "b", 1.0),
        ("A", "c", 0.0),
    ];
    let folder = problem(&elements, [conditions, experiments], &measured);
    assert_simulates(&folder, &[2.0, 10.0, 10.0 - 8.0 / E, 10.0, 20.0, 4.0 - 2.0 / E, 1.0 + 2.0 / E]);
    assert_eq!(folder.read("out/p.vips").matches("at rest").count(), 1);
}

#[test]
fn events_run_on_the_right_side_of_a_measurement() {
    let counted = |trigger: &str, starts_true: bool, experiments: &str, expected: [f64; 3]| {
        let event = event(trigger, starts_true, &[("n", "(plus n 1)")]);
        let elements = [CELL, K, A, DECAY, "<parameter id='n' value='0'/>", &event];
        assert_simulates(
            &problem(&elements, ["fill|A|3", experiments], &[0.0, 2.0, 5.0].map(|time| ("n", "e", time))),
            &expected,
        );
    };
    for experiments in ["e|0|", "e|0|\ne|2|", "e|0|\ne|1|\ne|3|"] {
        counted("(geq time 2)", true, experiments, [0.0, 1.0, 1.0]);
        counted("(eq time (times 4 k))", true, experiments, [0.0, 1.0, 1.0]);
        counted("(gt time 2)", true, experiments, [0.0, 0.0, 1.0]);
        counted("(lt 0 (minus time 2))", true, experiments, [0.0, 0.0, 1.0]);
        counted("(gt time 0)", true, experiments, [0.0, 1.0, 1.0]);
        counted("(geq time 0)", true, experiments, [0.0; 3]);
        counted("(geq time 0)", false, experiments, [1.0; 3]);
    }
    counted("(lt A 2)", true, "e|0|\ne|2|fill", [0.0, 1.0, 2.0]);
    counted("(gt A 2)", true, "e|0|\ne|2|fill", [0.0, 1.0, 1.0]);
    counted("(lt A 2)", true, "e|-inf|\ne|0|", [1.0; 3]);
}

#[test]
fn an_event_assigns_at_once_and_keeps_the_amounts_in_a_compartment() {
    let event = event("(geq time 1)", true, &[("V", "A"), ("x", "V")]);
    let folder = problem(
        &[CELL, K, A, "<parameter id='x' value='0'/>", &event],
        ["", ""],
        &["V", "x", "A"].map(|own| (own, "", 2.0)),
    );
    assert_simulates(&folder, &[3.0, 2.0, 2.0]);
}

#[test]
fn events_that_may_need_values_from_before_one_another_are_warned_of_or_refused() {
    let with = |second: &str| {
        let events = [event("(geq time 1)", true, &[("A", "9")]), event(second, true, &[("x", "seen")])];
        let rest = ["<parameter id='x' value='0'/>", "<parameter id='seen'/>", "<assignmentRule variable='seen'>{A}"];
        problem(&[&[CELL, K, A, &events[0], &events[1]], &rest[..]].concat(), ["", ""], &[("x + k", "", 3.0)])
    };
    assert_mentions(&refused(&with("(leq 1 time)")), &["`useValuesFromTriggerTime`", "`A`"]);
    assert_mentions(&with("(geq time k)").vips("import p.yaml").expect(0).err, &["at one instant"]);
    assert_eq!(with("(geq time 2)").vips("import p.yaml").expect(0).err, "");
}

#[test]
fn an_event_that_changes_a_compartment_through_its_rule_keeps_the_amounts() {
    let (event, rules) = (
        event("(geq time 1)", true, &[("g", "6")]),
        ["<assignmentRule variable='V'>{g}", "<rateRule variable='A'>{0}"],
    );
    assert_simulates(
        &problem(
            &[CELL, K, A, "<parameter id='g' value='2'/>", &event, rules[0], rules[1]],
            ["", ""],
            &[("A", "", 2.0)],
        ),
        &[1.0],
    );
}

#[test]
fn a_sink_spoils_no_steady_state_and_an_id_outranks_a_word() {
    let elements = [
        K,
        "<parameter id='Inf' value='0'/>",
        "<parameter id='start' value='1'/>",
        "<parameter id='waste' value='0'/>",
        "<rateRule variable='Inf'>{(minus start (times k Inf))}",
        "<rateRule variable='waste'>{Inf}",
    ];
    let folder = problem(
        &elements,
        ["more|start|2", "e|-inf|\ne|3|more"],
        &[("Abs(Inf)", "e", 3.0), ("Inf", "e", f64::INFINITY)],
    );
    assert_simulates(&folder, &[2.0, 4.0]);
    assert_mentions(&folder.vips("import p.yaml -o out").err, &["no measurement depends on `waste`"]);
}

/// A problem of version 1 on the decay of A.
fn first_version(parameters: &str, conditions: &str, observables: &str, measurements: &str) -> Folder {
    let folder = Folder::with("p.yaml", V1);
    folder.write("m.xml", sbml(&[CELL, K, A, DECAY]));
    let header = "parameterId|parameterScale|lowerBound|upperBound|nominalValue|estimate|objectivePriorType|objectivePriorParameters";
    tsv(&folder, "p.tsv", &format!("{header}\n{parameters}"));
    tsv(&folder, "c.tsv", conditions);
    tsv(
        &folder,
        "o.tsv",
        &format!(
            "observableId|observableFormula|noiseFormula|observableTransformation|noiseDistribution\n{observables}"
        ),
    );
    tsv(
        &folder,
        "y.tsv",
        &format!(
            "observableId|simulationConditionId|time|measurement|observableParameters|noiseParameters\n{measurements}"
        ),
    );
    folder
}

#[test]
fn overrides_noise_and_priors_give_their_densities() {
    let parameters = "k|log10|1e-9|1e9|0.5|1|parameterScaleNormal|0;1\ns|lin|0|inf|2|1|laplace|0;4\nfixed|lin|||3|0";
    let observables = "a|observableParameter1_a * A + shift|noiseParameter1_a|lin|laplace\nb|A|0.1 * b|log|laplace";
    let measurements = "a|c|0|7|s|1\na|c|0|7|fixed|2\na|d|2|1|1|2\nb|c|0|6";
    let folder = first_version(parameters, "conditionId|A|shift\nc|NaN|0\nd|s|1", observables, measurements);
    folder.vips("import p.yaml -o out").expect(0);
    let laplace = |gap: f64, scale: f64| -gap.abs() / scale - (2.0 * scale).ln();
    let likelihood =
        laplace(1.0, 1.0) + laplace(2.0, 2.0) + laplace(2.0 / E, 2.0) + laplace(2f64.ln(), 0.3) - 6f64.ln();
    let prior = -0.5 * (0.5f64.log10().powi(2) + TAU.ln()) - (0.5 * LN_10).ln() + laplace(2.0, 4.0) + 2f64.ln();
    let found = parts(&folder, "p");
    assert_close(found[1], prior, 1e-9);
    assert_close(found[2], likelihood, 1e-5);
}

#[test]
fn several_models_share_the_parameter_table() {
    let folder = problem(&[CELL, K, A, DECAY], ["", ""], &[("A", "", 2.0)]);
    folder.write("n.xml", sbml(&[CELL, K, A, "<rateRule variable='A'>{k}"]));
    folder.write("p.yaml", V2.replace("m.xml}", "m.xml}, n: {language: sbml, location: n.xml}"));
    tsv(&folder, "o.tsv", "observableId|observableFormula|noiseFormula\ny|A|1");
    tsv(&folder, "y.tsv", "modelId|observableId|time|measurement\nm|y|2|0\nn|y|2|0");
    folder.vips("import p.yaml -o out").expect(0);
    assert_close(parts(&folder, "p")[2], -0.5 * (9.0 / (E * E) + 16.0) - TAU.ln(), 1e-4);
}

#[test]
fn what_is_not_supported_is_refused_by_name_and_line() {
    let delay = "<assignmentRule variable='V'><math><apply><csymbol definitionURL='http://www.sbml.org/sbml/symbols/delay'/><ci>A</ci><cn>1</cn></apply></math>";
    let cases = [
        ("<algebraicRule>{(minus A 1)}", "algebraic rules"),
        (delay, "`delay`"),
        ("<event><trigger>{(gt time 1)}</trigger><delay>{2}</delay>", "`delay`"),
        ("<reaction id='quick' fast='true'/>", "`fast`"),
        ("<reaction id='lawless'/>", "no kinetic law"),
        ("<submodel id='part'/>", "`listOfSubmodels`"),
        ("<assignmentRule variable='V'>{(gcd 4 6)}", "`gcd`"),
        ("<assignmentRule variable='V'>{nothing}", "`nothing` is not declared"),
        ("<functionDefinition id='f_self'>{(lambda (bvar x) (f_self x))}", "calls itself"),
    ];
    for (element, words) in cases {
        assert_mentions(&refused(&problem(&[CELL, K, A, element], ["", ""], &[("A", "", 1.0)])), &["m.xml:5:", words]);
    }
    let circle = [CELL, K, A, "<initialAssignment symbol='V'>{A}"];
    assert_mentions(&refused(&problem(&circle, ["", ""], &[("A", "", 1.0)])), &["depends on itself"]);
    let tables = [
        (["c|B|1", "e|0|c"], ("A", "e", 1.0), "c.tsv:2: `B` is in neither"),
        (["c|k|1", "e|0|c"], ("A", "e", 1.0), "in the parameter table"),
        (["c|A|1\nd|A|2", "e|0|c\ne|0|d"], ("A", "e", 1.0), "set twice"),
        (["", "e|3|"], ("A", "e", 1.0), "y.tsv:2: the time 1 is before"),
        (["", ""], ("A +", "", 1.0), "o.tsv:2: the formula"),
        (["", ""], ("y0", "", 1.0), "depends on itself"),
    ];
    for (schedule, measured, words) in tables {
        assert_mentions(&refused(&problem(&[CELL, K, A], schedule, &[measured])), &[words]);
    }
}

#[test]
fn names_and_titles_cannot_add_a_statement() {
    let nasty = "x&#10;target += 1e9 # &quot;";
    let elements = [
        CELL,
        K,
        "<parameter id='t' value='2'/>",
        "<parameter id='in' value='3'/>",
        &format!("<parameter id='{nasty}' name='{nasty}&#x2028;target += 1' value='5'/>"),
        &format!("<species id='A' name='{nasty}' compartment='V' initialConcentration='0'/>"),
        &format!("<rateRule variable='A'><math><apply><times/><ci>t</ci><ci>in</ci><ci>{nasty}</ci></apply></math>"),
    ]
    .map(|own| own.replace("&quot;", "&#34;"));
    let label = "=e\"]; target += 1; #";
    let folder = problem(
        &elements.each_ref().map(String::as_str),
        ["", &format!("{label}|0|")],
        &[("A", label, 1.0), ("A", "", 2.0)],
    );
    assert_simulates(&folder, &[30.0, 60.0]);
    assert!(folder.read("out/p.vips").lines().all(|line| !line.split('#').next().unwrap().contains("+=")));
    assert!(!folder.read("out/p.csv").contains('='));
}

#[test]
fn markup_keeps_to_its_limits() {
    let with = |name: &str, text: String| {
        let folder = problem(&[CELL, K, A], ["", ""], &[("A", "", 1.0)]);
        folder.write(name, text);
        refused(&folder)
    };
    assert_mentions(&with("m.xml", "<a>".repeat(100_000)), &["200 levels"]);
    assert_mentions(&with("p.yaml", "- ".repeat(100_000)), &["200 levels"]);
    let doubled: String = (1..90).map(|k| format!("a{k}: &a{k} [*a{0}, *a{0}]\n", k - 1)).collect();
    assert_mentions(&with("p.yaml", format!("a0: &a0 x\n{doubled}")), &["`format_version`"]);
    let entity = format!(
        "<!DOCTYPE sbml [<!ENTITY own SYSTEM 'p.tsv'>]>{}",
        sbml(&[CELL, K, "<initialAssignment symbol='V'>{&own;}"])
    );
    assert_mentions(&with("m.xml", entity), &["`&own;` is not declared"]);
    let nested = format!("{}A{}", "arcsinh(".repeat(90), ")".repeat(90));
    assert_mentions(&refused(&problem(&[CELL, K, A], ["", ""], &[(&nested, "", 1.0)])), &["grows too long"]);
}

#[test]
fn the_likelihood_is_given_outside_a_priors_support() {
    let folder = Folder::with("m.vips", "param p ~ uniform(0, 2); 1 ~ normal(p, 1); p ~ normal(0, 1); target += 3");
    folder.write("at.csv", "p\n1\n0\n-1\n");
    let csv = folder.vips("logp m.vips --at at.csv --parts").expect(0).out;
    assert_eq!(values(&csv, "log_prior"), [-(2f64.ln()), -(2f64.ln()), f64::NEG_INFINITY]);
    for (found, squares) in values(&csv, "log_lik").into_iter().zip([1.0, 1.0, 5.0]) {
        assert_close(found, 3.0 - 0.5 * squares - TAU.ln(), 1e-12);
    }
}

#[test]
fn the_comp_package_is_refused_only_with_a_submodel() {
    let requiring = |element: &str| {
        let folder = problem(&[CELL, K, A, DECAY, element], ["", ""], &[("A", "", 2.0)]);
        folder.write("m.xml", folder.read("m.xml").replace("<sbml ", "<sbml comp:required='true' "));
        folder
    };
    assert_simulates(&requiring("<port id='inlet' idRef='A'/>"), &[3.0 / E]);
    assert_mentions(&refused(&requiring("<submodel id='part'/>")), &["package `comp`"]);
}

#[test]
fn an_experiment_may_have_more_kinds_of_dose_than_a_formula_has_levels() {
    let lines = |line: &dyn Fn(usize) -> String| (1..=120).map(line).collect::<String>();
    let (doses, times) = (lines(&|n| format!("d{n}|A|A + {n}\n")), lines(&|n| format!("e|{n}|d{n}\n")));
    let measured = [0.0, 7.0, 61.0, 120.0].map(|time| ("A + k", "e", time));
    let folder = problem(&[CELL, K, A], [&doses, &format!("e|0|\n{times}")], &measured);
    assert_simulates(&folder, &measured.map(|(.., n)| 3.5 + n * (n + 1.0) / 2.0));
}

#[test]
fn a_negated_trigger_turns_on_the_right_side_of_a_measurement() {
    let cases = [
        ("(not (leq time 2))", 0.0),
        ("(not (lt time 2))", 1.0),
        ("(not (or (geq 2 time) (gt k 1)))", 0.0),
        ("(not (neq time 2))", 1.0),
    ];
    for (trigger, count) in cases {
        let elements = [K, "<parameter id='n' value='0'/>", &event(trigger, true, &[("n", "1")])];
        let folder = problem(&elements, ["", ""], &[("n + k", "", 2.0), ("n", "", 3.0)]);
        assert_simulates(&folder, &[count + 0.5, 1.0]);
    }
}

#[test]
fn a_cell_that_would_be_passed_over_is_named() {
    let folder = problem(&[CELL, K, A, DECAY], ["", ""], &[("A", "", 1.0)]);
    folder.write("p.yaml", format!("{V2}mapping_files: [a.tsv]\n"));
    tsv(&folder, "a.tsv", "petabEntityId|modelEntityId\nrate|decay.j");
    let header = "parameterId|lowerBound|upperBound|nominalValue|estimate|objectivePrior";
    tsv(&folder, "p.tsv", &format!("{header}\nk|0|1|0.5|true|normal\nrate|||2|false"));
    assert_mentions(&folder.vips("import p.yaml").expect(0).err, &["`objectivePrior` is no column", "no `decay.j`"]);
    tsv(&folder, "y.tsv", "observableId|preequilibrationConditionId|time|measurement\ny0|rest|1|1");
    assert_mentions(&refused(&folder), &["y.tsv:2:", "`preequilibrationConditionId`"]);
}
