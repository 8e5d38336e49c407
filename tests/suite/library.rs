//! Every function, distribution, sampler and transform against independent truth.

use crate::support::*;
use nalgebra::DMatrix;
use vips::{Data, Model, Points};

const REFERENCE: &str = include_str!("../reference/values.tsv");

#[test]
fn values_match_scipy_as_data_and_as_parameters() {
    for line in REFERENCE.lines() {
        let [template, arguments, expected] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let (point, expected): (Vec<f64>, f64) =
            (arguments.split(' ').map(|word| word.parse().unwrap()).collect(), expected.parse().unwrap());
        let filled = |argument: &dyn Fn(usize) -> String| {
            (0..point.len()).fold(template.to_owned(), |text, k| text.replace(&format!("{{{k}}}"), &argument(k)))
        };
        let (as_data, as_parameters) = (filled(&|k| format!("({:e})", point[k])), filled(&|k| format!("p[{}]", k + 1)));
        let model =
            model(&format!("param p[{}]; report known = {as_data}; report unknown = {as_parameters}", point.len()));
        let values = model.constrain(&Points::new(point.len(), point.clone()).unwrap()).unwrap();
        for name in ["known", "unknown"] {
            let found = values.column(name).unwrap()[0];
            assert!(
                found == expected
                    || (found - expected).abs()
                        <= 2e-11 * expected.abs() + 1e-15 * f64::from(template.starts_with("log")),
                "{line}: {name} is {found}"
            );
        }
    }
}

#[test]
fn the_reference_covers_all_that_help_lists() {
    let listed = Folder::new().piping("", ":help functions\n:help distributions\n").expect(0).out;
    let (functions, distributions) = listed.split_once("normal(").unwrap();
    let names = functions
        .split_whitespace()
        .chain(distributions.split_whitespace().filter_map(|word| Some(word.split_once('(')?.0)));
    let missing: Vec<&str> = names.filter(|name| *name != "draw" && !REFERENCE.contains(&format!("{name}("))).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn a_summed_statement_equals_the_sum_of_its_elements() {
    // Long enough for tiles and rolled loops, with arguments both scalar and vector.
    let counts = "bernoulli(inv_logit(v)) bernoulli_logit(v) binomial(3,inv_logit(v)) binomial_logit(3,v) poisson(exp(v)) poisson_log(v) neg_binomial_2(exp(v),s) \
                  neg_binomial_2_log(v,s) beta_binomial(3,exp(v),s) zero_inflated(inv_logit(v),poisson(s))";
    let reals = "normal(v,s) normal(a,exp(v)) student_t(s,v,s) cauchy(v,s) laplace(v,s) logistic(v,s) lognormal(v,s) exponential(exp(v)) gamma(s,exp(v)) \
                 inv_gamma(exp(v),s) weibull(s,exp(v)) half_normal(exp(v)) half_cauchy(s) uniform(-exp(v),1+s) loguniform(0.01,1+s) beta(s,exp(v)) \
                 gumbel(v,s) skew_normal(v,s,a) von_mises(v,s) log_laplace(v,s) half_student_t(s,exp(v)) beta_proportion(inv_logit(v),s) \
                 wiener(s,0.05,0.4,v) mixture(softmax(outer(v,[0,1])),normal(outer(v,[1,2]),s))";
    let laws = counts
        .split(' ')
        .map(|law| (law, "(1:9001) % 2"))
        .chain(reals.split(' ').map(|law| (law, "linspace(0.1, 0.9, 9001)")));
    for (law, y) in laws {
        let head = format!("param a, b; let s = exp(b); let v = a * sin(1:9001); let y = {y}\n");
        let [summed, elements] = [format!("y ~ {law}"), format!("target += logpdf({law}, y)")]
            .map(|tail| at(&model(&(head.clone() + &tail)), &[0.7, 0.4]));
        assert!(summed.is_finite());
        assert_close(summed, elements, 1e-11 * summed.abs());
    }
}

/// 4000 new values of `y`, as predicted by a model whose statement is `y ~ law`.
fn predicted(y: &str, law: &str) -> vips::Draws {
    fit(&format!("param unused ~ normal(0, 1); data y = {y}; y ~ {law}")).predict(3).unwrap()
}

#[test]
fn every_sampler_follows_its_distribution_function() {
    let laws = "normal(1,2) student_t(3,1,2) cauchy(1,2) laplace(1,2) double_exponential(0,3) logistic(1,2) lognormal(0.5,0.7) exponential(2.5) gamma(0.7,3) \
                inv_gamma(2.5,3) weibull(1.5,3) half_normal(2) half_cauchy(2) uniform(-1,3) loguniform(0.1,50) beta(2.5,1) bernoulli(0.3) bernoulli_logit(1) \
                binomial(12,0.3) binomial_logit(12,-1) poisson(3.5) poisson_log(1) neg_binomial_2(6,2.5) categorical([0.2,0.3,0.5]) \
                mixture([0.3,0.7],normal(-2,1),gamma(3,1)) mixture([0.3,0.7],normal([-2,1],1)) zero_inflated(0.3,gamma(3,1)) \
                gumbel(1,2) skew_normal(1,2,-3) log_laplace(0.5,0.7) half_student_t(3,2) beta_binomial(12,0.6,2) student_t(0.15,0,1) \
                neg_binomial_2_log(1,0.05) categorical_logit([1,0,2]) ordered_logistic(0.5,[-1,0,2]) beta(0.05,1) poisson(1e12) \
                binomial(1e16,1e-15) binomial(1e16,0.3)";
    let truncated = [
        ("normal(0,1)", 40.0, 41.0),
        ("gamma(2,1)", 1.0, 2.0),
        ("skew_normal(0,1,4)", -3.0, -2.0),
        ("ordered_logistic(0.5,[-1,0,2])", 2.0, 3.0),
        ("poisson(2)", 12.0, 15.0),
        ("mixture([0.9,0.1],normal(0,1),normal(3,1))", 2.0, 5.0),
    ];
    for (law, low, high) in laws.split(' ').map(|law| (law, f64::NEG_INFINITY, f64::INFINITY)).chain(truncated) {
        let draws =
            predicted(&(if low.is_finite() { low } else { 1.0 }).to_string(), &format!("{law} in ({low}, {high})"))
                .column("y")
                .unwrap();
        let text = format!(
            "data x; param unused; fn above(v) = exp(logccdf({law}, v) - logccdf({law}, {low} - 1e-9))
             report u = (1 - above(x)) / (1 - above({high}))"
        );
        let model = Model::from_text(&text, &Data::new().array("x", &[200], draws[..200].to_vec())).unwrap();
        let chances = model.constrain(&Points::new(1, vec![0.0]).unwrap()).unwrap();
        for (&x, &chance) in draws.iter().zip(&chances.rows().next().unwrap()[1..]) {
            // Kolmogorov's bound for 4000 draws at a chance of 1e-5.
            assert!((share(&draws, |draw| draw <= x) - chance).abs() < 0.04, "{law} at {x}");
        }
    }
}

/// 4000 values of `draw(law)`, a row for each.
fn drawn(law: &str) -> vips::Draws {
    model(&format!("param unused; report y = draw({law})"))
        .constrain(&Points::new(1, vec![0.0; 4000]).unwrap())
        .unwrap()
}

#[test]
fn samplers_with_no_distribution_function_follow_their_densities() {
    for (law, low, high) in [
        ("von_mises(3, 0.5)", "-pi", "pi"),
        ("von_mises(-3, 40)", "-pi", "pi"),
        ("wiener(1.4, 0.3, 0.35, -0.8)", "0.3", "12"),
        ("wiener(1, 0, 1e-6, 0)", "0", "5"),
        ("wiener(2, 0.1, 0.8, 6)", "0.1", "2"),
        ("beta_proportion(0.3, 7)", "0", "1"),
    ] {
        let text = format!(
            "param unused; report x = linspace({low}, {high}, 2000); report mass = cumsum(exp(logpdf({law}, x)))"
        );
        let grid = model(&text).constrain(&Points::new(1, vec![0.0]).unwrap()).unwrap();
        let ((xs, masses), draws) = (grid.rows().next().unwrap()[1..].split_at(2000), drawn(law).column("y").unwrap());
        for (x, mass) in xs.iter().zip(masses) {
            assert!((share(&draws, |draw| draw <= *x) - mass / masses[1999]).abs() < 0.04, "{law} at {x}");
        }
    }
}

#[test]
fn draws_are_finite_for_every_valid_argument() {
    let laws = "normal(0,a) student_t(a,0,b) cauchy(0,a) laplace(0,a) logistic(0,a) lognormal(a,b) exponential(a) gamma(a,b) inv_gamma(a,b) \
                weibull(a,b) half_normal(a) half_cauchy(a) half_student_t(a,b) gumbel(0,a) skew_normal(0,a,b) log_laplace(a,b) von_mises(a,b) \
                wiener(a,0,0.5,b) uniform(-a,b) beta(a,b) beta_proportion(0.3,a) binomial(round(a),min(b,0.5)) beta_binomial(round(a),b,b) \
                poisson(a) poisson_log(a) neg_binomial_2(a,b) neg_binomial_2_log(a,b) categorical_logit([a,b]) ordered_logistic(a,[b]) \
                dirichlet([a,a,b]) multi_student_t(a,[0,0],identity(2))";
    let sizes = [1e-300, 1e-5, 1.0, 1e20, 1e300];
    let points: Vec<f64> = sizes.iter().flat_map(|&a| sizes.map(|b| [a, b])).flatten().collect();
    for law in laws.split(' ') {
        let draws = model(&format!("param a, b; report y = draw({law})"))
            .constrain(&Points::new(2, points.repeat(20)).unwrap())
            .unwrap();
        for row in draws.rows() {
            assert!(row.iter().all(|value| value.is_finite()), "{law}: {row:?}");
            assert!(!law.starts_with("dirichlet") || (row[2..].iter().sum::<f64>() - 1.0).abs() < 1e-9, "{row:?}");
        }
    }
    assert!(predicted("identity(3)", "lkj_corr_cholesky(1e-6)").rows().flatten().all(|value| value.is_finite()));
    assert_close(share(&drawn("dirichlet([1e-4, 3e-4])").column("y.1").unwrap(), |own| own > 0.5), 0.25, 0.03);
}

#[test]
fn multivariate_samplers_have_the_right_moments() {
    let cases = [
        ("[0, 0]", "multi_normal([1, 2], [[2, 1], [1, 3]])", ["y.1", "y.2"], [1.0, 2.0, 1.0]),
        ("[0, 0]", "multi_normal_cholesky([1, 2], [[2, 0], [1, 1]])", ["y.1", "y.2"], [1.0, 4.0, 2.0]),
        ("[0, 0]", "multi_student_t(12, [1, 2], [[2, 1], [1, 3]])", ["y.1", "y.2"], [1.0, 2.4, 1.2]),
        ("[0.2, 0.3, 0.5]", "dirichlet([1, 2, 2])", ["y.1", "y.2"], [0.2, 0.16 / 6.0, -0.08 / 6.0]),
        ("[10, 0, 0]", "multinomial([0.2, 0.3, 0.5])", ["y.2", "y.3"], [3.0, 2.1, -1.5]),
        // Each correlation of a 3 × 3 matrix has variance 1 / (2 eta + 2).
        ("identity(3)", "lkj_corr_cholesky(2)", ["y.3.1", "y.3.1"], [0.0, 1.0 / 6.0, 1.0 / 6.0]),
    ];
    for (y, law, names, [centre, variance, covariance]) in cases {
        let draws = predicted(y, law);
        let [first, second] = names.map(|name| draws.column(name).unwrap());
        let products: Vec<f64> = first.iter().zip(&second).map(|(a, b)| a * b).collect();
        assert_close(mean(&first), centre, 0.07 * sd(&first));
        assert_close(sd(&first).powi(2), variance, 0.12 * variance);
        assert_close(mean(&products) - mean(&first) * mean(&second), covariance, 0.1 * sd(&first) * sd(&second));
    }
}

#[test]
fn every_jacobian_matches_finite_differences() {
    let cases = [
        ("param x in (2, inf); report prior = 0", "x"),
        ("param x in (-inf, 2); report prior = 0", "x"),
        ("param x[3] in ([0, -inf, 1], [1, 0, inf]); report prior = 0", "x.1 x.2 x.3"),
        ("param a in (0, 1); param b in (0, 1 - a); report prior = 0", "a b"),
        ("param x[3] ordered; report prior = 0", "x.1 x.2 x.3"),
        ("param x[2, 2] ordered in (-1, 4); report prior = 0", "x.1.1 x.1.2 x.2.1 x.2.2"),
        ("param x[2] ordered in (-inf, 4); report prior = 0", "x.1 x.2"),
        (
            "param x[2, 3] ~ dirichlet([2, 3, 4]); report prior = sum(logpdf(dirichlet([2, 3, 4]), x))",
            "x.1.1 x.1.2 x.2.1 x.2.2",
        ),
        (
            "param x[4, 4] ~ lkj_corr_cholesky(2); report prior = logpdf(lkj_corr_cholesky(2), x)",
            "x.2.1 x.3.1 x.3.2 x.4.1 x.4.2 x.4.3",
        ),
    ];
    for (text, free) in cases {
        let (model, free) = (model(text), free.split(' ').collect::<Vec<_>>());
        let point: Vec<f64> = (0..free.len()).map(|k| (1.0 + 2.0 * k as f64).sin()).collect();
        let value = |name: &str, axis: usize, shift: f64| {
            let mut moved = point.clone();
            moved[axis] += shift;
            model.constrain(&Points::new(moved.len(), moved).unwrap()).unwrap().column(name).unwrap()[0]
        };
        let jacobian = DMatrix::from_fn(free.len(), free.len(), |i, j| {
            (value(free[i], j, 1e-5) - value(free[i], j, -1e-5)) / 2e-5
        });
        assert_close(at(&model, &point) - value("prior", 0, 0.0), jacobian.determinant().abs().ln(), 1e-7);
    }
}

#[test]
fn a_point_has_the_same_value_alone_and_in_a_block() {
    for path in files("models", "vips") {
        let model = Model::from_file(&path).unwrap();
        let mut optimizer = vips::Optimizer::new(model.start(1).unwrap(), settings(&[])).unwrap();
        let points =
            Points::new(model.dimension(), optimizer.ask().unwrap().as_slice()[..40 * model.dimension()].to_vec())
                .unwrap();
        let has_ode = std::fs::read_to_string(&path).unwrap().contains("\node ");
        for (point, together) in points.iter().zip(model.log_density()(&points)) {
            // Far from the data, the logs of states below `atol` are all error.
            if !has_ode || together > -1000.0 {
                assert_close(at(&model, point), together, if has_ode { 1e-3 * together.abs().max(10.0) } else { 0.0 });
            }
        }
    }
}

#[test]
fn priors_integrate_to_one_however_they_are_cut() {
    let priors = [
        "param x ~ normal(0, 1) in (40, inf)",
        "param x ~ gamma(2, 3) in (200, 201)",
        "param x ~ skew_normal(0, 1, -3) in (1, inf); param y[2] ~ von_mises(3, 2)",
        "param s ~ half_student_t(5, 1); param a[3] ~ gumbel(0, s); param b[3] ~ log_laplace(0, s); param c[3] ~ skew_normal(0, s, 4)",
        "param k ~ gamma(20, 2); param p[4] ~ beta_proportion(0.3, k)",
        "param a ~ uniform(0, 1); param b ~ exponential(2) in (0, a)",
        "param x[3] ordered ~ student_t(4, 0, 2) in (0, inf)",
        "param p[2, 3] ~ dirichlet([1, 2, 3])",
        "param L[4, 4] ~ lkj_corr_cholesky(1.5)",
        "param x ~ mixture([0.3, 0.7], normal(-2, 1), gamma(3, 1)) in (-1, 5)",
    ];
    for text in priors {
        let fit = fit(text);
        assert!(fit.is_ok(), "{text}");
        assert_close(fit.log_evidence().unwrap().0, 0.0, 0.04);
    }
}
