//! What the phases ask for.

use crate::engine::points::Points;
use serde::{Deserialize, Serialize};

/// What is wanted of a batch of points.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Want {
    Values,
    Gradients,
    /// The same points in better coordinates, which may be learned from so many of the first.
    Coordinates(usize),
}

pub struct Request(pub Want, pub Points);

/// Two blocks of lanes, so that two threads have work.
pub const PARTICLES: usize = 32;
