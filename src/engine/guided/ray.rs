//! Follows one coordinate outward from a draw. A heavy-tailed effect may have a second mode at an outlier, and a scale
//! with a flat prior may have a plateau that never ends.

use serde::{Deserialize, Serialize};

/// A ray's first distance and its last, in scales, and the ratio from each to the next.
const REACH: [f64; 2] = [3.0, 1e6];
const RATIO: f64 = 1.5;
/// It ends once the mass about it is this many nats under the mode's.
const EMPTY: f64 = 40.0;
/// Halvings that locate a peak which a ray has passed.
const HALVINGS: usize = 8;
/// A ray is level if it would change by less than this over its own length. No prior's tail is so flat.
const LEVEL: f64 = 1e-9;
/// A peak counts if a valley this deep lies before it.
const VALLEY: f64 = 3.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct Ray {
    pub axis: usize,
    /// A scale, with the ray's sign.
    pub unit: f64,
    distance: f64,
    /// The last distance, with the slope outward and the gain there; and the lowest gain so far.
    last: [f64; 3],
    lowest: f64,
    /// Whether it has a point to itself, since its slope may have been another's doing.
    pub is_alone: bool,
    /// Once it has passed a peak: a distance beyond that, and the halvings so far.
    beyond: Option<(f64, usize)>,
}

pub enum Fate {
    Open,
    Ended,
    /// Its shift from the draw, and its gain in log density.
    Peak(f64, f64),
    Endless,
}

impl Ray {
    pub fn new(axis: usize, unit: f64) -> Ray {
        Ray { axis, unit, distance: REACH[0], last: [0.0; 3], lowest: 0.0, is_alone: false, beyond: None }
    }

    pub fn shift(&self) -> f64 {
        self.distance * self.unit
    }

    /// Takes the slope along its coordinate, and the gain if it had the point to itself.
    pub fn advance(&mut self, slope: f64, gain: Option<f64>) -> Fate {
        let (slope, [before, last_slope, last_gain]) = (slope * self.unit, self.last);
        let is_level = |slope: f64, distance: f64| (slope * distance).abs() < LEVEL;
        let is_falling = slope < 0.0 && !is_level(slope, self.distance);
        if gain.is_none() && !is_falling {
            self.is_alone = true;
            return Fate::Open;
        }
        let gain = gain.unwrap_or(last_gain + (self.distance - before) * slope.midpoint(last_slope));
        if is_level(slope, self.distance) && is_level(last_slope, before) && before > 0.0 {
            return Fate::Endless;
        }
        let was_climbing = last_slope > 0.0 && self.lowest < 0.0;
        if slope > 0.0 || !was_climbing {
            (self.last, self.lowest) = ([self.distance, slope, gain], self.lowest.min(gain));
        }
        if was_climbing && (self.beyond.is_some() || !(slope > 0.0)) {
            let (far, halvings) = self.beyond.unwrap_or_default();
            let far = if slope > 0.0 { far } else { self.distance };
            (self.beyond, self.distance) = (Some((far, halvings + 1)), self.last[0].midpoint(far));
            let [distance, _, gain] = self.last;
            return match halvings < HALVINGS {
                true => Fate::Open,
                false if gain > self.lowest + VALLEY => Fate::Peak(distance * self.unit, gain),
                false => Fate::Ended,
            };
        }
        let has_mass = slope > 0.0 || gain + self.distance.ln() > -EMPTY;
        self.distance *= RATIO;
        if has_mass && self.distance < REACH[1] { Fate::Open } else { Fate::Ended }
    }
}
