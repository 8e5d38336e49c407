//! Finds the values of a model's `data`: given from outside, or in the files that it names.

use crate::data::{Data, DataFile, Entry, Variable};
use crate::syntax::ast::{DataItem, DataSource, ExprKind, Statement, StatementKind};
use crate::syntax::{Source, Span};
use crate::text::{excerpt, listed};
use crate::warning::{Kind, Warning};
use crate::{Error, Result};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

#[derive(Clone, Default)]
pub struct Inputs {
    /// By declared name. Inline data is here only if it was overridden.
    pub variables: BTreeMap<String, Variable>,
    pub supplied: Vec<String>,
    pub files: Vec<PathBuf>,
    pub warnings: Vec<Warning>,
}

type Declared<'a> = (&'a DataItem, &'a DataSource);

pub fn gather(statements: &[Statement], source: &Source, folder: Option<&Path>, data: &Data) -> Result<Inputs> {
    let mut declared: Vec<Declared> = Vec::new();
    for statement in statements {
        if let StatementKind::Data(items, from) = &statement.kind {
            declared.extend(items.iter().map(|item| (item, from)));
        }
    }
    let mut inputs = Inputs::default();
    // A fault in a file is shown at the declaration that led to it.
    let at = |span: Span| move |error: Error| source.error(&span.error(error.to_string()));
    let mut given = Vec::new();
    for entry in &data.entries {
        match entry {
            Entry::Array(name, variable) if !variable.is_consistent() => {
                return Err(Error::Data(format!(
                    "`{}` has {} values, which do not fill the shape {:?}",
                    excerpt(name),
                    variable.values.len(),
                    variable.shape
                )));
            }
            Entry::Array(name, variable) => {
                let named = declared.iter().filter(|(item, _)| item.name.text == *name);
                // A saved fit gives every name, and a header must not then override another's.
                let is_given = |own: &str| {
                    data.entries.iter().any(|entry| matches!(entry, Entry::Array(other, _) if other == own))
                };
                let headed = declared.iter().filter(|(item, _)| item.header == *name && !is_given(&item.name.text));
                inputs
                    .variables
                    .extend(named.chain(headed).map(|(item, _)| (item.name.text.clone(), variable.clone())));
            }
            Entry::File(path) => {
                let wanted: Vec<&str> =
                    declared.iter().flat_map(|(item, _)| [item.header.as_str(), &item.name.text]).collect();
                let (file, mut used) = (DataFile::open(path, &wanted)?, false);
                for (item, from) in &declared {
                    if let Some(variable) = overriding(&file, (item, from), &wanted).map_err(at(item.name.span))? {
                        inputs.variables.insert(item.name.text.clone(), variable);
                        used = true;
                    }
                }
                if !used {
                    inputs.warnings.push(Kind::UnusedFile.says(format!(
                        "{} has none of the model's data; it has {}",
                        file.name(),
                        listed(file.names())
                    )));
                }
                inputs.files.push(path.clone());
                given.push(file);
            }
        }
    }
    inputs.supplied = inputs.variables.keys().cloned().collect();

    let mut opened: BTreeMap<&str, DataFile> = BTreeMap::new();
    for (item, from) in declared.iter().filter(|(item, _)| !inputs.supplied.contains(&item.name.text)) {
        let name = &item.name;
        match (from, folder) {
            (DataSource::Inline(_), _) => {}
            (DataSource::File(written, span), Some(folder)) => {
                if !opened.contains_key(written.as_str()) {
                    let same_file =
                        |(_, from): &&Declared| matches!(from, DataSource::File(other, _) if other == written);
                    let wanted: Vec<&str> =
                        declared.iter().filter(same_file).map(|(item, _)| item.header.as_str()).collect();
                    let path = locate(folder, written).map_err(|cause| {
                        source.error(&span.error(cause).help("the path is relative to the model file"))
                    })?;
                    opened.insert(written, DataFile::open(&path, &wanted).map_err(at(*span))?);
                    inputs.files.push(path);
                }
                let file = &opened[written.as_str()];
                let lacking = || {
                    source.error(
                        &name
                            .span
                            .error(file.lacks(&item.header))
                            .help(format!("to read a column under another name, write `\"Header\" as {}`", name.text)),
                    )
                };
                inputs
                    .variables
                    .insert(name.text.clone(), file.get(&item.header).map_err(at(name.span))?.ok_or_else(lacking)?);
            }
            _ => {
                let message = given
                    .last()
                    .map_or_else(|| format!("`{}` has no values", name.text), |file| file.lacks(&item.header));
                return Err(source.error(
                    &name
                        .span
                        .error(message)
                        .help(format!("supply it with `--data FILE`, or write `data {} from \"FILE\"`", name.text)),
                ));
            }
        }
    }
    let files = inputs.variables.values().filter_map(|variable| variable.file.as_deref());
    let is_blank = |file: &&str| {
        inputs.variables.values().all(|variable| variable.file.as_deref() != Some(file) || variable.values.is_empty())
    };
    let blank: BTreeSet<&str> = files.filter(is_blank).collect();
    inputs.warnings.extend(blank.into_iter().map(|file| Kind::EmptyFile.says(format!("{file} has no rows of data"))));
    Ok(inputs)
}

/// What a file from outside has for a declaration.
fn overriding(file: &DataFile, (item, from): Declared, wanted: &[&str]) -> Result<Option<Variable>> {
    for key in [item.header.as_str(), &item.name.text] {
        // `N = 5000` is not meant by a column `n`, nor `x` by a column `X` that is declared too.
        let is_constant = matches!(from, DataSource::Inline(value) if !matches!(value.kind, ExprKind::Array(_)));
        let is_anothers = || file.names().iter().any(|own| own.eq_ignore_ascii_case(key) && wanted.contains(own));
        if (file.names().contains(&key) || !(is_constant || is_anothers()))
            && let Some(variable) = file.get(key)?
        {
            return Ok(Some(variable));
        }
    }
    Ok(None)
}

/// The file that a model names. It must be a plain one: a pipe or device could block for ever.
fn locate(folder: &Path, written: &str) -> std::result::Result<PathBuf, String> {
    let (path, from_windows) = (folder.join(written), folder.join(written.replace('\\', "/")));
    let path = if !path.exists() && from_windows.exists() { from_windows } else { path };
    match std::fs::metadata(&path) {
        Ok(found) if found.is_file() => Ok(path),
        Ok(_) => Err(format!("{} is not a plain file", path.display())),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
    }
}
