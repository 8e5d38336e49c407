//! What predictions are wanted, and the model and draws that give them.

use crate::compile::scenario::Scenario;
use crate::model::{Design, Renewal};
use crate::syntax::Diagnostic;
use crate::text::counted;
use crate::{Data, Draws, Error, Result, Settings, limits};

/// What to predict. By default, new values for the observations that were fitted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query {
    /// New rows, which may lack the outcomes.
    pub data: Option<Data>,
    /// Whether to predict the outcomes that are missing, and only those.
    pub missing: bool,
    /// Whether to give each observation's log likelihood in place of a new value.
    pub log_lik: bool,
    /// Whether the parameters come from the prior, though there is a fit.
    pub prior: bool,
    /// Where trajectories end, if not at the last output.
    pub until: Option<f64>,
    /// The most draws to use, from 1.
    pub draws: Option<usize>,
    /// The seed of the new values.
    pub seed: u64,
}

impl Default for Query {
    fn default() -> Query {
        Query { data: None, missing: false, log_lik: false, prior: false, until: None, draws: None, seed: 1 }
    }
}

/// A query in hand.
pub struct Subject<'a> {
    pub query: &'a Query,
    pub own: &'a Design,
    posterior: Option<&'a Draws>,
    pub renewal: Option<Renewal>,
}

impl<'a> Subject<'a> {
    pub fn new(own: &'a Design, posterior: Option<&'a Draws>, query: &'a Query) -> Result<Subject<'a>> {
        if query.draws == Some(0) {
            return Err(Error::Setting("`draws` must be at least 1".to_owned()));
        }
        let renewal = query.data.as_ref().map(|data| own.renewed(data)).transpose()?;
        Ok(Subject { query, own, posterior: posterior.filter(|_| !query.prior), renewal })
    }

    pub fn design(&self) -> &Design {
        self.renewal.as_ref().map_or(self.own, |renewal| &renewal.design)
    }

    pub fn is_prior(&self) -> bool {
        self.posterior.is_none()
    }

    pub fn error(&self, error: Diagnostic) -> Error {
        self.renewal.as_ref().map_or_else(|| self.own.error(&error), |renewal| renewal.error(error.clone()))
    }

    /// What there is to say of the data that a program used.
    pub fn notes(&self, layout: &crate::compile::Layout) -> Vec<String> {
        let renewed = self.renewal.iter().flat_map(|own| own.notes.iter().cloned().chain(own.held_note(layout)));
        self.own.notes.iter().cloned().chain(renewed).collect()
    }

    /// The draws for a table of this width: those asked for, or else up to `usual`, with a note if it cannot hold them.
    pub fn draws(&self, usual: usize, width: usize, notes: &mut Vec<String>) -> Result<Draws> {
        let (all, width) = match self.posterior {
            Some(draws) => (draws.len(), width),
            None => (Settings::default().draws, width.max(2 + self.own.parameter_names()?.len())),
        };
        let (usual, room) = (usual.min(all), (limits::TABLE / width.max(1)).max(1));
        let count = self.query.draws.unwrap_or(usual.min(room));
        if self.query.draws.is_none() && count < usual {
            notes.push(format!("this uses {}, since a table holds no more", counted(count, "draw")));
        }
        match self.posterior {
            Some(draws) => Ok(draws.head(count)),
            None => {
                self.own.prior_draws(count, self.query.seed, &Scenario { skips_reports: true, ..Scenario::default() })
            }
        }
    }
}
