//! The one error type of the public API.

use std::path::{Path, PathBuf};

/// The words that tell a size past its limit from any other [`Error::Setting`], which has no room for a kind.
pub const PASS_THE_LIMIT: &str = "pass the limit";

/// A result whose error is vips's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Why vips could not do what was asked. Every message names the place and the cause.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A fault in a model, with `FILE:LINE:COLUMN` and the line marked.
    #[error("{0}")]
    Model(String),
    /// A fault in data, points or values.
    #[error("{0}")]
    Data(String),
    /// A file could not be read or written.
    #[error("cannot {action} {}: {source}", path.display())]
    #[non_exhaustive]
    File {
        /// What was tried, such as `read`.
        action: &'static str,
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
    /// An unknown setting, or a value that it cannot take.
    #[error("{0}")]
    Setting(String),
    /// Values that do not answer the last `ask`. The state is as it was.
    #[error("{0}")]
    Tell(String),
    /// There is no answer to give: nothing has been evaluated, or the density was never finite.
    #[error("{0}")]
    NoAnswer(String),
    /// A saved fit is damaged, or from a later release.
    #[error("{0}")]
    SavedFit(String),
}

impl Error {
    /// For `map_err` on an operation on a file.
    pub(crate) fn file(action: &'static str, path: &Path) -> impl FnOnce(std::io::Error) -> Error {
        move |source| Error::File { action, path: path.to_owned(), source }
    }

    /// Whether a setting is at fault by itself, and not only for the size of the model.
    pub(crate) fn is_wrong_call(&self) -> bool {
        matches!(self, Error::Setting(message) if !message.contains(PASS_THE_LIMIT))
    }
}

#[cfg(test)]
mod tests {
    use crate::{Draws, Optimizer, Points, Settings, Start, limits};

    #[test]
    fn a_size_past_its_limit_is_no_wrong_call() {
        let dimension = limits::PARAMETERS_WITHOUT_GRADIENTS + 1;
        let start = Start::from_draws(Points::new(dimension, vec![0.0; 2 * dimension]).unwrap()).unwrap();
        assert!(Optimizer::new(start, Settings::default()).is_err_and(|error| !error.is_wrong_call()));
        assert!(Draws::check_size(limits::TABLE, 2).is_err_and(|error| !error.is_wrong_call()));
        assert!(Start::normal(&[0.0], &[-1.0]).is_err_and(|error| error.is_wrong_call()));
    }
}
