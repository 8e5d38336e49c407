//! Warnings. Code chooses among them by kind, so that their wording is free to change.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug)]
pub struct Warning {
    pub kind: Kind,
    pub text: String,
}

/// The names are part of the saved format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    UnusedParameter,
    NoJacobian,
    SecondPrior,
    UnusedFile,
    EmptyFile,
    CodesAsNumbers,
    CodesOutOfOrder,
    LabelsAlike,
    PartlyReplaced,
    UnnamedColumns,
    FlaggedRows,
    ObservedTwice,
    LargeModel,
    WarmStart,
    FailedPoints,
    TightenedSolver,
    FailedRuns,
    NoisyLikelihood,
    VastDraws,
    NoEvidence,
    /// Saved by another release.
    #[serde(other)]
    Other,
}

impl Kind {
    pub fn says(self, text: String) -> Warning {
        Warning { kind: self, text }
    }

    /// Whether it is known before a fit goes on, and so is shown then.
    pub fn comes_early(self) -> bool {
        matches!(self, Kind::LargeModel | Kind::WarmStart)
    }
}

pub fn texts(warnings: impl IntoIterator<Item = Warning>) -> Vec<String> {
    warnings.into_iter().map(|warning| warning.text).collect()
}
