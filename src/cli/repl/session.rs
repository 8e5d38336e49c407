//! What the REPL remembers, and the entries that change it. A failed entry changes nothing.

use super::draft::{self, Draft};
use super::{overlap, paths};
use crate::cli::arguments::Force;
use crate::cli::{outputs, terminal};
use crate::compile::resolve::NOT_DECLARED;
use crate::data::{Data, Entry};
use crate::model::read_source;
use crate::posterior::legend::Interval;
use crate::syntax::ast::Statement;
use crate::text::{excerpt, listed};
use crate::warning::Kind;
use crate::{Design, Error, Fit, Model, Result, files};
use std::path::{Path, PathBuf};

/// Changes that can be taken back.
const REMEMBERED: usize = 200;

/// All that `:undo` restores.
#[derive(Clone)]
pub struct State {
    pub draft: Draft,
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
    /// What `:undo` has taken back since the last change.
    later: Vec<State>,
    versions: usize,
    /// The latest fit, with the version of the model that it is of.
    pub fit: Option<(Fit, usize)>,
    /// The latest fit of each version, for `:compare`.
    pub fits: Vec<(usize, Fit)>,
    /// What `:set` has set, in order.
    pub settings: Vec<(String, String)>,
    pub interval: Interval,
    /// The model files that have been read or written, with what they held then.
    pub seen: Vec<(PathBuf, String)>,
    /// The model as it was when it last matched a file.
    pub kept: String,
    /// Text for the next prompt to start with.
    pub offer: String,
}

fn compile(draft: &Draft, data: &Data) -> Result<Model> {
    Model::compile(draft::source(draft.text()), Some(Path::new("")), data)
}

/// Says so if some statements give data that a supplied file overrides.
fn warn_if_overridden(model: &Model, new: &[draft::Entry]) {
    let names: Vec<&String> =
        new.iter().flat_map(draft::Entry::given).filter(|name| model.supplier(name).is_some()).collect();
    if let Some(file) = names.first().and_then(|name| model.supplier(name)) {
        terminal::warn(&format!(
            "{} was supplied, and overrides the model's own {}; `:data --forget` ends that",
            file.display(),
            listed(names)
        ));
    }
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
        Ok(Session {
            state,
            earlier: Vec::new(),
            later: Vec::new(),
            versions: 0,
            fit: None,
            fits: Vec::new(),
            settings: Vec::new(),
            interval: Interval::default(),
            seen: Vec::new(),
            kept: String::new(),
            offer: String::new(),
        })
    }

    fn commit(&mut self, state: State, changes_posterior: bool) {
        self.versions += 1;
        let version = if changes_posterior { self.versions } else { self.state.version };
        let was_fresh = self.fit.is_some() && !self.is_stale();
        self.earlier.push(std::mem::replace(&mut self.state, State { version, ..state }));
        self.earlier.drain(..self.earlier.len().saturating_sub(REMEMBERED));
        self.later.clear();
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

    /// The files that the model came from, which no output may replace.
    pub fn inputs(&self) -> Vec<PathBuf> {
        self.state.model.files().iter().chain(&self.state.loaded).cloned().collect()
    }

    /// Refuses an output with the name of a file that an opened fit's data came from, since none is among the inputs.
    pub fn spare_sources(&self, output: Option<&Path>, force: Force) -> Result<()> {
        let is_opened = self.state.data.entries.iter().any(|entry| matches!(entry, Entry::Array(..)));
        outputs::spare_sources(output.filter(|_| is_opened), &self.state.model.design(), force)
    }

    /// The model as a design, under any further data.
    pub fn design(&self, files: &[PathBuf]) -> Result<Design> {
        match files {
            [] => Ok(self.state.model.design()),
            _ => Design::compile(
                draft::source(self.text()),
                Some(Path::new("")),
                &files.iter().fold(self.state.data.clone(), Data::file),
            ),
        }
    }

    /// A draft and its model, less any statement whose data the last one observes again.
    fn without_repeats(&self, mut draft: Draft, model: Model, data: &Data) -> Result<(Draft, Model)> {
        let [covered, shared] = overlap::observed_again(&model);
        let quoted = |draft: &Draft, at: usize| format!("line {} (`{}`)", draft.line(at), excerpt(draft.statement(at)));
        let gone: Vec<String> = covered.iter().map(|&at| quoted(&draft, at)).collect();
        let whole = draft.clone();
        draft.remove(&covered.iter().map(|&at| (at, None)).collect::<Vec<_>>())?;
        if let Some(model) = (!gone.is_empty() && shared.is_empty()).then(|| compile(&draft, data).ok()).flatten() {
            terminal::warn(&format!(
                "this observes the same data as {}, which would count twice, so it replaces that; `:undo` brings it back",
                gone.join(" and ")
            ));
            return Ok((draft, model));
        }
        if let Some(at) = shared.first().or(covered.first()).copied().or_else(|| overlap::added_again(&model)) {
            let (earlier, line) = (quoted(&whole, at), whole.line(at));
            terminal::warn(&format!(
                "this is added to {earlier}, so any data in both counts twice; `:drop {line}` removes that"
            ));
        } else if let Some((at, name)) = overlap::read_again(&model) {
            let (earlier, line) = (quoted(&whole, at), whole.line(at));
            terminal::warn(&format!(
                "this is added to {earlier}, and both take in `{name}`, so it may count twice; `:drop {line}` removes that"
            ));
        }
        Ok((whole, model))
    }

    /// The supplied data, less what an opened fit brought and new statements now give.
    fn data_under(&self, new: &[draft::Entry]) -> Data {
        let (mut data, is_given) = (self.state.data.clone(), |name| new.iter().any(|own| own.given().contains(name)));
        let kept =
            self.state.data.entries.iter().filter(|entry| !matches!(entry, Entry::Array(name, _) if is_given(name)));
        data.entries = kept.cloned().collect();
        data
    }

    pub fn statements(&mut self, text: &str) -> Result<()> {
        let mut base = self.state.draft.clone();
        let is_else = text.trim_start().strip_prefix("else").is_some_and(|rest| rest.starts_with([' ', '{']));
        let new =
            draft::entries(&draft::source(if is_else { format!("{}\n{text}", base.pop()) } else { text.to_owned() }))?;
        if new.is_empty() {
            return Ok(());
        }
        let data = self.data_under(&new);
        let attempt = |late: bool| {
            let mut draft = base.clone();
            let effects = new.iter().map(|entry| draft.enter(entry.clone(), late)).collect::<Result<Vec<_>>>()?;
            Ok((compile(&draft, &data)?, draft, effects))
        };
        let (model, draft, effects) = attempt(false).or_else(|error: Error| {
            if error.to_string().contains(NOT_DECLARED) { attempt(true) } else { Err(error) }
        })?;
        let is_added = !is_else && effects.last().is_some_and(|(replaced, _)| !replaced);
        let (draft, model) = if is_added { self.without_repeats(draft, model, &data)? } else { (draft, model) };
        self.tell_news(&model);
        warn_if_overridden(&model, &new);
        if effects.iter().any(|(replaced, _)| *replaced) {
            terminal::say("replaced the earlier statement; `:undo` brings it back");
        }
        let adds_report = model.layout().reports.len() > self.state.model.layout().reports.len();
        // Even a `let` can make dates meet.
        let changes = effects.iter().any(|(_, changes)| *changes) || !model.reads_data_as(&self.state.model);
        self.commit(State { draft, data, model, ..self.state.clone() }, changes);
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

    /// Makes a draft with some `new` statements the model, if it compiles. `changes` is whether the posterior may have.
    pub fn revise(&mut self, draft: Draft, new: &[draft::Entry], news: &str, changes: bool) -> Result<()> {
        let data = self.data_under(new);
        let model = compile(&draft, &data)?;
        self.tell_news(&model);
        warn_if_overridden(&model, new);
        terminal::say(&format!("{news}; `:undo` brings it back"));
        let changes = changes || !model.reads_data_as(&self.state.model);
        self.commit(State { draft, data, model, ..self.state.clone() }, changes);
        Ok(())
    }

    /// Goes one change back, or forward again, and to any fit of that model.
    pub fn step(&mut self, is_back: bool) -> Result<()> {
        let (from, to, word) = if is_back {
            (&mut self.earlier, &mut self.later, "undo")
        } else {
            (&mut self.later, &mut self.earlier, "redo")
        };
        let state = from.pop().ok_or_else(|| Error::Setting(format!("there is nothing to {word}")))?;
        to.push(std::mem::replace(&mut self.state, state));
        if let Some((version, fit)) = self.fits.iter().find(|(version, _)| *version == self.state.version) {
            self.fit = Some((fit.clone(), *version));
        }
        terminal::say(if is_back {
            "took back the last change; `:model` shows what is left"
        } else {
            "made that change again"
        });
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
            Draft::new(draft::entries(&draft::source(paths::moved(&source, [folder, Path::new(".")], &|_, _| None)?))?);
        model.warnings().iter().for_each(|warning| terminal::warn(warning));
        if !self.earlier.is_empty() {
            warn_if_overridden(&model, &draft::entries(&source)?);
        }
        let loaded = format!("loaded {}\n", model.headline());
        self.commit(State { draft, data, model, loaded: Some(path.to_owned()), version: 0 }, true);
        self.seen.push((path.to_owned(), source.text));
        self.kept = self.text();
        terminal::print(&loaded)
    }

    /// Adds a file of data, or with none, forgets all those that were supplied.
    pub fn supply(&mut self, path: Option<&Path>) -> Result<()> {
        let mut data = path.into_iter().fold(self.state.data.clone(), Data::file);
        data.entries.retain(|entry| path.is_some() || !matches!(entry, Entry::File(_)));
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
        self.kept = self.text();
        terminal::print(&opened)
    }

    pub fn text(&self) -> String {
        self.state.draft.text()
    }
}
