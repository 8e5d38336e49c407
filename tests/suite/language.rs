//! What statements and expressions mean.

use crate::support::*;

/// The log density of `param a` and some statements, at a value of `a`.
fn value(statements: &str, a: f64) -> f64 {
    at(&model(&format!("param a\n{statements}")), &[a])
}

#[test]
fn operators_bind_as_the_reference_says() {
    let cases = [
        ("-a^2", -9.0),
        ("2^-1 * a", 1.5),
        ("2^a^2", 512.0),
        ("12 / a / 2", 2.0),
        ("-7 % a + 10 * (7 % -a)", -18.0),
        ("sum(1 + 1:2 * 2) + a", 12.0),
        ("not a > 4 and 1 or 0", 1.0),
        ("1/2 + .5 + 2. + 1e-1 * a", 3.3),
        ("a × 2 − 1 + (a ≥ 3)", 6.0),
        ("(1\n + a)", 4.0),
        ("1 +  # a comment\n a", 4.0),
    ];
    for (expression, expected) in cases {
        assert_close(value(&format!("target += {expression}"), 3.0), expected, 1e-12);
    }
}

#[test]
fn a_name_keeps_its_value_when_a_variable_changes() {
    let text = "var s = [a, 2 * a, 3 * a]; let whole = s; let part = s[2]; var copy = s
                s[2] = 100; s[[3, 1]] = s[[1, 3]]; copy[2:3] = copy[1:2]
                target += [1, 10, 100] @ (s + whole + copy) + part";
    assert_eq!(value(text, 1.0), 5.0 + 1030.0 + 600.0 + 2.0);
}

#[test]
fn long_loops_agree_with_vectors() {
    let head = "let n = 5000; let g = 1 + (1:n)^2 % 7; let b = a * (1:7); let y = sin(1:n)\n";
    let looped = "var m = zeros(n); for i in 1:n { m[i] = b[g[i]]; if i % 1000 == 0 { m[i] += 1 } }; for i in 1:n { y[i] ~ normal(m[i], 2) }";
    assert_close(
        value(&format!("{head}{looped}"), 0.3),
        value(&format!("{head}y ~ normal(b[g] + ((1:n) % 1000 == 0), 2)"), 0.3),
        1e-8,
    );
}

#[test]
fn a_branch_not_taken_does_no_harm() {
    let text = "var v = [0, 0]
                if a > 1 { v[1] = log(a - 1); if a > 2 { v[2] = 5 } } else if a < -1 { -1 ~ poisson(1) }
                else { var k = 1; k += 1; v[k] = 7 }
                target += sum(v) + ifelse(a > 0, sqrt(a), 0)";
    let expected = [(4.0, 3f64.ln() + 7.0), (1.44, 0.44f64.ln() + 1.2), (-0.5, 7.0), (-2.0, f64::NEG_INFINITY)];
    expected.into_iter().for_each(|(a, expected)| assert_close(value(text, a), expected, 1e-12));
}

#[test]
fn a_branch_that_data_rules_out_is_not_checked_for_range() {
    let text = "let x = [a, 2]; for i in 1:2 { target += ifelse(i > 1, x[i - 1], 10); if i > 1 and x[i - 1] > 0 { target += 100 } }";
    assert_eq!(value(text, 3.0), 113.0);
}

#[test]
fn functions_see_earlier_names_and_may_return_early() {
    let text = "let k = 10; fn inner(x) = x + k; fn outer(k) { if k < 0 { return 0 }; for i in 1:9 { if i == 2 { return inner(k) * i } }; return -1 }
                fn mean(x) = 1000
                target += outer(outer(a)) + mean(a)";
    assert_eq!((value(text, 1.0), value(text, -1.0)), (1064.0, 1020.0));
}

#[test]
fn empty_arrays_add_nothing() {
    let text = "let none = which([0, 0]); param b[0] ~ normal(0, 1); let v = a * [1, 2]
                v[none] ~ normal(0, 1); target += sum(v[none]) + prod(b) + length(concat(b, v[2:1], a)) + sum(cumsum(b))";
    assert_eq!(value(text, 3.0), 2.0);
}

#[test]
fn invalid_arguments_cost_only_their_own_point() {
    let model = model("param s; 1 ~ normal(0, s); target += log_sum_exp([logpdf(gamma(s - 1, 1), 1), 0])");
    let values = model.log_density()(&vips::Points::new(1, vec![-1.0, 2.0, 0.0, 0.5, f64::NAN]).unwrap());
    assert_eq!(values.iter().map(|value| value.is_finite()).collect::<Vec<_>>(), [false, true, false, false, false]);
}

#[test]
fn doubtful_models_get_warnings() {
    let warnings =
        model("param a, b, spare ~ normal(0, 1); let c = exp(a); c ~ normal(0, 1); a - 2 * b ~ normal(0, 1)")
            .warnings();
    assert_eq!(warnings.len(), 2);
    assert_mentions(&warnings.concat(), &["`spare` is never used", "nonlinear function"]);
}

#[test]
fn model_files_may_be_saved_in_any_way() {
    let text = "data \"µ\" as y from “d.csv”\r\nparam a\u{a0}# é\r\ny ~ normal(a – 1, 1)\r\n";
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [
        text.as_bytes().to_vec(),
        format!("\u{feff}{text}").into_bytes(),
        utf16,
        encoding_rs::WINDOWS_1252.encode(text).0.to_vec(),
    ] {
        let folder = Folder::with("m.vips", bytes);
        folder.write("d.csv", "µ\n2\n");
        assert_close(
            at(&vips::Model::from_file(folder.path("m.vips")).unwrap(), &[3.0]),
            -0.918_938_533_204_672_7,
            1e-15,
        );
    }
}

#[test]
fn a_report_sees_a_variable_that_changed_after_its_function_was_defined() {
    let text = "param a; var s = 1; fn f(x) = x + s; fn g(x) = 10 * f(x)
                s = 5; report first = f(a); for i in 1:2 { s += i }; report second = g(a)";
    let table = model(text).constrain(&vips::Points::new(1, vec![1.0]).unwrap()).unwrap();
    assert_eq!(table.rows().next().unwrap().to_vec(), [1.0, 6.0, 90.0]);
}
