//! What the first release's search had found.

use super::node::{Node, Sample};
use crate::engine::{Gaussian, Mixture, Points, centre_and_scale};
use crate::math::stats;
use nalgebra::DMatrix;
use std::sync::Arc;

/// Nats below the heaviest mode at which another no longer mattered, and no longer prolonged the search.
const SLIGHT: f64 = 12.0;
const NOTABLE: f64 = 6.0;
/// The limits of the search, and the quiet scouts that it wanted for each mode.
const MAX_SCOUTS: usize = 1500;
const MAX_MODES: usize = 150;
const QUIET_PER_MODE: usize = 3;
/// So many stops within this height of the best made a level ridge.
const LEVEL_STOPS: (usize, f64) = (3, 0.1);
/// The most rough modes in a mixture.
const MAX_ROUGH: usize = 16;
/// With fewer draws that had density, the broad Gaussian was the best of them, at this share of the start's scale.
const FEW_SEEN: (usize, f64) = (20, 0.3);

#[derive(Clone)]
struct Mode {
    gaussian: Arc<Gaussian>,
    peak: f64,
    rough: bool,
    summit: bool,
}

impl Mode {
    fn log_mass(&self) -> f64 {
        self.peak + self.gaussian.log_det
    }

    fn is_clean(&self) -> bool {
        self.summit && !self.rough
    }
}

pub struct Scout {
    pub pool: Points,
    centre: Vec<f64>,
    scale: Vec<f64>,
    modes: Vec<Mode>,
    /// Scouts that were still climbing, as rough modes.
    climbs: Vec<Mode>,
    plateaus: Vec<(Arc<Gaussian>, f64)>,
    seen: Sample,
    sent: usize,
    quiet: usize,
    pub noise: Option<f64>,
    pub flat: Option<Vec<f64>>,
}

impl Scout {
    pub fn read(node: Node, n: usize) -> Option<Scout> {
        let mode = |mode: Node| {
            Some(Mode {
                gaussian: Arc::new(mode.get("gaussian").gaussian(n)?),
                peak: mode.get("peak").number()?,
                rough: mode.get("rough").flag()?,
                summit: mode.get("summit").flag()?,
            })
        };
        let climb = |job: Node| {
            let climb = job.get("Climb");
            let frame = DMatrix::from_vec(n, n, climb.get("frame").at(0).vector(n * n)?);
            let gaussian = Arc::new(Gaussian::from_frame(climb.get("position").at(0).vector(n)?.into(), &frame)?);
            Some(Mode { gaussian, peak: climb.get("value").number()?, rough: true, summit: false })
        };
        let start = node.get("start");
        Some(Scout {
            pool: start.get("pool").points(n)?,
            centre: start.get("centre").vector(n)?,
            scale: start.get("scale").vector(n)?,
            modes: node.get("modes").list(&mode)?,
            climbs: node.get("jobs").0.as_array()?.iter().map(Node).filter_map(climb).collect(),
            plateaus: node
                .get("plateaus")
                .list(&|own| Some((Arc::new(own.at(0).gaussian(n)?), own.at(1).number()?)))?,
            seen: node.get("seen").sample(n)?,
            sent: node.get("sent").count()?,
            quiet: node.get("quiet").count()?,
            noise: node.get("noise").number(),
            flat: node.get("flat").vector(n),
        })
    }

    fn heaviest(&self) -> Option<&Mode> {
        self.modes.get(stats::arg_max(self.modes.iter().map(Mode::log_mass)))
    }

    fn within(&self, nats: f64) -> Vec<Mode> {
        let floor = self.heaviest().map_or(0.0, Mode::log_mass) - nats;
        self.modes.iter().filter(|mode| mode.log_mass() >= floor).cloned().collect()
    }

    pub fn summits(&self) -> Points {
        let mut summits = Points::empty(self.centre.len());
        self.within(SLIGHT)
            .iter()
            .filter(|mode| mode.summit)
            .for_each(|mode| summits.extend(mode.gaussian.mean.as_slice()));
        summits
    }

    pub fn is_overwhelmed(&self) -> bool {
        let notable = self.within(NOTABLE).iter().filter(|mode| mode.is_clean()).count();
        (self.sent >= MAX_SCOUTS || notable >= MAX_MODES) && self.quiet < QUIET_PER_MODE * notable
    }

    pub fn has_level_ridge(&self) -> bool {
        let height = self.heaviest().map_or(0.0, |best| best.peak);
        let is_level = |mode: &&Mode| !mode.is_clean() && (mode.peak - height).abs() < LEVEL_STOPS.1;
        self.modes.iter().filter(is_level).count() >= LEVEL_STOPS.0
    }

    fn broad(&self) -> Gaussian {
        let Sample { points, values } = &self.seen;
        let (centre, scale) = match values.len() {
            0 => (self.centre.clone(), self.scale.clone()),
            seen if seen < FEW_SEEN.0 => (
                points.get(stats::arg_max(values.iter().copied())).to_vec(),
                self.scale.iter().map(|scale| FEW_SEEN.1 * scale).collect(),
            ),
            _ => centre_and_scale(points),
        };
        Gaussian::diagonal(&centre, &scale)
    }

    pub fn mixture(&self) -> Mixture {
        let mut modes = self.within(SLIGHT);
        let summit = modes.iter().map(|mode| mode.peak).fold(f64::NEG_INFINITY, f64::max);
        modes.extend(self.climbs.iter().filter(|climb| climb.peak > summit + 1.0).cloned());
        let (mut parts, mut rough) = (Vec::new(), 0);
        let floor = modes.iter().map(Mode::log_mass).fold(f64::NEG_INFINITY, f64::max) - SLIGHT;
        for mode in stats::sorted_by(&modes, |mode| -mode.log_mass()) {
            rough += usize::from(mode.rough);
            if mode.log_mass() >= floor && (!mode.rough || rough <= MAX_ROUGH) {
                parts.push((mode.gaussian.clone(), mode.log_mass()));
            }
        }
        Mixture::new(if parts.is_empty() {
            vec![(Arc::new(self.broad()), 0.0)]
        } else {
            [parts, self.plateaus.clone()].concat()
        })
    }
}
