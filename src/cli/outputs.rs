//! Refuses outputs that would lose a user's work, before any work is done.

use super::arguments::Force;
use crate::files::{self, Kind};
use crate::{Design, Error, Result};
use std::path::{Path, PathBuf};

pub const CURE: &str = "add --force to replace it";

/// Refuses outputs that cannot be written, or that would replace an input, one another, or a file of another kind.
pub fn check(outputs: &[(Option<&Path>, Kind)], inputs: impl IntoIterator<Item = PathBuf>, force: Force) -> Result<()> {
    let mut taken: Vec<PathBuf> = inputs.into_iter().collect();
    for (path, kind) in
        outputs.iter().filter_map(|(path, kind)| Some((path.filter(|path| !files::is_stream(path))?, *kind)))
    {
        files::check_writable(path)?;
        if taken.iter().any(|other| files::are_same(other, path)) {
            return Err(Error::file("write", path)(std::io::Error::other(
                "this command also reads it, or writes something else to it; choose another name",
            )));
        }
        if !force.is_forced {
            files::check_kind(path, kind, CURE)?;
        }
        taken.push(path.to_owned());
    }
    Ok(())
}

/// Refuses an output that has the name of a file which a saved fit took its data from, unless forced.
pub fn spare_sources(output: Option<&Path>, design: &Design, force: Force) -> Result<()> {
    let is_source = |name: &std::ffi::OsStr| {
        design.variables().values().any(|own| own.file.as_deref().is_some_and(|file| name == file))
    };
    match output.filter(|path| !force.is_forced && path.is_file() && path.file_name().is_some_and(is_source)) {
        Some(path) => Err(Error::file("write", path)(std::io::Error::other(format!(
            "the fit's data came from a file of this name; choose another name, or {CURE}"
        )))),
        None => Ok(()),
    }
}
