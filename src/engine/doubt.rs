//! The reasons not to trust an answer, and their wording.

use super::Phase;
use crate::math::stats;
use crate::text::listed;

/// The least share of an endless direction for which a coordinate is named. Less is rounding.
const INVOLVED: f64 = 1e-3;

/// A reason not to trust an answer. Numbers are coordinates.
#[derive(Clone, Debug)]
pub enum Doubt {
    Improper(Vec<usize>),
    /// The same though these have proper priors, so that the likelihood must rise without limit.
    Unbounded(Vec<usize>),
    /// These have shrunk to a point.
    Collapsed(Vec<usize>),
    TooManyModes {
        are_alike: bool,
    },
    NoSearch,
    Unfinished {
        phase: Phase,
        by_budget: bool,
    },
    Unsettled(Vec<usize>),
    Funnel(usize),
    /// This share of the trajectories diverged.
    Divergent(f64),
    Unweighed,
    Unchecked,
    Approximate {
        efficiency: f64,
    },
    /// As another release worded it.
    Saved(String),
}

impl Doubt {
    /// The coordinates that take part in a line, which is given in scales.
    pub fn involved(line: &[f64]) -> Vec<usize> {
        let sizes: Vec<f64> = line.iter().map(|step| step.abs()).collect();
        let least = INVOLVED * stats::max(&sizes);
        (0..sizes.len()).filter(|&axis| sizes[axis] > least).collect()
    }

    /// Whether the density may have no finite integral, so that no figure for one should be given.
    pub fn denies_integral(&self) -> bool {
        matches!(self, Doubt::Improper(_) | Doubt::Unbounded(_) | Doubt::Collapsed(_))
    }

    pub fn reason(&self, names: &[String]) -> String {
        let named = |axes: &[usize]| {
            let mut own: Vec<&String> = axes.iter().map(|&axis| &names[axis]).collect();
            own.dedup();
            if own.is_empty() { "the parameters".to_owned() } else { listed(own) }
        };
        match self {
            Doubt::Improper(axes) => format!("the posterior seems improper: the density never falls off along {}. Give each a proper prior, or remove one that the data cannot identify", named(axes)),
            Doubt::Unbounded(axes) => format!("the posterior seems improper: the likelihood outgrows the prior along {}, as it does when a model can fit tied readings exactly. Keep any spread from 0 with bounds, or model the readings' rounding", named(axes)),
            Doubt::Collapsed(axes) => format!("the draws of {} shrink to a point, past the digits of floating point. If a spread can vanish onto tied readings, the density may have no finite integral: keep that spread from 0 with bounds, or model the readings' rounding", named(axes)),
            Doubt::TooManyModes { are_alike } => {
                let cure = if *are_alike { "They mirror one another, so keep one with `ordered` or with bounds" } else { "If you know where the answer lies, narrow the priors to there" };
                format!("new modes were still turning up when the search reached its limit, so the best may be missing. {cure}")
            }
            Doubt::NoSearch => "there was no search for modes, so one may be missing. The default fit makes one".to_owned(),
            Doubt::Unfinished { phase, by_budget } => {
                let (cause, cure) = if *by_budget { ("the budget ran out", "Raise --max-evals") } else { ("the fit was stopped", "Go on with `vips resume` or `:more`") };
                match phase {
                    Phase::Scout => format!("{cause} before the search for modes was complete. {cure}"),
                    _ => format!("{cause} before the draws could be trusted. {cure}"),
                }
            }
            Doubt::Unsettled(axes) => format!("the draws of {} did not settle. The posterior may be a long thin ridge or a narrow neck: try tighter priors, or parameters that the data fix one by one", named(axes)),
            Doubt::Funnel(axis) => format!("`{}` sets the scale of other parameters, which makes a funnel. Write those as location + scale * z, with z ~ normal(0, 1)", names[*axis]),
            Doubt::Divergent(share) => format!("{:.1}% of the particles' trajectories diverged, so they may have missed a narrow part of the posterior, such as where a spread vanishes", 100.0 * share),
            Doubt::Unweighed => "there are several modes, and too little is known of their evidences to weigh them. If they mirror one another, keep one with `ordered` or with bounds".to_owned(),
            Doubt::Saved(reason) => reason.clone(),
            Doubt::Unchecked => "these are raw draws, never checked against the density. Fit without --raw".to_owned(),
            Doubt::Approximate { efficiency } => format!("raw draws only approximate this posterior: weighting them would keep {:.0}%. Fit without --raw", 100.0 * efficiency),
        }
    }
}
