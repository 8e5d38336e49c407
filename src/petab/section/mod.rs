//! Writes one model of a problem: its constants, a solve for each period, and the observations.

mod cases;
mod needs;
mod solve;

use super::math::{Math, Symbol};
use super::page::{Names, Page};
use super::periods::Period;
use super::starts::Starts;
use super::system::{Event, System};
use super::triggers;
use crate::Result;
use crate::text::{listed, number};
use cases::vector;
use needs::Needs;
use std::collections::HashMap;

/// The `~` of one observable.
pub struct Observation {
    pub column: String,
    pub title: String,
    pub family: &'static str,
    /// Values that are named first.
    pub bindings: Vec<(String, Math)>,
    pub arguments: [Math; 2],
}

/// The names of the importer's own.
pub struct Words {
    /// The columns of the table.
    pub period: String,
    pub time: String,
    /// The loop's counter, and the rows of its period.
    pub p: String,
    pub rows: String,
}

/// The names of a problem's parameters, and of a model's quantities and functions.
pub struct Naming<'n> {
    pub given: &'n HashMap<String, String>,
    pub own: Vec<String>,
    pub functions: HashMap<String, String>,
    pub words: Words,
}

/// Where a formula is worked out, which decides what its symbols stand for.
#[derive(Clone, Copy, PartialEq)]
enum When {
    AtStart,
    InSolve,
    AtOutputs,
}

pub struct Section<'s> {
    system: &'s System,
    periods: &'s [Period],
    starts: Starts<'s>,
    observations: &'s [Observation],
    naming: Naming<'s>,
    names: &'s mut Names,
    page: &'s mut Page,
    needs: Needs,
    /// Further names, by what they were wished to be.
    extras: HashMap<String, String>,
    instant: f64,
    /// Whether any solve seeks a steady state.
    has_rest: bool,
}

impl<'s> Section<'s> {
    /// Returns any warnings.
    pub fn write(
        (system, periods, version): (&'s System, &'s [Period], u8),
        (observations, times): (&'s [Observation], &[f64]),
        naming: Naming<'s>,
        (names, page): (&'s mut Names, &'s mut Page),
    ) -> Result<Vec<String>> {
        let (starts, instant) = (
            Starts::new(system, periods, version)?,
            triggers::instant(times.iter().copied().chain(periods.iter().map(|own| own.start))),
        );
        let mut own = Section {
            system,
            periods,
            starts,
            observations,
            naming,
            names,
            page,
            needs: Needs::default(),
            extras: HashMap::new(),
            instant,
            has_rest: periods.iter().filter_map(|own| own.end).chain(times.iter().copied()).any(f64::is_infinite),
        };
        let memories = own.memories()?;
        own.gather_needs(&memories)?;
        own.functions();
        own.globals()?;
        own.periods(&memories).map(|()| own.warnings())
    }

    fn is_loop(&self) -> bool {
        self.periods.len() > 1
    }

    fn is_chained(&self) -> bool {
        self.periods.iter().any(|period| period.parent.is_some())
    }

    fn all_states(&self) -> impl Iterator<Item = usize> {
        (0..self.system.quantities.len()).filter(|&at| self.starts.is_moving[at] && self.system.rule(at).is_none())
    }

    fn states(&self) -> Vec<usize> {
        self.needs.states.iter().copied().collect()
    }

    /// What a steady state makes of the model that its author may not expect.
    fn warnings(&self) -> Vec<String> {
        let unread: Vec<usize> = self.all_states().filter(|at| !self.needs.states.contains(at)).collect();
        let unread = unread.first().map(|&first| {
            let names = listed(unread.iter().map(|&at| self.system.id(at)));
            self.system.quantities[first].place.says(format!(
                "no measurement depends on {names}, which the model leaves out, since a sink has no steady state"
            ))
        });
        let has_restart = self.periods.iter().any(|own| own.end == Some(f64::INFINITY));
        let timed =
            self.system.events.iter().find(|event| has_restart && event.trigger.symbols().contains(&&Symbol::Time));
        let timed = timed.map(|event| {
            event
                .place
                .says("this event runs in the pre-equilibration too, and again only once its trigger has been false")
        });
        [unread, timed, self.starts.stale()].into_iter().flatten().collect()
    }

    /// Whether it is one number throughout.
    fn is_constant(&self, at: usize) -> bool {
        self.starts.is_global[at] && !self.starts.is_moving[at]
    }

    fn index(&self, id: &str) -> usize {
        self.system.quantities.get_index_of(id).unwrap_or_default()
    }

    fn extra(&mut self, wish: &str) -> String {
        self.extras.entry(wish.to_owned()).or_insert_with(|| self.names.claim(wish)).clone()
    }

    /// A name that goes with a quantity's.
    fn beside(&mut self, at: usize, suffix: &str) -> String {
        self.extra(&format!("{}_{suffix}", self.naming.own[at]))
    }

    /// For each event, whether its trigger held just before each period. `None` if `when` is right without that.
    fn memories(&mut self) -> Result<Vec<Option<Vec<Math>>>> {
        let instant = Math::Number(self.instant);
        let memory = |event: &Event| {
            let held = |period: &Period| match period.parent.and_then(|parent| self.periods[parent].end) {
                Some(end) => self.starts.as_left(&triggers::timed(&event.trigger, &instant), end - self.instant),
                None => Ok(f64::from(event.starts_true).into()),
            };
            (self.is_chained() || !event.starts_true).then(|| self.periods.iter().map(held).collect()).transpose()
        };
        self.system.events.iter().map(memory).collect()
    }

    /// The name of a quantity's starting value.
    fn first(&mut self, at: usize) -> String {
        if self.starts.is_moving[at] { self.beside(at, "0") } else { self.naming.own[at].clone() }
    }

    /// An expression for the rows in hand of a column.
    fn in_rows(&self, column: &str) -> String {
        if self.is_loop() { format!("{column}[{}]", self.naming.words.rows) } else { column.to_owned() }
    }

    fn text(&mut self, math: &Math, when: When) -> String {
        let mut name = |symbol: &Symbol| match symbol {
            Symbol::Time if when == When::InSolve => "t".to_owned(),
            Symbol::Time => self.in_rows(&self.naming.words.time),
            Symbol::Now(id) if when == When::AtStart => self.first(self.index(id)),
            Symbol::Before(id) if !self.is_constant(self.index(id)) => {
                format!(
                    "{}[{}[{}]]",
                    self.beside(self.index(id), "end"),
                    self.extra("follows"),
                    self.naming.words.p.clone()
                )
            }
            Symbol::Now(id) | Symbol::Before(id) => self.naming.own[self.index(id)].clone(),
            Symbol::Given(id) => self.naming.given[id].clone(),
            Symbol::Code(text) => text.clone(),
        };
        let Ok(math) = math.replaced::<std::convert::Infallible>(&mut |symbol| Ok(Math::code(name(symbol))));
        math.text(&|id| self.naming.functions[id].clone())
    }

    fn functions(&mut self) {
        self.page.heading("Functions");
        for (id, function) in self.needs.calls.iter().filter_map(|&at| self.system.functions.get_index(at)) {
            let mut names = Names::new([]);
            let arguments: Vec<String> = function.arguments.iter().map(|own| names.claim(own)).collect();
            let argument = |symbol: &Symbol| {
                let at = function.arguments.iter().position(|own| matches!(symbol, Symbol::Now(id) if id == own))?;
                Some(Math::code(&arguments[at]))
            };
            let body = function.body.with_symbols(&argument).text(&|id| self.naming.functions[id].clone());
            self.page.line(&format!("fn {}({}) = {body}", self.naming.functions[id], arguments.join(", ")));
        }
    }

    fn bind(&mut self, name: &str, value: &str, at: usize) {
        if name != value {
            self.page.noted(&format!("let {name} = {value}"), &self.system.quantities[at].title);
        }
    }

    fn globals(&mut self) -> Result<()> {
        self.page.heading("Constants");
        for at in self.starts.order.clone() {
            if self.starts.is_global[at] && self.needs.named.contains(&at) {
                let (name, value) = (self.first(at), self.text(&self.starts.of(at)?[0].clone(), When::AtStart));
                self.bind(&name, &value, at);
            }
        }
        if !self.system.events.is_empty() {
            self.page.heading("Measurements follow any events at their time, so they are taken an instant late");
            let name = self.extra("instant");
            self.page.line(&format!("let {name} = {}", number(self.instant)));
        }
        Ok(())
    }

    fn periods(&mut self, memories: &[Option<Vec<Math>>]) -> Result<()> {
        self.page.heading("What differs between the periods, in the order of their levels");
        if self.is_chained() {
            let (name, parents) =
                (self.extra("follows"), self.periods.iter().map(|own| own.parent.map_or(0, |at| at + 1).to_string()));
            self.page.noted(&format!("let {name} = {}", vector(parents)), "the period that each goes on from");
        }
        let (start, end) = (
            self.numbers_by_period("start", &|own| own.start),
            self.is_chained().then(|| self.numbers_by_period("end", &|own| own.end.unwrap_or(own.start))),
        );
        let (states, mut locals, mut initials) = (self.states(), Vec::new(), HashMap::new());
        for at in self.starts.order.clone() {
            let is_named = self.needs.named.contains(&at);
            if is_named && !self.starts.is_global[at] || !is_named && states.binary_search(&at).is_ok() {
                let values: Vec<Math> = self.starts.of(at)?.into_iter().cloned().collect();
                let value = self.by_period(&self.naming.own[at].clone(), &values);
                if is_named { locals.push((at, value)) } else { drop(initials.insert(at, value)) }
            }
        }
        let memories: Vec<Option<String>> = (self.system.events.iter().zip(memories))
            .map(|(event, values)| Some(self.by_period(&event.id, values.as_ref()?)))
            .collect();
        self.page.heading("The values that each period ends with");
        for at in self.needs.kept.clone() {
            let name = self.beside(at, "end");
            self.page.line(&format!("var {name} = zeros({})", self.periods.len()));
        }
        self.page.heading("");
        if self.is_loop() {
            let Words { period, p, rows, .. } = &self.naming.words;
            self.page.open(&format!("for {p} in 1:{}", self.periods.len()));
            self.page.line(&format!("let {rows} = which({period} == {p})"));
        }
        for (at, value) in locals {
            let name = self.first(at);
            self.bind(&name, &value, at);
        }
        if !states.is_empty() {
            self.solve((&start, end.as_deref()), &initials, &memories)?;
        }
        self.outputs()?;
        if self.is_loop() {
            self.page.close();
        }
        Ok(())
    }

    /// Names the rules and rates of reaction among some quantities.
    fn rules(&mut self, when: When) -> Result<()> {
        for at in self.system.rules_in_order()? {
            let needed = if when == When::InSolve { &self.needs.in_solve } else { &self.needs.at_outputs };
            if let Some(rule) = self.system.rule(at).filter(|_| needed.contains(&at)) {
                let (name, value) = (self.naming.own[at].clone(), self.text(rule, when));
                self.bind(&name, &value, at);
            }
        }
        Ok(())
    }

    fn outputs(&mut self) -> Result<()> {
        let (model, Words { p, rows, .. }) = (self.extra("model"), &self.naming.words);
        let (p, count) = (p.clone(), format!("length({rows})"));
        self.page.heading("");
        for at in self.needs.kept.clone() {
            let (kept, name) = (self.beside(at, "end"), &self.naming.own[at]);
            let value = if self.starts.is_moving[at] { format!("{model}.{name}[{count} + 1]") } else { name.clone() };
            self.page.line(&format!("{kept}[{p}] = {value}"));
        }
        self.page.heading("");
        let part = if self.is_chained() { format!("[1:{count}]") } else { String::new() };
        for at in self.states().into_iter().filter(|at| self.needs.at_outputs.contains(at)) {
            self.page.line(&format!("let {0} = {model}.{0}{part}", self.naming.own[at]));
        }
        self.rules(When::AtOutputs)?;
        self.page.heading("");
        for own in self.observations {
            for (name, math) in &own.bindings {
                let value = self.text(math, When::AtOutputs);
                self.page.line(&format!("let {name} = {value}"));
            }
            let [centre, scale] = own.arguments.each_ref().map(|math| self.text(math, When::AtOutputs));
            self.page.noted(&format!("{} ~ {}({centre}, {scale})", self.in_rows(&own.column), own.family), &own.title);
        }
        Ok(())
    }
}
