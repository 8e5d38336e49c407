//! Models with the same density written by hand in plain scalar Rust, to measure the compiler against.

use nalgebra::{DMatrix, DVector, SVector};
use ode_solvers::continuous_output_model::ContinuousOutputModel;
use ode_solvers::dop_shared::OutputType;
use ode_solvers::{Dopri5, System};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use vips::{Data, Model, Points, Settings};

type Density = Box<dyn Fn(&[f64]) -> f64>;

/// A model, its twin over the same unconstrained space, and points about its posterior.
pub struct Pair {
    pub name: &'static str,
    pub model: Model,
    pub by_hand: Density,
    pub points: Points,
}

fn ln_normal(x: f64, mean: f64, sd: f64) -> f64 {
    -0.5 * ((x - mean) / sd).powi(2) - sd.ln() - 0.5 * std::f64::consts::TAU.ln()
}

fn ln_add(a: f64, b: f64) -> f64 {
    a.max(b) + (-(a - b).abs()).exp().ln_1p()
}

fn columns(file: &str) -> Vec<Vec<f64>> {
    let text = std::fs::read_to_string(format!("models/{file}")).unwrap();
    let rows: Vec<Vec<f64>> =
        text.lines().filter_map(|line| line.split(',').map(|cell| cell.parse().ok()).collect()).collect();
    (0..rows[0].len()).map(|at| rows.iter().map(|row| row[at]).collect()).collect()
}

fn uniforms(count: usize) -> Vec<f64> {
    Xoshiro256PlusPlus::seed_from_u64(count as u64).random_iter().take(count).collect()
}

fn logistic() -> (Model, Density) {
    let data: serde_json::Value =
        serde_json::from_str(&std::fs::read_to_string("models/credit.json").unwrap()).unwrap();
    let x: Vec<Vec<f64>> = serde_json::from_value(data["X"].clone()).unwrap();
    let y: Vec<f64> = serde_json::from_value(data["defaulted"].clone()).unwrap();
    let density = move |beta: &[f64]| {
        let mut total: f64 = beta.iter().map(|&b| ln_normal(b, 0.0, 10.0)).sum();
        for (row, y) in x.iter().zip(&y) {
            let eta: f64 = row.iter().zip(beta).map(|(x, b)| x * b).sum();
            total += y * eta - ln_add(0.0, eta);
        }
        total
    };
    (Model::from_file("models/credit.vips").unwrap(), Box::new(density))
}

fn hidden_markov() -> (Model, Density) {
    let text = "data y
        param P[2, 2] ~ dirichlet([1, 1])
        param mu[2] ~ normal([3, 10], 1)
        let emission = [logpdf(normal(mu[1], 1), y), logpdf(normal(mu[2], 1), y)]
        let logP = log(P)
        var forward = emission[:, 1]
        for t in 2:length(y) {
          forward = emission[:, t] + [log_sum_exp(forward + logP[:, 1]), log_sum_exp(forward + logP[:, 2])]
        }
        target += log_sum_exp(forward)";
    let y: Vec<f64> =
        uniforms(100).iter().enumerate().map(|(t, u)| 3.0 * u + if t % 9 < 4 { 1.5 } else { 8.0 }).collect();
    let model = Model::from_text(text, &Data::new().array("y", &[100], y.clone())).unwrap();
    let density = move |u: &[f64]| {
        let log_p = [u[0], u[1]].map(|odds| [odds - ln_add(0.0, odds), -ln_add(0.0, odds)]);
        let emission = |y: f64, state: usize| -0.5 * (y - u[2 + state]).powi(2) - 0.918_938_533_204_672_7;
        let mut forward = [emission(y[0], 0), emission(y[0], 1)];
        for &y in &y[1..] {
            forward = [0, 1].map(|to| emission(y, to) + ln_add(forward[0] + log_p[0][to], forward[1] + log_p[1][to]));
        }
        ln_add(forward[0], forward[1])
            + log_p.as_flattened().iter().sum::<f64>()
            + ln_normal(u[2], 3.0, 1.0)
            + ln_normal(u[3], 10.0, 1.0)
    };
    (model, Box::new(density))
}

fn gaussian_process() -> (Model, Density) {
    const N: usize = 100;
    const INPUTS: usize = 34;
    let text = "data X, y
        param scale[cols(X)] ~ exponential(0.1)
        y ~ multi_normal(zeros(rows(X)), gp_exp_quad_cov(X, 1, scale) + identity(rows(X)))";
    let (x, y) = (uniforms(N * INPUTS), uniforms(N));
    let model =
        Model::from_text(text, &Data::new().array("X", &[N, INPUTS], x.clone()).array("y", &[N], y.clone())).unwrap();
    let density = move |u: &[f64]| {
        let inverse: Vec<f64> = u.iter().map(|u| (-u).exp()).collect();
        let scaled: Vec<f64> = x.iter().zip(inverse.iter().cycle()).map(|(x, inverse)| x * inverse).collect();
        let mut covariance = DMatrix::identity(N, N) * 2.0;
        for (i, a) in scaled.chunks_exact(INPUTS).enumerate() {
            for (j, b) in scaled.chunks_exact(INPUTS).take(i).enumerate() {
                covariance[(i, j)] = (-0.5 * a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>()).exp();
            }
        }
        let factor = covariance.cholesky().unwrap().unpack();
        let white = factor.solve_lower_triangular(&DVector::from_column_slice(&y)).unwrap();
        let likelihood: f64 =
            white.iter().zip(factor.diagonal().iter()).map(|(z, pivot)| ln_normal(z * pivot, 0.0, *pivot)).sum();
        likelihood + u.iter().map(|u| 0.1f64.ln() - 0.1 * u.exp() + u).sum::<f64>()
    };
    (model, Box::new(density))
}

struct Equations<F>(F);

impl<const N: usize, F: Fn(&SVector<f64, N>) -> SVector<f64, N>> System<f64, SVector<f64, N>> for Equations<F> {
    fn system(&self, _: f64, y: &SVector<f64, N>, dy: &mut SVector<f64, N>) {
        *dy = self.0(y);
    }
}

/// The states at rising times from 0, by ode_solvers at vips's default tolerances.
fn solve<const N: usize>(
    start: SVector<f64, N>,
    times: &[f64],
    rates: impl Fn(&SVector<f64, N>) -> SVector<f64, N>,
) -> Vec<SVector<f64, N>> {
    let (end, mut curve) = (times[times.len() - 1], ContinuousOutputModel::new());
    Dopri5::from_param(
        Equations(rates),
        0.0,
        end,
        end,
        start,
        1e-6,
        1e-6,
        0.9,
        0.04,
        0.2,
        10.0,
        end,
        0.0,
        100_000,
        u32::MAX,
        OutputType::Continuous,
    )
    .integrate_with_continuous_output_model(&mut curve)
    .unwrap();
    times.iter().map(|time| curve.evaluate(time.min(curve.bounds().1)).unwrap()).collect()
}

fn goodwin() -> (Model, Density) {
    let data = columns("goodwin.csv");
    let density = move |u: &[f64]| {
        let p: [f64; 10] = std::array::from_fn(|at| u[at].exp());
        let rates = |x: &SVector<f64, 9>| {
            SVector::from_fn(
                |i, _| if i == 0 { p[0] / (1.0 + p[1] * x[8].powi(10)) } else { p[i + 1] * x[i - 1] } - 0.53 * x[i],
            )
        };
        let states = solve(SVector::zeros(), &data[0], rates);
        let misfit = |species: usize| {
            states.iter().zip(&data[species + 1]).map(|(x, &y)| ln_normal(y, x[species], 0.2f64.sqrt())).sum::<f64>()
        };
        misfit(0) + misfit(1) + u.iter().zip(p).map(|(u, p)| 2.0 * u - p).sum::<f64>()
    };
    (Model::from_file("models/goodwin.vips").unwrap(), Box::new(density))
}

fn lotka_volterra() -> (Model, Density) {
    let data = columns("lynx_hare.csv");
    let times: Vec<f64> = data[0].iter().map(|year| year - 1900.0).collect();
    let density = move |u: &[f64]| {
        let [alpha, gamma, beta, delta, u0, v0, sigma1, sigma2] = std::array::from_fn(|at| u[at].exp());
        let states =
            solve([u0, v0].into(), &times, |y| [(alpha - beta * y[1]) * y[0], (delta * y[0] - gamma) * y[1]].into());
        let misfit = |k: usize, sd: f64| {
            states.iter().zip(&data[k + 1]).map(|(x, y)| ln_normal(y.ln(), x[k].ln(), sd) - y.ln()).sum::<f64>()
        };
        // The last constant is the mass that the four truncations cut off.
        let rates = ln_normal(alpha, 1.0, 0.5)
            + ln_normal(gamma, 1.0, 0.5)
            + ln_normal(beta, 0.05, 0.05)
            + ln_normal(delta, 0.05, 0.05)
            + 0.391_533;
        let logs = (4..8).map(|at| ln_normal(u[at], if at < 6 { 10f64.ln() } else { -1.0 }, 1.0)).sum::<f64>();
        misfit(0, sigma1) + misfit(1, sigma2) + rates + u[..4].iter().sum::<f64>() + logs
    };
    (Model::from_file("models/lynx_hare.vips").unwrap(), Box::new(density))
}

/// Every pair, checked to agree.
pub fn pairs() -> Vec<Pair> {
    let twins = [
        ("logistic, 1000 x 25", logistic()),
        ("hidden Markov, 100 steps", hidden_markov()),
        ("Gaussian process, 100 x 34", gaussian_process()),
        ("Goodwin ODE", goodwin()),
        ("Lotka-Volterra ODE", lotka_volterra()),
    ];
    let pair = |(name, (model, by_hand)): (&'static str, (Model, Density))| {
        let mut settings = Settings::default();
        (settings.draws, settings.max_evals) = (256, Some(20_000));
        let (mut optimizer, compiled) =
            (vips::Optimizer::new(model.start(1).unwrap(), settings).unwrap(), model.log_density());
        while let Some(values) = optimizer.ask().map(&compiled) {
            optimizer.tell(&values).unwrap();
        }
        let points = optimizer.outcome().unwrap().draws().clone();
        assert!(
            points.iter().zip(compiled(&points)).all(|(point, value)| (by_hand(point) - value).abs() < 0.05),
            "{name}"
        );
        Pair { name, model, by_hand, points }
    };
    twins.into_iter().map(pair).collect()
}
