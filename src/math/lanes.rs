//! A block of numbers, one for each of several points, that moves through SIMD registers as one.

use std::ops::{Add, Div, Mul, Sub};

/// Points in a block. It is fixed, so results depend on neither the processor nor the threads.
pub const LANES: usize = 16;

/// One number for each point of a block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub struct Lane(pub [f64; LANES]);

/// Builds a [`Lane`] from an expression in the lane's index.
///
/// A macro, since a closure that is not inlined would lose its caller's SIMD features.
macro_rules! each {
    ($index:ident => $value:expr) => {{
        let mut result = [0.0; $crate::math::lanes::LANES];
        #[allow(clippy::needless_range_loop)]
        for $index in 0..$crate::math::lanes::LANES {
            result[$index] = $value;
        }
        $crate::math::lanes::Lane(result)
    }};
}
pub(crate) use each;

/// What the small-matrix kernels need, so that one kernel serves both data and blocks of points.
pub trait Number:
    Copy + From<f64> + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// `self + a * b`, rounded once.
    fn plus_product(self, a: Self, b: Self) -> Self;
    fn sqrt(self) -> Self;
    fn abs(self) -> Self;
    fn ln(self) -> Self;
    /// `yes` where `self` is above zero, otherwise `no`.
    fn if_positive(self, yes: Self, no: Self) -> Self;
    fn any_positive(self) -> bool;
}

impl Number for f64 {
    #[inline(always)]
    fn plus_product(self, a: f64, b: f64) -> f64 {
        a.mul_add(b, self)
    }
    #[inline(always)]
    fn sqrt(self) -> f64 {
        f64::sqrt(self)
    }
    #[inline(always)]
    fn abs(self) -> f64 {
        f64::abs(self)
    }
    #[inline(always)]
    fn ln(self) -> f64 {
        f64::ln(self)
    }
    #[inline(always)]
    fn if_positive(self, yes: f64, no: f64) -> f64 {
        if self > 0.0 { yes } else { no }
    }
    #[inline(always)]
    fn any_positive(self) -> bool {
        self > 0.0
    }
}

impl Number for Lane {
    #[inline(always)]
    fn plus_product(self, a: Lane, b: Lane) -> Lane {
        each!(l => a.0[l].mul_add(b.0[l], self.0[l]))
    }
    #[inline(always)]
    fn sqrt(self) -> Lane {
        each!(l => self.0[l].sqrt())
    }
    #[inline(always)]
    fn abs(self) -> Lane {
        each!(l => self.0[l].abs())
    }
    #[inline(always)]
    fn ln(self) -> Lane {
        each!(l => super::elementary::ln(self.0[l]))
    }
    #[inline(always)]
    fn if_positive(self, yes: Lane, no: Lane) -> Lane {
        each!(l => if self.0[l] > 0.0 { yes.0[l] } else { no.0[l] })
    }
    #[inline(always)]
    fn any_positive(self) -> bool {
        let mut any = false;
        for value in self.0 {
            any |= value > 0.0;
        }
        any
    }
}

impl Lane {
    pub const ZERO: Lane = Lane([0.0; LANES]);

    #[inline(always)]
    pub fn exp(self) -> Lane {
        each!(l => super::elementary::exp(self.0[l]))
    }

    /// The larger of the two in each lane; `self` where either is NaN.
    #[inline(always)]
    pub fn max(self, other: Lane) -> Lane {
        each!(l => if other.0[l] > self.0[l] { other.0[l] } else { self.0[l] })
    }

    /// The smaller of the two in each lane; `self` where either is NaN.
    #[inline(always)]
    pub fn min(self, other: Lane) -> Lane {
        each!(l => if other.0[l] < self.0[l] { other.0[l] } else { self.0[l] })
    }

    /// Takes `new` where `lanes` is above zero. The added zero keeps the compiler from making it a masked store, which
    /// is slow on AMD's processors.
    #[inline(always)]
    pub fn set_where(&mut self, lanes: Lane, new: Lane) {
        *self = lanes.if_positive(new, *self + Lane::ZERO);
    }

    /// The numbers of the lanes that are above zero.
    #[inline(always)]
    pub fn lanes(self) -> Lanes {
        let mut bits = 0;
        for lane in 0..LANES {
            bits |= u32::from(self.0[lane] > 0.0) << lane;
        }
        Lanes(bits)
    }

    /// Spreads up to [`LANES`] points, given one after another, over a lane for each coordinate.
    /// Spare lanes repeat the last point.
    #[inline(always)]
    pub fn load_points(points: &[f64], coordinates: &mut [Lane]) {
        let dimension = coordinates.len();
        if dimension == 0 {
            return;
        }
        let last = points.len() / dimension - 1;
        for lane in 0..LANES {
            let point = &points[lane.min(last) * dimension..][..dimension];
            for (coordinate, &value) in coordinates.iter_mut().zip(point) {
                coordinate.0[lane] = value;
            }
        }
    }

    /// The way back: adds the first `count` points of a block to some others.
    pub fn unload_points(coordinates: &[Lane], count: usize, points: &mut Vec<f64>) {
        (0..count).for_each(|lane| points.extend(coordinates.iter().map(|own| own.0[lane])));
    }
}

/// The numbers of some lanes, in order.
#[derive(Clone, Copy)]
pub struct Lanes(u32);

impl Iterator for Lanes {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        let first = (self.0 != 0).then_some(self.0.trailing_zeros() as usize % LANES)?;
        self.0 &= self.0 - 1;
        Some(first)
    }
}

impl From<f64> for Lane {
    #[inline(always)]
    fn from(value: f64) -> Lane {
        Lane([value; LANES])
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident $sign:tt),*) => {$(
        impl $name for Lane {
            type Output = Lane;
            #[inline(always)]
            fn $method(self, other: Lane) -> Lane {
                each!(l => self.0[l] $sign other.0[l])
            }
        }
    )*};
}
arithmetic!(Add add +, Sub sub -, Mul mul *, Div div /);
