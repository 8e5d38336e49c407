//! The one error type of the public API.

use std::path::{Path, PathBuf};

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
}
