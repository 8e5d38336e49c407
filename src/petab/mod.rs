//! Imports a PEtab problem: an SBML model with tables of parameters, conditions, observables and measurements.

mod compartments;
mod events;
mod formula;
mod functions;
mod manifest;
mod math;
mod mathml;
mod observables;
mod page;
mod parameters;
mod periods;
mod place;
mod sbml;
mod section;
mod sheet;
mod starts;
mod system;
mod table;
mod translate;
mod triggers;
mod vocabulary;
mod xml;
mod yaml;

use crate::model::on_large_stack;
use crate::{Error, Model, Result, files};
use std::path::{Path, PathBuf};

/// A PEtab problem as a model and its data, ready to be written.
///
/// ```no_run
/// let path = vips::Import::petab("problem.yaml")?.write("imported", false)?;
/// let fit = vips::fit(&vips::Model::from_file(path)?, &vips::Settings::default())?;
/// # Ok::<(), vips::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Import {
    /// What the files' names begin with.
    stem: String,
    model: String,
    /// Each with its file's name.
    tables: Vec<(String, String)>,
    warnings: Vec<String>,
}

impl Import {
    /// Reads a problem of version 1 or 2 from its YAML file.
    ///
    /// # Errors
    /// If a file cannot be read, breaks the formats, or needs what vips does not support.
    pub fn petab(path: impl AsRef<Path>) -> Result<Import> {
        let path = path.as_ref();
        let mut import = on_large_stack(|| translate::translate(path))?;
        let trial = tempfile::tempdir().map_err(Error::file("write in", &std::env::temp_dir()))?;
        let bare = |text: &str| text.replace(&format!("{}{}", trial.path().display(), std::path::MAIN_SEPARATOR), "");
        let model = Model::from_file(import.write(trial.path(), true)?).map_err(|error| {
            let cause = bare(&error.to_string());
            Error::Model(format!("{}: the model that this problem makes is refused: {cause}", path.display()))
        })?;
        import.warnings.extend(model.warnings().iter().map(|warning| bare(warning)));
        Ok(import)
    }

    /// What the problem has that the model does not follow to the letter.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Writes the model and its tables into a folder, which is made if need be, and returns the model's path.
    ///
    /// # Errors
    /// If a file cannot be written; or unless `force` is set, if one is there with other contents. Nothing is then written.
    pub fn write(&self, folder: impl AsRef<Path>, force: bool) -> Result<PathBuf> {
        let (folder, name) = (folder.as_ref(), format!("{}.vips", self.stem));
        let all = || {
            self.tables
                .iter()
                .map(|(name, text)| (name, text))
                .chain([(&name, &self.model)])
                .map(|(name, text)| (folder.join(name), text))
        };
        let differs = |(path, text): &(PathBuf, &String)| {
            path.exists() && !(path.is_file() && std::fs::read(path).is_ok_and(|old| old == text.as_bytes()))
        };
        if let Some((path, _)) = all().find(differs).filter(|_| !force) {
            let cause = "it is there already, and differs; choose another folder, or force the import to replace it";
            return Err(Error::file("write", &path)(std::io::Error::other(cause)));
        }
        std::fs::create_dir_all(folder).map_err(Error::file("make", folder))?;
        all().try_for_each(|(path, _)| files::check_writable(&path))?;
        all().try_for_each(|(path, text)| files::write(&path, false, &mut |out| out.write_all(text.as_bytes())))?;
        Ok(folder.join(&name))
    }
}
