//! A learned triangular map from standard normal space, for posteriors that are skewed, bent or
//! funnel-shaped.
//!
//! Each coordinate in turn is a function of the earlier ones and one standard variable: its mean
//! is linear in them with a few products, its log scale is linear in a few of them, and its shape
//! is sinh-arcsinh (Jones and Pewsey 2009). A term is kept only if the sample shows it clearly.

mod fit;
mod shape;
mod terms;

pub use fit::scale_influence;

use crate::math::lanes::{LANES, Lane, Number, each};
use crate::math::simd;
use serde::{Deserialize, Serialize};

/// Nonlinear terms see a coordinate only out to this many standard deviations. A sample has next to nothing beyond,
/// so they would be extrapolating.
const REACH: f64 = 4.5;
/// The same for a scale's slope below the mean. A neck runs on without end, so it reaches further.
const NECK_REACH: f64 = 2.0 * REACH;

/// One coordinate given those before it. Indices count along the warp's order.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Conditional {
    products: Vec<(usize, usize)>,
    /// For a constant, each earlier coordinate, and each product.
    mean: Vec<f64>,
    drivers: Vec<usize>,
    /// For a constant, and each driver below and above its mean.
    log_scale: Vec<f64>,
    /// The residual is centre + width × sinh((asinh(z) + skew) / lightness).
    shape: [f64; 4],
}

/// How a coordinate is brought to zero mean and unit variance.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Axis {
    coordinate: usize,
    /// The centre and width of an asinh that first draws in very heavy tails.
    tamed: Option<(f64, f64)>,
    mean: f64,
    sd: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Warp {
    axes: Vec<Axis>,
    conditionals: Vec<Conditional>,
}

#[inline(always)]
fn limited(u: f64) -> f64 {
    u.clamp(-REACH, REACH)
}

impl Conditional {
    /// The mean and log scale at a block of earlier coordinates.
    #[inline(always)]
    fn locate(&self, earlier: &[Lane]) -> (Lane, Lane) {
        let (mut mean, mut log_scale) = (Lane::from(self.mean[0]), Lane::from(self.log_scale[0]));
        for (&u, &factor) in earlier.iter().zip(&self.mean[1..]) {
            mean = mean.plus_product(u, factor.into());
        }
        for (&(j, k), &factor) in self.products.iter().zip(&self.mean[1 + earlier.len()..]) {
            mean = mean.plus_product(each!(l => limited(earlier[j].0[l]) * limited(earlier[k].0[l])), factor.into());
        }
        for (&j, &[below, above]) in self.drivers.iter().zip(self.log_scale[1..].as_chunks().0) {
            let u = each!(l => earlier[j].0[l].clamp(-NECK_REACH, REACH));
            log_scale = log_scale.plus_product(u, u.if_positive(above.into(), below.into()));
        }
        (mean, log_scale)
    }

    fn is_plain(&self) -> bool {
        self.products.is_empty() && self.drivers.is_empty() && self.shape[2..] == [0.0, 1.0]
    }
}

/// asinh(x), and √(1 + x²).
#[inline(always)]
fn asinh(x: Lane) -> (Lane, Lane) {
    let hypotenuse = Lane::from(1.0).plus_product(x, x).sqrt();
    let size = (x.abs() + hypotenuse).ln();
    (each!(l => size.0[l].copysign(x.0[l])), hypotenuse)
}

/// sinh(factor × asinh(x) + shift), and its derivative over the factor.
#[inline(always)]
fn bend(x: Lane, factor: f64, shift: f64) -> (Lane, Lane) {
    let (angle, hypotenuse) = asinh(x);
    let grown = Lane::from(shift).plus_product(angle, factor.into()).exp();
    let shrunk = Lane::from(1.0) / grown;
    ((grown - shrunk) * 0.5.into(), (grown + shrunk) * 0.5.into() / hypotenuse)
}

simd! {
    /// Fills `white` with the standard variables of a block, and returns ln |∂z/∂x|.
    pub fn whiten_block(warp: &Warp, block: &[Lane], scaled: &mut [Lane], white: &mut [Lane]) -> Lane {
        let mut log_slope = Lane::ZERO;
        for (i, (axis, conditional)) in warp.axes.iter().zip(&warp.conditionals).enumerate() {
            let mut value = block[axis.coordinate];
            if let Some((centre, width)) = axis.tamed {
                let hypotenuse;
                (value, hypotenuse) = asinh((value - centre.into()) * (1.0 / width).into());
                log_slope = log_slope - (hypotenuse * width.into()).ln();
            }
            scaled[i] = (value - axis.mean.into()) * (1.0 / axis.sd).into();
            let ((mean, log_scale), [middle, width, skew, lightness]) = (conditional.locate(&scaled[..i]), conditional.shape);
            let residual = ((scaled[i] - mean) * (Lane::ZERO - log_scale).exp() - middle.into()) * (1.0 / width).into();
            let slope;
            (white[i], slope) = bend(residual, lightness, -skew);
            log_slope = log_slope + (slope * (lightness / (width * axis.sd)).into()).ln() - log_scale;
        }
        log_slope
    }
}

simd! {
    fn colour_block(warp: &Warp, white: &[Lane], scaled: &mut [Lane], block: &mut [Lane]) {
        for (i, (axis, conditional)) in warp.axes.iter().zip(&warp.conditionals).enumerate() {
            let ((mean, log_scale), [middle, width, skew, lightness]) = (conditional.locate(&scaled[..i]), conditional.shape);
            let residual = Lane::from(middle).plus_product(bend(white[i], 1.0 / lightness, skew / lightness).0, width.into());
            scaled[i] = mean.plus_product(residual, log_scale.exp());
            let mut value = Lane::from(axis.mean).plus_product(scaled[i], axis.sd.into());
            if let Some((centre, width)) = axis.tamed {
                value = Lane::from(centre).plus_product(value.exp() - (Lane::ZERO - value).exp(), (0.5 * width).into());
            }
            block[axis.coordinate] = value;
        }
    }
}

impl Warp {
    pub fn fits(&self, dimension: usize) -> bool {
        let whole = |(i, own): (usize, &Conditional)| {
            own.mean.len() == 1 + i + own.products.len()
                && own.log_scale.len() == 1 + 2 * own.drivers.len()
                && own.products.iter().flat_map(|&(j, k)| [j, k]).chain(own.drivers.iter().copied()).all(|j| j < i)
        };
        [self.axes.len(), self.conditionals.len()] == [dimension; 2]
            && self.axes.iter().all(|axis| axis.coordinate < dimension)
            && self.conditionals.iter().enumerate().all(whole)
    }

    /// The standard variables of points, or if `back`, the points of standard variables.
    pub fn map(&self, values: &[f64], back: bool) -> Vec<f64> {
        let n = self.axes.len();
        let [mut from, mut scaled, mut to] = [(); 3].map(|()| vec![Lane::ZERO; n]);
        let mut mapped = Vec::with_capacity(values.len());
        for values in values.chunks(LANES * n) {
            Lane::load_points(values, &mut from);
            if back {
                colour_block(self, &from, &mut scaled, &mut to);
            } else {
                whiten_block(self, &from, &mut scaled, &mut to);
            }
            Lane::unload_points(&to, values.len() / n, &mut mapped);
        }
        mapped
    }
}
