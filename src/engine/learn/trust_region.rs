//! The KL-bounded update of one component.

use super::surrogate::Quadratic;
use crate::engine::gaussian::Gaussian;
use crate::math::dense;
use nalgebra::DMatrix;

/// The log of the shortest step searched, which is near the smallest normal float.
const SHORTEST_LOG_STEP: f64 = -700.0;
/// The relative precision of the step. It is tight, since a halving costs only D operations.
const TOLERANCE: f64 = 1e-4;

/// The longest step s = 1/(η + 1), up to `longest`, whose KL from the old component is within `bound`. In whitened
/// space the new precision is I − sH and the new mean s(I − sH)⁻¹g. `axes` has H and g along each eigenvector of H.
pub fn longest_step(axes: &[(f64, f64)], bound: f64, longest: f64) -> f64 {
    let within = |s: f64| {
        let term = |(curvature, slope): &(f64, f64)| {
            let precision = 1.0 - s * curvature;
            0.5 * (1.0 / precision + (s * slope / precision).powi(2) - 1.0 + precision.ln())
        };
        // A precision below zero gives NaN, which is not within the bound.
        axes.iter().map(term).sum::<f64>() <= bound
    };
    let (mut short, mut long) = (SHORTEST_LOG_STEP, longest.ln());
    if within(longest) {
        short = long;
    }
    while long - short > TOLERANCE {
        let middle = 0.5 * (short + long);
        *(if within(middle.exp()) { &mut short } else { &mut long }) = middle;
    }
    short.exp()
}

/// The component after that step.
pub(super) fn step(old: &Gaussian, surrogate: &Quadratic, bound: f64, longest: f64) -> Option<Gaussian> {
    let (curvatures, axes) = dense::eigen(surrogate.hessian.clone())?;
    let slopes = axes.tr_mul(&surrogate.gradient);
    let s = longest_step(&curvatures.iter().copied().zip(slopes.iter().copied()).collect::<Vec<_>>(), bound, longest);
    let variances = curvatures.map(|curvature| 1.0 / (1.0 - s * curvature));
    let covariance: DMatrix<f64> = dense::weighted_gram(&axes, variances.as_slice());
    old.reshaped(&(&axes * slopes.component_mul(&variances) * s), covariance)
}

#[cfg(test)]
mod tests {
    use super::super::surrogate::Regression;
    use super::*;
    use crate::engine::gaussian::standard_normals;
    use crate::math::Generator;
    use rand::SeedableRng;

    fn random_gaussian(generator: &mut Generator) -> Gaussian {
        let frame = DMatrix::from_vec(4, 4, standard_normals(16, generator)) + DMatrix::identity(4, 4) * 3.0;
        Gaussian::from_frame(standard_normals(4, generator).into(), &frame).unwrap()
    }

    fn gap_regression(old: &Gaussian, target: &Gaussian, generator: &mut Generator) -> Regression {
        let points = old.draw(400, false, generator);
        let gaps = points.iter().map(|x| 0.5 * (old.distance(x) - target.distance(x))).collect();
        Regression { points: old.whiten(points.as_slice()), weights: vec![1.0 / 400.0; 400], gaps }
    }

    #[test]
    fn one_free_step_reaches_a_gaussian_target_with_either_solver() {
        let generator = &mut Generator::seed_from_u64(1);
        let (old, target) = (random_gaussian(generator), random_gaussian(generator));
        let regression = gap_regression(&old, &target, generator);
        let direct = step(&old, &regression.solve_directly(1e-14).unwrap(), 1e6, 1.0).unwrap();
        assert!(direct.divergence(&target) < 1e-12);
        let iterative = step(&old, &regression.solve_iteratively(1e-14), 1e6, 1.0).unwrap();
        assert!(iterative.divergence(&target) < 1e-3);
    }

    #[test]
    fn each_step_uses_its_bound_and_no_more() {
        let generator = &mut Generator::seed_from_u64(2);
        for bound in [0.01, 0.1, 0.5, 5.0].repeat(20) {
            let (old, target) = (random_gaussian(generator), random_gaussian(generator));
            let new = step(&old, &gap_regression(&old, &target, generator).solve_directly(1e-14).unwrap(), bound, 1.0)
                .unwrap();
            let expected = target.divergence(&old).min(bound);
            assert!(new.divergence(&old) <= bound + 1e-9 && new.divergence(&old) > 0.99 * expected);
            assert!(new.divergence(&target) < old.divergence(&target));
        }
    }
}
