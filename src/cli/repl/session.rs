//! What the REPL remembers, and the entries that change it. A failed entry changes nothing.

use super::draft::{self, Draft};
use crate::cli::terminal;
use crate::data::{Data, Entry, Variable};
use crate::model::{Values, read_source};
use crate::posterior::summary;
use crate::syntax::ast::Statement;
use crate::text::{counted, number};
use crate::warning::Kind;
use crate::{Error, Fit, Model, Result, files};
use std::path::{Path, PathBuf};

/// Elements shown of a long value.
const SHOWN: usize = 60;

/// All that `:undo` restores.
#[derive(Clone)]
pub struct State {
    draft: Draft,
    pub data: Data,
    pub model: Model,
    /// The file that `:reload` reads.
    pub loaded: Option<PathBuf>,
    /// Changes whenever the posterior may have, so that a fit knows if it is stale.
    pub version: usize,
}

pub struct Session {
    pub state: State,
    earlier: Vec<State>,
    versions: usize,
    /// The latest fit, with the version of the model that it is of.
    pub fit: Option<(Fit, usize)>,
    /// The latest fit of each version, for `:compare`.
    pub fits: Vec<(usize, Fit)>,
    /// What `:set` has set, in order.
    pub settings: Vec<(String, String)>,
}

fn compile(draft: &Draft, data: &Data) -> Result<Model> {
    Model::compile(draft::source(draft.text()), Some(Path::new("")), data)
}

impl Session {
    pub fn new(data: Data) -> Result<Session> {
        let state = State {
            draft: Draft::default(),
            model: compile(&Draft::default(), &Data::new())?,
            data,
            loaded: None,
            version: 0,
        };
        Ok(Session { state, earlier: Vec::new(), versions: 0, fit: None, fits: Vec::new(), settings: Vec::new() })
    }

    fn commit(&mut self, state: State, changes_posterior: bool) {
        self.versions += 1;
        let version = if changes_posterior { self.versions } else { self.state.version };
        let was_fresh = self.fit.is_some() && !self.is_stale();
        self.earlier.push(std::mem::replace(&mut self.state, State { version, ..state }));
        self.earlier.drain(..self.earlier.len().saturating_sub(200));
        if was_fresh && self.is_stale() {
            terminal::say("the fit is now stale; `:fit` makes a new one");
        }
    }

    pub fn is_stale(&self) -> bool {
        self.fit.as_ref().is_some_and(|(_, version)| *version != self.state.version)
    }

    /// The latest fit, with a warning if the model has changed since.
    pub fn fit(&self) -> Result<&Fit> {
        let (fit, _) =
            self.fit.as_ref().ok_or_else(|| Error::NoAnswer("there is no fit yet; make one with `:fit`".to_owned()))?;
        if self.is_stale() {
            terminal::warn("this fit is stale: the model has changed since");
        }
        Ok(fit)
    }

    /// The model that names are looked up in: the present one, unless the fit is of another.
    pub fn fitted_model(&self) -> &Model {
        self.fit.as_ref().filter(|_| self.is_stale()).map_or(&self.state.model, |(fit, _)| fit.model())
    }

    pub fn keep(&mut self, fit: Fit, version: usize) {
        self.fits.retain(|(own, _)| *own != version);
        self.fits.push((version, fit.clone()));
        self.fit = Some((fit, version));
    }

    /// The names that the model declares.
    pub fn names(&self) -> Vec<String> {
        self.state.model.statements().iter().flat_map(Statement::declared).map(|name| name.text.clone()).collect()
    }

    pub fn statements(&mut self, text: &str) -> Result<()> {
        let mut base = self.state.draft.clone();
        let is_else = text.trim_start().strip_prefix("else").is_some_and(|rest| rest.starts_with([' ', '{']));
        let new =
            draft::entries(&draft::source(if is_else { format!("{}\n{text}", base.pop()) } else { text.to_owned() }))?;
        if new.is_empty() {
            return Ok(());
        }
        let attempt = |late: bool| {
            let mut draft = base.clone();
            let effects = new.iter().map(|entry| draft.enter(entry.clone(), late)).collect::<Result<Vec<_>>>()?;
            Ok((compile(&draft, &self.state.data)?, draft, effects))
        };
        let (model, draft, effects) = attempt(false).or_else(|error: Error| {
            if error.to_string().contains("is not declared") { attempt(true) } else { Err(error) }
        })?;
        self.tell_news(&model);
        if effects.iter().any(|(replaced, _)| *replaced) {
            terminal::say("replaced the earlier statement; `:undo` brings it back");
        }
        let adds_report = model.layout().reports.len() > self.state.model.layout().reports.len();
        // Even a `let` can make dates meet.
        let changes = effects.iter().any(|(_, changes)| *changes) || !model.reads_data_as(&self.state.model);
        self.commit(State { draft, model, ..self.state.clone() }, changes);
        if adds_report && self.fit.is_some() && !self.is_stale() {
            terminal::say(
                "the new report works in expressions now, and joins the summary and draws at the next `:fit`",
            );
        }
        Ok(())
    }

    /// Prints the notes and warnings that a changed model brings. An unfinished one may leave names and files unused.
    fn tell_news(&self, model: &Model) {
        let (old, headline) = (&self.state.model, |text: &str| text.lines().next().map(str::to_owned));
        let (notes, known) = (old.notes(), old.warnings().iter().map(|own| headline(own)).collect::<Vec<_>>());
        model
            .notes()
            .iter()
            .filter(|note| !notes.contains(note))
            .for_each(|note| terminal::say(&format!("note: {note}")));
        let is_due =
            |kind: Kind| kind != Kind::UnusedParameter && (kind != Kind::UnusedFile || !model.variables().is_empty());
        let news = model.cautions().into_iter().filter(|own| is_due(own.kind) && !known.contains(&headline(&own.text)));
        news.for_each(|warning| terminal::warn(&warning.text));
    }

    /// Prints an expression's value, or if it depends on parameters, its posterior summary.
    pub fn expression(&self, text: &str) -> Result<()> {
        let current = self.state.model.evaluate(text, None);
        if let Ok(Values { quantity, draws, is_known: true }) = &current {
            return terminal::print(&format!(
                "{}\n",
                nested(&quantity.shape, &draws.rows().flatten().copied().collect::<Vec<f64>>(), 1)
            ));
        }
        if self.fit.is_none() {
            return current.and(Err(Error::NoAnswer(
                "this depends on parameters, so it has no value yet; `:fit` first, or see `:prior`".to_owned(),
            )));
        }
        let draws = self.fitted_model().evaluate(text, Some(self.fit()?.draws()))?.draws;
        let statistics = summary::of_columns(&draws, &self.state.model.circles_among(&draws, self.fit()?.draws()));
        match &statistics[..] {
            [only] if draws.rows().all(|row| row == [0.0] || row == [1.0]) => {
                terminal::print(&format!("P({}) = {:.3}\n", only.name, only.mean))
            }
            _ => terminal::print(&summary::table(&statistics, terminal::width(), false)),
        }
    }

    pub fn undo(&mut self) -> Result<()> {
        self.state = self.earlier.pop().ok_or_else(|| Error::Setting("there is nothing to undo".to_owned()))?;
        if let Some((version, fit)) = self.fits.iter().find(|(version, _)| *version == self.state.version) {
            self.fit = Some((fit.clone(), *version));
        }
        terminal::say("took back the last change; `:model` shows what is left");
        Ok(())
    }

    pub fn reset(&mut self) -> Result<()> {
        self.fit = None;
        self.commit(Session::new(Data::new())?.state, true);
        Ok(())
    }

    pub fn load(&mut self, path: &Path) -> Result<()> {
        // What an opened fit brought with it must not override a file's own data.
        let mut data = self.state.data.clone();
        data.entries.retain(|entry| matches!(entry, Entry::File(_)));
        let (source, folder) = (read_source(path)?, files::folder_of(path));
        let model = Model::compile(source.clone(), Some(folder), &data)?;
        let draft =
            Draft::new(draft::entries(&draft::source(draft::moved(&source, folder, Path::new("."), &[], "")?))?);
        model.warnings().iter().for_each(|warning| terminal::warn(warning));
        let loaded = format!(
            "loaded {}: {}, {}\n",
            path.display(),
            counted(model.free_parameters(), "parameter"),
            counted(model.layout().observations, "observation")
        );
        self.commit(State { draft, data, model, loaded: Some(path.to_owned()), version: 0 }, true);
        terminal::print(&crate::text::printable(&loaded))
    }

    pub fn supply(&mut self, path: &Path) -> Result<()> {
        let data = self.state.data.clone().file(path);
        let model = compile(&self.state.draft, &data)?;
        self.tell_news(&model);
        self.commit(State { data, model, ..self.state.clone() }, true);
        Ok(())
    }

    pub fn open(&mut self, path: &Path) -> Result<()> {
        let fit = Fit::open(path)?;
        let model = fit.model().clone();
        let data = Data::of(model.variables().clone());
        let draft = Draft::new(draft::entries(model.source())?);
        self.fit = None;
        self.commit(State { draft, data, model, loaded: None, version: 0 }, true);
        let opened = format!("opened {}, which is {}\n", fit.headline(), fit.verdict());
        self.keep(fit, self.state.version);
        terminal::print(&opened)
    }

    pub fn text(&self) -> String {
        self.state.draft.text()
    }

    /// Writes the model so that it loads from there. Data from outside it goes in a file beside it.
    pub fn write(&self, path: &Path) -> Result<()> {
        let (model, beside) = (&self.state.model, path.with_extension("data.json"));
        let name = beside.file_name().unwrap_or_default().to_string_lossy();
        let text =
            draft::moved(&draft::source(self.text()), Path::new("."), files::folder_of(path), model.supplied(), &name)?;
        if !model.supplied().is_empty() {
            let entry = |name: &String| {
                let variable = &model.variables()[name];
                format!("\"{name}\": {}", as_json(variable, &variable.shape, 0))
            };
            files::write(&beside, true, &mut |out| {
                writeln!(out, "{{\n{}\n}}", model.supplied().iter().map(entry).collect::<Vec<String>>().join(",\n"))
            })?;
            terminal::print(&format!("wrote {}\n", beside.display()))?;
        }
        files::write(path, true, &mut |out| out.write_all(text.as_bytes()))?;
        terminal::print(&format!("wrote {}\n", path.display()))
    }
}

/// The part of some data that has this shape and starts at element `first`, as Stan's JSON. Labels and dates stay text.
fn as_json(variable: &Variable, shape: &[usize], first: usize) -> String {
    let Some((&rows, rest)) = shape.split_first() else {
        let value = variable.values[first];
        let text = variable.text_at(first).or_else(|| value.is_infinite().then(|| value.to_string()));
        return text.map_or_else(|| serde_json::Value::from(value), serde_json::Value::from).to_string();
    };
    let width: usize = rest.iter().product();
    format!(
        "[{}]",
        (0..rows).map(|row| as_json(variable, rest, first + row * width)).collect::<Vec<String>>().join(", ")
    )
}

/// A value as it would be typed, from its elements in column order, `stride` apart.
fn nested(shape: &[usize], values: &[f64], stride: usize) -> String {
    let Some((&count, rest)) = shape.split_first() else {
        return if crate::compile::is_missing(values[0]) {
            "missing".to_owned()
        } else {
            number(format!("{:.14e}", values[0]).parse().unwrap_or(values[0]))
        };
    };
    let shown = count.min(if rest.is_empty() { SHOWN } else { SHOWN / 3 });
    let mut items: Vec<String> =
        (0..shown).map(|at| nested(rest, values.get(at * stride..).unwrap_or_default(), stride * count)).collect();
    items.extend((count > shown).then(|| format!("… {} more", count - shown)));
    format!("[{}]", items.join(if rest.is_empty() { ", " } else { ",\n " }))
}
