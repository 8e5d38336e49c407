//! Numerical building blocks that know nothing of models or fits.

pub mod bridge;
pub mod dense;
pub mod elementary;
pub mod lanes;
pub mod pareto;
pub mod series;
pub mod small;
pub mod sparse;
pub mod special;
pub mod stats;

/// The generator behind every random stream: portable, and saved with a fit.
pub type Generator = rand::rngs::Xoshiro256PlusPlus;

/// ln(2π)
pub const LN_2PI: f64 = 1.837_877_066_409_345_3;

/// A series ends at a term under this share of its sum, which is past a float's last digit.
const LOST_TERM: f64 = 1e-17;

/// Compiles a function twice, plain and for AVX2 with FMA, and picks one at run time.
///
/// Only what is inlined into the function gains, so its helpers are `#[inline(always)]`. The default
/// dispatcher would keep the function in a `static`, and so in the build of the unit tests.
macro_rules! simd {
    ($function:item) => {
        #[multiversion::multiversion(targets("x86_64+avx+avx2+fma"), dispatcher = "direct")]
        $function
    };
}
pub(crate) use simd;
