//! Writes the `ode` block: states, rates and events.

use super::{Section, When};
use crate::Result;
use crate::petab::math::Math;
use crate::petab::page::Names;
use crate::petab::system::{Event, Law};
use crate::petab::triggers;
use std::collections::HashMap;

impl Section<'_> {
    pub(super) fn solve(
        &mut self,
        (start, end): (&str, Option<&str>),
        initials: &HashMap<usize, String>,
        memories: &[Option<String>],
    ) -> Result<()> {
        let mut times = self.in_rows(&self.naming.words.time);
        times.extend((!self.system.events.is_empty()).then(|| format!(" + {}", self.extra("instant"))));
        let times = end.map_or(times.clone(), |end| format!("concat({times}, {end})"));
        let (name, option) =
            (self.extra("model"), if start == "0" { String::new() } else { format!("start = {start}, ") });
        self.page.heading("");
        self.page.open(&format!("ode {name}({option}times = {times}, solver = \"stiff\")"));
        for at in self.states() {
            let value = initials.get(&at).cloned().unwrap_or_else(|| self.first(at));
            self.page.noted(&format!("state {} = {value}", self.naming.own[at]), &self.system.quantities[at].title);
        }
        self.page.heading("");
        self.rules(When::InSolve)?;
        self.page.heading("");
        for at in self.states() {
            let rate = if let Law::Rate(rate) = &self.system.quantities[at].law {
                self.text(rate, When::InSolve)
            } else {
                "0".to_owned()
            };
            self.page.line(&format!("{}' = {rate}", self.naming.own[at]));
        }
        if memories.iter().any(Option::is_some) {
            let running = self.extra("running");
            self.page.heading("An event runs at the start too, unless its trigger already held");
            [format!("state {running} = 0"), format!("{running}' = 0"), format!("at {start} {{ {running} = 1 }}")]
                .iter()
                .for_each(|line| self.page.line(line));
        }
        self.system.events.iter().zip(memories).for_each(|(event, held)| self.event(event, held.as_deref()));
        self.page.close();
        Ok(())
    }

    fn event(&mut self, event: &Event, held: Option<&str>) {
        let instant = Math::code(self.extra("instant"));
        let trigger = self.text(&triggers::timed(&event.trigger, &instant), When::InSolve);
        let condition =
            held.map_or(trigger.clone(), |held| format!("ifelse({}, {trigger}, {held})", self.extra("running")));
        self.page.heading(&Names::new([]).claim(&event.id));
        self.page.open(&format!("when {condition}"));
        let is_tangled = event
            .assignments
            .values()
            .enumerate()
            .any(|(k, math)| math.reads().any(|id| event.assignments.get_index_of(id).is_some_and(|at| at < k)));
        let mut changes = Vec::new();
        for (id, math) in &event.assignments {
            let (at, mut value) = (self.index(id), self.text(math, When::InSolve));
            if is_tangled {
                let new = self.beside(at, "new");
                self.page.line(&format!("let {new} = {}", std::mem::replace(&mut value, new.clone())));
            }
            changes.push(format!("{} = {value}", self.naming.own[at]));
        }
        changes.iter().for_each(|line| self.page.line(line));
        self.page.close();
    }
}
