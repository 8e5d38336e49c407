//! Finds the values of a model's `data`: given from outside, or in the files that it names.

mod cautions;
mod origins;

pub use origins::share_origins;

use crate::compile::resolve::Resolved;
use crate::compile::uses::Uses;
use crate::data::{Data, DataFile, Entry, Meaning, Nested, Request, Variable};
use crate::syntax::ast::{DataItem, DataSource, ExprKind, Statement, StatementKind};
use crate::syntax::{Source, Span};
use crate::text::{excerpt, listed};
use crate::warning::{Kind, Warning};
use crate::{Error, Result};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

#[derive(Clone, Default)]
pub struct Inputs {
    /// By declared name. Numbers in the model itself are here only if they were overridden.
    pub variables: BTreeMap<String, Variable>,
    pub supplied: Vec<String>,
    /// The file that each was read from, where it was supplied in one.
    pub sources: BTreeMap<String, PathBuf>,
    /// What was allowed to be absent and is, each with no elements.
    pub absent: BTreeMap<String, Variable>,
    /// Those that were read, and those that the model names but others have overridden.
    pub files: Vec<PathBuf>,
    pub warnings: Vec<Warning>,
}

/// What the data is for.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    /// All of it must be there.
    Fit,
    /// Outcomes, and what tells which are censored, may be absent.
    Design,
    /// Only what is supplied is read, and under the labels and origins of this data.
    New(&'a BTreeMap<String, Variable>),
}

/// One name of data, and what has been found for it.
struct Wanted<'a> {
    item: &'a DataItem,
    from: &'a DataSource,
    statement: Span,
    request: Request,
    variable: Option<Variable>,
    /// The position among the open files of the one that it is from, and of those that this replaced.
    file: Option<usize>,
    replaced: Vec<usize>,
    is_supplied: bool,
    is_optional: bool,
}

struct Gathering<'a> {
    source: &'a Source,
    wanted: Vec<Wanted<'a>>,
    files: Vec<(PathBuf, DataFile)>,
    warnings: Vec<Warning>,
}

fn request(item: &DataItem, uses: &Uses, data: &Data, fitted: Option<&Variable>) -> Request {
    let known = fitted.and_then(Variable::labels).map(|labels| labels.names.iter().cloned().collect());
    let (id, given) = (item.name.id, data.levels.get(&item.header).or(data.levels.get(&item.name.text)));
    Request {
        header: item.header.clone(),
        is_fitted: known.is_some(),
        levels: known.or(item.levels.as_ref().or(given.filter(|_| fitted.is_none())).cloned()),
        missing: item.missing.clone(),
        is_index: uses.indices.contains(&id),
        is_compared: uses.labels.get(&id).is_some_and(|labels| labels.iter().any(|own| !item.missing.contains(own))),
        is_measured: uses.measures.contains_key(&id),
        is_looked_up: uses.lookups.range((id, 0)..(id + 1, 0)).next().is_some(),
    }
}

pub fn gather(
    statements: &[Statement],
    resolved: &Resolved,
    source: &Source,
    folder: Option<&Path>,
    data: &Data,
    purpose: Purpose,
) -> Result<Inputs> {
    let (uses, fitted) = (&resolved.uses, if let Purpose::New(fitted) = purpose { Some(fitted) } else { None });
    let is_optional = |id: &usize| matches!(purpose, Purpose::Design) && uses.is_outcome_or_censor(*id);
    let mut all = Gathering { source, wanted: Vec::new(), files: Vec::new(), warnings: Vec::new() };
    for statement in statements {
        let StatementKind::Data(items, from) = &statement.kind else { continue };
        let is_read = |item: &&DataItem| fitted.is_none() || resolved.declarations[item.name.id].is_used();
        all.wanted.extend(items.iter().filter(is_read).map(|item| Wanted {
            item,
            from,
            statement: statement.span,
            request: request(item, uses, data, fitted.and_then(|fitted| fitted.get(&item.name.text))),
            variable: None,
            file: None,
            replaced: Vec::new(),
            is_supplied: false,
            is_optional: is_optional(&item.name.id),
        }));
    }
    for entry in &data.entries {
        match entry {
            Entry::Array(name, variable) => all.take_array(name, variable, data)?,
            Entry::File(path) => all.take_file(path)?,
        }
    }
    let given = all.files.len();
    if let Some(fitted) = fitted {
        all.wanted.iter_mut().try_for_each(|own| own.conform(fitted).map_err(at(source, own.item.name.span)))?;
    } else {
        (0..all.wanted.len()).try_for_each(|at| all.read_own(at, folder, given))?;
        all.warnings.extend(all.cautions(uses, resolved));
    }
    let mut inputs = Inputs { warnings: all.warnings, ..Inputs::default() };
    for own in all.wanted {
        let name = own.item.name.text.clone();
        if own.is_supplied {
            inputs.supplied.push(name.clone());
            if let (DataSource::File(written, _), Some(folder)) = (own.from, folder) {
                inputs.files.extend(locate(folder, written));
            }
            inputs.sources.extend(own.file.map(|file| (name.clone(), all.files[file].0.clone())));
        }
        match own.variable {
            Some(variable) => drop(inputs.variables.insert(name, variable)),
            None if own.is_optional && !matches!(own.from, DataSource::Inline(_)) => {
                inputs.absent.insert(name, own.stand_in(uses));
            }
            None => {}
        }
    }
    if fitted.is_none() {
        share_origins(&mut inputs.variables, statements, resolved).map_err(|error| source.error(&error))?;
    }
    inputs.files.extend(all.files.into_iter().map(|(path, _)| path));
    Ok(inputs)
}

/// A fault in some data is shown at the declaration that led to it.
fn at(source: &Source, span: Span) -> impl Fn(Error) -> Error {
    move |error| source.error(&span.error(error.to_string()))
}

impl Wanted<'_> {
    fn supply(&mut self, variable: Variable, file: Option<usize>) {
        self.replaced.extend(std::mem::replace(&mut self.file, file));
        (self.variable, self.is_supplied) = (Some(variable), true);
    }

    /// Absent data, with the labels that the model gives it. Beside those that it only tests for, there is one more.
    fn stand_in(&self, uses: &Uses) -> Variable {
        let mut request = self.request.clone();
        if let (None, Some(tested), true) = (&request.levels, uses.labels.get(&self.item.name.id), request.is_compared)
        {
            let labels: Vec<String> = tested.iter().filter(|own| !request.missing.contains(own)).cloned().collect();
            request.levels = Some([vec![format!("not {}", labels.join(" or "))], labels].concat());
        }
        Nested::of_texts(&[]).variable(&request).unwrap_or_default()
    }

    /// Gives new data the meaning that its name had in a fit.
    fn conform(&mut self, fitted: &BTreeMap<String, Variable>) -> Result<()> {
        let (Some(new), Some(old)) = (&mut self.variable, fitted.get(&self.item.name.text)) else { return Ok(()) };
        let kind = |own: &Variable| match own.meaning {
            Meaning::Numbers => "numbers",
            Meaning::Codes(_) => "text",
            Meaning::DaysSince(_) => "dates",
        };
        if kind(new) != kind(old) && !new.is_blank() {
            // Format 1 kept only the numbers that it made of text and dates.
            let cure = match (&old.meaning, &old.note) {
                (Meaning::Numbers, Some(note)) => format!(" ({note}); give those numbers, or fit again"),
                _ => String::new(),
            };
            return Err(Error::Data(format!(
                "{} holds {}, but the fit has {}{cure}",
                new.place(),
                kind(new),
                kind(old)
            )));
        }
        old.origin().into_iter().for_each(|origin| new.count_from(origin));
        new.meaning = old.meaning.clone();
        new.shape = match (&old.shape[..], &new.shape[..]) {
            ([], [1]) => Vec::new(),
            ([_, rest @ ..], row) if rest == row => [&[1], row].concat(),
            (_, shape) => shape.to_vec(),
        };
        Ok(())
    }

    /// Data that has been read already, under this name's clauses.
    fn reread(&self, variable: &Variable) -> Result<Variable> {
        let Request { levels, missing, .. } = &self.request;
        let own = variable.labels().filter(|labels| labels.is_listed);
        let has_levels = levels.as_ref().is_none_or(|levels| own.is_some_and(|own| own.names.iter().eq(levels)));
        if has_levels && missing.iter().all(|text| variable.markers.contains_key(text)) {
            return Ok(variable.clone());
        }
        let read = Nested::of(variable).variable(&self.request);
        let read = read.map_err(|cause| Error::Data(format!("{}: {cause}", variable.place())))?;
        Ok(Variable { file: variable.file.clone(), file_notes: variable.file_notes.clone(), ..read })
    }

    /// What a file from outside has for it.
    fn found_in(&self, file: &DataFile, wanted: &[Request]) -> Result<Option<Variable>> {
        for key in [&self.item.header, &self.item.name.text] {
            // `N = 5000` is not meant by a column `n`, nor `x` by a column `X` that is declared too.
            let is_constant =
                matches!(self.from, DataSource::Inline(value) if !matches!(value.kind, ExprKind::Array(_)));
            let is_declared = |name: &str| wanted.iter().any(|request| request.header == name);
            let is_anothers = || file.names().iter().any(|own| own.eq_ignore_ascii_case(key) && is_declared(own));
            if (file.names().contains(&key.as_str()) || !(is_constant || is_anothers()))
                && let Some(variable) = file.get(&Request { header: key.clone(), ..self.request.clone() })?
            {
                return Ok(Some(variable));
            }
        }
        Ok(None)
    }
}

impl Gathering<'_> {
    fn take_array(&mut self, name: &str, variable: &Variable, data: &Data) -> Result<()> {
        if !variable.is_consistent() {
            let (name, count, shape) = (excerpt(name), variable.values.len(), &variable.shape);
            return Err(Error::Data(format!("`{name}` has {count} values, which do not fill the shape {shape:?}")));
        }
        // A saved fit gives every name, and a header must not then override another's.
        let is_given =
            |own: &str| data.entries.iter().any(|entry| matches!(entry, Entry::Array(other, _) if other == own));
        let is_meant = |item: &DataItem| item.name.text == name || item.header == name && !is_given(&item.name.text);
        for wanted in self.wanted.iter_mut().filter(|own| is_meant(own.item)) {
            let variable = wanted.reread(variable).map_err(at(self.source, wanted.item.name.span))?;
            wanted.supply(variable, None);
        }
        Ok(())
    }

    fn take_file(&mut self, path: &Path) -> Result<()> {
        let both =
            |own: &Wanted| [own.request.clone(), Request { header: own.item.name.text.clone(), ..own.request.clone() }];
        let requests: Vec<Request> = self.wanted.iter().flat_map(both).collect();
        let (file, place) = (DataFile::open(path, &requests)?, Some(self.files.len()));
        for wanted in &mut self.wanted {
            if let Some(variable) = wanted.found_in(&file, &requests).map_err(at(self.source, wanted.item.name.span))? {
                wanted.supply(variable, place);
            }
        }
        if self.wanted.iter().all(|own| own.file != place) {
            let text = format!("{} has none of the model's data; it has {}", file.name(), listed(file.names()));
            self.warnings.push(Kind::UnusedFile.says(text));
        }
        self.files.push((path.to_owned(), file));
        Ok(())
    }

    /// Reads a name from where the model says, unless it was supplied. The first `given` files are from outside.
    fn read_own(&mut self, position: usize, folder: Option<&Path>, given: usize) -> Result<()> {
        let Wanted { item: DataItem { name, header, .. }, from, ref request, is_supplied, is_optional, .. } =
            self.wanted[position];
        let refusal = |message: String, help: String| self.source.error(&name.span.error(message).help(help));
        let (variable, file) = match (from, folder) {
            _ if is_supplied => return Ok(()),
            (DataSource::Inline(_), _) => return Ok(()),
            (DataSource::Labels(labels), _) => {
                let read = Nested::of_texts(labels).variable(request).map_err(Error::Data);
                (read.map_err(at(self.source, name.span))?, None)
            }
            (DataSource::File(written, _), Some(folder)) if is_optional && locate(folder, written).is_err() => {
                return Ok(());
            }
            (DataSource::File(written, span), Some(folder)) => {
                let is_beside = |own: &&Wanted| matches!(own.from, DataSource::File(other, _) if other == written);
                let open = self.wanted.iter().filter(is_beside).find_map(|own| own.file.filter(|file| *file >= given));
                if open.is_none() {
                    let requests: Vec<Request> =
                        self.wanted.iter().filter(is_beside).map(|own| own.request.clone()).collect();
                    let help = "the path is relative to the model file";
                    let path =
                        locate(folder, written).map_err(|cause| self.source.error(&span.error(cause).help(help)))?;
                    let file = DataFile::open(&path, &requests).map_err(at(self.source, *span))?;
                    self.files.push((path, file));
                }
                let place = open.unwrap_or(self.files.len() - 1);
                let (_, file) = &self.files[place];
                let help = || format!("to read a column under another name, write `\"Header\" as {}`", name.text);
                let found = file.get(request).map_err(at(self.source, name.span))?;
                if found.is_none() && is_optional {
                    return Ok(());
                }
                (found.ok_or_else(|| refusal(file.lacks(header), help()))?, Some(place))
            }
            _ if is_optional => return Ok(()),
            _ => {
                let last = self.files[..given].last();
                let message =
                    last.map_or_else(|| format!("`{}` has no values", name.text), |(_, file)| file.lacks(header));
                return Err(refusal(
                    message,
                    format!("supply it with `--data FILE`, or write `data {} from \"FILE\"`", name.text),
                ));
            }
        };
        (self.wanted[position].variable, self.wanted[position].file) = (Some(variable), file);
        Ok(())
    }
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
